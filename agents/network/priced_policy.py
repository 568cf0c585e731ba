"""A network policy that looks one hour ahead, to the stations' values in the Lagrangian relaxation.

Those values know the bays, the queue and the worth of shipping in lots. The policy keeps the constraints that the
relaxation only prices: it starts from no shipments, and makes the best change to one until none pays.
"""

from typing import NamedTuple

import numpy as np

from ...envs.core.stepping import HOUR, LEVEL, fill
from ...envs.jit.decorators import implements, inline
from ...envs.network.dynamics import CHARGING, EMPTY, EMPTY_DUE, END, FULL_DUE, STOCK, NetworkTables
from ...envs.station.dynamics import total
from ..rules import choose

_GAIN = 1e-4  # less than this is rounding
# Columns of the working table, with a row for each station. `_DUE + n` are the fulls that join in n hours.
_COST, _STARTS, _PATTERN, _FREE_BAYS, _SHELF, _EMPTIES, _OWED, _DUE = range(8)


class StationValues(NamedTuple):
    """Counts of full batteries begin at minus the longest queue of any station."""

    roads: np.ndarray  # (roads, 2)
    lowest: int
    fulls: np.ndarray  # (hours, levels, patterns of all stations, counts) once the hour's batteries have joined
    empties: np.ndarray  # (hours, levels, stations, owed)
    waiting: np.ndarray  # (hours, stations, hours ahead, counts) that hour's cost if no battery joins before
    charge_cost: np.ndarray  # (hours, levels, stations)
    first_pattern: np.ndarray  # (stations,) the one with nothing in the bays
    following: np.ndarray  # (patterns of all stations, starts)
    finishing: np.ndarray  # (patterns of all stations, starts)


def scratch_size(rule: StationValues) -> int:
    return len(rule.first_pattern) * (_DUE + rule.waiting.shape[2])


@inline
def _cost(rule: StationValues, hour: int, level: int, station: int, row: np.ndarray) -> tuple[float, int]:
    """What a station costs from now on with the shipments in `row`, and the best starts for that."""
    waiting, top = rule.waiting[hour, station], rule.fulls.shape[3] - 1
    pattern, shelf = row[_PATTERN], row[_SHELF] - rule.lowest
    cost, joined = waiting[0, min(shelf, top)], shelf + row[_DUE]
    coming = joined + total(row[_DUE + 1 :])
    # The values count a battery on the road as on the shelf, so add the waiting until it is.
    soon, finishing = joined, rule.finishing[pattern, 0]
    for ahead in range(1, len(waiting)):
        if soon < coming:
            cost += waiting[ahead, min(soon + finishing, top)] - waiting[ahead, min(coming + finishing, top)]
        soon += row[_DUE + ahead]
    fulls, empties = rule.fulls[hour, level], rule.empties[hour, level, station]
    best, choice = np.inf, 0
    for starts in range(min(row[_FREE_BAYS], row[_EMPTIES]) + 1):
        count = coming + rule.finishing[pattern, starts]
        later = fulls[rule.following[pattern, starts], min(count, top)]
        later += empties[min(row[_OWED] - starts, len(empties) - 1)] + rule.charge_cost[hour, level, station] * starts
        if later < best:
            best, choice = later, starts
    return cost + best, choice


@inline
def _ship(sender: np.ndarray, receiver: np.ndarray, is_empty: bool, lag: int, count: int) -> None:
    if is_empty:
        sender[_EMPTIES] -= count
        sender[_OWED] -= count
        receiver[_OWED] += count
    else:
        sender[_SHELF] -= count
        receiver[_DUE + lag] += count


@implements(choose, StationValues)
def _choose(
    rule: StationValues, tables: NetworkTables, phase: int, state: np.ndarray, action: np.ndarray, scratch: np.ndarray
) -> None:
    stations, roads, hour, level = len(tables.bays), len(rule.roads), state[HOUR], state[LEVEL]
    rows, width = scratch.view(np.int64), len(scratch) // stations
    fill(rows, 0)
    fill(action, 0)
    for station in range(stations):
        at, row = tables.layout[station], rows[station * width : (station + 1) * width]
        row[_PATTERN] = rule.first_pattern[station]
        for entry in range(at[FULL_DUE] - 1, at[CHARGING] - 1, -1):
            row[_PATTERN] = rule.following[row[_PATTERN], state[entry]]
        row[_FREE_BAYS] = tables.bays[station] - total(state[at[CHARGING] : at[FULL_DUE]])
        row[_SHELF], row[_EMPTIES] = state[at[STOCK]], state[at[EMPTY]]
        row[_OWED] = row[_EMPTIES] + max(-row[_SHELF], 0) + total(state[at[EMPTY_DUE] : at[END]])
        for ahead in range(at[EMPTY_DUE] - at[FULL_DUE]):
            row[_DUE + ahead] = state[at[FULL_DUE] + ahead]
        scratch[station * width + _COST], action[station] = _cost(rule, hour, level, station, row)
    while True:
        best, chosen, change = -_GAIN, -1, 0
        for entry in range(2 * roads):
            is_empty, road = entry >= roads, entry % roads
            i, j = rule.roads[road, 0], rule.roads[road, 1]
            sender, receiver = rows[i * width : (i + 1) * width], rows[j * width : (j + 1) * width]
            sent, lag = action[stations + entry], tables.travel_time[i, j] - 1
            alone = action[stations + (entry + roads) % (2 * roads)] == 0
            spare = min(sender[_EMPTIES] if is_empty else max(sender[_SHELF], 0), tables.most_shipped[i] - sent)
            before, last = scratch[i * width + _COST] + scratch[j * width + _COST], np.inf
            for step in range(-sent, spare + 1):
                moving = 0.0
                if step:
                    _ship(sender, receiver, is_empty, lag, step)
                    moving = _cost(rule, hour, level, i, sender)[0] + _cost(rule, hour, level, j, receiver)[0]
                    moving += tables.ship_cost[i, j] * step - before
                    _ship(sender, receiver, is_empty, lag, -step)
                opening = tables.dispatch_cost * (int(sent + step > 0) - int(sent > 0)) if alone else 0.0
                if moving + opening < best:
                    best, chosen, change = moving + opening, entry, step
                if step > 0 and moving > last and moving > 0:
                    break
                last = moving
        if chosen < 0:
            return
        i, j = rule.roads[chosen % roads, 0], rule.roads[chosen % roads, 1]
        sender, receiver = rows[i * width : (i + 1) * width], rows[j * width : (j + 1) * width]
        _ship(sender, receiver, chosen >= roads, tables.travel_time[i, j] - 1, change)
        action[stations + chosen] += change
        scratch[i * width + _COST], action[i] = _cost(rule, hour, level, i, sender)
        scratch[j * width + _COST], action[j] = _cost(rule, hour, level, j, receiver)
