"""What is known about one station's operating cost under each plan, whatever the equipment costs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...envs.errors import TooLargeError
from ...envs.station.dynamics import CHARGING, STOCK
from ...envs.station.model import StationModel
from ..dp.algorithms import TOLERANCE, Bracket, Sweeper, cycle_limit
from ..solving import check_size
from .backup import StationBackup
from .bounds import LowerBounds

Equipment = tuple[int, int]  # batteries, bays
_ROUGH = 2e-5  # the tolerance of a price-blind solve, which only steers the search


class Cost(NamedTuple):
    low: float
    high: float
    settled: bool


class _Values(NamedTuple):
    backup: StationBackup
    values: np.ndarray

    def carried_to(self, backup: StationBackup) -> np.ndarray:
        """For each state of another plan, the value of the nearest state here."""
        states, source = backup.cell_states(), self.backup.model
        in_bays = np.minimum(states[:, CHARGING:].cumsum(axis=1), source.usable_bays)
        states[:, CHARGING:] = np.diff(in_bays, axis=1, prepend=0)
        states[:, STOCK] = np.minimum(
            states[:, STOCK], source.config.batteries - states[:, CHARGING:].sum(axis=1)
        )
        return self.values[self.backup.index(states)[0]]


def _iterate(
    backup: StationBackup, start: np.ndarray | float, enough: Callable[[Bracket], bool], bar: tqdm
) -> Bracket:
    sweeper = Sweeper(backup, keep=False)
    sweeper.kept[backup.model.hours][:] = start
    for bracket in sweeper.brackets(cycle_limit(backup.model), bar):
        if enough(bracket):
            break
    return bracket._replace(values=bracket.values.copy())


class OperatingCosts:
    """Attributes:
    solved: the bounds that value iteration has reached on each plan's optimal cost.
    blind: the cost of the best policy that ignores the price level, which is an upper bound.
    relaxed: the lower bound of the relaxation.
    """

    def __init__(self, model: StationModel) -> None:
        self.model, self.bounds = model, LowerBounds(model)
        self.solved: dict[Equipment, Cost] = {}
        self.blind: dict[Equipment, float] = {}
        self.relaxed: dict[Equipment, float] = {}
        self._prices_vary = model.levels > 1 and any(model.config.price_std)
        self._last_blind: _Values | None = None
        self._last_premium: _Values | None = None  # what knowing the price level adds to the values

    def station(self, plan: Equipment, blind: bool = False) -> StationModel:
        """Costs are linear in the price, so a blind policy costs the same at the mean prices."""
        levels = 1 if blind or not self._prices_vary else self.model.levels
        return self.model.replace(batteries=plan[0], bays=plan[1], price_levels=levels)

    def fits(self, plan: Equipment) -> bool:
        try:
            check_size(self.station(plan), keep_policy=False)
        except TooLargeError:
            return False
        return True

    def relax(self, plan: Equipment) -> float:
        if plan not in self.relaxed:
            self.relaxed[plan] = self.bounds.for_bays(plan[1], plan[0])
        return self.relaxed[plan]

    def _solve_blind(self, plan: Equipment, limit: float, bar: tqdm) -> np.ndarray:
        backup = StationBackup(self.station(plan, blind=True))
        start = self._last_blind.carried_to(backup) if self._last_blind else 0.0
        bracket = _iterate(
            backup, start, lambda b: b.within(_ROUGH) or (-b.high > limit and b.within(0.01)), bar
        )
        self.blind[plan] = min(-bracket.low, self.blind.get(plan, np.inf))
        self._last_blind = _Values(backup, bracket.values)
        return bracket.values

    def upper_bound(self, plan: Equipment, limit: float, bar: tqdm) -> float:
        """A cost that the plan can achieve. It is only rough if it is above `limit`."""
        if plan not in self.blind:
            self._solve_blind(plan, limit, bar)
        return min(self.blind[plan], self.solved[plan].high if plan in self.solved else np.inf)

    def solve(self, plan: Equipment, limit: float, bar: tqdm) -> Cost:
        """Iterate until the cost is known, or is known to be above `limit`."""
        blind, backup = self._solve_blind(plan, limit, bar), StationBackup(self.station(plan))
        start = blind + self._last_premium.carried_to(backup) if self._last_premium else blind
        bracket = _iterate(backup, start, lambda b: b.within(TOLERANCE) or -b.high > limit, bar)
        if self._prices_vary:
            self._last_premium = _Values(backup, bracket.values - bracket.values.mean(axis=1, keepdims=True))
        self.solved[plan] = Cost(-bracket.high, -bracket.low, bracket.within(TOLERANCE))
        return self.solved[plan]
