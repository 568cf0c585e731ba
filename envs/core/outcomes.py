"""Every way that an hour can turn out, with its probability, for the exact methods.

Start from zeros, and call `next_outcome` until it says that there is none left.
"""

from typing import NamedTuple

import numpy as np

from ..jit.decorators import inline
from .model import Model


class Distributions(NamedTuple):
    pmf: np.ndarray  # (period, sources, counts)
    support: np.ndarray  # (period, sources)
    chain: np.ndarray  # (levels, levels)
    discount: float


def distributions_of(model: Model) -> Distributions:
    return Distributions(model.arrival_pmf, model.arrival_support, model.chain, model.discount)


def mean_outcome_count(model: Model) -> float:
    count = float(np.exp(np.log(model.arrival_support).sum(axis=1).clip(max=100)).mean())
    return 2 * count if model.has_event else count


@inline
def probability(distributions: Distributions, phase: int, arrivals: np.ndarray, event_chance: float) -> float:
    """`event_chance` is what `stepping.event_probability` gives."""
    sources = distributions.pmf.shape[1]
    chance = 1.0
    for source in range(sources):
        chance *= distributions.pmf[phase, source, arrivals[source]]
    if len(arrivals) > sources:
        chance *= event_chance if arrivals[sources] else 1 - event_chance
    return chance


@inline
def next_outcome(distributions: Distributions, phase: int, arrivals: np.ndarray) -> bool:
    """Count on like an odometer. After the last outcome, `arrivals` is zeros again."""
    for source in range(len(arrivals)):
        arrivals[source] += 1
        if arrivals[source] < (
            distributions.support[phase, source] if source < distributions.pmf.shape[1] else 2
        ):
            return True
        arrivals[source] = 0
    return False
