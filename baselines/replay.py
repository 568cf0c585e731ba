"""`swapgym.replay`: policies on weeks of real prices and arrivals that the fit has not seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..agents.base import Agent
from ..agents.solving import optimum_of, reference_agents, return_bound, solve
from ..envs.core.model import Model
from ..envs.core.stepping import HOUR, LEVEL
from ..envs.core.unwrapping import EnvLike, env_of, model_of
from ..envs.data.scenario_files import Inputs, gather
from ..envs.errors import DataError, SwapGymError, TooLargeError
from ..envs.utils import fields
from ..envs.utils.clock import WEEK
from ..envs.utils.files import StrPath
from ..envs.utils.progress import progress_bar
from ..evaluation.actors import DirectAgent
from ..evaluation.policies import PolicyLike
from ..evaluation.routes import adapt
from ..evaluation.stacks import on_model
from .catalog import make_baselines

FITTED_DP = "fitted DP"
_FEWEST_HOURS = WEEK - 3  # of a week that counts as whole

# A file, a table, or a mapping of `file` and a reader's options.
Source: TypeAlias = "StrPath | pd.Series | pd.DataFrame | Mapping[str, object]"


@dataclass(frozen=True)
class Replay:
    """Attributes:
    returns: a row for each week, by its first day, and a column for the hindsight figure and each policy.
    model: as fitted to the weeks before.
    notes: what a reader of the figures has to know.
    """

    returns: pd.DataFrame
    model: Model
    notes: list[str]

    @property
    def gaps(self) -> pd.Series:
        """What each policy lost against hindsight over all weeks, as a share of that. Best first."""
        totals = self.returns.sum()
        return ((totals.iloc[0] - totals) / abs(totals.iloc[0])).sort_values(kind="stable")


def _split(series: pd.Series, what: str, first_day: int, weeks: int | None) -> tuple[pd.Series, pd.DataFrame]:
    """The hours to fit, and the last whole weeks as rows of 168, by the local clock."""
    clock = pd.DatetimeIndex(series.index).tz_localize(None)
    starts = clock.normalize() - pd.to_timedelta((clock.day_of_week - first_day) % 7, "D")
    slots = series.groupby([starts, (clock - starts) // pd.Timedelta(hours=1)])
    table = (slots.mean() if what == "prices" else slots.sum()).unstack().reindex(columns=range(WEEK))
    table = table[
        (table.count(axis=1) >= _FEWEST_HOURS) & (table.index >= clock.min() + pd.Timedelta(days=1))
    ]
    if len(table) < (weeks or 1):
        raise DataError(
            f"a replay of {weeks or 1} needs as many whole weeks of {what} after a day or more to fit, "
            f"and there are {len(table)}"
        )
    held = table.iloc[-(weeks or min(max(len(table) // 4, 1), 13)) :]
    held = held.interpolate(axis=1, limit_direction="both") if what == "prices" else held.fillna(0)
    return series[clock < held.index[0]], held


def _drawn(model: Model, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A week's price levels, and its (hours, sources) arrivals."""
    levels = [int(rng.integers(model.levels))]
    for _ in range(WEEK - 1):
        levels.append(rng.choice(model.levels, p=model.chain[levels[-1]]))
    below = model.arrival_pmf[np.arange(WEEK) % model.period].cumsum(axis=2)
    return np.array(levels), (below < rng.random((*below.shape[:2], 1))).sum(axis=2)


def _known_week(
    model: Model, prices: np.ndarray | None, arrivals: np.ndarray | None, rng: np.random.Generator
) -> tuple[Model, np.ndarray]:
    """The week as a model in which nothing is random, and the fitted price level nearest to each hour's."""
    levels, counts = _drawn(model, rng)
    by_level = model.level_prices()[np.arange(WEEK) % model.period]
    if prices is None:
        prices = by_level[np.arange(WEEK), levels]
    if arrivals is not None:
        shares = model.mean_arrivals.sum(axis=0) + 1e-12
        counts = rng.multinomial(np.rint(arrivals).astype(int), shares / shares.sum())
    return model.known_week(prices, counts), np.abs(by_level - prices[:, None]).argmin(axis=1)


def _week_return(agent: Agent, model: Model, week: Model, levels: np.ndarray) -> float:
    """The policy sees the fitted model's states, and is paid by the week's."""
    env = env_of(week)
    env.reset(seed=0)
    total = 0.0
    for hour in range(WEEK):
        state = env.state
        state[HOUR], state[LEVEL] = hour % model.hours, levels[hour]
        action = (
            agent.follow(state[None], hour == 0) if isinstance(agent, DirectAgent) else agent.act(state[None])
        )
        _, reward, terminated, _, _ = env.step(action[0, 0] if week.discrete else action[0])
        total += reward
        if terminated:
            break
    return total


