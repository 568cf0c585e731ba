"""From a table's date and time columns to instants. `timeline.py` is the way in."""
