"""The built-in policies of a problem with no optimum in reach, and which of them is the best known."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ..agents.base import Agent
from ..agents.rules import TUNING_SEED
from ..agents.solving import baseline_makers, reference_makers
from ..envs.core.episodes import hour_weights
from ..envs.core.identity import ProblemKey, is_built_in, problem_key
from ..envs.core.model import Model
from ..envs.core.problem_spec import spec_of
from ..envs.jit.threads import concurrently
from .actors import Actor
from .estimates import anchor_of
from .report import Anchor
from .sampling import Sample, sample

_SELECTION_EPISODES, _SELECTION_SEED = 100, 2 * TUNING_SEED
# The best policy's own return is from this many episodes, or if they are long, from as many weeks.
_ANCHOR_EPISODES, _ANCHOR_HOURS = 1000, 168_000
_SAMPLES_KEPT = 16


class Rivals:
    """It remembers their samples, because every row of a table is compared with the same one."""

    def __init__(self, model: Model, built_in: bool) -> None:
        self.model, self.spec, self.built_in = model, spec_of(model), built_in
        self.agents, self.best = dict[str, Agent](), ""
        self._samples: dict[tuple[int, range], Sample] = {}  # by the agent's id and the seeds

    def sample(self, agent: Agent, episodes: int, seed: int, progress: bool) -> Sample:
        key = (id(agent), range(seed, seed + episodes))
        if (found := self._samples.get(key)) is None:
            found = self._samples[key] = sample(agent, self.model, episodes, seed, None, progress)
            for oldest in list(self._samples)[:-_SAMPLES_KEPT]:
                self._samples.pop(oldest, None)
        return found

    def best_returns(self, episodes: int, seed: int, progress: bool) -> np.ndarray:
        best = self.agents[self.best]
        for (agent, seeds), found in list(self._samples.items()):
            if agent == id(best) and seed in seeds and seed + episodes <= seeds.stop:
                return found.returns[seed - seeds.start :][:episodes]
        return self.sample(best, episodes, seed, progress).returns

    def anchor(self, episodes: int, seed: int, progress: bool) -> Anchor:
        """The best policy's return, from the same episodes for all samples that are not larger than those."""
        hours = len(hour_weights(self.model).returns)
        usual = min(max(_ANCHOR_HOURS // hours, _SELECTION_EPISODES), _ANCHOR_EPISODES)
        if episodes <= usual:
            episodes, seed = usual, 0
        return anchor_of(self.best_returns(episodes, seed, progress), seed)

    def _score(self, agent: Agent) -> float:
        if agent.affordable_hours:  # it could not be run on all the paths of each policy compared with it
            return -np.inf
        return float(self.sample(agent, _SELECTION_EPISODES, _SELECTION_SEED, True).returns.mean())

    def choose_among(self, agents: Mapping[str, Agent]) -> None:
        self.agents, self.best = dict(agents), max(agents, key=lambda name: self._score(agents[name]))

    def make_agents(self, run: tuple[int, int] | None) -> dict[str, Agent]:
        """The first reference agent takes longest, so other cores meanwhile make and try the rest."""

        def tried(make: Callable[[Model], Mapping[str, Agent]]) -> Mapping[str, Agent]:
            agents = make(self.model)
            for agent in agents.values():
                self._score(agent)
                if run:
                    self.sample(agent, affordable(agent, run[0]), run[1], True)
            return agents

        def named(name: str, make: Callable[[Model], Agent], model: Model) -> dict[str, Agent]:
            return {name: make(model)}

        makers = reference_makers(self.model)
        makers += [partial(named, *row) for row in baseline_makers(self.model).items()]
        jobs = [partial(tried, make) for make in makers]
        # A user's own code need not be safe in threads.
        made = concurrently(jobs) if is_built_in(self.model) else [job() for job in jobs]
        return {name: agent for agents in made for name, agent in agents.items()}


_latest: dict[ProblemKey, Rivals] = {}


def _remembered(model: Model) -> Rivals | None:
    """Its own model may have been edited since, or its problem registered with other baselines."""
    key = problem_key(model)
    rivals = _latest.get(key)
    return rivals if rivals and problem_key(rivals.model) == key and rivals.spec == spec_of(model) else None


def rivals_of(
    model: Model, candidates: Mapping[str, Agent] | None = None, run: tuple[int, int] | None = None
) -> Rivals:
    """The last result is remembered.

    Args:
        candidates: in place of the built-in policies.
        run: the episodes and seed for which all will be scored, so that each can start once it is made.
    """
    if (rivals := _remembered(model)) is None:
        rivals = Rivals(model, built_in=not candidates)
        rivals.choose_among(candidates or rivals.make_agents(run))
        _latest.clear()
        _latest[problem_key(model)] = rivals
    return rivals


def remembered_sample(actor: Actor, model: Model, episodes: int, seed: int, progress: bool) -> Sample | None:
    """None unless `actor` is one of the latest rivals."""
    rivals = _remembered(model)
    if rivals and isinstance(actor, Agent) and any(actor is agent for agent in rivals.agents.values()):
        return rivals.sample(actor, episodes, seed, progress)
    return None


def forget_candidates() -> None:
    """Go back to the built-in policies, if a caller of `best_known` gave others."""
    if not all(rivals.built_in for rivals in _latest.values()):
        _latest.clear()


def best_known(model: Model, candidates: dict[str, Agent] | None = None) -> tuple[str, Agent]:
    """The built-in policy with the best mean return on episodes of its own. The last is remembered."""
    rivals = rivals_of(model, candidates)
    return rivals.best, rivals.agents[rivals.best]


def affordable(agent: Agent, episodes: int) -> int:
    if agent.affordable_hours is None:
        return episodes
    return min(episodes, max(agent.affordable_hours // len(hour_weights(agent.model).returns), 3))
