"""Checking what exact evaluation assumes: that the action carried out depends on the state alone."""

import numpy as np

from swapgym.agents.base import Agent
from swapgym.envs.errors import SwapGymError
from swapgym.envs.utils.source_hash import is_swapgym

from .monte_carlo import visited_decisions
from .runnable_policies import PolicyAgent, RunnablePolicy, not_exact
from .steady_state_check import simulated_hours

_STEPS, _MIN_EPISODES, _MAX_EPISODES = 5_000, 8, 64
_QUANTILES = (0.1, 0.5, 0.9)


def _check_episodes(runnable: RunnablePolicy, agent: Agent, episodes: int, seed: int) -> None:
    """Run whole episodes, ask about their states again out of order, and raise if the actions differ."""
    model = agent.model
    decisions, paths = visited_decisions(runnable, model, episodes, seed)
    if paths and not paths.default_start.all():
        raise SwapGymError(
            "a wrapper chooses where episodes start, which exact evaluation cannot know; leave out exact=True"
        )
    shuffled = np.random.default_rng(0).permutation(decisions)
    states, actions = (np.ascontiguousarray(part) for part in np.hsplit(shuffled, [len(model.start)]))
    differing = np.flatnonzero((model.clip(states, agent.act(states)) != actions).any(axis=1))
    # A network's output can differ in its last digits between batches, so one flipped tie is not memory.
    in_batches = not isinstance(agent, PolicyAgent) or agent.policy.batched
    if len(differing) > (1 if in_batches else 0):
        raise not_exact(
            f"with {model.state_words(states[differing[0]]):.120} it did not. "
            "The policy, or a wrapper, has a memory or draws at random"
        )


def check_markov_policy(runnable: RunnablePolicy, agent: Agent, seed: int) -> None:
    """Raise if the action depends on more than the state, as far as a few episodes show.

    `agent` is the form of `runnable` that exact evaluation will ask about single states.
    """
    if not isinstance(agent, PolicyAgent) and (is_swapgym(agent.act) or agent.stochastic):
        return None  # a built-in agent has no memory, and one that draws states its own probabilities
    episodes = int(np.clip(_STEPS // simulated_hours(agent.model), _MIN_EPISODES, _MAX_EPISODES))
    if not agent.stochastic:
        return _check_episodes(runnable, agent, episodes, seed)
    assert isinstance(agent, PolicyAgent)
    # A stochastic policy's samples differ anyway, so check fixed quantiles of its action distribution.
    try:
        for agent.policy.quantile in _QUANTILES:
            _check_episodes(runnable, agent, episodes // 2, seed)
    finally:
        agent.policy.quantile = None
