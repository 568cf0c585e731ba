"""How many batteries and bays to buy: the two-phase search of Schneider et al., section 5.1.

Phase 1 walks downhill on a cheap upper bound, and the total that it reaches limits the plans worth a look.
Phase 2 settles each of those that no lower bound excludes, and stops its value iteration as soon as it
cannot win. The cost is not convex where a station is overloaded, so the walk only steers. What does hold is
that more equipment never raises the operating cost, so a lower bound for one plan holds for all smaller.
"""

import math
from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from ...envs.errors import TooLargeError
from ...envs.station.model import StationModel
from ...envs.utils import fields
from ...envs.utils.progress import progress_bar
from ..dp.algorithms import TOLERANCE
from ..solving import check_size
from .operating_costs import Equipment, OperatingCosts
from .plan import EXCLUSIONS, Point, StationPlan

BATTERY_COST, BAY_COST = 12_500.0, 25_000.0  # the paper's, over all time
MAX_BATTERIES, MAX_SOLVES = 2_000, 400
_COUNTING, _GLOBAL, _BATTERIES, _BAYS, _LARGER = range(5)  # rows of `EXCLUSIONS`

_latest: list[OperatingCosts] = []


def rough_plan(model: StationModel) -> Equipment:
    """Bays for the mean load, and batteries for the busiest spell, each with a margin."""
    demand, hours = model.mean_arrivals[:, 0], model.charge_hours
    load, peak = demand.mean() * hours, np.sum([np.roll(demand, n) for n in range(hours + 1)], axis=0).max()
    bays = math.ceil(load + math.sqrt(load))
    return max(math.ceil(peak + 2 * math.sqrt(peak)), bays), bays


def _neighbours(plan: Equipment) -> Iterator[Equipment]:
    for more_batteries, more_bays in ((1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, 1), (-1, -1), (1, 1)):
        batteries, bays = plan[0] + more_batteries, plan[1] + more_bays
        if 0 <= bays <= batteries:
            yield batteries, bays


