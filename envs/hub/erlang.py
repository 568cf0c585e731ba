"""The slots as an Erlang-loss queue, in which a charge takes an hour on average.

With k slots, the number of cars in the queue is Poisson cut off at k. Its mean is the load times one less
Erlang's blocking probability, which is also the number admitted in an hour. The env draws from that law.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..core.demand import pmf_table


def occupancy(load: ArrayLike, slots: int) -> np.ndarray:
    """The probabilities of 0 to `slots` cars, along a new last axis."""
    counts = np.arange(slots + 1)
    return special.softmax(
        special.xlogy(counts, np.asarray(load)[..., None]) - special.gammaln(counts + 1), axis=-1
    )


def blocking(load: ArrayLike, slots: int) -> np.ndarray:
    """Erlang's B formula."""
    return occupancy(load, slots)[..., -1]


def admissions(loads: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """One draw fixes an hour's arrivals, and those admitted for every number of free slots.

    Returns the draw's (hours, outcomes) probabilities, and by (hours, outcomes, slots + 2) the cars admitted
    to 0, 1, ... free slots and last the arrivals. They are all quantiles of one uniform number.
    """
    rows = []
    for load, poisson in zip(loads, pmf_table(tuple(loads), None, len(loads)), strict=True):
        laws = [*(occupancy(load, free).cumsum()[:-1] for free in range(slots + 1)), poisson.cumsum()[:-1]]
        edges = np.unique(np.concatenate([[0, 1], *laws]).clip(max=1).round(13))
        counts = np.column_stack([np.searchsorted(law, (edges[:-1] + edges[1:]) / 2) for law in laws])
        rows.append((np.diff(edges), np.minimum(counts, counts[:, -1:])))
    width = max(len(chances) for chances, _ in rows)
    pmf, table = np.zeros((len(loads), width)), np.zeros((len(loads), width, slots + 2), np.int16)
    for hour, (chances, counts) in enumerate(rows):
        pmf[hour, : len(chances)], table[hour, : len(chances)] = chances, counts
    return pmf, table
