"""The Lagrangian relaxation of a network. `dual.py` gives the argument, and the other files its parts."""
