"""The SPAR agent of Schneider et al.: separable convex piecewise-linear values, learnt by simulation.

The paper gives each entry of the state its own function. These are functions of running totals instead, such
as the full batteries on hand within k hours, because waiting depends on those. `flow` has the details.
"""

from functools import partial
from typing import Self

import numpy as np
from scipy import special
from tqdm import tqdm

from ...envs.core.model import Model
from ...envs.core.rng import streams_for
from ...envs.errors import TooLargeError
from ...envs.jit.threads import concurrently
from ...envs.network.model import NetworkModel
from ...envs.station.config import StationConfig
from ...envs.station.dynamics import energy_cost
from ...envs.station.model import StationModel
from ...envs.utils import fields
from ...envs.utils.clock import WEEK
from ...envs.utils.progress import progress_bar
from ..base import Agent, Stored
from ..rules import TUNING_SEED, RuleAgent
from ..solve_cache import cached
from .flow import Slopes, scratch_size
from .slopes import Run, Schedule, learn

MAX_BYTES = 4e9
HOLDING_DISCOUNT = 0.999  # at 0.99999 the value of holding a battery would take millions of cycles to settle
OPENING = 0.3
# Weeks of training, and the first and last step size.
BLIND, ALONE, TOGETHER = (4_000, 0.3, 0.01), (15_000, 0.1, 0.004), (30_000, 0.05, 0.003)
_CHUNK_HOURS = 20_000


def charge_costs(model: NetworkModel) -> np.ndarray:
    """By (hour, level, station), the expected discounted cost of a charge that starts then."""
    tables, moves = model.tables, np.eye(model.levels)
    cost = np.zeros((model.hours, model.levels, model.count))
    for ahead, kwh in enumerate(tables.charge_kwh.T):
        hours = np.arange(model.hours) + ahead
        price = moves @ tables.price[hours % model.period]
        price[hours >= (model.horizon or np.inf)] = tables.end_price
        cost += model.discount**ahead * energy_cost.py_func(price, kwh)  # type: ignore[attr-defined]
        moves = moves @ model.chain
    return cost


def _layout(model: NetworkModel) -> tuple[int, int, int, tuple[int, ...]]:
    tables = model.tables
    travel, longest = max(int(tables.travel_time.max()), 1), tables.charge_kwh.shape[1]
    lead, lowest = max(travel, longest), -int(tables.queues[:, 1].max()) - 1
    highest = min(int(tables.batteries * 1.5), 2 * int(tables.most_shipped.max())) + 2
    return (
        lead,
        travel,
        lowest,
        (model.hours, model.levels, model.count, lead + travel + 2, highest - lowest),
    )


def initial_slopes(model: NetworkModel) -> Slopes:
    """The waiting that a battery spares if nothing more is done, and a charge for each that is not full."""
    lead, travel, lowest, shape = _layout(model)
    if (size := 8 * float(np.prod(shape, dtype=float))) > MAX_BYTES:
        raise TooLargeError(
            f"SPAR's slopes need {size / 1e9:,.1f} GB here, and the limit is {MAX_BYTES / 1e9:g}; "
            "use fewer price levels or a shorter horizon"
        )
    slopes, hours, counts = np.zeros(shape, np.float32), np.arange(model.hours), lowest + np.arange(shape[-1])
    wait_cost, demand = model.tables.queues[:, :1], np.zeros((model.hours, model.count, 1))
    for ahead in range(lead + 1):
        demand += model.mean_arrivals[(hours + ahead) % model.period, :, None]
        short = special.pdtrc(counts.clip(min=0), demand)
        if ahead == 0:  # this one is never learnt, so it takes the true distribution
            beyond = np.pad(1 - model.arrival_pmf.cumsum(axis=2), ((0, 0), (0, 0), (0, len(counts))))
            short = beyond[hours % model.period][..., counts.clip(min=0)].clip(min=0)
        counted = (hours + ahead < (model.horizon or np.inf))[:, None, None]
        slopes[:, :, :, ahead] = np.where(counted, -wait_cost * np.where(counts < 0, 1, short), 0)[:, None]
    slopes[:, :, :, lead] -= model.refill_costs[:, None]
    slopes[:, :, :, lead + 1 + travel] = 0 if model.horizon is None else model.refill_costs[:, None]
    return Slopes(
        lead, travel, lowest, OPENING, np.maximum.accumulate(slopes, axis=-1, out=slopes), charge_costs(model)
    )


class SparAgent(RuleAgent):
    rule: Slopes
    worth_a_thread = 300

    def __init__(self, model: NetworkModel, rule: Slopes, settings: dict[str, object]) -> None:
        super().__init__(model, rule, scratch_size(rule))
        self.settings = settings

    def stored(self) -> Stored:
        return Stored(
            {**self.settings, "lowest": self.rule.lowest, "opening": self.rule.opening},
            {"slopes": self.rule.slopes},
        )

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        assert isinstance(model, NetworkModel)
        (lead, travel, _, shape), settings = _layout(model), dict(stored.settings)
        slopes = stored.array("slopes", (*shape[:-1], max(stored.arrays["slopes"].shape[-1], 1)), np.float32)
        if not np.isfinite(slopes).all() or (slopes[..., 1:] < slopes[..., :-1]).any():
            raise ValueError("its slopes are not those of convex functions")
        return cls(
            model,
            Slopes(
                lead,
                travel,
                int(settings.pop("lowest")),
                float(settings.pop("opening")),
                slopes,
                charge_costs(model),
            ),
            settings,
        )


