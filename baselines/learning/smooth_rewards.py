"""The rewards of the wrappers `expected_reward` and `shape_reward`, for learners that step inside kernels.

A test holds them to those wrappers.
"""

from typing import NamedTuple

import numpy as np

from ...envs.core.model import Model
from ...envs.core.outcomes import Distributions, distributions_of, next_outcome, probability
from ...envs.core.stepping import (
    Step,
    StepSpec,
    Tables,
    copy,
    end_value,
    event_probability,
    fill,
    phase_of,
    transition,
)
from ...envs.jit.decorators import inline, subroutine
from ...wrappers.rewards import unavoidable_arrival_cost


class World(NamedTuple):
    spec: StepSpec
    distributions: Distributions
    averaged: bool  # whether rewards are means over the hour's arrivals
    arrival_cost: float
    arrivals_at: int  # among the counts


def world_of(model: Model, averaged: bool) -> World:
    counted = "arrivals" in model.count_names
    return World(
        model.step_spec,
        distributions_of(model),
        bool(averaged),
        unavoidable_arrival_cost(model) if counted else 0.0,
        model.count_names.index("arrivals") if counted else 0,
    )


@inline
def shaped(world: World, tables: Tables, step: Step, after: np.ndarray) -> float:
    """The shaped reward, but for taking away the `end_value` of the state before."""
    reward, _, counts, terminated = step
    later = 0.0 if terminated else world.distributions.discount * end_value(tables, after)
    return reward + later + world.arrival_cost * (*counts, 0)[world.arrivals_at]


@subroutine
def mean_shaped(
    world: World,
    tables: Tables,
    state: np.ndarray,
    action: np.ndarray,
    after: np.ndarray,
    arrivals: np.ndarray,
) -> float:
    """The expected shaped reward of a feasible action. `after` and `arrivals` are working space."""
    phase, event_chance = phase_of(world.spec, state), event_probability(tables, state, action)
    mean, more = -end_value(tables, state), True
    fill(arrivals, 0)
    while more:
        chance = probability(world.distributions, phase, arrivals, event_chance)
        if chance > 0:  # a model need not say what follows an outcome that cannot occur
            copy(state, after)
            mean += chance * shaped(
                world, tables, transition(world.spec, tables, after, action, arrivals), after
            )
        more = next_outcome(world.distributions, phase, arrivals)
    return mean
