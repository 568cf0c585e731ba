"""The transition and reward of one hour in a network. Each station runs the code of `station/dynamics.py`.

The state is the hour, the price level, and then for each station these segments, which `layout` locates:

    stock, empty, charging[...], full_due[...], empty_due[...]

`full_due[n]` and `empty_due[n]` are batteries on their way to the station, which arrive at the end of the
hour n hours from now. The action is the starts of each station, the full batteries for each road, and the
empty batteries for each road. Shipments leave before the drivers come. At each station:

    due[travel_time - 1] += shipped here        for fulls and for empties; then due' = due[1:]
    on_hand  = stock - fulls shipped away
    joining  = finished + full_due[0]
    stock'   = on_hand + joining - arrivals + lost
    swaps    = max(on_hand, 0) + joining - max(stock', 0)
    empty'   = empty - starts - empties shipped away + empty_due[0] + swaps

`charging'`, `finished`, `waiting` and `lost` are as at a single station whose stock is `on_hand`, and

    reward = sum of the stations' rewards - sum over roads used of (dispatch_cost + ship_cost * batteries)

`batched_step.py` restates this hour for many envs at once, and must change with it.
"""

from functools import wraps
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core import stepping
from ..core.stepping import HOUR, LEVEL, Outcome
from ..jit.decorators import implements, inline
from ..jit.intrinsics import unsigned
from ..station.dynamics import Queue, charge, energy_cost, refill_kwh, serve, start_limit, total
from .roads import BACK, RECEIVER, SENDER, Roads, roads_of

# Columns of `layout`: where each of a station's segments begins in the state, and where the last one ends.
STOCK, EMPTY, CHARGING, FULL_DUE, EMPTY_DUE, END = range(6)
WAIT_COST, MAX_WAITING, LOST_COST = range(3)  # columns of `queues`
SHARED_FEATURES = 4  # price, mean demand and the clock, which come before two features for each station

# `derive` fills each of these for all stations in turn, and the model's `derived_ints` are named after them.
DERIVED_INTS, DERIVED_FLOATS = ("stock", "empty", "in_bays"), ("price",)


class _Fields(NamedTuple):
    batteries: int  # in all
    dispatch_cost: float
    layout: np.ndarray  # (stations, 6)
    bays: np.ndarray  # (stations,)
    most_shipped: np.ndarray  # (stations,) the limit for one kind on one road: its batteries at reset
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


class NetworkParams(_Fields):
    """The numbers that the network's kernels read. If `roads` is left out, it follows from `travel_time`."""

    __slots__ = ()

    if not TYPE_CHECKING:  # the signature is that of the fields

        @wraps(_Fields.__new__)
        def __new__(cls, *values: object, **named: object) -> "NetworkParams":
            params = super().__new__(cls, *values, **named)
            return params if params.roads else params._replace(roads=roads_of(params.travel_time))


@inline
def road_count(params: NetworkParams) -> int:
    """The number of roads. Road r's fulls are `action[stations + r]`, and its empties this much further."""
    return len(params.roads.ends)


