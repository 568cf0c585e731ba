"""The check, made in every solve, that a solution is the optimum of the env's own transition.

A tuned backup reorganises the sums, so it could drift from the env. In a sample of states s and actions a,
this module recomputes

    Q(s, a) = E[reward + discount * V(s') | s, a]

from the solver's values V, by calling the env's `transition` for every outcome (see `q_values.py`). The
Bellman optimality equation then requires, up to rounding,

    Q(s, policy(s)) = V(s)    and    Q(s, a) <= V(s).
"""

import math

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.core.rng import alias_table, random_below, rng_states_for
from swapgym.envs.core.stepping import (
    HOUR,
    Params,
    StepSpec,
    clip,
    copy,
    first_impossible,
    reset_state,
    sample_step,
)
from swapgym.envs.core.vector_env import vector_env
from swapgym.envs.errors import SwapGymError
from swapgym.envs.jit.decorators import kernel

from .optimal import Optimum, TableAgent

_STATES, _HOURS, _ACTIONS, _LONGEST_WALK = 12, 4, 32, 40


@kernel
def _random_walks(
    spec: StepSpec, params: Params, rng_state: np.ndarray, buffers: tuple[np.ndarray, ...], out: np.ndarray
) -> None:
    """Fill the (n, state) `out` with the ends of random walks. Sticky actions reach extreme states too."""
    state, requested, action, arrivals = buffers
    for i in range(len(out)):
        reset_state(spec, state, rng_state)
        for _ in range(1 + random_below(rng_state, _LONGEST_WALK)):
            copy(state, out[i])
            for entry in range(len(requested)):
                if random_below(rng_state, 8) == 0:
                    requested[entry] = random_below(rng_state, spec.choices[entry])
            copy(requested, action)
            clip(params, state, action)
            _, _, _, terminated = sample_step(spec, params, state, rng_state, action, arrivals)
            if terminated:
                break


def _sample_states(agent: TableAgent) -> np.ndarray:
    """The (n, state) states to check, spread over a few hours. They are the same in every call."""
    model = agent.model
    # Each hour is just before a checkpoint, so that at most one backup has to be recomputed.
    hours = np.array(sorted(agent.kept_values)[1:]) - 1
    hour_count = _HOURS if len(hours) == model.hours else 1
    hours = np.unique(hours[np.linspace(len(hours) - 1, 0, hour_count).astype(int)])
    states = np.empty((_STATES * len(hours), len(model.start)), np.int64)
    buffers = (model.start.copy(), *np.zeros((2, len(model.choices)), np.int64), model.blank_arrivals())
    _random_walks(model.step_spec, model.step_params, rng_states_for(0, 1)[0], buffers, states)
    states[:, HOUR] = hours.repeat(_STATES)
    if not model.has_own_rules:
        return states
    # At another hour a state may be impossible, or one that no episode reaches and where the rules fail.
    states = states[
        [first_impossible(model.step_params, model.low, model.high, state[None]) < 0 for state in states]
    ]
    return np.concatenate([states[np.isfinite(agent.state_values(states))], model.start_states()])


def _bellman_holds(agent: TableAgent) -> bool:
    """Whether the module's two conditions hold, for all actions or for `_ACTIONS` random ones."""
    model, states = agent.model, _sample_states(agent)
    if math.prod(model.choices.tolist()) <= _ACTIONS:
        alternatives = model.every_action()
    else:
        alternatives = np.random.default_rng(0).integers(model.choices, size=(_ACTIONS, len(model.choices)))
    actions = np.concatenate([agent.act(states), alternatives.repeat(len(states), axis=0)])
    repeated_states = np.tile(states, (1 + len(alternatives), 1))
    q_values = agent.action_values(repeated_states, actions).reshape(-1, len(states))  # row 0 is the policy
    values = agent.state_values(states)
    tolerance = 1e-8 * max(np.abs(q_values).max(), 1.0)
    return bool((np.abs(q_values[0] - values) <= tolerance).all() and (q_values <= values + tolerance).all())


def _earns_its_value(agent: Optimum, model: Model) -> bool:
    """Whether one episode of a deterministic problem returns the value that the agent claims."""
    envs, total_reward = vector_env(model, 1), 0.0
    envs.reset(seed=0)
    for _ in range(model.hours):
        _, rewards, *_ = envs.step(agent.act(envs.states))
        total_reward += rewards[0]
    return math.isclose(total_reward, agent.value, rel_tol=1e-7, abs_tol=1e-6)


def check_probabilities(model: Model) -> None:
    """Raise if the model's probabilities no longer match the alias tables from which its env samples."""
    sources = model.arrival_pmf.shape[1]
    pairs = ((model.arrival_pmf, model.step_spec.arrivals[:, :sources]), (model.chain, model.step_spec.chain))
    if not all(np.array_equal(alias_table(probs), table) for probs, table in pairs):
        raise SwapGymError(
            "this model's probabilities were edited after its first use, so its env no longer draws by "
            "them; make a new env with demand_pmf or the price keywords instead"
        )


def agrees_with_the_env(agent: Optimum) -> bool:
    """Whether a table of values satisfies the Bellman equation, or a plan earns its claimed value."""
    return _bellman_holds(agent) if isinstance(agent, TableAgent) else _earns_its_value(agent, agent.model)
