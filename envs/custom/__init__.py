"""Problems of a user's own, whose rules are plain Python functions. `dynamics.py` is the way in."""
