"""Q-values: the expected reward and next value of an action, through the env's own transition."""

import numpy as np

from ...envs.core.outcomes import Distributions, distributions_of, next_outcome, probability
from ...envs.core.stepping import LEVEL, StepSpec, Tables, copy, event_probability, phase_of, transition
from ...envs.jit.decorators import kernel
from .backup import Backup, Grid, locate


@kernel
def _q_values(
    problem: tuple[StepSpec, Tables, Distributions, Grid],
    states: np.ndarray,
    actions: np.ndarray,
    later: np.ndarray,
    buffers: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    spec, tables, distributions, grid = problem
    after, arrivals = buffers
    for i in range(len(states)):
        phase, moves = phase_of(spec, states[i]), distributions.chain[states[i, LEVEL]]
        event_chance = event_probability(tables, states[i], actions[i])
        expected, more = 0.0, True
        while more:
            chance = probability(distributions, phase, arrivals, event_chance)
            if chance != 0:  # a user's rules need not hold for what cannot happen
                copy(states[i], after)
                gain, _, _, terminated = transition(spec, tables, after, actions[i], arrivals)
                if not terminated:
                    cell = locate(grid, after)
                    for level in range(len(moves)):
                        gain += (
                            distributions.discount * moves[level] * later[cell, level]
                            if moves[level]
                            else 0.0
                        )
                expected += chance * gain
            more = next_outcome(distributions, phase, arrivals)
        out[i] = expected


def q_values(backup: Backup, states: np.ndarray, actions: np.ndarray, later: np.ndarray) -> np.ndarray:
    """For states of one hour and a feasible action for each, given the next hour's values."""
    model, out = backup.model, np.empty(len(states))
    problem = (model.step_spec, model.tables, distributions_of(model), backup.grid)
    _q_values(problem, states, actions, later, (model.start.copy(), model.blank_arrivals()), out)
    return out