@inline
def road_between(params: NetworkParams, sender: int, receiver: int) -> int:
    """The number of the road between two stations that have a route, by binary search."""
    low, high = params.roads.first[sender], params.roads.first[sender + 1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if params.roads.ends[middle, RECEIVER] < receiver else (low, middle)
    return low


@inline
def full_entry(stations: int, sender: int, receiver: int) -> int:
    """The action's entry for fulls from `sender` to `receiver`, in a network without `routes`.

    The entry for empties is `pairs(stations)` further on.
    """
    return stations + sender * (stations - 1) + receiver - (receiver > sender)


@inline
def pairs(stations: int) -> int:
    return stations * (stations - 1)


@inline
def queue_at(params: NetworkParams, station: int) -> Queue:
    row = params.queues[station]
    return Queue(row[WAIT_COST], int(row[MAX_WAITING]), row[LOST_COST])


@inline
def segment_total(params: NetworkParams, state: np.ndarray, station: int, segment: int) -> int:
    """The sum of one segment of a station's state, such as `CHARGING`."""
    return total(state[params.layout[station, segment] : params.layout[station, segment + 1]])


@inline
def max_starts(params: NetworkParams, state: np.ndarray, station: int) -> int:
    in_bays = segment_total(params, state, station, CHARGING)
    return start_limit(params.bays[station], state[params.layout[station, EMPTY]], in_bays)


@inline
def batteries_held(params: NetworkParams, state: np.ndarray, station: int) -> int:
    """The batteries at a station or on their way to it."""
    at = params.layout[station]
    return max(state[at[STOCK]], 0) + total(state[at[EMPTY] : at[END]])


@inline
def _ration(asked: np.ndarray, available: int) -> bool:
    """Clip `asked` in place, first come first served, to `available` in all. Return whether it changed."""
    clipped = False
    for i in range(len(asked)):
        clipped |= asked[i] > available
        asked[i] = min(asked[i], available)
        available -= asked[i]
    return clipped


@inline
def _advance_shipments(due: np.ndarray, sent: np.ndarray, params: NetworkParams, receiver: int) -> int:
    """Add the batteries `sent` by road to `receiver`, shift `due` by an hour, and return those arriving."""
    arriving = 0
    for n in range(len(due) - 1, -1, -1):
        due[n], arriving = arriving, due[n]
    ends, first = params.roads.ends, params.roads.first
    for road in range(unsigned(first[receiver]), unsigned(first[receiver + 1])):
        count = sent[unsigned(ends[road, BACK])]
        if count:  # most roads carry nothing
            hours = params.travel_time[ends[road, RECEIVER], receiver]
            if hours == 1:
                arriving += count
            else:
                due[hours - 2] += count
    return arriving


@inline
def road_cost(dispatch_cost: float, ship_cost: float, count: int) -> float:
    return dispatch_cost + count * ship_cost if count else 0.0


@inline
def shipping_cost(params: NetworkParams, action: np.ndarray) -> float:
    stations, ends, cost = len(params.bays), params.roads.ends, 0.0
    for road in range(len(ends)):
        count = action[unsigned(stations + road)] + action[unsigned(stations + len(ends) + road)]
        if count:
            fare = params.ship_cost[ends[road, SENDER], ends[road, RECEIVER]]
            cost += road_cost(params.dispatch_cost, fare, count)
    return cost


@inline
def act_at(params: NetworkParams, state: np.ndarray, action: np.ndarray, station: int) -> tuple[float, int]:
    """Carry out the action at a station, in place. Return the kWh drawn and the full batteries to join."""
    at, first, last = params.layout[station], params.roads.first[station], params.roads.first[station + 1]
    fulls, empties = action[len(params.bays) :], action[len(params.bays) + road_count(params) :]
    state[at[STOCK]] -= total(fulls[first:last])
    state[at[EMPTY]] -= action[station] + total(empties[first:last])
    state[at[EMPTY]] += _advance_shipments(state[at[EMPTY_DUE] : at[END]], empties, params, station)
    kwh, finished = charge(params.charge_kwh[station], state[at[CHARGING] : at[FULL_DUE]], action[station])
    return kwh, finished + _advance_shipments(state[at[FULL_DUE] : at[EMPTY_DUE]], fulls, params, station)


@inline
def serve_at(
    params: NetworkParams, state: np.ndarray, station: int, arrivals: int, joining: int
) -> tuple[tuple[float, float], tuple[int, int, int, int]]:
    """Serve a station's drivers after `act_at`, in place. Return the rewards and counts of `serve`.

    Each full battery that a driver takes leaves an empty one.
    """
    at = params.layout[station]
    on_shelf = max(state[at[STOCK]], 0) + joining
    state[at[STOCK]], rewards, counts = serve(queue_at(params, station), state[at[STOCK]], arrivals, joining)
    state[at[EMPTY]] += on_shelf - max(state[at[STOCK]], 0)
    return rewards, counts


@implements(stepping.possible, NetworkParams)
def possible(params: NetworkParams, state: np.ndarray) -> bool:
    """Whether no bays are overfull, and each connected component has the batteries that it began with."""
    batteries = at_reset = 0
    for i in range(len(params.bays)):
        station, ends_component = params.roads.by_part[i, 0], params.roads.by_part[i, 1]
        batteries += batteries_held(params, state, station)
        at_reset += params.most_shipped[station]
        if max_starts(params, state, station) < 0:
            return False
        # No battery can leave its component.
        if ends_component and i < len(params.bays) - 1 and batteries != at_reset:
            return False
    return batteries == params.batteries


@implements(stepping.clip, NetworkParams)
def clip(params: NetworkParams, state: np.ndarray, action: np.ndarray) -> bool:
    """Clip the starts first. Shipments then get what is left, in the order of their destinations."""
    fulls, empties = action[len(params.bays) :], action[len(params.bays) + road_count(params) :]
    clipped = False
    for station in range(len(params.bays)):
        at, first, last = params.layout[station], params.roads.first[station], params.roads.first[station + 1]
        clipped |= _ration(action[station : station + 1], max_starts(params, state, station))
        clipped |= _ration(fulls[first:last], max(state[at[STOCK]], 0))
        clipped |= _ration(empties[first:last], state[at[EMPTY]] - action[station])
    return clipped


@implements(stepping.advance, NetworkParams)
def advance(
    params: NetworkParams, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    stations = len(params.bays)
    energy_reward = waiting_reward = lost_reward = 0.0
    served = waiting = lost = 0
    for station in range(stations):
        kwh, joining = act_at(params, state, action, station)
        (for_waiting, for_lost), counts = serve_at(params, state, station, arrivals[station], joining)
        _, served_here, waiting_here, lost_here = counts
        energy_reward -= energy_cost(params.price[phase, state[LEVEL], station], kwh)
        waiting_reward, lost_reward = waiting_reward + for_waiting, lost_reward + for_lost
        served, waiting, lost = served + served_here, waiting + waiting_here, lost + lost_here
    empties = stations + road_count(params)
    moved = (total(action[:stations]), total(action[stations:empties]), total(action[empties:]))
    parts = (energy_reward, waiting_reward, lost_reward, 0.0 - shipping_cost(params, action))
    return parts, (total(arrivals), served, waiting, lost, *moved), False


@implements(stepping.end_value, NetworkParams)
def end_value(params: NetworkParams, state: np.ndarray) -> float:
    value = 0.0
    for station in range(len(params.bays)):
        at = params.layout[station]
        empty = state[at[EMPTY]] + segment_total(params, state, station, EMPTY_DUE)
        charging = state[at[CHARGING] : at[FULL_DUE]]
        kwh = refill_kwh(params.charge_kwh[station], state[at[STOCK]], empty, charging)
        value -= energy_cost(params.end_price[station], kwh)
    return value


@inline
def station_features(batteries: int, position: int, empty: int) -> tuple[float, float]:
    """Scale a station's inventory position (fulls held or coming) and its empties into [-1, 1]."""
    size = max(batteries, 1)
    return min(max(position / size - 0.5, -1.0), 1.0), min(2.0 * empty / size, 1.0)


@implements(stepping.features, NetworkParams)
def features(params: NetworkParams, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` in the order of the model's `feature_names`."""
    out[0], out[1] = params.price_feature[phase, state[LEVEL]], params.demand_feature[phase]
    out[2], out[3] = params.clock[state[HOUR], 0], params.clock[state[HOUR], 1]
    for station in range(len(params.bays)):
        at, size = params.layout[station], params.most_shipped[station]
        position = state[at[STOCK]] + total(state[at[CHARGING] : at[EMPTY_DUE]])
        first = SHARED_FEATURES + 2 * station
        out[first], out[first + 1] = station_features(size, position, state[at[EMPTY]])


@implements(stepping.mask, NetworkParams)
def mask(params: NetworkParams, state: np.ndarray, out: np.ndarray) -> None:
    stations, filled = len(params.bays), 0
    for station in range(stations):
        limit = max_starts(params, state, station)
        for starts in range(params.bays[station] + 1):
            out[filled] = starts <= limit
            filled += 1
    for segment in (STOCK, EMPTY):
        for road in range(road_count(params)):
            sender = params.roads.ends[road, SENDER]
            for count in range(params.most_shipped[sender] + 1):
                out[filled] = count <= max(state[params.layout[sender, segment]], 0)
                filled += 1


@implements(stepping.derive, NetworkParams)
def derive(
    params: NetworkParams, phase: int, state: np.ndarray, ints: np.ndarray, floats: np.ndarray
) -> None:
    stations = len(params.bays)
    stock, empty, in_bays = ints, ints[stations:], ints[2 * stations :]
    for station in range(stations):
        at = params.layout[station]
        stock[station], empty[station] = state[at[STOCK]], state[at[EMPTY]]
        in_bays[station] = total(state[at[CHARGING] : at[FULL_DUE]])
        floats[station] = params.price[phase, state[LEVEL], station]
