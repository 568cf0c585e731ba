"""The hour of `dynamics.py` at a hub whose cars can give energy back (vehicle-to-grid).

A car that has given energy is drained. It keeps its slot, and must be refilled before it can be charged and
leave. The state gains the entry `drained`, and the action the entry `drain + slots`, where a negative `drain`
refills cars:

    -drained <= drain <= cars - drained
    charged  <= cars - drained - drain
    drained' = drained + drain
    load    -= drain * (given_kwh if drain > 0 else refill_kwh)
    reward  -= fee * given_kwh * max(drain, 0)
"""

from typing import NamedTuple

import numpy as np

from ..core import stepping
from ..core.stepping import Outcome
from ..jit.decorators import implements, inline
from . import dynamics
from .dynamics import CARS, CHARGED, MOVE, STORED, HubParams, admit, feasible_move, storage_draw

DRAINED = 5  # entry of the state
DRAIN = 2  # entry of the action


class DischargeParams(NamedTuple):
    hub: HubParams
    given_kwh: float  # what reaches the hub from one car
    refill_kwh: float  # what the hub spends to put that back
    fee: float  # per kWh given


def hub_params(params: HubParams | DischargeParams) -> HubParams:
    """The `HubParams` of a hub, with or without discharge."""
    return params.hub if isinstance(params, DischargeParams) else params


@inline
def cars_bus_kwh(params: DischargeParams, drain: int) -> float:
    """The kWh that draining this many cars takes from the hub's bus. A negative `drain` refills."""
    return -drain * (params.given_kwh if drain > 0 else params.refill_kwh)


@inline
def feasible_drain(params: DischargeParams, state: np.ndarray, storage: float, drain: int) -> int:
    """Clip `drain` to the cars present, and so that the grid can carry it beside `storage` kWh."""
    drain = min(max(drain, -state[DRAINED]), state[CARS] - state[DRAINED])
    while drain and abs(storage + cars_bus_kwh(params, drain)) > params.hub.grid_kw + 1e-9:
        drain -= 1 if drain > 0 else -1
    return drain


@inline
def most_cars(params: DischargeParams, state: np.ndarray, storage: float, drain: int) -> int:
    """The most cars that can be charged beside `storage` kWh and this `drain`."""
    room = params.hub.grid_kw - storage - cars_bus_kwh(params, drain)
    return min(state[CARS] - state[DRAINED] - drain, int(room / params.hub.car_kwh + 1e-9))


@inline
def operate(
    params: DischargeParams, phase: int, state: np.ndarray, action: np.ndarray
) -> tuple[float, float, float, float, float]:
    """Move to the post-decision state, in place. Return the (cars, grid, wear, waiting, fees) rewards."""
    drain = action[DRAIN] - params.hub.slots
    cars, grid, wear, waiting = dynamics.operate(
        params.hub, phase, state, action, cars_bus_kwh(params, drain)
    )
    state[DRAINED] += drain
    return cars, grid, wear, waiting, 0.0 - params.fee * params.given_kwh * max(drain, 0)


@implements(stepping.possible, DischargeParams)
def possible(params: DischargeParams, state: np.ndarray) -> bool:
    return state[DRAINED] <= state[CARS]


@implements(stepping.clip, DischargeParams)
def clip(params: DischargeParams, state: np.ndarray, action: np.ndarray) -> bool:
    hub = params.hub
    asked_move, asked_drain = action[MOVE] - hub.most_move, action[DRAIN] - hub.slots
    asked_cars = action[CHARGED]
    move = feasible_move(hub, state[STORED], asked_move)
    storage = storage_draw(hub, state[STORED], move)
    drain = feasible_drain(params, state, storage, asked_drain)
    cars = min(asked_cars, most_cars(params, state, storage, drain))
    action[MOVE], action[CHARGED], action[DRAIN] = move + hub.most_move, cars, drain + hub.slots
    return move != asked_move or cars != asked_cars or drain != asked_drain


@implements(stepping.advance, DischargeParams)
def advance(
    params: DischargeParams, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    parts = operate(params, phase, state, action)
    waiting = state[CARS]
    arrived, blocked = admit(params.hub, phase, state, arrivals)
    discharged = max(action[DRAIN] - params.hub.slots, 0)
    return parts, (arrived, action[CHARGED], blocked, waiting, discharged), False


@implements(stepping.end_value, DischargeParams)
def end_value(params: DischargeParams, state: np.ndarray) -> float:
    return dynamics.end_value(params.hub, state) - state[DRAINED] * params.refill_kwh * params.hub.end_price


@implements(stepping.features, DischargeParams)
def features(params: DischargeParams, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    dynamics.features(params.hub, phase, state, out)


@implements(stepping.mask, DischargeParams)
def mask(params: DischargeParams, state: np.ndarray, out: np.ndarray) -> None:
    hub, limit = params.hub, 0
    cars_offset = 2 * hub.most_move + 1
    drain_offset = cars_offset + hub.slots + 1 + hub.slots
    stepping.fill(out, False)
    for move in range(-hub.most_move, hub.most_move + 1):
        if feasible_move(hub, state[STORED], move) == move:
            out[hub.most_move + move] = True
            storage = storage_draw(hub, state[STORED], move)
            fewest = feasible_drain(params, state, storage, -hub.slots)
            for drain in range(fewest, feasible_drain(params, state, storage, hub.slots) + 1):
                out[drain_offset + drain] = True
                limit = max(limit, most_cars(params, state, storage, drain))
    for cars in range(limit + 1):
        out[cars_offset + cars] = True


@implements(stepping.derive, DischargeParams)
def derive(
    params: DischargeParams, phase: int, state: np.ndarray, ints: np.ndarray, floats: np.ndarray
) -> None:
    dynamics.derive(params.hub, phase, state, ints, floats)
