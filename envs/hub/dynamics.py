"""The transition and reward of one hour at a charging hub. The env and the solver both call these functions.

The state is `(hour, price level, stored, cars, sun)`: the storage's step, the cars in the slots, and the
sun's level. The action is `(move + most_move, charged)`. With the price per kWh:

    change   = held_kwh[stored + move] - held_kwh[stored]
    storage  = change / efficiency if move > 0 else change * efficiency
    load     = charged * car_kwh + storage
    solar    = min(solar_kwh[sun], load + grid_kw) if price >= 0 else 0
    grid     = load - solar
    stored'  = stored + move
    cars'    = cars - charged + admitted
    reward   = car_price * car_kwh * charged - price * grid - wear_cost * |storage|
               - wait_cost * (cars - charged)

A sale (grid < 0) at a positive price earns only `sell_share` of it. `admitted` depends on the free slots as
`erlang.py` says, and the next sun is uniform over its levels. Both are sampled after the action.
"""

from typing import NamedTuple

import numpy as np

from ..core import stepping
from ..core.stepping import HOUR, LEVEL, Outcome
from ..jit.decorators import implements, inline
from ..jit.intrinsics import unsigned

STORED, CARS, SUN = 2, 3, 4  # entries of the state
MOVE, CHARGED = 0, 1  # entries of the action

# The model's `derived_ints` and `derived_floats`, and where `derive` puts each.
DERIVED_INTS, DERIVED_FLOATS = ("free_slots",), ("price", "stored_kwh", "solar_kwh")
_FREE_SLOTS = DERIVED_INTS.index("free_slots")
_PRICE, _STORED_KWH, _SOLAR_KWH = range(len(DERIVED_FLOATS))


class HubParams(NamedTuple):
    """The numbers that the hub's kernels read. Hourly arrays are indexed by `hour % period`."""

    slots: int
    lowest: int  # the storage's lowest step
    first: int  # the storage's step at reset
    least_move: int  # in steps; a smaller move is clipped to 0
    most_move: int
    car_kwh: float
    car_price: float
    wait_cost: float
    efficiency: float
    wear_cost: float
    grid_kw: float
    sell_share: float
    end_price: float  # per kWh
    held_kwh: np.ndarray  # (steps + 1,)
    solar_kwh: np.ndarray  # (period, sun levels)
    price: np.ndarray  # (period, levels) per MWh
    admitted: np.ndarray  # (period, outcomes, slots + 2) see `erlang.admissions`
    price_feature: np.ndarray  # (period, levels)
    hourly: np.ndarray  # (period, 2) demand and sunlight, scaled
    clock: np.ndarray  # (hours + 1, 2)


@inline
def storage_draw(params: HubParams, stored: int, move: int) -> float:
    """The kWh that a move takes from the hub's bus. They are negative for a discharge."""
    change = params.held_kwh[unsigned(stored + move)] - params.held_kwh[unsigned(stored)]
    return max(change, 0.0) / params.efficiency + min(change, 0.0) * params.efficiency  # has no branch


@inline
def feasible_move(params: HubParams, stored: int, move: int) -> int:
    """Clip a move of the storage to its range and to the grid connection, and a small move to 0."""
    move = min(max(move, params.lowest - stored), len(params.held_kwh) - 1 - stored)
    while abs(storage_draw(params, stored, move)) > params.grid_kw:
        move -= 1 if move > 0 else -1
    return move if abs(move) >= params.least_move else 0


@inline
def most_cars(params: HubParams, state: np.ndarray, move: int) -> int:
    """The most cars that can be charged. The grid connection must carry the hour without the sun."""
    room = params.grid_kw - storage_draw(params, state[STORED], move)
    return min(state[CARS], int(room / params.car_kwh + 1e-9))


@inline
def flows(
    params: HubParams, phase: int, state: np.ndarray, action: np.ndarray, other_kwh: float = 0.0
) -> tuple[float, float, float, float]:
    """The hour's kWh: (from the panels, net from the grid, to the cars, net to the storage).

    `other_kwh` is a further load, or a supply if it is negative.
    """
    cars = action[CHARGED] * params.car_kwh
    storage = storage_draw(params, state[STORED], action[MOVE] - params.most_move)
    load = cars + storage + other_kwh
    room = load + params.grid_kw if params.price[unsigned(phase), unsigned(state[LEVEL])] >= 0 else 0.0
    solar = min(params.solar_kwh[unsigned(phase), unsigned(state[SUN])], room)  # the rest is curtailed
    return solar, load - solar, cars, storage


