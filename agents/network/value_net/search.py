"""An hour's decision by local search: change one entry of the action at a time while Q(s, a) falls.

    Q(s, a) = charging(a) + shipping(a) + this hour's expected waiting + V(x)
    V(x) = later waiting(x) + (refill + u) . x + v . phi(b + (x - centre) @ weights)

Both are costs, and shipping includes the true dispatch costs. The *context* (b, v, u) is a sum of embeddings
of the hour and the price level. The features x are the *counts* of the post-decision state. Each station has,
by the hours ahead, its full batteries less its waiting drivers, then the batteries owed a charge, and then
the bays in use. They are linear in the action: x(s, a) = x(s, 0) + a @ directions.
"""

from typing import NamedTuple

import numpy as np

from swapgym.agents.policies.jit_policy import choose
from swapgym.envs.core.stepping import HOUR, LEVEL, fill
from swapgym.envs.jit.decorators import implements, inline, subroutine
from swapgym.envs.network.dynamics import (
    CHARGING,
    EMPTY,
    EMPTY_DUE,
    FULL_DUE,
    STOCK,
    NetworkParams,
    max_starts,
)

from .activations import axpy, dot, forward

_MIN_GAIN = 1e-4  # in units of `ValueNet.cost_unit`; less is rounding
# Columns of `ValueNet.moves`. A start is a move from a station to itself. The `TWIN` shares its dispatch.
SENDER, RECEIVER, HOURS, IS_EMPTY, TWIN = range(5)


class ValueNet(NamedTuple):
    """The net's learnt `embeddings` and `weights`, and the constants that the search needs."""

    lead: int  # the hours of the longest charge or journey
    travel: int  # the hours of the longest journey
    lowest: int  # the count of the first entry of `waiting`
    cost_unit: float  # see `scales.cost_unit`
    moves: np.ndarray  # (action, 5)
    directions: np.ndarray  # (action, counts) how one more changes the counts
    charge_cost: np.ndarray  # (hours, levels, stations) expected, for a whole charge
    waiting: np.ndarray  # (hours, stations, hours ahead, counts) the part of the estimate that is not learnt
    refill: np.ndarray  # (counts,) the cost of charging what is owed, which is not learnt either
    centre: np.ndarray  # (counts,) subtracted from the net's input
    rows: np.ndarray  # (hours, levels, terms) the rows of `embeddings` that add up to the context
    embeddings: np.ndarray  # (rows, 2 * hidden + counts)
    weights: np.ndarray  # (counts, hidden)
    move_weights: np.ndarray  # (action, hidden) `directions @ weights`


class Workspace(NamedTuple):
    """The net's evaluation of one action, which `apply_change` updates incrementally."""

    context: np.ndarray  # (2 * hidden + counts,)
    preacts: np.ndarray  # (hidden,) the pre-activations
    counts: np.ndarray  # (counts,) the features of the post-decision state
    unit_costs: np.ndarray  # (action,) the linear part of the cost
    spare: np.ndarray  # (2 * stations,) by station, the fulls and the empties that the action leaves unused


def scratch_size(net: ValueNet) -> int:
    """The number of floats that `workspace_in` needs."""
    return net.embeddings.shape[1] + sum(net.weights.shape) + 3 * len(net.moves)


@inline
def workspace_in(net: ValueNet, scratch: np.ndarray) -> Workspace:
    """Lay out a `Workspace` in `scratch`, as float32 views."""
    floats, counts, hidden = scratch.view(np.float32), net.weights.shape[0], net.weights.shape[1]
    preacts_at = 2 * hidden + counts
    counts_at, costs_at = preacts_at + hidden, preacts_at + hidden + counts
    spare_at = costs_at + len(net.moves)
    return Workspace(
        floats[:preacts_at],
        floats[preacts_at:counts_at],
        floats[counts_at:costs_at],
        floats[costs_at:spare_at],
        floats[spare_at:],
    )


