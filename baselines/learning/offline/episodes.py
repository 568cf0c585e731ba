"""Recording a policy's episodes as arrays, with the probability of each action where it is known."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from swapgym.agents.base import Agent
from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError
from swapgym.evaluation.markov_check import check_markov_policy
from swapgym.evaluation.monte_carlo import EpisodeBatch
from swapgym.evaluation.runnable_policies import EnvRolloutPolicy, PolicyAgent, RunnablePolicy


class Episodes(NamedTuple):
    """Episodes as arrays with the axes `(episode, step)`. An episode that ends early is padded.

    Attributes:
        observations: the observation at reset and after each step, so one more than there are steps.
        actions: the actions that the policy chose.
        executed_actions: the actions that the env carried out, after clipping.
        rewards: the reward of each step.
        action_probabilities: the policy's probability of each chosen action, or None if that is unknown.
        running: False for the padding, where rewards are 0 and probabilities are 1.
        terminated: True at a step that ends the episode.
    """

    observations: np.ndarray
    actions: np.ndarray
    executed_actions: np.ndarray
    rewards: np.ndarray
    action_probabilities: np.ndarray | None
    running: np.ndarray
    terminated: np.ndarray


def _probabilities(
    runnable: RunnablePolicy, states: np.ndarray, actions: np.ndarray, running: np.ndarray
) -> np.ndarray | None:
    """The (episodes, steps) probabilities of recorded actions, by asking the policy about their states again.

    The result is None for a policy with a memory, or one that samples and does not state its distribution.
    """
    with suppress(SwapGymError):
        agent: Agent = runnable.as_agent() if isinstance(runnable, EnvRolloutPolicy) else runnable
        probs = np.ones(running.shape)
        for step in reversed(range(running.shape[1])):  # out of order, so that a memory would show
            rows = running[:, step]
            probs[rows, step] = agent.action_probability(states[rows, step], actions[rows, step])
        if agent.stochastic and isinstance(agent, PolicyAgent):
            check_markov_policy(runnable, agent, 0)
        return probs if probs.all() else None
    return None


def record_episodes(runnable: RunnablePolicy, model: Model, seeds: range, bar: tqdm) -> Episodes:
    """Play the episode of each seed."""
    steps = list(EpisodeBatch(runnable, model, seeds, bar))

    def stacked(name: str) -> np.ndarray:
        return np.stack([getattr(step, name) for step in steps], axis=1)

    states, terminated = stacked("states"), stacked("terminated")
    running = terminated.cumsum(axis=1) - terminated == 0
    actions = stacked("actions") * running[..., None]
    executed = actions.copy()
    executed[running] = model.clip(states[running], actions[running])
    observations = np.concatenate([model.observe(steps[0].states)[:, None], stacked("obs")], axis=1)
    observations[:, 1:][~running] = 0
    return Episodes(
        observations,
        actions=actions[..., 0] if model.discrete else actions,
        executed_actions=executed[..., 0] if model.discrete else executed,
        rewards=stacked("rewards") * running,
        action_probabilities=_probabilities(runnable, states, actions, running),
        running=running,
        terminated=terminated & running,
    )


def concatenate(batches: list[Episodes], steps: int) -> Episodes:
    """Batches with known probabilities as one, padded to `steps`."""

    def joined(name: str) -> np.ndarray:
        length, padding = steps + (name == "observations"), name == "action_probabilities"
        arrays = [getattr(batch, name) for batch in batches]
        widths = [[(0, 0), (0, length - array.shape[1]), (0, 0)][: array.ndim] for array in arrays]
        return np.concatenate(
            [np.pad(*pair, constant_values=padding) for pair in zip(arrays, widths, strict=True)]
        )

    return Episodes(*map(joined, Episodes._fields))
