"""Infill sampling: more points for a Latin hypercube, such that the whole is a Latin hypercube again."""

import numpy as np


def infill(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As many new points in the unit cube as there are `points`, (n, dimensions).

    Each of n points has one of the n strata of every axis to itself. Halving the strata leaves n empty ones,
    which the new points take in random order. Fewer new points could leave two old ones in one stratum.
    """
    taken = (points * 2 * len(points)).astype(int)
    other_halves = rng.permuted(taken ^ 1, axis=0)
    return (other_halves + rng.random(points.shape)) / (2 * len(points))
