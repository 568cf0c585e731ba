"""An hour's decision: change one entry of the action at a time, for as long as that lowers the cost.

The cost is this hour's, with the true dispatch costs, plus the net's estimate for the state that the action
leaves. The net reads *counts*. Each station has, by the hours ahead, its full batteries less its waiting
drivers, then the batteries owed a charge, and then the bays in use. All of them are linear in the action.
"""

from typing import NamedTuple

import numpy as np

from ....envs.core.stepping import HOUR, LEVEL, fill
from ....envs.jit.decorators import implements, inline, subroutine
from ....envs.network.dynamics import (
    CHARGING,
    EMPTY,
    EMPTY_DUE,
    FULL_DUE,
    STOCK,
    NetworkTables,
    max_starts,
)
from ...rules import choose
from .units import add_times, dot, output

_GAIN = 1e-4  # in units of `ValueNet.cost_unit`; less is rounding
# Columns of `ValueNet.moves`. A start is a move from a station to itself. The `TWIN` shares its dispatch.
SENDER, RECEIVER, HOURS, IS_EMPTY, TWIN = range(5)


class ValueNet(NamedTuple):
    """A *context* holds the biases, the output weights and the linear weights for an hour and price level."""

    lead: int  # the hours of the longest charge or journey
    travel: int  # and of the longest journey
    lowest: int  # the count of the first entry of `waiting`
    cost_unit: float
    moves: np.ndarray  # (action, 5)
    directions: np.ndarray  # (action, counts) how one more changes the counts
    charge_cost: np.ndarray  # (hours, levels, stations) expected, for a whole charge
    waiting: np.ndarray  # (hours, stations, hours ahead, counts) the part of the estimate that is not learnt
    refill: np.ndarray  # (counts,) likewise: the cost of charging what is owed
    centre: np.ndarray  # (counts,)
    rows: np.ndarray  # (hours, levels, terms) those of `embeddings` that add up to the context
    embeddings: np.ndarray  # (rows, 2 * units + counts)
    weights: np.ndarray  # (counts, units)
    move_weights: np.ndarray  # (action, units) `directions @ weights`


class Workspace(NamedTuple):
    context: np.ndarray
    inputs: np.ndarray  # of the hidden units
    counts: np.ndarray
    unit_costs: np.ndarray  # (action,) the linear part of the cost
    spare: np.ndarray  # (2 * stations,) by station, the fulls and the empties that the action leaves unused


def scratch_size(net: ValueNet) -> int:
    return net.embeddings.shape[1] + sum(net.weights.shape) + 3 * len(net.moves)


@inline
def workspace_in(net: ValueNet, scratch: np.ndarray) -> Workspace:
    space, counts, units = scratch.view(np.float32), net.weights.shape[0], net.weights.shape[1]
    first = 2 * units + counts
    second, third = first + units, first + units + counts
    fourth = third + len(net.moves)
    return Workspace(
        space[:first], space[first:second], space[second:third], space[third:fourth], space[fourth:]
    )


@inline
def _count(net: ValueNet, tables: NetworkTables, state: np.ndarray, station: int, counts: np.ndarray) -> None:
    at, owed = tables.layout[station], net.lead + 1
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
def apply(net: ValueNet, space: Workspace, entry: int, change: int) -> None:
    add_times(change, net.move_weights[entry], space.inputs)
    add_times(change, net.directions[entry], space.counts)
    space.spare[2 * net.moves[entry, SENDER] + net.moves[entry, IS_EMPTY]] -= change


@subroutine
def prepare(
    net: ValueNet, tables: NetworkTables, state: np.ndarray, action: np.ndarray, space: Workspace
) -> None:
    """Set the workspace to what a feasible `action` leaves."""
    stations, units, hour, level = len(tables.bays), len(space.inputs), state[HOUR], state[LEVEL]
    width = len(space.counts) // stations
    fill(space.context, 0)
    for row in net.rows[hour, level]:
        add_times(1.0, net.embeddings[row], space.context)
    add_times(1.0, net.refill, space.context[2 * units :])
    for station in range(stations):
        at = tables.layout[station]
        _count(net, tables, state, station, space.counts[station * width : (station + 1) * width])
        space.spare[2 * station], space.spare[2 * station + 1] = max(state[at[STOCK]], 0), state[at[EMPTY]]
    fill(space.inputs, 0)
    add_times(1.0, space.context, space.inputs)
    for n in range(len(space.counts)):
        add_times(space.counts[n] - net.centre[n], net.weights[n], space.inputs)
    for entry in range(len(action)):
        space.unit_costs[entry] = dot(net.directions[entry], space.context[2 * units :])
        space.unit_costs[entry] += _own_cost(net, tables, state, entry)
        if action[entry]:
            apply(net, space, entry, action[entry])


