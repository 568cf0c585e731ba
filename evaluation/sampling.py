"""Running a policy on seeded episodes. Episode `i` is that of an env seeded `seed + i`.

All accounts are kept in one native vector env. An agent acts in it directly. A plain loop first runs on the
user's env, and the actions that reached its innermost env are then played again here.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..envs.core.episodes import hour_weights
from ..envs.core.model import Model
from ..envs.core.problem_check import starts_as_usual
from ..envs.core.recording import Episode, changed_problem
from ..envs.core.stepping import LEVEL
from ..envs.core.vector import vector_env
from ..envs.utils.progress import progress_bar
from .actors import Actor, DirectAgent, PlainLoop, not_exact
from .stationarity import DriftTest, extrapolates

_ENTRIES_AT_ONCE = 20_000_000  # of states and actions
_EPISODES_IN_DETAIL, _DECISIONS_KEPT = 1000, 256

Regret = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Paths(NamedTuple):
    """What fixes the demand and prices of episodes that a plain loop ran."""

    starts: np.ndarray
    streams: np.ndarray
    usual: np.ndarray  # False where a wrapper chose the start


class Coverage:
    """What the decisions of a sample have covered.

    Attributes:
        states, actions: a few of the decisions, with the actions as they were asked for.
    """

    def __init__(self, model: Model) -> None:
        self._low, self._largest_regret = model.low, 0.0
        self._seen = {
            i: np.zeros(size, bool) for i, size in enumerate(model.high - model.low + 1) if i > LEVEL
        }

    def add(self, states: np.ndarray, actions: np.ndarray, regrets: np.ndarray) -> None:
        self._largest_regret = max(self._largest_regret, float(regrets.max()))
        for entry, seen in self._seen.items():
            seen[states[:, entry] - self._low[entry]] = True
        few = np.random.default_rng(0).integers(len(states), size=min(len(states), _DECISIONS_KEPT))
        self.states, self.actions = states[few], actions[few]

    def is_new(self, states: np.ndarray, regrets: np.ndarray) -> np.ndarray:
        """Which decisions have a larger regret than any so far, or a new value in an entry of the state."""
        new = regrets > self._largest_regret * (1 + 1e-9)
        for entry, seen in self._seen.items():
            new |= ~seen[states[:, entry] - self._low[entry]]
        return new


class Sample(NamedTuple):
    returns: np.ndarray  # (episodes,)
    losses: np.ndarray  # (episodes,) summed regrets, or zeros if there is no optimum
    totals: dict[str, float]  # the mean total of each entry of `info`
    paths: Paths | None = None  # None if they are just those of the seeds
    episode_totals: dict[str, np.ndarray] | None = None  # `totals` for each of the first episodes
    coverage: Coverage | None = None  # if there is an optimum
    foreseen: bool = False  # whether the policy made use of the episodes' real future
    drifts: bool = False  # with no horizon: whether the simulated weeks fail to stand for later ones


class BatchStep(NamedTuple):
    """One step of a batch of episodes. All but `running` have a row for every episode."""

    running: np.ndarray | slice  # the episodes that took this step; a slice is faster while all do
    states: np.ndarray
    actions: np.ndarray
    obs: np.ndarray  # after the step
    rewards: np.ndarray
    terminated: np.ndarray
    info: dict[str, np.ndarray]


class Batch:
    """Episodes side by side. Iterating over it runs them."""

    def __init__(
        self,
        actor: Actor,
        model: Model,
        seeds: range,
        bar: tqdm,
        paths: Paths | None = None,
        stretch: int = 1,
    ) -> None:
        self._actor, self._model, self._seeds, self._bar, self.paths = actor, model, seeds, bar, paths
        self._hours, self._recorded = len(hour_weights(model, stretch).returns), list[Episode]()
        self.foreseen = False
        if isinstance(actor, PlainLoop):
            self._record(actor)

    def _record(self, loop: PlainLoop) -> None:
        self._script = np.zeros((self._hours, len(self._seeds), len(self._model.choices)), np.int64)
        for i, episode in enumerate(loop.runner.run_episodes(loop.policy, self._seeds, self._hours)):
            self._script[: len(episode.actions), i] = episode.actions[: self._hours]
            self._recorded.append(episode)
            self._bar.update(self._hours)
        self.foreseen = loop.runner.uses_foresight(loop.policy, self._seeds, self._hours, self._recorded)
        starts = np.array([episode.start for episode in self._recorded])
        streams = np.array([episode.stream for episode in self._recorded])
        self.paths = Paths(starts, streams, starts_as_usual(self._model, starts, streams))

    def _actions(self, hour: int, states: np.ndarray, running: np.ndarray | slice) -> np.ndarray:
        if isinstance(self._actor, PlainLoop):
            return self._script[hour]
        self._bar.update(len(states))
        if isinstance(self._actor, DirectAgent):  # it gets every row, since its memory may have one for each
            return self._actor.follow(states, first=hour == 0)
        actions = np.zeros((len(states), len(self._model.choices)), np.int64)
        actions[running] = self._actor.act(states[running])
        return actions

    def __iter__(self) -> Iterator[BatchStep]:
        envs, alive = vector_env(self._model, len(self._seeds)), np.ones(len(self._seeds), bool)
        running: np.ndarray | slice = slice(None)
        envs.reset(seed=self._seeds[0])
        if self.paths:
            envs.resume(self.paths.starts, self.paths.streams)
        earned = np.zeros(len(alive))
        for hour in range(self._hours):
            states = envs.states
            actions = self._actions(hour, states, running)
            obs, rewards, terminated, _, info = envs.step(actions)
            yield BatchStep(running, states, actions, obs, rewards, terminated, info)
            if self._recorded:
                earned[running] += rewards[running]
            if terminated.any():
                alive &= ~terminated
                running = np.flatnonzero(alive)
                if not len(running):
                    break
        for again, episode in zip(earned.tolist(), self._recorded, strict=False):
            if len(episode.actions) <= self._hours and abs(again - episode.reward) > 1e-9 * max(
                abs(again), 1
            ):
                raise changed_problem("a wrapper or the policy changes the env's model or its random stream")


def _joined(parts: list[Paths], model: Model) -> Paths | None:
    if not parts:
        return None
    paths = Paths(*map(np.concatenate, zip(*parts, strict=True)))
    if not model.deterministic and len(np.unique(paths.streams[:, 0])) < len(paths.streams):
        warnings.warn(
            "a wrapper gives several episodes the same seed, so they repeat the same demand and prices, and "
            "the interval is too narrow",
            stacklevel=2,
        )
    return paths


def visited(actor: Actor, model: Model, episodes: int, seed: int) -> tuple[np.ndarray, Paths | None]:
    """Each distinct decision of a few episodes, as a row of the state and then the action carried out."""
    with progress_bar("Simulating", None, "hour", False) as bar:
        batch = Batch(actor, model, range(seed, seed + episodes), bar)
        steps = [(step.states[step.running], step.actions[step.running].copy()) for step in batch]
    if batch.foreseen:
        raise not_exact("this one plans on a copy of the env, which shows it the real future")
    states, actions = map(np.concatenate, zip(*steps, strict=True))
    decisions = np.unique(np.hstack([states, model.clip(states, actions)]), axis=0)
    return decisions, _joined([batch.paths] if batch.paths else [], model)


def sample(
    actor: Actor,
    model: Model,
    episodes: int,
    seed: int,
    regret: Regret | None,
    progress: bool,
    paths: Paths | None = None,
    stretch: int = 1,
) -> Sample:
    """Args:
    paths: the demand and prices of another sample, for an agent to meet instead of those of the seeds.
    stretch: as for `hour_weights`.
    """
    weights = hour_weights(model, stretch)
    hours = len(weights.returns)
    drift = DriftTest(model, weights) if extrapolates(model, hours) else None
    coverage, foreseen = Coverage(model) if regret else None, False
    size = max(_ENTRIES_AT_ONCE // (hours * (len(model.start) + len(model.choices))), 1)
    returns, losses, taken = np.zeros(episodes), np.zeros(episodes), []
    totals, steps = dict.fromkeys([*model.part_names, *model.count_names, "clipped"], 0.0), 0.0
    each = {name: np.zeros(min(episodes, size, _EPISODES_IN_DETAIL)) for name in [*totals, "hours"]}
    with progress_bar("Simulating", episodes * hours, "hour", progress) as bar:
        for first in range(0, episodes, size):
            rows, visits = slice(first, first + size), []
            own_paths = Paths(*(part[rows] for part in paths)) if paths else None
            batch = Batch(actor, model, range(seed, seed + episodes)[rows], bar, own_paths, stretch)
            foreseen |= batch.foreseen
            numbers = np.arange(len(returns[rows]))
            for hour, (running, states, actions, _, rewards, _, info) in enumerate(batch):
                returns[rows][running] += weights.returns[hour] * rewards[running]
                if drift:
                    drift.observe(hour, states, running)
                steps += float(weights.totals[hour]) * len(numbers[running])
                for name in totals:
                    totals[name] += float(weights.totals[hour] * info[name][running].sum()) / episodes
                if first == 0:
                    kept = numbers[running][numbers[running] < len(each["hours"])]
                    for name, sums in each.items():
                        sums[kept] += weights.totals[hour] * (info[name][kept] if name in totals else 1)
                if regret:
                    weight = np.full(len(numbers[running]), weights.returns[hour])
                    visits.append((states[running], actions[running], numbers[running], weight))
            if regret and coverage:
                states, actions, episode, weight = map(np.concatenate, zip(*visits, strict=True))
                regrets = regret(states, actions)
                np.add.at(losses[rows], episode, weight * regrets)
                coverage.add(states, actions, regrets)
            if batch.paths:
                taken.append(batch.paths)
    totals["hours"] = steps / episodes
    paths, drifts = paths or _joined(taken, model), bool(drift and drift.finds_drift())
    return Sample(returns, losses, totals, paths, each, coverage, foreseen, drifts)
