"""Sizing by approximation: algorithm 4 of Schneider et al., and then simulation of the neighbouring plans.

SPAR's flows say what one more battery or bay would save at each station, and what one fewer would cost.
Equipment moves a step wherever that beats its price. Those marginal values are rough, so the plans on the way
and around the best of them are compared by simulation, on the same random paths.

The paper goes on learning one set of slopes while the equipment moves. Here each plan learns its own, with
the same draws: slopes carried over lag by different amounts, and one station then hoards the batteries.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special
from tqdm import tqdm

from ...envs.network.model import NetworkModel
from ...envs.station.config import StationConfig
from ...envs.utils import fields, palette
from ...envs.utils.clock import WEEK
from ...envs.utils.progress import progress_bar
from ..paths import mean_totals
from ..plan import Plan
from ..station.plan import service_lines
from ..station.sizing import BATTERY_COST, BAY_COST, rough_plan
from .slopes import FEWER
from .spar import SparAgent, adp, slopes_alone, train

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROUNDS, PATIENCE = 12, 2
# What each plan gets at an effort of 1: a share of SPAR's training alone, weeks together, and episodes.
ALONE_SHARE, STATION_WEEKS, FEWEST_WEEKS, STATION_EPISODES = 0.25, 1000, 250, 1000
STEPS = 0.03, 0.005
_FEW_STATIONS = 4


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ApproximatePlan(Plan):
    """The equipment of a network, or of a station that is too large to size exactly.

    Attributes:
        batteries, bays: by station, or numbers for a single station.
        operating_cost: under `agent`, simulated on episodes that the search did not use.
        margin: half the width of its 95% interval.
        evaluated: (batteries in all, bays in all, total cost) of each simulated plan.
    """

    model: NetworkModel
    agent: SparAgent
    batteries: int | list[int]
    bays: int | list[int]
    cost_split: dict[str, float]
    margin: float
    service: dict[str, float]
    evaluated: list[tuple[int, int, float]]
    proven = False

    @property
    def operating_cost(self) -> float:
        return self.cost_split["operating"]

    @property
    def total_cost(self) -> float:
        return sum(self.cost_split.values())

    def as_dict(self) -> dict[str, object]:
        names = ("batteries", "bays", "total_cost", "margin", "cost_split", "proven", "service", "evaluated")
        return {name: getattr(self, name) for name in names}

    def headline(self) -> str:
        equipment = f"{np.sum(self.batteries)} batteries and {np.sum(self.bays)} bays"
        cost = f"{self.total_cost:,.0f} +- {self.margin:,.0f}"
        return f"{equipment}, total cost {cost} (approximate, locally best)"

    def details(self) -> list[str]:
        named = zip(self.model.names, self.model.sites, strict=True)
        stations = [f"  {name}: {site.batteries} batteries, {site.bays} bays" for name, site in named]
        return [
            *(stations if len(stations) > 1 else []),
            *service_lines(self.service, self.cost_split),
            f"Simulated {len(self.evaluated)} plans.",
        ]

    def draw(self, figure: "Figure") -> None:
        axes = figure.subplots()
        batteries, bays, totals = np.transpose(self.evaluated)
        dots = axes.scatter(
            batteries, bays, 300, 100 * (totals / totals.min() - 1), cmap="YlOrBr", vmax=5, ec="grey"
        )
        axes.plot(np.sum(self.batteries), np.sum(self.bays), "s", ms=26, mfc="none", mec=palette.FULL, mew=3)
        axes.set(xlabel="batteries", ylabel="bays", title=self.headline())
        axes.margins(0.15)
        axes.locator_params(integer=True)
        figure.colorbar(dots, label="simulated total cost above the best, in percent", extend="max")


def _episodes(model: NetworkModel, effort: float) -> int:
    return max(int(effort * STATION_EPISODES / model.count), 4)


class _Trial(NamedTuple):
    plan: np.ndarray  # (stations, 2)
    total: float
    worth: np.ndarray  # (stations, battery or bay, more or fewer)


class _Search:
    def __init__(
        self,
        model: NetworkModel,
        prices: np.ndarray,
        effort: float,
        seed: int,
        bar: tqdm,
        bays: int | None = None,
    ) -> None:
        self.model, self.prices, self.effort, self.seed, self.bar = model, prices, effort, seed, bar
        self.free = np.array([True, bays is None])  # whether batteries and bays may change
        self.first = np.array([rough_plan(model.station(index)) for index in range(model.count)])
        self.first[:, 1] = self.first[:, 1] if bays is None else bays
        self.trials: dict[bytes, _Trial] = {}
        self._alone: dict[StationConfig, np.ndarray] = {}

    def _trial(self, plan: np.ndarray) -> _Trial:
        if plan.tobytes() not in self.trials:
            model = self.model.with_equipment(*plan.T)
            share = ALONE_SHARE if model.count > 1 else 1
            rule = slopes_alone(model, self.effort * share, self.seed, self.bar, self._alone)
            weeks = self.effort * max(STATION_WEEKS / model.count, FEWEST_WEEKS)
            steps = np.geomspace(*STEPS, math.ceil(weeks * WEEK / model.hours))
            worth = train(model, rule, steps, self.seed, self.bar) / (1 - model.discount)
            returns = SparAgent(model, rule, {}).returns(_episodes(model, self.effort))
            total = float(plan.sum(axis=0) @ self.prices - returns.mean())
            self.trials[plan.tobytes()] = _Trial(plan, total, worth)
        return self.trials[plan.tobytes()]

    def _best(self) -> _Trial:
        return min(self.trials.values(), key=lambda trial: trial.total)

    def _follow_slopes(self) -> None:
        plan, setbacks = self.first, 0
        for done in range(ROUNDS):
            _, total, worth = self._trial(plan)
            setbacks = setbacks + 1 if total > self._best().total else 0
            if setbacks > PATIENCE:
                return
            # With diminishing returns, one more is worth no more than the last one.
            way = np.select([worth.min(axis=-1) > self.prices, worth[..., FEWER] < self.prices], [1, -1])
            stride = 1 + (plan * 0.06 * max(1 - 1.5 * done / ROUNDS, 0)).astype(int)
            plan = (plan + np.where(self.free, way * stride, 0)).clip(min=0)

    def _moves(self) -> Iterator[np.ndarray]:
        """Station by station in a small network, and in two halves in a large one."""
        count = self.model.count
        for group in (
            np.eye(count, dtype=int) if count <= _FEW_STATIONS else np.arange(count) % 2 == [[0], [1]]
        ):
            yield from (
                np.outer(group, move)
                for move in ((1, 0), (-1, 0), (0, 1), (0, -1), (-1, 1), (1, -1))[: 6 if count == 1 else 4]
            )

    def best_plan(self) -> np.ndarray:
        self._follow_slopes()
        best, before = self._best(), None
        while best is not before:
            before = best
            for move in self._moves():
                step = np.where(self.free, move, 0)
                while (trial := self._trial((best.plan + step).clip(min=0))).total < best.total:
                    best = trial
        return best.plan


def size_batteries(station: NetworkModel, bays: int, effort: float) -> int:
    """For one station with fixed bays, at the usual costs."""
    with progress_bar("", None, show=False) as bar:
        return int(
            _Search(station, np.array([BATTERY_COST, BAY_COST]), effort, 0, bar, bays).best_plan()[0, 0]
        )


def size(
    model: NetworkModel,
    battery_cost: float = BATTERY_COST,
    bay_cost: float = BAY_COST,
    effort: float = 1.0,
    seed: int = 0,
    progress: bool = True,
) -> ApproximatePlan:
    prices = np.array(
        [fields.number("battery_cost", battery_cost, 1e-9), fields.number("bay_cost", bay_cost)]
    )
    effort, seed = fields.number("effort", effort, 0.01, 1000), fields.whole("seed", seed, high=2**46)
    model = model.replace(horizon=None)
    with progress_bar("Sizing by approximation", None, " station-weeks", progress) as bar:
        # The price level changes the cost little and slows learning much, so it enters only at the end.
        search = _Search(model.replace(price_levels=1), prices, effort, seed, bar)
        plan = search.best_plan()
    model = model.with_equipment(*plan.T)
    agent = adp(model, effort=effort, seed=seed, progress=progress)
    returns = agent.returns(4 * _episodes(model, effort), seed=0)
    equipment = dict(zip(("batteries", "bays"), (plan.sum(axis=0) * prices).tolist(), strict=True))
    batteries, bays = (plan[0] if model.count == 1 else plan.T).tolist()
    return ApproximatePlan(
        model=model,
        agent=agent,
        batteries=batteries,
        bays=bays,
        cost_split={**equipment, "operating": float(-returns.mean())},
        margin=float(
            special.stdtrit(len(returns) - 1, 0.975) * returns.std(ddof=1) / math.sqrt(len(returns))
        ),
        service=model.metrics(mean_totals(agent, len(returns) // 4)),
        evaluated=[
            (int(tried[:, 0].sum()), int(tried[:, 1].sum()), total)
            for tried, total, _ in search.trials.values()
        ],
    )
