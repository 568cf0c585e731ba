"""`swapgym.replay`: backtests policies on held-out weeks of real prices and arrivals."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from swapgym.agents.base import Agent
from swapgym.agents.bounds import is_solvable
from swapgym.agents.solving import optimum_of, reference_agents, return_bound, solve
from swapgym.envs.core.model import Model
from swapgym.envs.core.stepping import HOUR, LEVEL
from swapgym.envs.data.fitting import parts_of
from swapgym.envs.data.scenario_files import Inputs, load_inputs
from swapgym.envs.errors import DataError, SwapGymError, TooLargeError
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.station.coarse_steps import warn_of_coarse_steps
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils import validators
from swapgym.envs.utils.clock import WEEK
from swapgym.envs.utils.files import StrPath
from swapgym.envs.utils.progress import progress_bar
from swapgym.evaluation.fast_path_selection import policy_to_agent
from swapgym.evaluation.runnable_policies import DirectAgent
from swapgym.evaluation.user_policy import PolicyLike
from swapgym.evaluation.wrapper_effects import rewrap_for_model
from swapgym.wrappers.inspection.unwrapping import EnvLike, env_of, model_of

from .catalog import make_baselines
from .station.day_ahead import PUBLISHING_HOUR, DayAhead

FITTED_DP, DAY_AHEAD = "fitted DP", "day-ahead"
_MIN_HOURS = WEEK - 3  # of a week that counts as whole
_WEEKS_TO_COMPARE = 4

# A file, a table, or a mapping of `file` and a reader's options.
Source: TypeAlias = "StrPath | pd.Series | pd.DataFrame | Mapping[str, object]"


@dataclass(frozen=True)
class Replay:
    """How each policy did on the held-out weeks.

    Attributes:
        returns: a row for each week, indexed by its first day. The columns are the hindsight optimum and the
            policies.
        model: the model that was fitted to the earlier weeks.
        notes: remarks that you need in order to interpret the figures.
        metrics: measures of service and cost in a mean week, with a column for each policy.
    """

    returns: pd.DataFrame
    model: Model
    notes: list[str]
    metrics: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def gaps(self) -> pd.Series:
        """Each policy's gap over all weeks, best first: `(hindsight - return) / abs(hindsight)`."""
        totals = self.returns.sum()
        return ((totals.iloc[0] - totals) / abs(totals.iloc[0])).sort_values(kind="stable")


def _local_hours(series: pd.Series) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(series.index).tz_localize(None)


