"""The built-in policies of a problem with no optimum in reach, and which of them is the best known."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.io.memo import Memo
from swapgym.agents.solving import baseline_makers, reference_makers
from swapgym.envs.core.fingerprint import is_built_in, problem_key
from swapgym.envs.core.model import Model
from swapgym.envs.core.seed_ranges import SELECTION_SEED
from swapgym.envs.jit.threads import concurrently
from swapgym.envs.problem_spec import spec_of

from .monte_carlo import Sample, sample
from .report import ReferenceEstimate
from .runnable_policies import RunnablePolicy
from .steady_state_check import simulated_hours
from .variance_reduction import reference_estimate_of

_SELECTION_EPISODES = 100
# The best policy's return is estimated from this many episodes, or if they are long, from as many weeks.
_REFERENCE_EPISODES, _REFERENCE_HOURS = 1000, 168_000
_MAX_CACHED_SAMPLES = 16


class BestKnown:
    """The candidate policies of a problem, and the name of the best.

    Their samples are cached, because every row of a table is compared with the same sample of the best.
    """

    def __init__(self, model: Model, built_in: bool) -> None:
        self.model, self.spec, self.built_in = model, spec_of(model), built_in
        self.agents, self.best = dict[str, Agent](), ""
        self._samples: dict[tuple[int, range], Sample] = {}  # by the agent's id and the seeds

    @property
    def best_agent(self) -> Agent:
        return self.agents[self.best]

    def sample(self, agent: Agent, episodes: int, seed: int, progress: bool) -> Sample:
        """A cached sample of one of the candidates."""
        key = (id(agent), range(seed, seed + episodes))
        if (sampled := self._samples.get(key)) is None:
            sampled = self._samples[key] = sample(agent, self.model, episodes, seed, None, progress)
            for oldest in list(self._samples)[:-_MAX_CACHED_SAMPLES]:
                self._samples.pop(oldest, None)
        return sampled

    def best_returns(self, episodes: int, seed: int, progress: bool) -> np.ndarray:
        """The best policy's (episodes,) returns, cut from a cached sample if one has these seeds."""
        for (agent, seeds), sampled in list(self._samples.items()):
            if agent == id(self.best_agent) and seed in seeds and seed + episodes <= seeds.stop:
                return sampled.returns[seed - seeds.start :][:episodes]
        return self.sample(self.best_agent, episodes, seed, progress).returns

    def reference_estimate(self, episodes: int, seed: int, progress: bool) -> ReferenceEstimate:
        """The best policy's expected return. All samples up to a standard size share one estimate."""
        hours = simulated_hours(self.model)
        standard = min(max(_REFERENCE_HOURS // hours, _SELECTION_EPISODES), _REFERENCE_EPISODES)
        if episodes <= standard:
            episodes, seed = standard, 0
        return reference_estimate_of(self.best_returns(episodes, seed, progress), seed)

    def _score(self, agent: Agent) -> float:
        """A candidate's mean return on the episodes that are set aside for selection."""
        if agent.affordable_hours:  # it could not be run on all the paths of each policy compared with it
            return -np.inf
        return float(self.sample(agent, _SELECTION_EPISODES, SELECTION_SEED, True).returns.mean())

    def choose_among(self, agents: Mapping[str, Agent]) -> None:
        """Take `agents` as the candidates, and select the best of them."""
        self.agents, self.best = dict(agents), max(agents, key=lambda name: self._score(agents[name]))

    def make_agents(self, run: tuple[int, int] | None) -> dict[str, Agent]:
        """Make and sample the built-in policies. The first takes longest, so threads do the others."""

        def make_and_sample(make: Callable[[Model], Mapping[str, Agent]]) -> Mapping[str, Agent]:
            agents = make(self.model)
            for agent in agents.values():
                self._score(agent)
                if run:
                    episodes, seed = run
                    self.sample(agent, episode_budget(agent, episodes), seed, True)
            return agents

        def make_named(name: str, make: Callable[[Model], Agent], model: Model) -> dict[str, Agent]:
            return {name: make(model)}

        makers = reference_makers(self.model)
        makers += [partial(make_named, *row) for row in baseline_makers(self.model).items()]
        jobs = [partial(make_and_sample, make) for make in makers]
        # A user's own code need not be safe in threads.
        made = concurrently(jobs) if is_built_in(self.model) else [job() for job in jobs]
        return {name: agent for agents in made for name, agent in agents.items()}


_latest = Memo[BestKnown]()


def _cached(model: Model) -> BestKnown | None:
    """The cached policies of `model`, unless their model was edited or its problem registered anew."""
    key = problem_key(model)
    known = _latest.get(key)
    return known if known and problem_key(known.model) == key and known.spec == spec_of(model) else None


def find_best_known(
    model: Model, candidates: Mapping[str, Agent] | None = None, run: tuple[int, int] | None = None
) -> BestKnown:
    """The candidate policies of `model`, with the best selected. The last result is cached.

    Args:
        candidates: policies to use in place of the built-in ones.
        run: the episodes and seed for which all will be scored, so that each can start once it is made.
    """
    if (known := _cached(model)) is None:
        known = BestKnown(model, built_in=not candidates)
        known.choose_among(candidates or known.make_agents(run))
        _latest.store(problem_key(model), known)
    return known


def cached_sample(
    runnable: RunnablePolicy, model: Model, episodes: int, seed: int, progress: bool
) -> Sample | None:
    """A cached sample of `runnable`, or None unless it is one of the latest candidates."""
    known = _cached(model)
    if known and isinstance(runnable, Agent) and any(runnable is agent for agent in known.agents.values()):
        return known.sample(runnable, episodes, seed, progress)
    return None


def forget_candidates() -> None:
    """Go back to the built-in policies, if a caller of `best_known` gave others."""
    if not all(known.built_in for known in _latest.values()):
        _latest.clear()


def best_known(model: Model, candidates: dict[str, Agent] | None = None) -> tuple[str, Agent]:
    """The name and agent of the built-in policy with the best mean return on the selection episodes."""
    known = find_best_known(model, candidates)
    return known.best, known.best_agent


def episode_budget(agent: Agent, episodes: int) -> int:
    """The number of episodes to run `agent` for: `episodes`, or fewer if the agent is slow."""
    if agent.affordable_hours is None:
        return episodes
    return min(episodes, max(agent.affordable_hours // simulated_hours(agent.model), 3))
