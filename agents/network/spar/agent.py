"""The SPAR agent of Schneider et al.: separable convex piecewise-linear values, learnt by simulation.

The paper gives each entry of the state its own function. These are functions of running totals instead, such
as the full batteries on hand within k hours, because waiting depends on those. `flow` has the details.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import special
from tqdm import tqdm

from swapgym.agents.base import Agent, Stored
from swapgym.agents.io.solve_cache import cached
from swapgym.agents.policies.jit_policy import RuleAgent
from swapgym.envs.core.model import Model
from swapgym.envs.core.rng import rng_states_for
from swapgym.envs.core.seed_ranges import ADP_SEED
from swapgym.envs.errors import TooLargeError
from swapgym.envs.jit.threads import concurrently
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.station.config import StationConfig
from swapgym.envs.station.dynamics import energy_cost
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils import validators
from swapgym.envs.utils.clock import WEEK
from swapgym.envs.utils.progress import progress_bar

from ..scales import MAX_WAITING, WAIT_COST
from .flow import Slopes, scratch_size
from .updates import Schedule, TrainState, learn

MAX_BYTES = 4e9
HOLDING_DISCOUNT = 0.999  # at 0.99999 the value of holding a battery would take millions of cycles to settle
OPENING = 0.3  # see `Slopes.opening`
_CHUNK_HOURS = 20_000


class Stage(NamedTuple):
    """A stage of training, over which the step size decays geometrically."""

    weeks: int  # station-weeks at an effort of 1
    first_step: float
    last_step: float


MEAN_PRICE_STAGE = Stage(4_000, 0.3, 0.01)  # each station by itself, with one price level
STATION_STAGE = Stage(15_000, 0.1, 0.004)  # each station by itself
NETWORK_STAGE = Stage(30_000, 0.05, 0.003)


def charge_costs(model: NetworkModel) -> np.ndarray:
    """The expected discounted cost of a charge by when it starts, (hours, levels, stations).

    cost[t, l] = sum_k discount^k * E[price_{t+k} | l] * kwh[k] / 1000
    """
    params, chain_power = model.step_params, np.eye(model.levels)
    cost = np.zeros((model.hours, model.levels, model.count))
    for ahead, kwh in enumerate(params.charge_kwh.T):
        hours = np.arange(model.hours) + ahead
        price = chain_power @ params.price[hours % model.period]
        price[hours >= (model.horizon or np.inf)] = params.end_price
        cost += model.discount**ahead * energy_cost.py_func(price, kwh)  # type: ignore[attr-defined]
        chain_power = chain_power @ model.chain
    return cost


def _layout(model: NetworkModel) -> tuple[int, int, int, tuple[int, ...]]:
    """The `lead`, `travel` and `lowest` of a model's `Slopes`, and the shape of its array of slopes."""
    params = model.step_params
    travel, longest = max(int(params.travel_time.max()), 1), params.charge_kwh.shape[1]
    lead, lowest = max(travel, longest), -int(params.queues[:, MAX_WAITING].max()) - 1
    highest = min(int(params.batteries * 1.5), 2 * int(params.most_shipped.max())) + 2
    shape = (model.hours, model.levels, model.count, lead + travel + 2, highest - lowest)
    return lead, travel, lowest, shape


def initial_slopes(model: NetworkModel) -> Slopes:
    """The slopes before training: the waiting that one more battery spares if nothing more is done.

        slope_k(n) = -wait_cost * P(demand from now through hour k > n)

    A battery that is full within `lead` hours also saves the cost of a charge.
    """
    lead, travel, lowest, shape = _layout(model)
    if (size := 8 * float(np.prod(shape, dtype=float))) > MAX_BYTES:
        raise TooLargeError(
            f"SPAR's slopes need {size / 1e9:,.1f} GB here, and the limit is {MAX_BYTES / 1e9:g}; "
            "use fewer price levels or a shorter horizon"
        )
    slopes, hours, counts = np.zeros(shape, np.float32), np.arange(model.hours), lowest + np.arange(shape[-1])
    wait_cost, demand = model.step_params.queues[:, WAIT_COST, None], np.zeros((model.hours, model.count, 1))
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
    np.maximum.accumulate(slopes, axis=-1, out=slopes)  # convex functions have ascending slopes
    return Slopes(lead, travel, lowest, OPENING, slopes, charge_costs(model))


class SparAgent(RuleAgent):
    """A network policy that solves a minimum-cost flow over SPAR's value functions in every hour."""

    rule: Slopes
    worth_a_thread = 300

    def __init__(self, model: NetworkModel, rule: Slopes, settings: dict[str, object]) -> None:
        super().__init__(model, rule, scratch_size(rule))
        self.settings = settings

    def stored(self) -> Stored:
        settings = {**self.settings, "lowest": self.rule.lowest, "opening": self.rule.opening}
        return Stored(settings, {"slopes": self.rule.slopes})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        assert isinstance(model, NetworkModel)
        (lead, travel, _, shape), settings = _layout(model), dict(stored.settings)
        slopes = stored.array("slopes", (*shape[:-1], max(stored.arrays["slopes"].shape[-1], 1)), np.float32)
        if not np.isfinite(slopes).all() or (slopes[..., 1:] < slopes[..., :-1]).any():
            raise ValueError("its slopes are not those of convex functions")
        lowest, opening = int(settings.pop("lowest")), float(settings.pop("opening"))
        return cls(model, Slopes(lead, travel, lowest, opening, slopes, charge_costs(model)), settings)


