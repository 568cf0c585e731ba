"""Searching for equipment by simulation. Plans are compared on common random numbers.

Under SPAR this is algorithm 4 of Schneider et al. Its flows say what one more battery or bay would save at
each station, and what one fewer would cost. Equipment moves a step wherever that beats its price. Those
marginal values are rough, so the plans on the way and around the best of them are compared by simulation.

The paper goes on learning one set of slopes while the equipment moves. Here each plan learns its own, with
the same seed: slopes carried over lag by different amounts, and one station then hoards the batteries.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from swapgym.agents.network.scales import WAIT_COST
from swapgym.agents.network.spar.agent import SparAgent, train, train_per_station
from swapgym.agents.network.spar.updates import FEWER
from swapgym.agents.policies.saveable_baseline import NamedBaseline
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.station.config import StationConfig
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils.clock import WEEK

from ..station.search import rough_plan

ROUNDS, PATIENCE = 12, 1
# What each plan gets at an effort of 1: a share of SPAR's training per station, weeks of training
# the whole network, and episodes of simulation.
PER_STATION_SHARE, STATION_WEEKS, FEWEST_WEEKS, STATION_EPISODES = 0.25, 1000, 250, 1500
STEPS = 0.03, 0.005  # SPAR's first and last step size
THOROUGH = 0.5  # the effort from which slow refinements are worth their time
_FEW_STATIONS = 4
_RULE_EPISODES = 4  # a factor for charge-now, which simulates far faster than SPAR
_FINEST = 64  # the cost is flat near its least, so a step under 1/64 of a plan is lost in the noise
_MOVES = np.array([(0, -1), (-1, 0), (0, 1), (1, 0), (1, -1), (-1, 1)])  # of (batteries, bays)


class SizingSettings(NamedTuple):
    """The prices of the equipment, and the effort and seed of a search."""

    battery_cost: float
    bay_cost: float
    effort: float
    seed: int

    def equipment_cost(self, plan: np.ndarray) -> float:
        """The price of a plan, which is a (stations, 2) array of batteries and bays."""
        return float(plan.sum(axis=0) @ (self.battery_cost, self.bay_cost))

    def episodes(self, stations: int) -> int:
        """The number of episodes over which the search simulates one plan."""
        return max(int(self.effort * STATION_EPISODES / stations), 4)


def bare_stations(model: NetworkModel) -> list[StationModel]:
    """Each station by itself and without equipment, so that identical stations have equal configs."""
    return [model.station(index).replace(batteries=0, bays=0) for index in range(model.count)]


def _local_search(
    total: Callable[[np.ndarray], float], plan: np.ndarray, moves: Sequence[np.ndarray]
) -> np.ndarray:
    """Repeat each move while it lowers the total cost, until none does. `total` must be memoised."""
    before = None
    while plan is not before:
        before = plan
        for move in moves:
            while total(moved := (plan + move).clip(min=0)) < total(plan):
                plan = moved
    return plan


def charge_now_agent(station: StationModel, plan: np.ndarray) -> NamedBaseline:
    """The rule that starts every charge at once, on the equipment of a (1, 2) plan."""
    [[batteries, bays]] = plan
    return NamedBaseline(station.replace(batteries=batteries, bays=bays), "charge-now")


def charge_now_plan(
    station: StationModel, settings: SizingSettings, bar: tqdm, bays: int | None = None
) -> np.ndarray:
    """The best plan, (1, 2), for a station that starts every charge at once. `bays` fixes its bays."""
    station, episodes = station.replace(price_levels=1), _RULE_EPISODES * settings.episodes(1)
    totals: dict[bytes, float] = {}

    def total(plan: np.ndarray) -> float:
        if plan.tobytes() not in totals:
            agent = charge_now_agent(station, plan)
            totals[plan.tobytes()] = settings.equipment_cost(plan) - float(agent.returns(episodes).mean())
            bar.update()
        return totals[plan.tobytes()]

    first, moves = rough_plan(station), _MOVES * (1, bays is None)
    plan = np.array([first if bays is None else first._replace(bays=bays)])
    for divisor in (16, 64, 256):
        plan = _local_search(total, plan, list(moves[:, None] * (1 + plan // divisor)))
    return plan


def early_charge_bonus(model: NetworkModel) -> float:
    """The amount by which SPAR's initial slopes are made to overrate a charge.

    The usual initial slopes do not see that bays will be short tomorrow. A busy station then charges too
    late, and its queues last through thousands of weeks of training. Charging too early costs little
    meanwhile.
    """
    wait_cost = float(model.step_params.queues[:, WAIT_COST].mean())
    return max(float(np.abs(model.refill_costs).mean()), 0.03 * wait_cost)


class Trial(NamedTuple):
    """A plan that the search has trained SPAR for and simulated."""

    plan: np.ndarray  # (stations, 2)
    total: float  # the simulated total cost
    marginal_values: np.ndarray  # (stations, BATTERY or BAY, MORE or FEWER), over all time


class SparSearch:
    """A local search over plans, each of which is costed by training and simulating SPAR.

    Args:
        fixed_bays: whether only the batteries may change.
    """

    def __init__(
        self, model: NetworkModel, settings: SizingSettings, bar: tqdm, fixed_bays: bool = False
    ) -> None:
        # The price level changes the cost little and slows learning much, so the search leaves it out.
        self.model, self.settings, self.bar = model.replace(price_levels=1), settings, bar
        self._free = np.array([1, not fixed_bays])
        self._identical = len({station.config for station in bare_stations(model)}) == 1
        self.trials: dict[bytes, Trial] = {}
        self._cache: dict[StationConfig, np.ndarray] = {}  # trained slopes, by station

    def _trial(self, plan: np.ndarray) -> Trial:
        if plan.tobytes() not in self.trials:
            model, effort, seed = self.model.with_equipment(*plan.T), self.settings.effort, self.settings.seed
            bonus = early_charge_bonus(model)
            rule = train_per_station(model, effort * PER_STATION_SHARE, seed, self.bar, self._cache, bonus)
            weeks = effort * max(STATION_WEEKS / model.count, FEWEST_WEEKS)
            steps = np.geomspace(*STEPS, math.ceil(weeks * WEEK / model.hours))
            marginal_values = train(model, rule, steps, seed, self.bar) / (1 - model.discount)
            returns = SparAgent(model, rule, {}).returns(self.settings.episodes(model.count))
            total = self.settings.equipment_cost(plan) - float(returns.mean())
            self.trials[plan.tobytes()] = Trial(plan, total, marginal_values)
        return self.trials[plan.tobytes()]

    def _best(self) -> Trial:
        return min(self.trials.values(), key=lambda trial: trial.total)

    def _follow_marginal_values(self, plan: np.ndarray) -> None:
        """Add equipment where its marginal value is above its price, and remove it where it is below."""
        prices, setbacks = np.array([self.settings.battery_cost, self.settings.bay_cost]), 0
        for done in range(ROUNDS):
            _, total, marginal_values = self._trial(plan)
            setbacks = setbacks + 1 if total > self._best().total else 0
            if setbacks > PATIENCE:
                return
            # With diminishing returns, one more is worth no more than the last one.
            add, remove = marginal_values.min(axis=-1) > prices, marginal_values[..., FEWER] < prices
            stride = 1 + (plan * 0.03 * max(1 - 1.5 * done / ROUNDS, 0)).astype(int)
            plan = (plan + self._free * np.select([add, remove], [1, -1]) * stride).clip(min=0)

    def _moves(self) -> Iterator[list[np.ndarray]]:
        """The neighbourhoods to search: all stations together; then one by one, or in halves if many."""
        count = self.model.count
        yield [np.tile(move, (count, 1)) for move in _MOVES]
        # Among many identical stations such a move gains less than a small effort can tell from noise.
        if count > 1 and (not self._identical or count <= _FEW_STATIONS or self.settings.effort >= THOROUGH):
            halves = np.arange(count) % 2 == [[0], [1]]
            groups = np.eye(count, dtype=int) if count <= _FEW_STATIONS else halves
            yield [np.outer(group, move) for group in groups for move in _MOVES[:4]]

    def best_plan(self, first: np.ndarray) -> np.ndarray:
        """The locally best plan, (stations, 2), that the search reaches from `first`."""
        plan, stride = first, self._free * (1 + first // _FINEST)
        if not self._identical:
            # Identical stations are better moved together, which keeps noise from making them differ.
            self._follow_marginal_values(first)
            plan = self._best().plan
        for moves in self._moves():
            plan = _local_search(lambda at: self._trial(at).total, plan, [move * stride for move in moves])
        return plan