@inline
def operate(
    params: HubParams, phase: int, state: np.ndarray, action: np.ndarray, other_kwh: float = 0.0
) -> tuple[float, float, float, float]:
    """Move to the post-decision state, in place. Return the (cars, grid, wear, waiting) rewards."""
    _, grid, cars, storage = flows(params, phase, state, action, other_kwh)
    price = params.price[unsigned(phase), unsigned(state[LEVEL])] * 1e-3
    sale_price = max(price, 0.0) * params.sell_share + min(price, 0.0)
    bill = max(grid, 0.0) * price + min(grid, 0.0) * sale_price
    state[STORED] += action[MOVE] - params.most_move
    state[CARS] -= action[CHARGED]
    wear, waiting = params.wear_cost * abs(storage), params.wait_cost * state[CARS]
    return cars * params.car_price, 0.0 - bill, 0.0 - wear, 0.0 - waiting


@inline
def admit(params: HubParams, phase: int, state: np.ndarray, samples: np.ndarray) -> tuple[int, int]:
    """Admit new cars to the free slots and set the next sun, in place. Return (arrivals, blocked)."""
    by_free_slots, next_sun = params.admitted[unsigned(phase), unsigned(samples[0])], samples[1]
    arrivals = np.int64(by_free_slots[unsigned(params.slots + 1)])
    admitted = np.int64(by_free_slots[unsigned(params.slots - state[CARS])])
    state[CARS] += admitted
    state[SUN] = next_sun
    return arrivals, arrivals - admitted  # type: ignore[return-value]


@implements(stepping.clip, HubParams)
def clip(params: HubParams, state: np.ndarray, action: np.ndarray) -> bool:
    asked, cars = action[MOVE] - params.most_move, action[CHARGED]
    move = feasible_move(params, state[STORED], asked)
    action[MOVE], action[CHARGED] = move + params.most_move, min(cars, most_cars(params, state, move))
    return move != asked or action[CHARGED] != cars


@implements(stepping.advance, HubParams)
def advance(
    params: HubParams, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    parts = operate(params, phase, state, action, 0.0)
    waiting = state[CARS]
    arrived, blocked = admit(params, phase, state, arrivals)
    return parts, (arrived, action[CHARGED], blocked, waiting), False


@implements(stepping.end_value, HubParams)
def end_value(params: HubParams, state: np.ndarray) -> float:
    """The reward for bringing the storage back to its step at reset, at the mean price."""
    kwh = storage_draw(params, state[STORED], params.first - state[STORED])
    return 0.0 - kwh * params.end_price * (params.sell_share if kwh < 0 < params.end_price else 1.0)


@implements(stepping.features, HubParams)
def features(params: HubParams, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` in the order of the model's `feature_names`."""
    out[0] = params.price_feature[unsigned(phase), unsigned(state[LEVEL])]
    for i in range(2):
        out[1 + i], out[3 + i] = params.hourly[unsigned(phase), i], params.clock[unsigned(state[HOUR]), i]


@implements(stepping.mask, HubParams)
def mask(params: HubParams, state: np.ndarray, out: np.ndarray) -> None:
    most = params.most_move
    for move in range(-most, most + 1):
        out[most + move] = feasible_move(params, state[STORED], move) == move
    limit = most_cars(params, state, feasible_move(params, state[STORED], -most))
    for cars in range(params.slots + 1):
        out[2 * most + 1 + cars] = cars <= limit


@implements(stepping.derive, HubParams)
def derive(params: HubParams, phase: int, state: np.ndarray, ints: np.ndarray, floats: np.ndarray) -> None:
    ints[_FREE_SLOTS] = params.slots - state[CARS]
    floats[_PRICE] = params.price[phase, state[LEVEL]]
    floats[_STORED_KWH] = params.held_kwh[state[STORED]]
    floats[_SOLAR_KWH] = params.solar_kwh[phase, state[SUN]]
