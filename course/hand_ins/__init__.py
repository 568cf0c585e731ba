"""From a class's download to one folder of code for each student."""
