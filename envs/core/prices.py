"""The price model: `price = price_mean[hour] + price_std[hour] * z[level]`.

A standard normal is cut into equally likely bins, and `z` is each bin's mean. The level moves as the
bins of two standard normals with correlation `price_persistence`.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from ..utils import fields

MAX_LEVELS = 101


def check_prices(price_mean: object, price_std: object) -> dict[str, object]:
    return {
        "price_mean": fields.series("price_mean", price_mean, low=-fields.LARGEST),
        "price_std": fields.series("price_std", price_std),
    }


def check_chain(price_levels: object, price_persistence: object) -> dict[str, object]:
    return {
        "price_levels": fields.whole("price_levels", price_levels, 1, MAX_LEVELS),
        "price_persistence": fields.number("price_persistence", price_persistence, 0, 1),
    }


def level_scores(levels: int) -> np.ndarray:
    """The mean of a standard normal within each of its `levels` equally likely bins."""
    density = np.exp(-(special.ndtri(np.linspace(0, 1, levels + 1)) ** 2) / 2) / np.sqrt(2 * np.pi)
    return -np.diff(density) * levels


def price_table(mean: Sequence[float], std: Sequence[float], levels: int, period: int) -> np.ndarray:
    """Prices per MWh by hour and level."""
    return fields.by_hour(mean, period)[:, None] + np.outer(fields.by_hour(std, period), level_scores(levels))


@lru_cache(maxsize=32)
def level_chain(levels: int, persistence: float) -> np.ndarray:
    """`chain[i, j]` is the probability that level `i` is followed by level `j`."""
    if persistence == 1:
        return np.eye(levels)
    shares = np.linspace(0, 1, levels + 1)
    edges = special.ndtri(shares[1:-1])
    now, then = edges[:, None, None], edges[None, :, None]
    # Plackett's identity gives the bivariate normal CDF as one smooth integral over an angle.
    nodes, weights = special.roots_legendre(200)
    half = np.arcsin(persistence) / 2
    angle = half * (nodes + 1)
    integrand = np.exp(-(now**2 + then**2 - 2 * now * then * np.sin(angle)) / (2 * np.cos(angle) ** 2))
    cdf = np.outer(shares, shares)
    cdf[1:-1, 1:-1] += integrand @ weights * half / (2 * np.pi)
    joint = np.diff(np.diff(cdf, axis=0), axis=1).clip(min=0)
    return joint / joint.sum(axis=1, keepdims=True)