def _whole_weeks(series: pd.Series, what: str, first_day: int) -> pd.DataFrame:
    """The series as a (weeks, intervals) table by the local clock, without weeks with no day before them."""
    clock, parts = _local_hours(series), parts_of(series)
    starts = clock.normalize() - pd.to_timedelta((clock.day_of_week - first_day) % 7, "D")
    slots = series.groupby([starts, (clock - starts) // pd.Timedelta(minutes=60 // parts)])
    table = (slots.mean() if what == "prices" else slots.sum()).unstack().reindex(columns=range(WEEK * parts))
    has_history = table.index >= clock.min() + pd.Timedelta(days=1)
    table = table[(table.count(axis=1) >= _MIN_HOURS * parts) & has_history]
    return table.interpolate(axis=1, limit_direction="both") if what == "prices" else table.fillna(0)


def _usable_weeks(
    data: dict[str, pd.Series], first_day: int, weeks: int
) -> tuple[dict[str, pd.Series], dict[str, pd.DataFrame], list[str]]:
    """The series to use, their tables of whole weeks, and notes for the reader.

    Prices and arrivals are cut to the same dates, if they share enough of them.
    """
    if len(data) == 2:
        # By days, so that an hour without a price keeps its arrivals.
        days = [_local_hours(series).normalize() for series in data.values()]
        if len(shared := days[0].intersection(days[1])) >= (weeks + 2) * 7:
            both = {name: data[name][day.isin(shared)] for name, day in zip(data, days, strict=True)}
            weekly = {name: _whole_weeks(series, name, first_day) for name, series in both.items()}
            if len(common := weekly["prices"].index.intersection(weekly["arrivals"].index)) >= weeks:
                note = f"Only the dates that both files have are used. Whole weeks among them: {len(common)}."
                return both, {name: table.loc[common] for name, table in weekly.items()}, [note]
    weekly = {name: _whole_weeks(series, name, first_day) for name, series in data.items()}
    paired = (
        "The prices and the arrivals share too few dates, so their last weeks are paired: "
        "a row has the prices of its date, and the arrivals of another."
    )
    return data, weekly, [paired] if len(data) == 2 else []


def _sample_week(model: Model, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Sample a week from the model: its (steps,) price levels and its (steps, sources) arrivals."""
    levels = [int(rng.integers(model.levels))]
    for _ in range(model.steps_per_week - 1):
        levels.append(rng.choice(model.levels, p=model.chain[levels[-1]]))
    cdf = model.arrival_pmf[np.arange(len(levels)) % model.period].cumsum(axis=2)
    return np.array(levels), (cdf < rng.random((*cdf.shape[:2], 1))).sum(axis=2)


def _deterministic_week(
    model: Model, prices: np.ndarray | None, arrivals: np.ndarray | None, rng: np.random.Generator
) -> tuple[Model, np.ndarray]:
    """The week as a deterministic model, and the (steps,) fitted price levels nearest to its prices.

    Prices or arrivals that are None are sampled from the model. The arrivals of an interval are spread at
    random over its steps and the model's sources.
    """
    levels, counts = _sample_week(model, rng)
    steps = np.arange(model.steps_per_week)
    by_level = model.level_prices()[steps % model.period]
    prices = by_level[steps, levels] if prices is None else prices.repeat(len(steps) // len(prices))
    if arrivals is not None:
        shares = np.tile(model.mean_arrivals.sum(axis=0) + 1e-12, len(steps) // len(arrivals))
        counts = rng.multinomial(np.rint(arrivals).astype(int), shares / shares.sum()).reshape(counts.shape)
    return model.deterministic_instance(prices, counts), np.abs(by_level - prices[:, None]).argmin(axis=1)


def _week_return(
    agent: Agent, model: Model, week: Model, levels: np.ndarray, totals: dict[str, float]
) -> float:
    """The agent's return in one week. Each step's `info` is added to `totals`.

    The agent sees states of the fitted `model`, while transitions and rewards are those of the real `week`.
    """
    env = env_of(week)
    env.reset(seed=0)
    total = 0.0
    for step, level in enumerate(levels):
        state = env.state
        state[HOUR], state[LEVEL] = step % model.hours, level
        action = (
            agent.follow(state[None], step == 0) if isinstance(agent, DirectAgent) else agent.act(state[None])
        )
        _, reward, terminated, _, info = env.step(action[0, 0] if week.discrete else action[0])
        for name, value in info.items():
            totals[name] += value
        total += reward
        if terminated:
            break
    return total


def _hindsight(week: Model) -> tuple[str, float]:
    """The label and the value of the best return with perfect information, or of a bound on that return."""
    try:
        return "hindsight optimum", solve(week, cache=False, progress=False).value
    except TooLargeError:
        if (bound := return_bound(week)) is None:
            raise
        return "hindsight bound", bound


def _built_in_agents(model: Model) -> dict[str, Agent]:
    agents = {**reference_agents(model), **make_baselines(model)}
    try:
        return {FITTED_DP: optimum_of(model), **agents}
    except TooLargeError:
        return agents


def hold_out(inputs: Inputs[Model], weeks: int | None) -> tuple[Model, dict[str, pd.DataFrame], list[str]]:
    """The model fitted to the earlier hours, the weeks held out of each kind of data, and notes on them."""
    data = {name: series for name in ("prices", "arrivals") if (series := getattr(inputs, name)) is not None}
    if not data:
        raise SwapGymError("a replay needs prices, arrivals or both")
    base = inputs.base
    base.level_prices()  # refuses an env that cannot be replayed
    if isinstance(base, StationModel | NetworkModel):
        warn_of_coarse_steps([base.config] if isinstance(base, StationModel) else base.sites)
    base = base if base.horizon is None else base.replace(horizon=WEEK)
    data, weekly, notes = _usable_weeks(data, getattr(base.config, "first_day", 0), weeks or 1)
    for name, table in weekly.items():
        if len(table) < (weeks or 1):
            raise DataError(
                f"a replay of {weeks or 1} needs as many whole weeks of {name} after a day or more to fit, "
                f"and there are {len(table)}"
            )
    weeks = weeks or min(max(min(map(len, weekly.values())) // 4, 1), 13)
    held_out = {name: table.iloc[-weeks:] for name, table in weekly.items()}
    earlier = {name: series[_local_hours(series) < held_out[name].index[0]] for name, series in data.items()}
    for name in ("prices", "arrivals"):
        if name not in earlier:
            drawn = " draws" if name == "arrivals" or base.levels > 1 else ""
            notes.append(f"The {name} are the model's own{drawn}.")
            continue
        hours = len(earlier[name]) // (parts := parts_of(data[name]))
        caution = " That is too few for a good fit." if hours < 2 * WEEK else ""
        notes.append(f"The model's {name} are fitted to {hours:,} earlier hours.{caution}")
        if name == "arrivals" and parts < base.steps_per_hour:
            notes.append(f"Within each {60 // parts} minutes, the arrivals' times are drawn at random.")
    if weeks < _WEEKS_TO_COMPARE:
        notes.append(
            f"With fewer than {_WEEKS_TO_COMPARE} weeks, sampling noise can decide the order of the policies."
        )
    return inputs._replace(base=base, **earlier).fitted(), held_out, notes


def replay_held_out(
    model: Model, held: dict[str, pd.DataFrame], notes: list[str], policies: Mapping[str, Agent], seed: int
) -> Replay:
    """Run the built-in agents and `policies` through the weeks that `hold_out` gave."""
    agents = {**_built_in_agents(model), **policies}
    starts, rng, rows = next(iter(held.values())).index, np.random.default_rng(seed), []
    totals = defaultdict[str, dict[str, float]](lambda: defaultdict(float))
    prices_are_uncertain = "prices" in held or model.levels > 1
    wants_day_ahead = prices_are_uncertain and DAY_AHEAD not in agents
    with progress_bar("Replaying", len(starts), "week") as bar:
        for i in range(len(starts)):
            prices, arrivals = (
                held[name].to_numpy()[i] if name in held else None for name in ("prices", "arrivals")
            )
            week, levels = _deterministic_week(model, prices, arrivals, rng)
            label, best = _hindsight(week)
            returns = {name: _week_return(agents[name], model, week, levels, totals[name]) for name in agents}
            if wants_day_ahead and isinstance(model, StationModel):
                known_prices = week.level_prices()[:, 0]
                if is_solvable(model.with_known_prices(known_prices)):
                    planner = DayAhead(model, known_prices)
                    returns[DAY_AHEAD] = _week_return(planner, week, week, levels, totals[DAY_AHEAD])
            rows.append({label: best, **returns})
            bar.update()
    notes = [*notes, "Hindsight knows the whole week in advance, so no policy can reach it."]
    if FITTED_DP in agents:
        notes.append(f"The {FITTED_DP} is optimal only for the fitted model, and another may beat it here.")
    if DAY_AHEAD in totals.keys() - agents:
        notes.append(
            f"{DAY_AHEAD} learns each day's prices at {PUBLISHING_HOUR}:00 the day before, and replans."
        )
    elif wants_day_ahead and isinstance(model, StationModel):
        notes.append(f"{DAY_AHEAD} is left out, because this station is too large to solve exactly.")
    metrics = {
        name: model.metrics({key: total / len(starts) for key, total in sums.items()})
        for name, sums in totals.items()
    }
    return Replay(pd.DataFrame(rows, starts.rename("week")), model, notes, pd.DataFrame(metrics))


def replay(
    env: EnvLike,
    prices: "Source | None" = None,
    arrivals: "Source | None" = None,
    policies: Mapping[str, PolicyLike] | None = None,
    weeks: int | None = None,
    seed: int = 0,
) -> Replay:
    """Backtest the built-in policies and your own on real history, and return a `Replay`.

    The last whole weeks are held out, and the env is fitted to the hours before them. Each held-out week is
    an episode. Policies are compared with the hindsight optimum, which knows the whole week in advance. A
    station also gets the policy `day-ahead`, which solves again each day with the published prices.

    Args:
        prices, arrivals: the history, as a file or as a series from `read_prices` or `read_arrivals`. If you
            leave one out, it is sampled from the model with `seed`.
        policies (dict): your own policies, by name. Give `env` any wrappers that they expect.
        weeks: the number of weeks to hold out. None means a quarter of the weeks, and at most 13.

    Examples:
        >>> import gymnasium as gym, numpy as np, pandas as pd, swapgym
        >>> hours = pd.date_range("2024-01-01", periods=4 * 168, freq="h")
        >>> prices = pd.Series(np.random.default_rng(0).uniform(20, 80, len(hours)), hours)
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> result = swapgym.replay(env, prices, policies={"mine": lambda obs: 3}, weeks=1)
        >>> result.gaps.index[0], bool(result.gaps["mine"] > 0)
        ('hindsight optimum', True)
    """
    base = model_of(env)
    weeks = None if weeks is None else validators.as_int("weeks", weeks, 1)
    inputs = load_inputs(type(base), base, {"prices": prices, "arrivals": arrivals})
    model, held_out, notes = hold_out(inputs, weeks)
    fitted = rewrap_for_model(env, model)
    adapted = {name: policy_to_agent(policy, fitted) for name, policy in (policies or {}).items()}
    return replay_held_out(model, held_out, notes, adapted, validators.as_int("seed", seed, high=2**63))
