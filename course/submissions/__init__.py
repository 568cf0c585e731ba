"""Turning a class's download into one folder of code for each student."""
