"""SPAR: separable piecewise-linear value functions, and the minimum-cost flow that acts on them."""