class _Search:
    def __init__(self, costs: OperatingCosts, battery_cost: float, bay_cost: float, bar: tqdm) -> None:
        self.costs, self.prices, self.bar = costs, np.array([battery_cost, bay_cost]), bar
        self.best, self.total = rough_plan(costs.model), math.inf

    def budget(self, plan: Equipment) -> float:
        """The operating cost below which `plan` would be the best so far."""
        return self.total - float(self.prices @ plan)

    def offer(self, plan: Equipment, cost: float) -> None:
        if cost < self.budget(plan):
            self.best, self.total = plan, cost + float(self.prices @ plan)
            self.bar.set_description(f"Sizing, best {plan[0]} batteries and {plan[1]} bays", refresh=False)

    def descend(self) -> None:
        costs = self.costs
        for plan in [*costs.blind] or [self.best]:
            self.offer(plan, costs.upper_bound(plan, math.inf, self.bar))
        centre = None
        while centre != self.best and len(costs.blind) < MAX_SOLVES:
            centre = self.best
            for plan in _neighbours(centre):
                if costs.relax(plan) < self.budget(plan) and costs.fits(plan):
                    self.offer(plan, costs.upper_bound(plan, self.budget(plan), self.bar))
                    if self.best != centre:
                        break

    def lay_out(self) -> bool:
        """Make the grid of plans, and say whether all beyond it are excluded."""
        counts = np.arange(MAX_BATTERIES + 1)
        floor = self.costs.bounds.by_counting(counts, 10**9) + self.prices[0] * counts
        most = max(int(np.flatnonzero(floor < self.total).max(initial=0)), self.best[0]) + 1
        batteries, bays = np.ogrid[: most + 1, : most + 1]
        self.equipment = np.where(
            bays <= batteries, self.prices[0] * batteries + self.prices[1] * bays, np.inf
        )
        self.lower = self.costs.bounds.by_counting(batteries, bays)
        self.reasons, self.closed = np.full(self.lower.shape, _COUNTING), np.isinf(self.equipment)
        self.learn((most, most), self.costs.relax((most, most)), _GLOBAL)
        for plan, cost in self.costs.relaxed.items():
            self.learn(plan, cost, _BATTERIES if plan[1] >= plan[0] else _BAYS)
        for plan in self.costs.solved:
            self.record(plan)
        return most <= MAX_BATTERIES and floor[-1] >= floor[-2]  # `floor` is convex

    def still_open(self) -> np.ndarray:
        return ~self.closed & (self.lower + self.equipment < self.total - TOLERANCE * abs(self.total))

    def learn(self, plan: Equipment, cost: float, reason: int) -> None:
        smaller = np.s_[: plan[0] + 1, : plan[1] + 1]
        self.reasons[smaller][self.still_open()[smaller]] = reason
        self.lower[smaller] = np.maximum(self.lower[smaller], cost)

    def record(self, plan: Equipment) -> None:
        cost = self.costs.solved[plan]
        self.offer(plan, cost.high)
        self.learn(plan, cost.low, _LARGER)
        if cost.settled and plan[0] < len(self.closed):
            self.closed[plan] = True

    def next_plan(self, everywhere: bool) -> Equipment | None:
        """The best and its neighbours, then the plan whose bound would reach the most others."""
        is_open = self.still_open()
        near = sorted((plan for plan in _neighbours(self.best) if plan[0] < len(is_open)), reverse=True)
        if not self.closed[self.best]:
            return self.best
        if not everywhere:
            return next((plan for plan in near if is_open[plan]), None)
        if not is_open.any():
            return None
        bays = int(np.flatnonzero(is_open.any(axis=0))[-1])
        return int(np.flatnonzero(is_open[:, bays])[-1]), bays

    def settle(self, everywhere: bool) -> list[Equipment]:
        """Return the plans that could not be settled."""
        costs, stuck, solves = self.costs, [], 0
        while (plan := self.next_plan(everywhere)) and solves < MAX_SOLVES:
            if (plan[0], plan[0]) not in costs.relaxed:
                self.learn((plan[0], plan[0]), costs.relax((plan[0], plan[0])), _BATTERIES)
            elif plan not in costs.relaxed:
                self.learn(plan, costs.relax(plan), _BAYS)
            else:
                solves += 1
                if costs.fits(plan):
                    costs.solve(plan, math.inf if plan == self.best else self.budget(plan), self.bar)
                    self.record(plan)
                if not self.closed[plan] and (self.still_open()[plan] or plan == self.best):
                    self.closed[plan] = True  # too large, or it did not converge
                    stuck.append(plan)
            self.bar.set_postfix(open_plans=int(self.still_open().sum()), refresh=False)
        return [plan for plan in stuck if self.lower[plan] < self.budget(plan)]

    def result(self, proven: bool) -> StationPlan:
        costs, excluded = self.costs, ~self.still_open() & ~self.closed
        evaluated = []
        for plan, cost in sorted(costs.solved.items()):
            evaluated.append(Point(*plan, *(bound + float(self.prices @ plan) for bound in cost[:2])))
            if plan[0] < len(excluded):
                excluded[plan] = False
        return StationPlan(
            model=costs.model.replace(batteries=self.best[0], bays=self.best[1]),
            battery_cost=float(self.prices[0]),
            bay_cost=float(self.prices[1]),
            operating_cost=sum(costs.solved[self.best][:2]) / 2,
            proven=proven,
            evaluated=evaluated,
            lower_bounds=self.lower + self.equipment,
            reasons=np.where(excluded, self.reasons, len(EXCLUSIONS)),
        )


def check_sizeable(model: StationModel) -> None:
    batteries, bays = rough_plan(model)
    try:
        check_size(
            model.replace(batteries=min(batteries, 100_000), bays=min(bays, 100_000)), keep_policy=False
        )
    except TooLargeError:
        raise TooLargeError(
            f"this station is too large to size exactly: it needs about {batteries:,} batteries and {bays:,} "
            'bays, which is past the solver\'s limits. Use method="approximate".'
        ) from None


def size_exactly(
    model: StationModel, battery_cost: float, bay_cost: float, prove: bool = True, progress: bool = True
) -> StationPlan:
    battery_cost, bay_cost = (
        fields.number("battery_cost", battery_cost, 1e-9),
        fields.number("bay_cost", bay_cost),
    )
    model = model.replace(horizon=None, batteries=0, bays=0)
    check_sizeable(model)
    if not _latest or _latest[0].model.config != model.config:  # a sweep over equipment costs reuses it
        _latest[:] = [OperatingCosts(model)]
    with progress_bar("Sizing", None, "hour", progress) as bar:
        search = _Search(_latest[0], battery_cost, bay_cost, bar)
        search.descend()
        enclosed = search.lay_out()
        stuck = search.settle(everywhere=prove)
        if search.next_plan(everywhere=False):  # the solves ran out before the best plan's neighbours
            stuck += search.settle(everywhere=False)
    return search.result(proven=enclosed and not stuck and not search.still_open().any())
