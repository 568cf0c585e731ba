"""Holding a solver's result to the env's own transition, in a sample of states."""

import math

import numpy as np

from ...envs.core.model import Model
from ...envs.core.rng import alias_table, random_below, streams_for
from ...envs.core.stepping import HOUR, StepSpec, Tables, begin, clip, copy, first_impossible, sample_step
from ...envs.core.vector import vector_env
from ...envs.errors import SwapGymError
from ...envs.jit.decorators import kernel
from .optimal import Optimum, TableAgent

_STATES, _HOURS, _ACTIONS, _LONGEST_WALK = 12, 4, 32, 40


@kernel
def _wander(
    spec: StepSpec, tables: Tables, stream: np.ndarray, buffers: tuple[np.ndarray, ...], out: np.ndarray
) -> None:
    """Fill `out` with the ends of random walks. Each action is kept a while, to reach the extremes too."""
    state, asked, action, arrivals = buffers
    for i in range(len(out)):
        begin(spec, state, stream)
        for _ in range(1 + random_below(stream, _LONGEST_WALK)):
            copy(state, out[i])
            for entry in range(len(asked)):
                if random_below(stream, 8) == 0:
                    asked[entry] = random_below(stream, spec.choices[entry])
            copy(asked, action)
            clip(tables, state, action)
            if sample_step(spec, tables, state, stream, action, arrivals)[3]:
                break


def _sample_states(agent: TableAgent) -> np.ndarray:
    model = agent.model
    # Each hour is just before one whose values are kept, so that at most one step is worked out again.
    hours = np.array(sorted(agent.kept_values)[1:]) - 1
    count = _HOURS if len(hours) == model.hours else 1
    hours = np.unique(hours[np.linspace(len(hours) - 1, 0, count).astype(int)])
    states = np.empty((_STATES * len(hours), len(model.start)), np.int64)
    buffers = (model.start.copy(), *np.zeros((2, len(model.choices)), np.int64), model.blank_arrivals())
    _wander(model.step_spec, model.tables, streams_for(0, 1)[0], buffers, states)
    states[:, HOUR] = hours.repeat(_STATES)
    if not model.has_own_rules:
        return states
    # At another hour a state may be impossible, or one that no episode reaches and where the rules fail.
    states = states[
        [first_impossible(model.tables, model.low, model.high, state[None]) < 0 for state in states]
    ]
    return np.concatenate([states[np.isfinite(agent.state_values(states))], model.start_states()])


def _bellman_holds(agent: TableAgent) -> bool:
    model, states = agent.model, _sample_states(agent)
    if math.prod(model.choices.tolist()) <= _ACTIONS:
        rivals = model.every_action()
    else:
        rivals = np.random.default_rng(0).integers(model.choices, size=(_ACTIONS, len(model.choices)))
    actions = np.concatenate([agent.act(states), rivals.repeat(len(states), axis=0)])
    q_values = agent.action_values(np.tile(states, (1 + len(rivals), 1)), actions).reshape(-1, len(states))
    values = agent.state_values(states)
    slack = 1e-8 * max(np.abs(q_values).max(), 1.0)
    return bool((np.abs(q_values[0] - values) <= slack).all() and (q_values <= values + slack).all())


def _earns_its_value(agent: Optimum, model: Model) -> bool:
    envs, earned = vector_env(model, 1), 0.0
    envs.reset(seed=0)
    for _ in range(model.hours):
        earned += envs.step(agent.act(envs.states))[1][0]
    return math.isclose(earned, agent.value, rel_tol=1e-7, abs_tol=1e-6)


def check_probabilities(model: Model) -> None:
    """An env draws from tables that were made from the probabilities when it was first used."""
    sources = model.arrival_pmf.shape[1]
    pairs = ((model.arrival_pmf, model.step_spec.arrivals[:, :sources]), (model.chain, model.step_spec.chain))
    if not all(np.array_equal(alias_table(chances), drawn_from) for chances, drawn_from in pairs):
        raise SwapGymError(
            "this model's probabilities were edited after its first use, so its env no longer draws by "
            "them; make a new env with demand_pmf or the price keywords instead"
        )


def agrees_with_the_env(agent: Optimum) -> bool:
    """For a table, whether Bellman's equation holds. For a plan, whether it earns what it claims."""
    return _bellman_holds(agent) if isinstance(agent, TableAgent) else _earns_its_value(agent, agent.model)
