"""Proximal policy optimisation in NumPy. `algorithm.py` has the training loop, and `loss.py` the loss."""
