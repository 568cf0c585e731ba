"""An hour in a network. What happens at each station is the station model's own code.

A station's part of the state is its stock, its empties, its `charging`, and then the full and the empty
batteries on their way to it, by the hour at whose end they arrive. The action is the starts of each station,
and then the full and the empty batteries for each road.
"""

from functools import wraps
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core import stepping
from ..core.stepping import HOUR, LEVEL, Outcome
from ..jit.decorators import implements, inline
from ..jit.hints import unsigned
from ..station.dynamics import Queue, charge, energy_cost, refill_kwh, serve, start_limit, total
from .roads import BACK, RECEIVER, SENDER, Roads, roads_of

# Columns of `layout`: where a station's parts begin in the state, and where the next station's do.
STOCK, EMPTY, CHARGING, FULL_DUE, EMPTY_DUE, END = range(6)


class _Fields(NamedTuple):
    batteries: int  # in all
    dispatch_cost: float
    layout: np.ndarray  # (stations, 6)
    bays: np.ndarray  # (stations,)
    most_shipped: np.ndarray  # (stations,) of one kind to one place
    queues: np.ndarray  # (stations, 3) the fields of `Queue`
    charge_kwh: np.ndarray  # (stations, hours of the longest charge)
    end_price: np.ndarray  # (stations,)
    travel_time: np.ndarray  # (stations, stations) 0 where there is no road
    ship_cost: np.ndarray  # (stations, stations)
    price: np.ndarray  # (period, levels, stations)
    price_feature: np.ndarray  # (period, levels)
    demand_feature: np.ndarray  # (period,)
    clock: np.ndarray  # (hours + 1, 2)
    roads: Roads = None  # type: ignore[assignment]


class NetworkTables(_Fields):
    """If `roads` is left out, it follows from `travel_time`."""

    __slots__ = ()

    if not TYPE_CHECKING:  # the signature is that of the fields

        @wraps(_Fields.__new__)
        def __new__(cls, *values: object, **named: object) -> "NetworkTables":
            tables = super().__new__(cls, *values, **named)
            return tables if tables.roads else tables._replace(roads=roads_of(tables.travel_time))


@inline
def road_count(tables: NetworkTables) -> int:
    """The action has the fulls of road r at `stations + r`, and its empties this much further on."""
    return len(tables.roads.ends)


