"""Q-values, computed by calling the env's own `transition` for every outcome w of an hour:

    Q(s, a) = sum over w of P(w) * (reward + discount * sum over l of chain[level, l] * next_values[cell, l])

`reward` and the next state's `cell` come from the transition. A terminal transition has only its reward.
"""

import numpy as np

from swapgym.envs.core.outcomes import next_outcome, probability
from swapgym.envs.core.stepping import LEVEL, copy, event_probability, phase_of, transition
from swapgym.envs.jit.decorators import kernel

from .backup import Backup, Mdp, Table, locate


@kernel
def _q_values(
    mdp: Mdp,
    states: np.ndarray,
    actions: np.ndarray,
    next_values: Table,
    buffers: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    spec, params, distributions, grid = mdp
    next_state, arrivals = buffers
    for i in range(len(states)):
        phase, level_probs = phase_of(spec, states[i]), distributions.chain[states[i, LEVEL]]
        event_prob = event_probability(params, states[i], actions[i])
        q_value, more = 0.0, True
        while more:
            prob = probability(distributions, phase, arrivals, event_prob)
            if prob != 0:  # a user's rules need not hold for what cannot happen
                copy(states[i], next_state)
                target, _, _, terminated = transition(spec, params, next_state, actions[i], arrivals)
                if not terminated:
                    cell = locate(grid, next_state)
                    for level in range(len(level_probs)):
                        weight = distributions.discount * level_probs[level]
                        target += weight * next_values[cell, level] if level_probs[level] else 0.0
                q_value += prob * target
            more = next_outcome(distributions, phase, arrivals)
        out[i] = q_value


def q_values(backup: Backup, states: np.ndarray, actions: np.ndarray, next_values: Table) -> np.ndarray:
    """The (n,) Q-values of (n, state) states of one hour, each with one feasible action in (n, action)."""
    model, out = backup.model, np.empty(len(states))
    _q_values(backup.mdp(), states, actions, next_values, (model.start.copy(), model.blank_arrivals()), out)
    return out