@inline
def _own_cost(net: ValueNet, tables: NetworkTables, state: np.ndarray, entry: int) -> float:
    if entry < len(tables.bays):
        return net.charge_cost[state[HOUR], state[LEVEL], entry]
    return tables.ship_cost[net.moves[entry, SENDER], net.moves[entry, RECEIVER]]


@inline
def room(
    net: ValueNet, tables: NetworkTables, state: np.ndarray, action: np.ndarray, space: Workspace, entry: int
) -> int:
    """By how much an entry of the action can rise."""
    sender = net.moves[entry, SENDER]
    most = max_starts(tables, state, sender) if entry < len(tables.bays) else tables.most_shipped[sender]
    return min(int(space.spare[2 * sender + net.moves[entry, IS_EMPTY]]), most - action[entry])


@inline
def _cost_along(net: ValueNet, hour: int, space: Workspace, entry: int, change: int) -> float:
    """The terms of the cost that `entry` affects, but for the dispatch."""
    move, units = net.moves[entry], len(space.inputs)
    cost = output(space.context[units:], space.inputs, change, net.move_weights[entry])
    if not move[IS_EMPTY]:
        cost += _waiting(net, hour, move[SENDER], space, 0, -change)
    if not move[IS_EMPTY] or move[SENDER] == move[RECEIVER]:
        cost += _waiting(net, hour, move[RECEIVER], space, move[HOURS], change)
    return cost + change * space.unit_costs[entry]


@inline
def _best_change(
    net: ValueNet, tables: NetworkTables, state: np.ndarray, action: np.ndarray, space: Workspace, entry: int
) -> tuple[float, int]:
    """Go each way while the cost falls, and on down to 0 if that would save a dispatch."""
    sent, most = action[entry], room(net, tables, state, action, space, entry)
    if not sent and not most:
        return 0.0, 0
    fixed = tables.dispatch_cost if entry >= len(tables.bays) and not action[net.moves[entry, TWIN]] else 0.0
    now, gain, best = _cost_along(net, state[HOUR], space, entry, 0), 0.0, 0
    for sign in (1, -1):
        change, last = 0, now
        while -sent <= change + sign <= most:
            change += sign
            cost = _cost_along(net, state[HOUR], space, entry, change)
            saved = now - cost + fixed * (int(sent > 0) - int(sent + change > 0))
            if saved > gain:
                gain, best = saved, change
            if cost >= last:
                if sign > 0 or not fixed or change == -sent:
                    break
                change = 1 - sent
            last = cost
    return gain, best


@subroutine
def improve(
    net: ValueNet, tables: NetworkTables, state: np.ndarray, action: np.ndarray, space: Workspace
) -> None:
    """Each round settles the starts, which never compete with each other, and then the best shipment."""
    least = _GAIN * net.cost_unit
    for _ in range(4 * len(action)):  # rounding must not keep it going
        most, chosen, step, started = least, -1, 0, False
        for entry in range(len(action)):
            gain, change = _best_change(net, tables, state, action, space, entry)
            if entry < len(tables.bays) and gain > least:
                apply(net, space, entry, change)
                action[entry] += change
                started = True
            elif gain > most:
                most, chosen, step = gain, entry, change
        if chosen >= 0:
            apply(net, space, chosen, step)
            action[chosen] += step
        elif not started:
            return


@inline
def later_cost(net: ValueNet, hour: int, space: Workspace) -> float:
    """The estimate for the state in the workspace, up to a constant for its hour and level."""
    units = len(space.inputs)
    cost = output(space.context[units:], space.inputs, 0, space.inputs)
    for station in range(net.waiting.shape[1]):
        cost += _waiting(net, hour, station, space, 1, 0)
    return cost + dot(space.counts, space.context[2 * units :])


@inline
def whole_cost(
    net: ValueNet, tables: NetworkTables, state: np.ndarray, action: np.ndarray, space: Workspace
) -> float:
    stations, cost = len(tables.bays), later_cost(net, state[HOUR], space)
    for station in range(stations):
        cost += _waiting(net, state[HOUR], station, space, 0, 0)
        cost -= _waiting(net, state[HOUR], station, space, 1, 0)
    for entry in range(len(action)):
        if action[entry]:
            twin = net.moves[entry, TWIN]
            cost += action[entry] * _own_cost(net, tables, state, entry)
            if entry >= stations and (entry < twin or not action[twin]):
                cost += tables.dispatch_cost
    return cost


@implements(choose, ValueNet)
def _choose(
    net: ValueNet,
    tables: NetworkTables,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    space = workspace_in(net, scratch)
    fill(action, 0)
    prepare(net, tables, state, action, space)
    improve(net, tables, state, action, space)
