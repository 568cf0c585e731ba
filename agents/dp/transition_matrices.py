"""An hour of any solvable model as sparse arrays, listed by running the model's own transition."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from swapgym.envs.core.outcomes import next_outcome, probability
from swapgym.envs.core.stepping import HOUR, LEVEL, copy, event_probability, phase_of, transition
from swapgym.envs.jit.decorators import kernel

from .backup import Backup, Mdp, locate

ENDED = -1  # in place of the next cell, where the episode ends


class Outcomes(NamedTuple):
    """The outcomes of state-action pairs, before the price moves. Each array is (pairs, outcomes)."""

    probs: np.ndarray
    cells: np.ndarray  # of the next states, or ENDED
    rewards: np.ndarray


class HourArrays(NamedTuple):
    """The arguments of QuantEcon's `DiscreteDP`, with states numbered within an hour."""

    rewards: np.ndarray  # (pairs,) expected
    transitions: sparse.csr_matrix  # (pairs, states); a row adds up to less than 1 if the episode can end
    state_indices: np.ndarray  # (pairs,)
    action_indices: np.ndarray  # (pairs,)


@kernel
def _list_outcomes(
    mdp: Mdp, states: np.ndarray, actions: np.ndarray, buffers: tuple[np.ndarray, ...], out: Outcomes
) -> None:
    spec, params, distributions, grid = mdp
    next_state, arrivals = buffers
    for i in range(len(states)):
        phase, event_prob = phase_of(spec, states[i]), event_probability(params, states[i], actions[i])
        for j in range(out.probs.shape[1]):
            out.probs[i, j] = probability(distributions, phase, arrivals, event_prob)
            out.rewards[i, j], out.cells[i, j] = 0.0, ENDED
            if out.probs[i, j] != 0:
                copy(states[i], next_state)
                reward, _, _, terminated = transition(spec, params, next_state, actions[i], arrivals)
                out.rewards[i, j] = reward
                out.cells[i, j] = ENDED if terminated else locate(grid, next_state)
            next_outcome(distributions, phase, arrivals)


def hour_states(backup: Backup, hour: int) -> np.ndarray:
    """All (cells * levels, state) states of an hour, in the order of a flattened table of values."""
    states = np.repeat(backup.cell_states(), backup.model.levels, axis=0)
    states[:, HOUR], states[:, LEVEL] = hour, np.arange(len(states)) % backup.model.levels
    return states


def list_outcomes(backup: Backup, states: np.ndarray, actions: np.ndarray) -> Outcomes:
    """The outcomes of (n, state) states of one hour, each with one feasible action in (n, action)."""
    model = backup.model
    outcome_count = model.arrival_support[states[0, HOUR] % model.period].prod() * (1 + model.has_event)
    shape = (len(states), outcome_count)
    out = Outcomes(np.empty(shape), np.empty(shape, np.int64), np.empty(shape))
    _list_outcomes(backup.mdp(), states, actions, (model.start.copy(), model.blank_arrivals()), out)
    return out


def feasible_pairs(backup: Backup, hour: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The state indices, action indices and actions of all state-action pairs that are not clipped.

    Under the built-in rules the pairs are the same in every hour.
    """
    model, states = backup.model, hour_states(backup, hour)
    all_actions = model.every_action()
    state_indices, action_indices = np.divmod(np.arange(len(states) * len(all_actions)), len(all_actions))
    actions = all_actions[action_indices]
    feasible = (model.clip(states[state_indices], actions) == actions).all(axis=1)
    return state_indices[feasible], action_indices[feasible], actions[feasible]


def hour_arrays(backup: Backup, hour: int, pairs: tuple[np.ndarray, ...]) -> HourArrays:
    """The expected rewards and the transition matrix of an hour, for `pairs` from `feasible_pairs`."""
    model, (state_indices, action_indices, actions) = backup.model, pairs
    states = hour_states(backup, hour)[state_indices]
    probs, cells, rewards = list_outcomes(backup, states, actions)
    weights = (probs * (cells != ENDED))[..., None] * model.chain[states[:, LEVEL], None]
    columns = cells.clip(min=0)[..., None] * model.levels + np.arange(model.levels)
    row_starts = np.arange(len(states) + 1) * weights[0].size
    matrix = sparse.csr_matrix(
        (weights.ravel(), columns.ravel(), row_starts), (len(states), backup.shape[0] * model.levels)
    )
    return HourArrays((probs * rewards).sum(axis=1), matrix, state_indices, action_indices)
