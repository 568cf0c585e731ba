"""An hour of any solvable model as sparse arrays, listed by running the model's own transition."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...envs.core.outcomes import Distributions, distributions_of, next_outcome, probability
from ...envs.core.stepping import HOUR, LEVEL, StepSpec, Tables, copy, event_probability, phase_of, transition
from ...envs.jit.decorators import kernel
from .backup import Backup, Grid, locate

ENDED = -1


class Outcomes(NamedTuple):
    """Each is (pairs, outcomes), for pairs of a state and a feasible action. The price has not yet moved."""

    chances: np.ndarray
    cells: np.ndarray  # or ENDED
    rewards: np.ndarray


class HourArrays(NamedTuple):
    """The arguments of QuantEcon's `DiscreteDP`, with states numbered within an hour."""

    rewards: np.ndarray
    transitions: sparse.csr_matrix  # a row adds up to less than 1 where the episode can end
    state_indices: np.ndarray
    action_indices: np.ndarray


@kernel
def _list_outcomes(
    problem: tuple[StepSpec, Tables, Distributions, Grid],
    states: np.ndarray,
    actions: np.ndarray,
    buffers: tuple[np.ndarray, ...],
    out: Outcomes,
) -> None:
    spec, tables, distributions, grid = problem
    after, arrivals = buffers
    for i in range(len(states)):
        phase, event_chance = phase_of(spec, states[i]), event_probability(tables, states[i], actions[i])
        for j in range(out.chances.shape[1]):
            out.chances[i, j] = probability(distributions, phase, arrivals, event_chance)
            out.rewards[i, j], out.cells[i, j] = 0.0, ENDED
            if out.chances[i, j] != 0:
                copy(states[i], after)
                out.rewards[i, j], _, _, terminated = transition(spec, tables, after, actions[i], arrivals)
                out.cells[i, j] = ENDED if terminated else locate(grid, after)
            next_outcome(distributions, phase, arrivals)


def hour_states(backup: Backup, hour: int) -> np.ndarray:
    """All states of an hour, in the order of the flattened values."""
    states = np.repeat(backup.cell_states(), backup.model.levels, axis=0)
    states[:, HOUR], states[:, LEVEL] = hour, np.arange(len(states)) % backup.model.levels
    return states


def list_outcomes(backup: Backup, states: np.ndarray, actions: np.ndarray) -> Outcomes:
    """For states of one hour, and a feasible action for each."""
    model = backup.model
    shape = (
        len(states),
        model.arrival_support[states[0, HOUR] % model.period].prod() * (1 + model.has_event),
    )
    out = Outcomes(np.empty(shape), np.empty(shape, np.int64), np.empty(shape))
    problem = (model.step_spec, model.tables, distributions_of(model), backup.grid)
    _list_outcomes(problem, states, actions, (model.start.copy(), model.blank_arrivals()), out)
    return out


def feasible_pairs(backup: Backup, hour: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(state's number, action's number, action) for the actions that are not clipped.

    Under the built-in rules they are the same in every hour.
    """
    model, states = backup.model, hour_states(backup, hour)
    every = model.every_action()
    numbers, codes = np.divmod(np.arange(len(states) * len(every)), len(every))
    feasible = (model.clip(states[numbers], every[codes]) == every[codes]).all(axis=1)
    return numbers[feasible], codes[feasible], every[codes[feasible]]


def hour_arrays(backup: Backup, hour: int, pairs: tuple[np.ndarray, ...]) -> HourArrays:
    """`pairs` is what `feasible_pairs` gives."""
    model, (numbers, codes, actions) = backup.model, pairs
    states = hour_states(backup, hour)[numbers]
    chances, cells, rewards = list_outcomes(backup, states, actions)
    weights = (chances * (cells != ENDED))[..., None] * model.chain[states[:, LEVEL], None]
    columns = cells.clip(min=0)[..., None] * model.levels + np.arange(model.levels)
    starts = np.arange(len(states) + 1) * weights[0].size
    matrix = sparse.csr_matrix(
        (weights.ravel(), columns.ravel(), starts), (len(states), backup.shape[0] * model.levels)
    )
    return HourArrays((chances * rewards).sum(axis=1), matrix, numbers, codes)
