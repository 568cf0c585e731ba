"""Checking what exact evaluation assumes: that the action carried out depends on the state alone."""

import numpy as np

from ..agents.base import Agent
from ..envs.core.episodes import hour_weights
from ..envs.errors import SwapGymError
from ..envs.utils.source_code import is_ours
from .actors import Actor, PolicyAgent, not_exact
from .sampling import visited

_STEPS, _FEWEST_EPISODES, _MOST_EPISODES = 5_000, 8, 64
_QUANTILES = (0.1, 0.5, 0.9)


def _check_episodes(actor: Actor, agent: Agent, episodes: int, seed: int) -> None:
    """Run whole episodes, and then ask about their states again, out of order."""
    model = agent.model
    decisions, paths = visited(actor, model, episodes, seed)
    if paths and not paths.usual.all():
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


def check_memoryless(actor: Actor, agent: Agent, seed: int) -> None:
    """`agent` is the form of `actor` that exact evaluation will ask about single states."""
    if not isinstance(agent, PolicyAgent) and (is_ours(agent.act) or agent.stochastic):
        return None  # a built-in agent has no memory, and one that draws states its own probabilities
    episodes = int(
        np.clip(_STEPS // len(hour_weights(agent.model).returns), _FEWEST_EPISODES, _MOST_EPISODES)
    )
    if not agent.stochastic:
        return _check_episodes(actor, agent, episodes, seed)
    assert isinstance(agent, PolicyAgent)
    # Its draws differ anyway. Its probabilities must not, and then nor do their quantiles.
    try:
        for agent.policy.quantile in _QUANTILES:
            _check_episodes(actor, agent, episodes // 2, seed)
    finally:
        agent.policy.quantile = None
