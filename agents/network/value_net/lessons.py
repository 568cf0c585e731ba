"""The gradient for training the net, from a simulation of its own policy.

Only differences of the estimate decide anything, so only they are learnt. A few *shadows* run beside the
episode, with the same drivers and prices. Each leaves it by one changed entry of the action, and follows the
policy for some hours. The best costs that the two reach an hour later give the difference that the net should
have foreseen. Most of the noise of a return cancels out of it.
"""

from typing import NamedTuple

import numpy as np

from ....envs.core.rng import random_below, uniform
from ....envs.core.stepping import HOUR, LEVEL, StepSpec, begin, clip, copy, fill, sample_step
from ....envs.jit.decorators import inline, kernel
from ....envs.network.dynamics import EMPTY, EMPTY_DUE, STOCK, NetworkTables, part_total
from .search import (
    ValueNet,
    Workspace,
    apply,
    improve,
    later_cost,
    prepare,
    room,
    whole_cost,
    workspace_in,
)
from .units import add_times, backpropagate

SHADOWS = 3
_LARGEST_CHANGE, _TRIES = 8, 8
_STARTS_SHARE = 0.4  # of the changes, besides their share of the entries
_REJOINING, _EXPLORING = (
    0.4,
    0.1,
)  # the chances in an hour that a shadow starts again, and that one takes over
_LARGEST_ERROR = 5.0  # in units of `ValueNet.cost_unit`
_LOST = 2  # among the parts of the reward
EPISODE, REPEAT, CHANCE = range(3)


class Lane(NamedTuple):
    """A simulation that goes on from call to call, and the gradient that it adds up."""

    states: np.ndarray  # a row for the episode, and one for each shadow
    actions: np.ndarray
    scratch: np.ndarray
    before: np.ndarray  # the episode's and a shadow's scratch of the hour before
    streams: np.ndarray  # (3, 2) for the episode, for a repeat of its hour, and for the choice of actions
    arrivals: np.ndarray
    by_embedding: np.ndarray
    by_weight: np.ndarray
    by_context: np.ndarray


@inline
def _vary(
    net: ValueNet,
    tables: NetworkTables,
    state: np.ndarray,
    action: np.ndarray,
    space: Workspace,
    stream: np.ndarray,
) -> None:
    """Change one entry of the action at random."""
    for _ in range(_TRIES):
        entry = random_below(stream, len(tables.bays) if uniform(stream) < _STARTS_SHARE else len(action))
        reach = 1 + random_below(stream, _LARGEST_CHANGE)
        low, high = min(action[entry], reach), min(room(net, tables, state, action, space, entry), reach)
        if low + high:
            change = random_below(stream, low + high) - low
            change += change >= 0
            apply(net, space, entry, change)
            action[entry] += change
            return


@inline
def _owed_cost(net: ValueNet, tables: NetworkTables, state: np.ndarray) -> float:
    """What is left to pay at the horizon, since a charge counts in full when it starts."""
    cost, width = 0.0, len(net.refill) // len(tables.bays)
    for station in range(len(tables.bays)):
        at = tables.layout[station]
        owed = max(-state[at[STOCK]], 0) + state[at[EMPTY]] + part_total(tables, state, station, EMPTY_DUE)
        cost += owed * net.refill[station * width + net.lead + net.travel]
    return cost


@inline
def _add_gradient(net: ValueNet, hour: int, level: int, space: Workspace, error: float, lane: Lane) -> None:
    units, gradient = len(space.inputs), lane.by_context
    backpropagate(error, space.context[units:], space.inputs, gradient[units:], gradient)
    for n in range(len(space.counts)):
        gradient[2 * units + n] = error * space.counts[n]
        add_times(space.counts[n] - net.centre[n], gradient, lane.by_weight[n])
    for row in net.rows[hour, level]:
        add_times(1.0, gradient, lane.by_embedding[row])


@inline
def _distance(first: Workspace, second: Workspace, hours: int) -> float:
    """About the number of batteries by which two states differ."""
    apart = 0.0
    for n in range(len(first.counts)):
        apart += abs(first.counts[n] - second.counts[n])
    return apart / hours


@inline
def _follow(lane: Lane, leader: int, row: int) -> None:
    copy(lane.states[leader], lane.states[row])
    copy(lane.actions[leader], lane.actions[row])
    copy(lane.scratch[leader], lane.scratch[row])


@inline
def _next_cost(
    net: ValueNet, spec: StepSpec, tables: NetworkTables, discount: float, lane: Lane, row: int
) -> float:
    """Move a row on by an hour and decide again. Return the cost that `later_cost` was an estimate of."""
    state, action, space = lane.states[row], lane.actions[row], workspace_in(net, lane.scratch[row])
    copy(lane.streams[EPISODE], lane.streams[REPEAT])
    _, parts, _, ended = sample_step(spec, tables, state, lane.streams[REPEAT], action, lane.arrivals)
    if ended:
        return discount * _owed_cost(net, tables, state) - parts[_LOST]
    if row:  # the episode's action is nearly the shadow's
        copy(lane.actions[0], action)
        clip(tables, state, action)
    else:
        fill(action, 0)
    prepare(net, tables, state, action, space)
    improve(net, tables, state, action, space)
    return discount * whole_cost(net, tables, state, action, space) - parts[_LOST]


@kernel
def learn(
    net: ValueNet, spec: StepSpec, tables: NetworkTables, discount: float, hours: int, lane: Lane
) -> None:
    """Add the gradient of `hours` more hours."""
    chance, usual, other = (
        lane.streams[CHANCE],
        workspace_in(net, lane.before[0]),
        workspace_in(net, lane.before[1]),
    )
    for step in range(hours):
        fresh = lane.states[0, HOUR] == spec.hours
        if fresh:
            begin(spec, lane.states[0], lane.streams[EPISODE])
            fill(lane.actions[0], 0)
        for row in range(SHADOWS + 1):
            state, action, space = lane.states[row], lane.actions[row], workspace_in(net, lane.scratch[row])
            if row and (fresh or uniform(chance) < _REJOINING or not _distance(space, usual, 1)):
                _follow(lane, 0, row)
                _vary(net, tables, state, action, space, chance)
            elif fresh or not step:  # the weights have changed
                prepare(net, tables, state, action, space)
            if not row:
                copy(lane.scratch[0], lane.before[0])
        hour, level, usual_miss, errors = lane.states[0, HOUR], lane.states[0, LEVEL], 0.0, 0.0
        for row in range(SHADOWS + 1):
            copy(lane.scratch[row], lane.before[1])
            miss = later_cost(net, hour, other) - _next_cost(net, spec, tables, discount, lane, row)
            if row:
                error = (miss - usual_miss) / net.cost_unit / max(_distance(other, usual, net.lead + 2), 1.0)
                error = min(max(error, -_LARGEST_ERROR), _LARGEST_ERROR)
                _add_gradient(net, hour, level, other, error, lane)
                errors += error
            else:
                usual_miss = miss
        _add_gradient(net, hour, level, usual, -errors, lane)
        copy(lane.streams[REPEAT], lane.streams[EPISODE])
        if uniform(chance) < _EXPLORING:
            _follow(lane, 1, 0)