def _hindsight(week: Model) -> tuple[str, float]:
    try:
        return "hindsight optimum", solve(week, cache=False, progress=False).value
    except TooLargeError:
        if (bound := return_bound(week)) is None:
            raise
        return "hindsight bound", bound


def _built_in(model: Model) -> dict[str, Agent]:
    agents = {**reference_agents(model), **make_baselines(model)}
    try:
        return {FITTED_DP: optimum_of(model), **agents}
    except TooLargeError:
        return agents


def hold_out(inputs: Inputs[Model], weeks: int | None) -> tuple[Model, dict[str, pd.DataFrame], list[str]]:
    """The model fitted to the earlier hours, the weeks held out of each kind of data, and notes on them."""
    given = {name: series for name in ("prices", "arrivals") if (series := getattr(inputs, name)) is not None}
    if not given:
        raise SwapGymError("a replay needs prices, arrivals or both")
    base, notes = inputs.base, []
    base.level_prices()  # refuses an env that cannot be replayed
    base = base if base.horizon is None else base.replace(horizon=WEEK)
    first_day = getattr(base.config, "first_day", 0)
    if len(given) == 2:  # keep real dates together where there are enough of them
        # By days, so that an hour without a price keeps its arrivals.
        days = [pd.DatetimeIndex(series.index).tz_localize(None).normalize() for series in given.values()]
        if len(shared := days[0].intersection(days[1])) >= ((weeks or 1) + 2) * 7:
            given = {name: given[name][day.isin(shared)] for name, day in zip(given, days, strict=True)}
        else:
            notes.append("The prices and the arrivals share too few dates, so their last weeks are paired.")
    weeks = weeks or min(len(_split(series, name, first_day, None)[1]) for name, series in given.items())
    parts = {name: _split(series, name, first_day, weeks) for name, series in given.items()}
    for name in ("prices", "arrivals"):
        fitted = f"fitted to {len(parts[name][0]):,} earlier hours" if name in parts else ""
        notes.append(
            f"The model's {name} are {fitted}." if fitted else f"The {name} are the model's own draws."
        )
    earlier = {name: part[0] for name, part in parts.items()}
    return (
        inputs._replace(base=base, **earlier).fitted(),
        {name: part[1] for name, part in parts.items()},
        notes,
    )


def replay_held_out(
    model: Model, held: dict[str, pd.DataFrame], notes: list[str], policies: Mapping[str, Agent], seed: int
) -> Replay:
    agents = {**_built_in(model), **policies}
    starts, rng, rows = next(iter(held.values())).index, np.random.default_rng(seed), []
    with progress_bar("Replaying", len(starts), "week") as bar:
        for i in range(len(starts)):
            prices, arrivals = (
                held[name].to_numpy()[i] if name in held else None for name in ("prices", "arrivals")
            )
            week, levels = _known_week(model, prices, arrivals, rng)
            label, best = _hindsight(week)
            rows.append(
                {
                    label: best,
                    **{name: _week_return(agent, model, week, levels) for name, agent in agents.items()},
                }
            )
            bar.update()
    notes = [*notes, "Hindsight knows the whole week in advance, so no policy can reach it."]
    if FITTED_DP in agents:
        notes.append("The DP agent is optimal only for the fitted model, and another may beat it here.")
    return Replay(pd.DataFrame(rows, starts.rename("week")), model, notes)


def replay(
    env: EnvLike,
    prices: "Source | None" = None,
    arrivals: "Source | None" = None,
    policies: Mapping[str, PolicyLike] | None = None,
    weeks: int | None = None,
    seed: int = 0,
) -> Replay:
    """Run the built-in policies and `policies` through real history, beside the hindsight optimum.

    The last whole weeks are held out, and the env is fitted to the hours before them. Each week is an
    episode.

    Args:
        env: with any wrappers that `policies` expect.
        prices, arrivals: as the readers take or give them. One that is left out is drawn from the model.
        weeks: how many to hold out. By default a quarter of them, and at most 13.
        seed: for what is drawn.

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
    weeks = None if weeks is None else fields.whole("weeks", weeks, 1)
    model, held, notes = hold_out(gather(type(base), base, {"prices": prices, "arrivals": arrivals}), weeks)
    fitted = on_model(env, model)
    adapted = {name: adapt(policy, fitted) for name, policy in (policies or {}).items()}
    return replay_held_out(model, held, notes, adapted, fields.whole("seed", seed, high=2**63))
