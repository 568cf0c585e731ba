"""Backward induction in plain Python: the definition of "optimal". The tests hold every solver to it.

    V(s)    = max over actions a of Q(s, a)
    Q(s, a) = sum over outcomes w of P(w) * (r + discount * sum over levels l of P(l | s) * V(s', l))

The reward r and the next state s' are those of `transition(s, a, w)`, the very function that the env steps
with. An outcome w is an hour's arrivals, l is the next price level, and V is 0 once an episode has ended.
"""

from itertools import product

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.core.outcomes import distributions_of, next_outcome, probability
from swapgym.envs.core.stepping import HOUR, LEVEL, clip, event_probability, possible, transition
from swapgym.envs.errors import SwapGymError

Values = dict[tuple[int, ...], float]  # by raw state: (hour, price level, the model's own entries)


def q_value(model: Model, state: np.ndarray, action: np.ndarray, values: Values) -> float:
    """Q(s, a) for a feasible action, where `values` holds V for the next hour."""
    spec, params, distributions = model.step_spec, model.step_params, distributions_of(model)
    phase, event_prob = state[HOUR] % model.period, event_probability(params, state, action)
    q, arrivals, more = 0.0, model.blank_arrivals(), True
    while more:
        if prob := probability(distributions, phase, arrivals, event_prob):
            next_state = state.copy()
            reward, _, _, terminated = transition(spec, params, next_state, action, arrivals)
            q += prob * reward
            for level, level_prob in enumerate([] if terminated else model.chain[state[LEVEL]]):
                next_state[LEVEL] = level
                q += prob * model.discount * level_prob * values[tuple(next_state)]
        more = next_outcome(distributions, phase, arrivals)
    return q


def plain_backward_induction(model: Model, next_cycle: Values | None = None) -> Values:
    """V of every running state. With no horizon: one sweep of value iteration, from V in `next_cycle`."""
    if model.horizon is None and next_cycle is None:
        raise SwapGymError("this problem has no horizon: give `next_cycle`, or use swapgym.solve")
    values, params = dict(next_cycle or {}), model.step_params
    for hour in reversed(range(model.hours)):
        for entries in product(*map(range, model.low[LEVEL:], model.high[LEVEL:] + 1)):
            state = np.array([hour, *entries])
            if possible(params, state) and model.running(state[None]).all():
                feasible = [action for action in model.every_action() if not clip(params, state, action)]
                values[hour, *entries] = max(q_value(model, state, action, values) for action in feasible)
    return values
