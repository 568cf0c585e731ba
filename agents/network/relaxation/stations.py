"""A station's two subproblems as objects that own their arrays, over a horizon or endless cycles."""

import math
from abc import ABC, abstractmethod
from itertools import product

import numpy as np

from swapgym.envs.network.model import NetworkModel

from . import station_dp_kernels
from .buy_sell_stages import Flows, StageCosts, zero_flows
from .station_dp_kernels import SiteParams, StageValues

_MAX_CYCLES, _TOLERANCE = 60, 1e-5


def pattern_count(bays: int, tracked: int) -> int:
    """The number of ways to spread at most `bays` batteries over `tracked` hours of a charge."""
    return math.comb(bays + tracked, tracked)


def site_params(model: NetworkModel, index: int, tracked: int) -> SiteParams:
    """The constants of station `index`, whose state tracks the last `tracked` hours of a charge."""
    site, phases = model.sites[index], np.arange(model.hours) % model.period
    bays, patterns = min(site.bays, model.step_params.batteries), list[tuple[int, ...]]([()])
    for _ in range(tracked):
        patterns = [(*first, n) for first in patterns for n in range(bays - sum(first) + 1)]
    numbers = {pattern: number for number, pattern in enumerate(patterns)}
    next_pattern, finishing = np.zeros((2, len(patterns), bays + 1), np.int64)
    for (number, pattern), starts in product(enumerate(patterns), range(bays + 1)):
        *staying, finishing[number, starts] = (starts, *pattern)
        next_pattern[number, starts] = numbers.get(tuple(staying), 0)
    return SiteParams(
        pmf=model.arrival_pmf[phases, index],
        support=model.arrival_support[phases, index],
        chain=model.discount * model.chain,
        max_waiting=site.max_waiting,
        wait_cost=site.wait_cost,
        bays=bays,
        in_bays=np.array([sum(pattern) for pattern in patterns], np.int64),
        next_pattern=next_pattern,
        finishing=finishing,
    )


class Subproblem(ABC):
    """One dynamic program of the relaxation.

    Args:
        end: (counts,) the terminal cost of each count at the horizon.
        first: the count at reset.
        keep: whether every hour's stage values are kept, as `flows` needs.
    """

    def __init__(
        self, model: NetworkModel, site: SiteParams, patterns: int, end: np.ndarray, first: int, keep: bool
    ) -> None:
        self.site, self._end, self._first = site, end, first
        self._cycle_discount = 0.0 if model.horizon else model.discount**model.period
        self.values = np.zeros((model.levels, patterns, len(end)))
        self.stages = StageValues(*np.empty((3, model.hours if keep else 1, *self.values.shape)))
        self._start = np.zeros_like(self.values)
        self._start[:, 0, first] = 1 / model.levels
        self._probs = self._start.copy()

    @abstractmethod
    def _backward(self, costs: StageCosts) -> None: ...

    @abstractmethod
    def _forward(self, costs: StageCosts, flows: Flows) -> None: ...

    def _at_reset(self) -> float:
        return float(self.values[:, 0, self._first].mean())

    def sweep(self, costs: StageCosts) -> None:
        """Run backward induction over the horizon, or with none, one cycle of relative value iteration."""
        if self._cycle_discount:
            self.values -= self._at_reset()
        else:
            self.values[:] = self._end
        self._backward(costs)

    def least_cost(self, costs: StageCosts) -> float:
        """The optimal expected cost from reset, or with no horizon MacQueen's lower bound on it.

        With T the backup of one cycle and b = discount^period, this holds after any number of cycles:

            J*(reset) >= (T J)(reset) + b / (1 - b) * min_s (T J - J)(s)
        """
        if not self._cycle_discount:
            self.sweep(costs)
            return self._at_reset()
        tail_weight, best = self._cycle_discount / (1 - self._cycle_discount), -math.inf
        for _ in range(_MAX_CYCLES):
            before = self.values - self._at_reset()
            self.sweep(costs)
            change = self.values - before
            best = max(best, self._at_reset() + tail_weight * change.min())
            if tail_weight * np.ptp(change) <= _TOLERANCE * abs(best):
                break
        return best

    def flows(self, costs: StageCosts) -> Flows:
        """The flows of the last sweep's policy. With no horizon, a discounted mean over all cycles."""
        flows = zero_flows(costs)
        self._probs *= self._cycle_discount / self._probs.sum()
        self._probs += (1 - self._cycle_discount) * self._start
        self._forward(costs, flows)
        return flows


class FullsSubproblem(Subproblem):
    def __init__(self, model: NetworkModel, index: int, site: SiteParams, max_held: int, keep: bool) -> None:
        first, size = site.max_waiting + model.sites[index].batteries, site.max_waiting + max_held + 1
        super().__init__(model, site, len(site.in_bays), np.zeros(size), first, keep)

    def _backward(self, costs: StageCosts) -> None:
        station_dp_kernels.fulls_backward(self.site, costs, self.values, self.stages)

    def _forward(self, costs: StageCosts, flows: Flows) -> None:
        station_dp_kernels.fulls_forward(self.site, costs, self.stages, self._probs, flows)


class EmptiesSubproblem(Subproblem):
    def __init__(self, model: NetworkModel, index: int, site: SiteParams, max_held: int, keep: bool) -> None:
        owed = np.arange(site.max_waiting + max_held + 1)
        super().__init__(model, site, 1, model.refill_costs[index] * owed, 0, keep)
        self._remaining = np.empty((*self.stages.sold.shape[:2], len(owed) + site.pmf.shape[1]), np.int64)

    def _backward(self, costs: StageCosts) -> None:
        station_dp_kernels.empties_backward(self.site, costs, self.values, self.stages, self._remaining)

    def _forward(self, costs: StageCosts, flows: Flows) -> None:
        station_dp_kernels.empties_forward(self.site, costs, self.stages, self._remaining, self._probs, flows)
