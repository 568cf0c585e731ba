"""Searching for equipment by simulation. Every plan is run on the same random paths.

Under SPAR this is algorithm 4 of Schneider et al. Its flows say what one more battery or bay would save at
each station, and what one fewer would cost. Equipment moves a step wherever that beats its price. Those
marginal values are rough, so the plans on the way and around the best of them are compared by simulation.

The paper goes on learning one set of slopes while the equipment moves. Here each plan learns its own, with
the same draws: slopes carried over lag by different amounts, and one station then hoards the batteries.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...envs.network.model import NetworkModel
from ...envs.station.config import StationConfig
from ...envs.station.model import StationModel
from ...envs.utils.clock import WEEK
from ..named_baseline import NamedBaseline
from ..station.sizing import rough_plan
from .slopes import FEWER
from .spar import SparAgent, slopes_alone, train

ROUNDS, PATIENCE = 12, 1
# What each plan gets at an effort of 1: a share of SPAR's training alone, weeks together, and episodes.
ALONE_SHARE, STATION_WEEKS, FEWEST_WEEKS, STATION_EPISODES = 0.25, 1000, 250, 1500
STEPS = 0.03, 0.005
THOROUGH = 0.5  # the effort from which slow refinements are worth their time
_FEW_STATIONS = 4
_RULE_EPISODES = 4  # a factor for charge-now, which simulates far faster than SPAR
_FINEST = 64  # the cost is flat near its least, so a step of less than this part is lost in the noise
_MOVES = np.array([(0, -1), (-1, 0), (0, 1), (1, 0), (1, -1), (-1, 1)])  # of (batteries, bays)


class Terms(NamedTuple):
    """What a search is asked for."""

    battery_cost: float
    bay_cost: float
    effort: float
    seed: int

    def equipment_cost(self, plan: np.ndarray) -> float:
        """A plan is an array of (batteries, bays) by station."""
        return float(plan.sum(axis=0) @ (self.battery_cost, self.bay_cost))

    def episodes(self, stations: int) -> int:
        return max(int(self.effort * STATION_EPISODES / stations), 4)


def bare_stations(model: NetworkModel) -> list[StationModel]:
    """Each on its own and without equipment, so that like ones have equal configs."""
    return [model.station(index).replace(batteries=0, bays=0) for index in range(model.count)]


def _descend(
    total: Callable[[np.ndarray], float], plan: np.ndarray, moves: Sequence[np.ndarray]
) -> np.ndarray:
    """Repeat each move while it lowers the total, until none does. `total` must remember its answers."""
    before = None
    while plan is not before:
        before = plan
        for move in moves:
            while total(moved := (plan + move).clip(min=0)) < total(plan):
                plan = moved
    return plan


def charge_now_plan(station: StationModel, terms: Terms, bar: tqdm, bays: int | None = None) -> np.ndarray:
    """The best plan for a station that starts every charge at once. It may be held to some `bays`."""
    station, episodes = station.replace(price_levels=1), _RULE_EPISODES * terms.episodes(1)
    totals: dict[bytes, float] = {}

    def total(plan: np.ndarray) -> float:
        if plan.tobytes() not in totals:
            agent = NamedBaseline(station.replace(batteries=plan[0, 0], bays=plan[0, 1]), "charge-now")
            totals[plan.tobytes()] = terms.equipment_cost(plan) - float(agent.returns(episodes).mean())
            bar.update()
        return totals[plan.tobytes()]

    plan, moves = np.array([rough_plan(station)]), _MOVES * (1, bays is None)
    plan[0, 1] = plan[0, 1] if bays is None else bays
    for part in (16, 64, 256):
        plan = _descend(total, plan, list(moves[:, None] * (1 + plan // part)))
    return plan


def eagerness(model: NetworkModel) -> float:
    """By how much SPAR first overrates a charge.

    Its usual first slopes do not see that bays will be short tomorrow. A busy station then charges too late,
    and its queues last through thousands of weeks of training. Charging too early costs little meanwhile.
    """
    return max(float(np.abs(model.refill_costs).mean()), 0.03 * float(model.tables.queues[:, 0].mean()))


class Trial(NamedTuple):
    plan: np.ndarray  # (stations, 2)
    total: float
    worth: np.ndarray  # (stations, battery or bay, more or fewer)


class SparSearch:
    """Args:
    fixed_bays: whether only the batteries may change.
    """

    def __init__(self, model: NetworkModel, terms: Terms, bar: tqdm, fixed_bays: bool = False) -> None:
        # The price level changes the cost little and slows learning much, so the search leaves it out.
        self.model, self.terms, self.bar = model.replace(price_levels=1), terms, bar
        self.free = np.array([1, not fixed_bays])
        self.alike = len({station.config for station in bare_stations(model)}) == 1
        self.trials: dict[bytes, Trial] = {}
        self._alone: dict[StationConfig, np.ndarray] = {}

    def _trial(self, plan: np.ndarray) -> Trial:
        if plan.tobytes() not in self.trials:
            model, (_, _, effort, seed) = self.model.with_equipment(*plan.T), self.terms
            rule = slopes_alone(model, effort * ALONE_SHARE, seed, self.bar, self._alone, eagerness(model))
            weeks = effort * max(STATION_WEEKS / model.count, FEWEST_WEEKS)
            steps = np.geomspace(*STEPS, math.ceil(weeks * WEEK / model.hours))
            worth = train(model, rule, steps, seed, self.bar) / (1 - model.discount)
            returns = SparAgent(model, rule, {}).returns(self.terms.episodes(model.count))
            total = self.terms.equipment_cost(plan) - float(returns.mean())
            self.trials[plan.tobytes()] = Trial(plan, total, worth)
        return self.trials[plan.tobytes()]

    def _best(self) -> Trial:
        return min(self.trials.values(), key=lambda trial: trial.total)

    def _follow_slopes(self, plan: np.ndarray) -> None:
        prices, setbacks = np.array([self.terms.battery_cost, self.terms.bay_cost]), 0
        for done in range(ROUNDS):
            _, total, worth = self._trial(plan)
            setbacks = setbacks + 1 if total > self._best().total else 0
            if setbacks > PATIENCE:
                return
            # With diminishing returns, one more is worth no more than the last one.
            way = np.select([worth.min(axis=-1) > prices, worth[..., FEWER] < prices], [1, -1])
            stride = 1 + (plan * 0.03 * max(1 - 1.5 * done / ROUNDS, 0)).astype(int)
            plan = (plan + self.free * way * stride).clip(min=0)

    def _moves(self) -> Iterator[list[np.ndarray]]:
        """All stations together; then one by one in a small network, and in two halves in a large one."""
        count = self.model.count
        yield [np.tile(move, (count, 1)) for move in _MOVES]
        # Among many like stations such a move gains less than a small effort can tell from noise.
        if count > 1 and (not self.alike or count <= _FEW_STATIONS or self.terms.effort >= THOROUGH):
            groups = (
                np.eye(count, dtype=int) if count <= _FEW_STATIONS else np.arange(count) % 2 == [[0], [1]]
            )
            yield [np.outer(group, move) for group in groups for move in _MOVES[:4]]

    def best_plan(self, first: np.ndarray) -> np.ndarray:
        plan, stride = first, self.free * (1 + first // _FINEST)
        if not self.alike:
            # Like stations are better moved together, which keeps noise from setting them apart.
            self._follow_slopes(first)
            plan = self._best().plan
        for moves in self._moves():
            plan = _descend(lambda plan: self._trial(plan).total, plan, [move * stride for move in moves])
        return plan
