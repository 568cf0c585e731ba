"""Looking for costly decisions in states that are too rare for a sample to have met, by importance sampling.

A particle filter carries the distribution over states forward, as exact evaluation does, but keeps only a few
states in each hour. A state of probability w is kept with some probability p, and then has the weight w / p,
which leaves every expectation unbiased. As in weighted ensemble sampling, p gives each value of each entry of
the state about the same number of particles, however rare that value is.
"""

from typing import NamedTuple

import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.dp.optimal import OptimalAgent
from swapgym.agents.dp.transition_matrices import ENDED, list_outcomes
from swapgym.envs.core.episode_length import hour_weights
from swapgym.envs.core.outcomes import mean_outcome_count
from swapgym.envs.core.stepping import HOUR, LEVEL

_PARTICLES, _MAX_DECISIONS, _MAX_OUTCOMES = 128, 30_000, 5_000_000


class Regrets(NamedTuple):
    """Weighted particles. The policy's expected loss is estimated by sum_i weights_i regrets_i."""

    states: np.ndarray
    regrets: np.ndarray
    weights: np.ndarray


def _resample(
    states: np.ndarray, weights: np.ndarray, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Systematic resampling: the rows that survive, at most `count`, and their new weights w / p.

    A row's inclusion probability p is proportional to w / W + sum_j w / W_j, up to 1. W is the total
    weight, and W_j is the weight of the rows that share this row's value in entry j of the state.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    scores = weights / weights.sum()
    for values in (states - states.min(axis=0)).T[LEVEL + 1 :]:
        scores += weights / np.bincount(values, weights)[values]
    inclusion = np.minimum(count * scores / scores.sum(), 1)
    rows = np.flatnonzero(np.diff(np.floor(inclusion.cumsum() + generator.random()), prepend=0))
    return rows, weights[rows] / inclusion[rows]


def regrets_in_rare_states(agent: Agent, optimum: OptimalAgent, episodes: int, seed: int) -> Regrets:
    """Run the particle filter under `agent`, which must have no memory.

    The agent is asked about twice as many states as `episodes` episodes have, up to 30,000.
    """
    model, backup, generator = optimum.model, optimum.backup, np.random.default_rng(seed)
    discounts, cell_states = hour_weights(model).returns, backup.cell_states()
    decisions = min(_MAX_DECISIONS, _MAX_OUTCOMES / mean_outcome_count(model))
    count = int(np.clip(decisions / len(discounts), 8, max(min(2 * episodes, _PARTICLES), 8)))
    (cells, levels), weights = backup.index(model.start_states()), np.full(model.levels, 1 / model.levels)
    # Where only some hours' values are kept, those hours stand for the others.
    stored_share, particles = (len(optimum.kept_values) - 1) / model.hours, []
    for step, discount in enumerate(discounts):
        states = cell_states[cells]
        states[:, HOUR], states[:, LEVEL] = step % model.hours, levels
        rows, actions, probs = agent.action_distribution(states)
        survivors, weights = _resample(states[rows], weights[rows] * probs, 2 * count, generator)
        states = states[rows[survivors]]
        actions = model.clip(states, actions[survivors])
        if step % model.hours + 1 in optimum.kept_values:
            particles.append((states, actions, weights * discount / stored_share))
        outcomes = list_outcomes(backup, states, actions)
        sources, columns = np.nonzero(outcomes.cells != ENDED)
        pairs, merged = np.unique(
            outcomes.cells[sources, columns] * model.levels + states[sources, LEVEL], return_inverse=True
        )
        reached, which = np.unique(pairs // model.levels, return_inverse=True)
        mass = np.zeros((len(reached), model.levels))
        mass[which, pairs % model.levels] = np.bincount(
            merged, weights[sources] * outcomes.probs[sources, columns]
        )
        mass = (mass @ model.chain).ravel()
        if not len(possible := np.flatnonzero(mass)):
            break
        cells, levels = reached[possible // model.levels], possible % model.levels
        survivors, weights = _resample(cell_states[cells], mass[possible], count, generator)
        cells, levels = cells[survivors], levels[survivors]
    if not particles:
        return Regrets(cell_states[:0], np.zeros(0), np.zeros(0))
    states, actions, weights = map(np.concatenate, zip(*particles, strict=True))
    return Regrets(states, optimum.regret(states, actions), weights)