def train(model: NetworkModel, rule: Slopes, steps: np.ndarray, seed: int, bar: tqdm) -> np.ndarray:
    """Improve `rule` in place, with one iteration for each step size in `steps`.

    Returns the mean marginal value of equipment per hour, (stations, BATTERY or BAY, MORE or FEWER).
    """
    stations, functions = rule.slopes.shape[2:4]
    run = TrainState(
        state=model.start.copy(),
        rng_state=rng_states_for(ADP_SEED + seed, 1)[0],
        action=np.zeros(len(model.choices), np.int64),
        arrivals=model.blank_arrivals(),
        scratch=np.empty(scratch_size(rule)),
        visits=np.zeros_like(rule.slopes),
        post_counts=np.zeros(stations * functions, np.int64),
        observed=np.zeros((2, functions)),
        marginal_values=np.zeros((stations, 2, 2)),
    )
    run.rng_state[1] = run.rng_state[0]  # (key, position); a continuing run has no reset to set it
    holding = min(model.discount, 1.0 if model.horizon else HOLDING_DISCOUNT)
    chunk = max(_CHUNK_HOURS // model.hours, 1)
    if model.horizon and stations == 1:  # quick calls would spend their time waiting for the GIL
        chunk *= 10
    for first in range(0, len(steps), chunk):
        schedule = Schedule(steps[first : first + chunk], model.discount, holding)
        learn(rule, model.step_spec, model.step_params, schedule, run)
        bar.update(len(schedule.steps) * model.hours * stations // WEEK)
    return run.marginal_values / max(len(steps) * model.hours, 1)


def _step_sizes(model: NetworkModel, stage: Stage, effort: float) -> np.ndarray:
    iterations = int(effort * stage.weeks * WEEK / model.hours / model.count)
    return np.geomspace(stage.first_step, stage.last_step, iterations)


def _train_station(
    station: StationModel, rule: Slopes, index: int, effort: float, seed: int, bar: tqdm
) -> np.ndarray:
    """The slopes of station `index` trained by itself, first at mean prices and then at all levels."""
    network = NetworkModel.of_station(station)
    slopes = rule.slopes[: network.hours, :1, [index]]
    for stage, stage_model in ((MEAN_PRICE_STAGE, network.replace(price_levels=1)), (STATION_STAGE, network)):
        slopes = np.ascontiguousarray(np.repeat(slopes, stage_model.levels, axis=1))
        stage_rule = rule._replace(slopes=slopes, charge_cost=charge_costs(stage_model))
        train(stage_model, stage_rule, _step_sizes(stage_model, stage, effort), seed, bar)
    return slopes


def train_per_station(
    model: NetworkModel,
    effort: float,
    seed: int,
    bar: tqdm,
    cache: dict[StationConfig, np.ndarray],
    bonus: float = 0.0,
) -> Slopes:
    """Slopes for which each station is trained by itself, which is far faster than training the network.

    Args:
        cache: trained slopes by station, so that equal stations train once. It is filled in, and may come
            from the same network with other equipment.
        bonus: how much more a charge is worth at first than `initial_slopes` says.
    """
    rule = initial_slopes(model)
    rule.slopes[:, :, :, rule.lead] -= bonus
    stations, jobs = [model.station(index) for index in range(model.count)], {}
    for index, station in enumerate(stations):
        if station.config not in cache and station.config not in jobs:
            jobs[station.config] = partial(_train_station, station, rule, index, effort, seed, bar)
    cache.update(zip(jobs, concurrently(list(jobs.values())), strict=True))
    for index, station in enumerate(stations):
        learnt = cache[station.config].take(range(rule.slopes.shape[-1]), axis=-1, mode="clip")
        rule.slopes[:, :, [index]] = learnt.take(range(model.hours), axis=0, mode="wrap")
    return rule


def train_in_stages(model: NetworkModel, effort: float, seed: int, bar: tqdm, bonus: float = 0.0) -> Slopes:
    """Slopes trained for each station by itself, and then for the whole network."""
    rule = train_per_station(model, effort, seed, bar, {}, bonus)
    if model.count > 1:
        # Training uses one core. Acting on an empty batch makes a second core compile the policy meanwhile.
        compiling = partial(SparAgent(model, rule, {}).act, model.start_states()[:0])
        steps = _step_sizes(model, NETWORK_STAGE, effort)
        concurrently([partial(train, model, rule, steps, seed, bar), compiling])
    return rule


def trained_slopes(model: NetworkModel, effort: float, seed: int, progress: bool) -> Slopes:
    """Run `train_in_stages` with a progress bar."""
    kinds = len({model.station(index).config for index in range(model.count)})
    station_weeks = kinds * (MEAN_PRICE_STAGE.weeks + STATION_STAGE.weeks)
    weeks = effort * (station_weeks + (NETWORK_STAGE.weeks if model.count > 1 else 0))
    with progress_bar("Training SPAR", int(weeks), " station-weeks", progress) as bar:
        return train_in_stages(model, effort, seed, bar)


def adp(
    model: NetworkModel, method: str = "spar", *, effort: float = 1.0, seed: int = 0, progress: bool = True
) -> SparAgent:
    validators.choice("method", method.lower() if isinstance(method, str) else method, ["spar"])
    effort, seed = validators.as_float("effort", effort, 0, 1000), validators.as_int("seed", seed, high=2**47)
    rule = trained_slopes(model, effort, seed, progress)
    return SparAgent(model, rule, {"method": "spar", "effort": effort, "seed": seed})


def reference_agents(model: NetworkModel) -> dict[str, Agent]:
    """The benchmark's SPAR agent by its label, cached on disk. Empty if the network is too large."""
    try:
        return {"SPAR": cached(model, "spar", partial(adp, model))}
    except TooLargeError:
        return {}
