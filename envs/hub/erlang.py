"""The slots as an Erlang-loss queue, in which a charge takes an hour on average.

With k slots, the number of cars in the queue is Poisson truncated at k. Its mean is the load times one less
Erlang's blocking probability, which is also the number admitted in an hour. The env samples that number.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..core.demand import pmf_table


def occupancy(load: ArrayLike, slots: int) -> np.ndarray:
    """The probabilities of 0 to `slots` cars, along a new last axis."""
    counts = np.arange(slots + 1)
    log_weights = special.xlogy(counts, np.asarray(load)[..., None]) - special.gammaln(counts + 1)
    return special.softmax(log_weights, axis=-1)


def blocking(load: ArrayLike, slots: int) -> np.ndarray:
    """The probability that all slots are taken, by Erlang's B formula."""
    return occupancy(load, slots)[..., -1]


def admissions(loads: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Couple an hour's arrivals with the cars admitted at every number of free slots.

    All are quantiles of one uniform number (common random numbers), so one sampled outcome fixes them all.
    Returns the (hours, outcomes) probabilities, and an (hours, outcomes, slots + 2) table of the cars
    admitted to 0, 1, ..., `slots` free slots, followed by the arrivals.
    """
    rows = []
    for load, poisson in zip(loads, pmf_table(tuple(loads), None, len(loads)), strict=True):
        cdfs = [*(occupancy(load, free).cumsum()[:-1] for free in range(slots + 1)), poisson.cumsum()[:-1]]
        edges = np.unique(np.concatenate([[0, 1], *cdfs]).clip(max=1).round(13))
        counts = np.column_stack([np.searchsorted(cdf, (edges[:-1] + edges[1:]) / 2) for cdf in cdfs])
        rows.append((np.diff(edges), np.minimum(counts, counts[:, -1:])))
    width = max(len(probs) for probs, _ in rows)
    pmf, table = np.zeros((len(loads), width)), np.zeros((len(loads), width, slots + 2), np.int16)
    for hour, (probs, counts) in enumerate(rows):
        pmf[hour, : len(probs)], table[hour, : len(probs)] = probs, counts
    return pmf, table
