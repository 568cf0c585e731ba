"""A station's two programs with their arrays, over a horizon or over an endless run of cycles."""

import math
from abc import ABC, abstractmethod
from itertools import product

import numpy as np

from ....envs.network.model import NetworkModel
from .programs import Site, Stages, empties_backward, empties_forward, fulls_backward, fulls_forward
from .trading import Flows, Terms, no_flows

_MAX_CYCLES, _TOLERANCE = 60, 1e-5


def pattern_count(bays: int, tracked: int) -> int:
    return math.comb(bays + tracked, tracked)


def site_of(model: NetworkModel, index: int, tracked: int) -> Site:
    """The state tracks the last `tracked` hours of a charge."""
    site, phases = model.sites[index], np.arange(model.hours) % model.period
    bays, patterns = min(site.bays, model.tables.batteries), list[tuple[int, ...]]([()])
    for _ in range(tracked):
        patterns = [(*first, n) for first in patterns for n in range(bays - sum(first) + 1)]
    numbers = {pattern: number for number, pattern in enumerate(patterns)}
    following, finishing = np.zeros((2, len(patterns), bays + 1), np.int64)
    for (number, pattern), starts in product(enumerate(patterns), range(bays + 1)):
        *staying, finishing[number, starts] = (starts, *pattern)
        following[number, starts] = numbers.get(tuple(staying), 0)
    return Site(
        pmf=model.arrival_pmf[phases, index],
        support=model.arrival_support[phases, index],
        moves=model.discount * model.chain,
        max_waiting=site.max_waiting,
        wait_cost=site.wait_cost,
        bays=bays,
        in_bays=np.array([sum(pattern) for pattern in patterns], np.int64),
        following=following,
        finishing=finishing,
    )


class Program(ABC):
    """Args:
    end: the cost of each count at the horizon.
    first: the count at reset.
    keep: whether every hour's stages are kept, as `flows` needs.
    """

    def __init__(
        self, model: NetworkModel, site: Site, patterns: int, end: np.ndarray, first: int, keep: bool
    ) -> None:
        self.site, self._end, self._first = site, end, first
        self._cycle_discount = 0.0 if model.horizon else model.discount**model.period
        self.values = np.zeros((model.levels, patterns, len(end)))
        self.stages = Stages(*np.empty((3, model.hours if keep else 1, *self.values.shape)))
        self._start = np.zeros_like(self.values)
        self._start[:, 0, first] = 1 / model.levels
        self._chances = self._start.copy()

    @abstractmethod
    def _backward(self, terms: Terms) -> None: ...

    @abstractmethod
    def _forward(self, terms: Terms, flows: Flows) -> None: ...

    def _at_reset(self) -> float:
        return float(self.values[:, 0, self._first].mean())

    def sweep(self, terms: Terms) -> None:
        """With no horizon, one more cycle of value iteration."""
        if self._cycle_discount:
            self.values -= self._at_reset()
        else:
            self.values[:] = self._end
        self._backward(terms)

    def least_cost(self, terms: Terms) -> float:
        """With no horizon it is MacQueen's lower bound, which holds after any number of cycles."""
        if not self._cycle_discount:
            self.sweep(terms)
            return self._at_reset()
        ahead, best = self._cycle_discount / (1 - self._cycle_discount), -math.inf
        for _ in range(_MAX_CYCLES):
            before = self.values - self._at_reset()
            self.sweep(terms)
            change = self.values - before
            best = max(best, self._at_reset() + ahead * change.min())
            if ahead * np.ptp(change) <= _TOLERANCE * abs(best):
                break
        return best

    def flows(self, terms: Terms) -> Flows:
        """Under the last sweep's policy. With no horizon, for a discounted mean of all the cycles."""
        flows = no_flows(terms)
        self._chances *= self._cycle_discount / self._chances.sum()
        self._chances += (1 - self._cycle_discount) * self._start
        self._forward(terms, flows)
        return flows


class Fulls(Program):
    def __init__(self, model: NetworkModel, index: int, site: Site, most: int, keep: bool) -> None:
        first, size = site.max_waiting + model.sites[index].batteries, site.max_waiting + most + 1
        super().__init__(model, site, len(site.in_bays), np.zeros(size), first, keep)

    def _backward(self, terms: Terms) -> None:
        fulls_backward(self.site, terms, self.values, self.stages)

    def _forward(self, terms: Terms, flows: Flows) -> None:
        fulls_forward(self.site, terms, self.stages, self._chances, flows)


class Empties(Program):
    def __init__(self, model: NetworkModel, index: int, site: Site, most: int, keep: bool) -> None:
        owed = np.arange(site.max_waiting + most + 1)
        super().__init__(model, site, 1, model.refill_costs[index] * owed, 0, keep)
        self._kept = np.empty((*self.stages.sold.shape[:2], len(owed) + site.pmf.shape[1]), np.int64)

    def _backward(self, terms: Terms) -> None:
        empties_backward(self.site, terms, self.values, self.stages, self._kept)

    def _forward(self, terms: Terms, flows: Flows) -> None:
        empties_forward(self.site, terms, self.stages, self._kept, self._chances, flows)