@inline
def _count(net: ValueNet, params: NetworkParams, state: np.ndarray, station: int, counts: np.ndarray) -> None:
    """Fill `counts` with one station's features before the action, x(s, 0)."""
    at, owed = params.layout[station], net.lead + 1
    bays, hours = owed + net.travel, at[FULL_DUE] - at[CHARGING] + 1
    fill(counts, 0)
    counts[0], counts[owed] = state[at[STOCK]], state[at[EMPTY]] + max(-state[at[STOCK]], 0)
    for n in range(at[EMPTY_DUE] - at[FULL_DUE]):
        counts[n + 1] += state[at[FULL_DUE] + n]
        counts[owed + n] += state[at[EMPTY_DUE] + n]
    for left in range(1, hours):
        counts[left] += state[at[FULL_DUE] - left]
        for ahead in range(1, left):
            counts[bays + ahead - 1] += state[at[FULL_DUE] - left]
    for n in range(1, bays):
        if n != owed:
            counts[n] += counts[n - 1]


@inline
def _waiting(net: ValueNet, hour: int, station: int, space: Workspace, first: int, change: int) -> float:
    """A station's expected waiting from `first` hours ahead, with `change` more full batteries from then."""
    waiting, base = net.waiting[hour, station], station * (len(space.counts) // net.waiting.shape[1])
    cost, top = 0.0, waiting.shape[1] - 1
    for ahead in range(first, len(waiting)):
        cost += waiting[ahead, min(int(space.counts[base + ahead]) + change - net.lowest, top)]
    return cost


@inline
def apply_change(net: ValueNet, space: Workspace, entry: int, change: int) -> None:
    """Update the workspace for `action[entry] += change`. The caller updates the action itself."""
    axpy(change, net.move_weights[entry], space.preacts)
    axpy(change, net.directions[entry], space.counts)
    space.spare[2 * net.moves[entry, SENDER] + net.moves[entry, IS_EMPTY]] -= change


@subroutine
def init_workspace(
    net: ValueNet, params: NetworkParams, state: np.ndarray, action: np.ndarray, space: Workspace
) -> None:
    """Set the workspace to the post-decision state of a feasible `action`."""
    stations, hidden, hour, level = len(params.bays), len(space.preacts), state[HOUR], state[LEVEL]
    width = len(space.counts) // stations
    fill(space.context, 0)
    for row in net.rows[hour, level]:
        axpy(1.0, net.embeddings[row], space.context)
    axpy(1.0, net.refill, space.context[2 * hidden :])
    for station in range(stations):
        at = params.layout[station]
        _count(net, params, state, station, space.counts[station * width : (station + 1) * width])
        space.spare[2 * station], space.spare[2 * station + 1] = max(state[at[STOCK]], 0), state[at[EMPTY]]
    fill(space.preacts, 0)
    axpy(1.0, space.context, space.preacts)
    for n in range(len(space.counts)):
        axpy(space.counts[n] - net.centre[n], net.weights[n], space.preacts)
    for entry in range(len(action)):
        space.unit_costs[entry] = dot(net.directions[entry], space.context[2 * hidden :])
        space.unit_costs[entry] += _unit_cost(net, params, state, entry)
        if action[entry]:
            apply_change(net, space, entry, action[entry])


@inline
def _unit_cost(net: ValueNet, params: NetworkParams, state: np.ndarray, entry: int) -> float:
    """The cost of one charge or of shipping one battery, for an entry of the action."""
    if entry < len(params.bays):
        return net.charge_cost[state[HOUR], state[LEVEL], entry]
    return params.ship_cost[net.moves[entry, SENDER], net.moves[entry, RECEIVER]]


@inline
def headroom(
    net: ValueNet, params: NetworkParams, state: np.ndarray, action: np.ndarray, space: Workspace, entry: int
) -> int:
    """The most by which `action[entry]` can rise and stay feasible."""
    sender = net.moves[entry, SENDER]
    most = max_starts(params, state, sender) if entry < len(params.bays) else params.most_shipped[sender]
    return min(int(space.spare[2 * sender + net.moves[entry, IS_EMPTY]]), most - action[entry])


@inline
def _cost_along(net: ValueNet, hour: int, space: Workspace, entry: int, change: int) -> float:
    """The terms of Q that `entry` affects, after adding `change` to it. The dispatch cost is left out."""
    move, hidden = net.moves[entry], len(space.preacts)
    cost = forward(space.context[hidden:], space.preacts, change, net.move_weights[entry])
    if not move[IS_EMPTY]:
        cost += _waiting(net, hour, move[SENDER], space, 0, -change)
    if not move[IS_EMPTY] or move[SENDER] == move[RECEIVER]:
        cost += _waiting(net, hour, move[RECEIVER], space, move[HOURS], change)
    return cost + change * space.unit_costs[entry]


@inline
def _best_change(
    net: ValueNet, params: NetworkParams, state: np.ndarray, action: np.ndarray, space: Workspace, entry: int
) -> tuple[float, int]:
    """The gain and the size of the best change to one entry, by a line search in both directions.

    The search stops where the cost rises, but also tries 0 if that would save a dispatch.
    """
    sent, most = action[entry], headroom(net, params, state, action, space, entry)
    if not sent and not most:
        return 0.0, 0
    fixed = params.dispatch_cost if entry >= len(params.bays) and not action[net.moves[entry, TWIN]] else 0.0
    current, gain, best = _cost_along(net, state[HOUR], space, entry, 0), 0.0, 0
    for sign in (1, -1):
        change, last = 0, current
        while -sent <= change + sign <= most:
            change += sign
            cost = _cost_along(net, state[HOUR], space, entry, change)
            saved = current - cost + fixed * (int(sent > 0) - int(sent + change > 0))
            if saved > gain:
                gain, best = saved, change
            if cost >= last:
                if sign > 0 or not fixed or change == -sent:
                    break
                change = 1 - sent
            last = cost
    return gain, best


@subroutine
def local_search(
    net: ValueNet, params: NetworkParams, state: np.ndarray, action: np.ndarray, space: Workspace
) -> None:
    """Improve `action` in place until no change of one entry lowers Q.

    Each round applies the best change to every start, as starts never compete, and then to one shipment.
    """
    min_gain = _MIN_GAIN * net.cost_unit
    for _ in range(4 * len(action)):  # rounding must not keep it going
        best_gain, chosen, step, started = min_gain, -1, 0, False
        for entry in range(len(action)):
            gain, change = _best_change(net, params, state, action, space, entry)
            if entry < len(params.bays) and gain > min_gain:
                apply_change(net, space, entry, change)
                action[entry] += change
                started = True
            elif gain > best_gain:
                best_gain, chosen, step = gain, entry, change
        if chosen >= 0:
            apply_change(net, space, chosen, step)
            action[chosen] += step
        elif not started:
            return


@inline
def post_decision_cost(net: ValueNet, hour: int, space: Workspace) -> float:
    """V(x) for the post-decision state in the workspace, up to a constant for its hour and level."""
    hidden = len(space.preacts)
    cost = forward(space.context[hidden:], space.preacts, 0, space.preacts)
    for station in range(net.waiting.shape[1]):
        cost += _waiting(net, hour, station, space, 1, 0)
    return cost + dot(space.counts, space.context[2 * hidden :])


@inline
def action_cost(
    net: ValueNet, params: NetworkParams, state: np.ndarray, action: np.ndarray, space: Workspace
) -> float:
    """Q(s, a) for the action in the workspace, up to the same constant as `post_decision_cost`."""
    stations, cost = len(params.bays), post_decision_cost(net, state[HOUR], space)
    for station in range(stations):
        cost += _waiting(net, state[HOUR], station, space, 0, 0)
        cost -= _waiting(net, state[HOUR], station, space, 1, 0)
    for entry in range(len(action)):
        if action[entry]:
            twin = net.moves[entry, TWIN]
            cost += action[entry] * _unit_cost(net, params, state, entry)
            if entry >= stations and (entry < twin or not action[twin]):
                cost += params.dispatch_cost
    return cost


@implements(choose, ValueNet)
def _choose(
    net: ValueNet,
    params: NetworkParams,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    space = workspace_in(net, scratch)
    fill(action, 0)
    init_workspace(net, params, state, action, space)
    local_search(net, params, state, action, space)