@inline
def road_between(tables: NetworkTables, sender: int, receiver: int) -> int:
    """For two stations that have a route."""
    low, high = tables.roads.first[sender], tables.roads.first[sender + 1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tables.roads.ends[middle, RECEIVER] < receiver else (low, middle)
    return low


@inline
def full_entry(stations: int, sender: int, receiver: int) -> int:
    """Only for a network without `routes`: where the action has the fulls, and `pairs` later the empties."""
    return stations + sender * (stations - 1) + receiver - (receiver > sender)


@inline
def pairs(stations: int) -> int:
    return stations * (stations - 1)


@inline
def queue_at(tables: NetworkTables, station: int) -> Queue:
    return Queue(tables.queues[station, 0], int(tables.queues[station, 1]), tables.queues[station, 2])


@inline
def part_total(tables: NetworkTables, state: np.ndarray, station: int, part: int) -> int:
    return total(state[tables.layout[station, part] : tables.layout[station, part + 1]])


@inline
def max_starts(tables: NetworkTables, state: np.ndarray, station: int) -> int:
    in_bays = part_total(tables, state, station, CHARGING)
    return start_limit(tables.bays[station], state[tables.layout[station, EMPTY]], in_bays)


@inline
def held(tables: NetworkTables, state: np.ndarray, station: int) -> int:
    """The batteries at a station or on their way to it."""
    at = tables.layout[station]
    return max(state[at[STOCK]], 0) + total(state[at[EMPTY] : at[END]])


@inline
def _ration(asked: np.ndarray, available: int) -> bool:
    cut = False
    for i in range(len(asked)):
        cut |= asked[i] > available
        asked[i] = min(asked[i], available)
        available -= asked[i]
    return cut


@inline
def _move_on(due: np.ndarray, sent: np.ndarray, tables: NetworkTables, receiver: int) -> int:
    """Move the batteries on their way to `receiver` an hour on, add those sent, and return those arriving."""
    arriving = 0
    for n in range(len(due) - 1, -1, -1):
        due[n], arriving = arriving, due[n]
    ends, first = tables.roads.ends, tables.roads.first
    for road in range(unsigned(first[receiver]), unsigned(first[receiver + 1])):
        count = sent[unsigned(ends[road, BACK])]
        if count:  # most roads carry nothing
            hours = tables.travel_time[ends[road, RECEIVER], receiver]
            if hours == 1:
                arriving += count
            else:
                due[hours - 2] += count
    return arriving


@inline
def road_cost(dispatch_cost: float, ship_cost: float, count: int) -> float:
    return dispatch_cost + count * ship_cost if count else 0.0


@inline
def shipping_cost(tables: NetworkTables, action: np.ndarray) -> float:
    stations, ends, cost = len(tables.bays), tables.roads.ends, 0.0
    for road in range(len(ends)):
        count = action[unsigned(stations + road)] + action[unsigned(stations + len(ends) + road)]
        if count:
            fare = tables.ship_cost[ends[road, SENDER], ends[road, RECEIVER]]
            cost += road_cost(tables.dispatch_cost, fare, count)
    return cost


@inline
def act_at(tables: NetworkTables, state: np.ndarray, action: np.ndarray, station: int) -> tuple[float, int]:
    """A station's hour before its drivers come. Return the kWh drawn and the full batteries to join."""
    at, first, last = tables.layout[station], tables.roads.first[station], tables.roads.first[station + 1]
    fulls, empties = action[len(tables.bays) :], action[len(tables.bays) + road_count(tables) :]
    state[at[STOCK]] -= total(fulls[first:last])
    state[at[EMPTY]] -= action[station] + total(empties[first:last])
    state[at[EMPTY]] += _move_on(state[at[EMPTY_DUE] : at[END]], empties, tables, station)
    kwh, finished = charge(tables.charge_kwh[station], state[at[CHARGING] : at[FULL_DUE]], action[station])
    return kwh, finished + _move_on(state[at[FULL_DUE] : at[EMPTY_DUE]], fulls, tables, station)


@inline
def serve_at(
    tables: NetworkTables, state: np.ndarray, station: int, arrivals: int, joining: int
) -> tuple[tuple[float, float], tuple[int, int, int, int]]:
    """The rest of a station's hour. Each full battery that a driver takes leaves an empty one."""
    at = tables.layout[station]
    on_shelf = max(state[at[STOCK]], 0) + joining
    state[at[STOCK]], rewards, counts = serve(queue_at(tables, station), state[at[STOCK]], arrivals, joining)
    state[at[EMPTY]] += on_shelf - max(state[at[STOCK]], 0)
    return rewards, counts


@implements(stepping.possible, NetworkTables)
def possible(tables: NetworkTables, state: np.ndarray) -> bool:
    batteries = at_reset = 0
    for i in range(len(tables.bays)):
        station, ends_part = tables.roads.by_part[i, 0], tables.roads.by_part[i, 1]
        batteries += held(tables, state, station)
        at_reset += tables.most_shipped[station]
        if max_starts(tables, state, station) < 0:
            return False
        if ends_part and i < len(tables.bays) - 1 and batteries != at_reset:  # each part keeps its own
            return False
    return batteries == tables.batteries


@implements(stepping.clip, NetworkTables)
def clip(tables: NetworkTables, state: np.ndarray, action: np.ndarray) -> bool:
    """Starts come first. Shipments then get what is left, in the order of their destinations."""
    fulls, empties, cut = action[len(tables.bays) :], action[len(tables.bays) + road_count(tables) :], False
    for station in range(len(tables.bays)):
        at, first, last = tables.layout[station], tables.roads.first[station], tables.roads.first[station + 1]
        cut |= _ration(action[station : station + 1], max_starts(tables, state, station))
        cut |= _ration(fulls[first:last], max(state[at[STOCK]], 0))
        cut |= _ration(empties[first:last], state[at[EMPTY]] - action[station])
    return cut


@implements(stepping.advance, NetworkTables)
def advance(
    tables: NetworkTables, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    stations = len(tables.bays)
    energy = waited = turned_away = 0.0
    served = waiting = lost = 0
    for station in range(stations):
        kwh, joining = act_at(tables, state, action, station)
        rewards, counts = serve_at(tables, state, station, arrivals[station], joining)
        energy -= energy_cost(tables.price[phase, state[LEVEL], station], kwh)
        waited, turned_away = waited + rewards[0], turned_away + rewards[1]
        served, waiting, lost = served + counts[1], waiting + counts[2], lost + counts[3]
    empties = stations + road_count(tables)
    moved = (total(action[:stations]), total(action[stations:empties]), total(action[empties:]))
    parts = (energy, waited, turned_away, 0.0 - shipping_cost(tables, action))
    return parts, (total(arrivals), served, waiting, lost, *moved), False


@implements(stepping.end_value, NetworkTables)
def end_value(tables: NetworkTables, state: np.ndarray) -> float:
    value = 0.0
    for station in range(len(tables.bays)):
        at = tables.layout[station]
        empty = state[at[EMPTY]] + part_total(tables, state, station, EMPTY_DUE)
        kwh = refill_kwh(
            tables.charge_kwh[station], state[at[STOCK]], empty, state[at[CHARGING] : at[FULL_DUE]]
        )
        value -= energy_cost(tables.end_price[station], kwh)
    return value


@inline
def station_features(batteries: int, position: int, empty: int) -> tuple[float, float]:
    size = max(batteries, 1)
    return min(max(position / size - 0.5, -1.0), 1.0), min(2.0 * empty / size, 1.0)


@implements(stepping.features, NetworkTables)
def features(tables: NetworkTables, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    out[0], out[1] = tables.price_feature[phase, state[LEVEL]], tables.demand_feature[phase]
    out[2], out[3] = tables.clock[state[HOUR], 0], tables.clock[state[HOUR], 1]
    for station in range(len(tables.bays)):
        at, size = tables.layout[station], tables.most_shipped[station]
        position = state[at[STOCK]] + total(state[at[CHARGING] : at[EMPTY_DUE]])
        out[4 + 2 * station], out[5 + 2 * station] = station_features(size, position, state[at[EMPTY]])


@implements(stepping.mask, NetworkTables)
def mask(tables: NetworkTables, state: np.ndarray, out: np.ndarray) -> None:
    stations, filled = len(tables.bays), 0
    for station in range(stations):
        limit = max_starts(tables, state, station)
        for starts in range(tables.bays[station] + 1):
            out[filled] = starts <= limit
            filled += 1
    for part in (STOCK, EMPTY):
        for road in range(road_count(tables)):
            sender = tables.roads.ends[road, SENDER]
            for count in range(tables.most_shipped[sender] + 1):
                out[filled] = count <= max(state[tables.layout[sender, part]], 0)
                filled += 1


@implements(stepping.derive, NetworkTables)
def derive(tables: NetworkTables, phase: int, state: np.ndarray, whole: np.ndarray, real: np.ndarray) -> None:
    stations = len(tables.bays)
    for station in range(stations):
        at = tables.layout[station]
        whole[station], whole[stations + station] = state[at[STOCK]], state[at[EMPTY]]
        whole[2 * stations + station] = total(state[at[CHARGING] : at[FULL_DUE]])
        real[station] = tables.price[phase, state[LEVEL], station]
