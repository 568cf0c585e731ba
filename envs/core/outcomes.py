"""Enumerating the outcomes of an hour's random inputs, with their probabilities, for the exact methods.

Start with `arrivals` all zero, and call `next_outcome` until it returns False.
"""

from typing import NamedTuple

import numpy as np

from ..jit.decorators import inline
from .model import Model


class Distributions(NamedTuple):
    """A model's random inputs and its discount, in a form that kernels can read."""

    pmf: np.ndarray  # (period, sources, counts) probabilities of arrivals
    support: np.ndarray  # (period, sources) one more than the largest possible count
    chain: np.ndarray  # (levels, levels) transition matrix of the price level
    discount: float


def distributions_of(model: Model) -> Distributions:
    return Distributions(model.arrival_pmf, model.arrival_support, model.chain, model.discount)


def mean_outcome_count(model: Model) -> float:
    """The number of outcomes of an hour's random inputs, averaged over the period."""
    count = float(np.exp(np.log(model.arrival_support).sum(axis=1).clip(max=100)).mean())
    return 2 * count if model.has_event else count


@inline
def probability(distributions: Distributions, phase: int, arrivals: np.ndarray, event_prob: float) -> float:
    """The probability of one outcome. `event_prob` is what `stepping.event_probability` gives.

        P(arrivals) = prod_s pmf[phase, s, arrivals[s]] * P(event)

    The last factor is `event_prob` or `1 - event_prob`, and 1 for a model with no event.
    """
    sources = distributions.pmf.shape[1]
    prob = 1.0
    for source in range(sources):
        prob *= distributions.pmf[phase, source, arrivals[source]]
    if len(arrivals) > sources:
        prob *= event_prob if arrivals[sources] else 1 - event_prob
    return prob


@inline
def next_outcome(distributions: Distributions, phase: int, arrivals: np.ndarray) -> bool:
    """Move `arrivals` to the next outcome in place, like an odometer.

    After the last outcome it returns False, and `arrivals` is all zero again.
    """
    for source in range(len(arrivals)):
        arrivals[source] += 1
        is_event = source >= distributions.pmf.shape[1]
        if arrivals[source] < (2 if is_event else distributions.support[phase, source]):
            return True
        arrivals[source] = 0
    return False
