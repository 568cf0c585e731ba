"""Trying every transition that an episode can reach. A fault in any other state harms nobody."""

from collections.abc import Iterator

import numpy as np

from ...envs.core.model import Model
from ...envs.core.outcomes import Distributions, distributions_of, next_outcome, probability
from ...envs.core.stepping import (
    HOUR,
    LEVEL,
    StepSpec,
    Tables,
    clip,
    copy,
    event_probability,
    in_space,
    transition,
)
from ...envs.errors import ModelError
from ...envs.jit.decorators import kernel
from ...envs.utils.progress import progress_bar
from .backup import locate
from .box_grid import NOWHERE, BoxGrid

Problem = tuple[StepSpec, Tables, Distributions, BoxGrid, np.ndarray]  # the last is every action


def problem_arrays(model: Model, grid: BoxGrid) -> Problem:
    return model.step_spec, model.tables, distributions_of(model), grid, model.every_action()


@kernel
def _spread(
    problem: Problem, states: np.ndarray, reached: np.ndarray, buffers: tuple[np.ndarray, ...]
) -> int:
    """Mark each (cell, level) that follows. Return the row of a state that leads off the grid, or -1."""
    spec, tables, distributions, grid, every = problem
    action, arrivals, after = buffers
    for row in range(len(states)):
        state = states[row]
        phase = spec.phase[state[HOUR]]
        for asked in range(len(every)):
            copy(every[asked], action)
            clipped = clip(tables, state, action)
            if clipped and in_space(spec, action) and not clip(tables, state, action):
                continue  # the action that it became has its own turn
            event_chance, more = event_probability(tables, state, action), True
            while more:
                if probability(distributions, phase, arrivals, event_chance) != 0:
                    copy(state, after)
                    if not transition(spec, tables, after, action, arrivals)[3]:
                        cell = locate(grid, after)
                        if cell == NOWHERE:
                            return row
                        reached[cell, state[LEVEL]] = True
                more = next_outcome(distributions, phase, arrivals)
    return -1


def reachable_states(model: Model, grid: BoxGrid, cells: np.ndarray) -> Iterator[np.ndarray]:
    """Batches that hold each reachable state once. A `ModelError` names the earliest fault among them."""
    problem, hour, seen = problem_arrays(model, grid), 0, dict[int, np.ndarray]()
    fresh = np.zeros((len(cells), model.levels), bool)
    fresh[(cells[:, LEVEL + 1 :] == model.start[LEVEL + 1 :]).all(axis=1)] = True
    with progress_bar("Checking the model", model.horizon, "hour") as bar:
        while fresh.any():
            if model.horizon is None:
                seen[hour] = seen.get(hour, False) | fresh
            rows, levels = np.nonzero(fresh)
            states = cells[rows]
            states[:, HOUR], states[:, LEVEL] = hour, levels
            yield states
            action, after = np.zeros(len(model.choices), np.int64), model.start.copy()
            reached = np.zeros_like(fresh)
            row = _spread(problem, states, reached, (action, model.blank_arrivals(), after))
            if row >= 0:
                raise ModelError(
                    f"{type(model).__name__} is faulty: at {model.state_words(states[row])}, "
                    f"{model.action_words(action)} leads to {model.state_words(after)}, where no decision "
                    "can be made, and yet the episode goes on"
                )
            hour = (hour + 1) % model.hours
            fresh = (reached @ (model.chain > 0)) & ~seen.get(hour, np.False_)
            bar.update()