def train(model: NetworkModel, rule: Slopes, steps: np.ndarray, seed: int, bar: tqdm) -> np.ndarray:
    """Improve `rule` in place, with an iteration for each step size.

    Returns what one more saves in an hour and one fewer costs, by (station, battery or bay, more or fewer).
    """
    stations, functions = rule.slopes.shape[2:4]
    run = Run(
        model.start.copy(),
        streams_for(3 * TUNING_SEED + seed, 1)[0],
        np.zeros(len(model.choices), np.int64),
        model.blank_arrivals(),
        np.empty(scratch_size(rule)),
        np.zeros_like(rule.slopes),
        np.zeros(stations * functions, np.int64),
        np.zeros((2, functions)),
        np.zeros((stations, 2, 2)),
    )
    run.stream[1] = run.stream[0]
    holding = min(model.discount, 1.0 if model.horizon else HOLDING_DISCOUNT)
    chunk = max(_CHUNK_HOURS // model.hours, 1)
    if model.horizon and stations == 1:  # quick calls would spend their time waiting for the GIL
        chunk *= 10
    for first in range(0, len(steps), chunk):
        learn(
            rule,
            model.step_spec,
            model.tables,
            Schedule(steps[first : first + chunk], model.discount, holding),
            run,
        )
        bar.update(len(steps[first : first + chunk]) * model.hours * stations // WEEK)
    return run.rents / max(len(steps) * model.hours, 1)


def _steps(model: NetworkModel, stage: tuple[int, float, float], effort: float) -> np.ndarray:
    return np.geomspace(*stage[1:], int(effort * stage[0] * WEEK / model.hours / model.count))


def _learnt_alone(
    station: StationModel, rule: Slopes, index: int, effort: float, seed: int, bar: tqdm
) -> np.ndarray:
    alone = NetworkModel.of_station(station)
    slopes = rule.slopes[: alone.hours, :1, [index]]
    for stage, world in ((BLIND, alone.replace(price_levels=1)), (ALONE, alone)):
        slopes = np.ascontiguousarray(np.repeat(slopes, world.levels, axis=1))
        own = rule._replace(slopes=slopes, charge_cost=charge_costs(world))
        train(world, own, _steps(world, stage, effort), seed, bar)
    return slopes


def slopes_alone(
    model: NetworkModel,
    effort: float,
    seed: int,
    bar: tqdm,
    known: dict[StationConfig, np.ndarray],
    eagerness: float = 0.0,
) -> Slopes:
    """Each station learns on its own, which is far faster, and first at mean prices.

    Like ones learn once, into `known`. That may be from the same network with other equipment.
    At first a charge seems worth `eagerness` more than `initial_slopes` says.
    """
    rule = initial_slopes(model)
    rule.slopes[:, :, :, rule.lead] -= eagerness
    stations, jobs = [model.station(index) for index in range(model.count)], {}
    for index, station in enumerate(stations):
        if station.config not in known and station.config not in jobs:
            jobs[station.config] = partial(_learnt_alone, station, rule, index, effort, seed, bar)
    known.update(zip(jobs, concurrently(list(jobs.values())), strict=True))
    for index, station in enumerate(stations):
        learnt = known[station.config].take(range(rule.slopes.shape[-1]), axis=-1, mode="clip")
        rule.slopes[:, :, [index]] = learnt.take(range(model.hours), axis=0, mode="wrap")
    return rule


def train_from(model: NetworkModel, effort: float, seed: int, bar: tqdm, eagerness: float = 0.0) -> Slopes:
    rule = slopes_alone(model, effort, seed, bar, {}, eagerness)
    if model.count > 1:
        # Training has one core. Deciding for no state makes another compile the policy meanwhile.
        compiling = partial(SparAgent(model, rule, {}).act, model.start_states()[:0])
        concurrently([partial(train, model, rule, _steps(model, TOGETHER, effort), seed, bar), compiling])
    return rule


def trained_slopes(model: NetworkModel, effort: float, seed: int, progress: bool) -> Slopes:
    kinds = len({model.station(index).config for index in range(model.count)})
    weeks = effort * (kinds * (BLIND[0] + ALONE[0]) + (TOGETHER[0] if model.count > 1 else 0))
    with progress_bar("Training SPAR", int(weeks), " station-weeks", progress) as bar:
        return train_from(model, effort, seed, bar)


def adp(
    model: NetworkModel, method: str = "spar", *, effort: float = 1.0, seed: int = 0, progress: bool = True
) -> SparAgent:
    fields.choice("method", method.lower() if isinstance(method, str) else method, ["spar"])
    effort, seed = fields.number("effort", effort, 0, 1000), fields.whole("seed", seed, high=2**47)
    return SparAgent(
        model,
        trained_slopes(model, effort, seed, progress),
        {"method": "spar", "effort": effort, "seed": seed},
    )


def reference_agents(model: NetworkModel) -> dict[str, Agent]:
    try:
        return {"SPAR": cached(model, "spar", partial(adp, model))}
    except TooLargeError:
        return {}
