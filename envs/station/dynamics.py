"""An hour at a station. The env and the network call these functions, and the tuned backup calls the parts.

`stock` is the number of full batteries, or minus the number of drivers waiting. `charging[n]` is the
number of batteries that have had n + 1 hours in a bay.
"""

from typing import NamedTuple

import numpy as np

from ..core import stepping
from ..core.stepping import HOUR, LEVEL, Outcome
from ..jit.decorators import implements, inline
from ..jit.hints import unsigned

STOCK, CHARGING = 2, 3


class Queue(NamedTuple):
    wait_cost: float
    max_waiting: int
    lost_cost: float


class StationTables(NamedTuple):
    batteries: int
    bays: int
    queue: Queue
    end_price: float
    charge_kwh: np.ndarray  # (hours of a charge,)
    price: np.ndarray  # (period, levels) per MWh
    price_feature: np.ndarray  # (period, levels)
    demand_feature: np.ndarray  # (period,)
    clock: np.ndarray  # (hours + 1, 2)


@inline
def total(counts: np.ndarray) -> int:
    result = 0
    for i in range(len(counts)):
        result += counts[i]
    return result


@inline
def empty_batteries(batteries: int, stock: int, in_bays: int) -> int:
    return batteries - max(stock, 0) - in_bays


@inline
def start_limit(bays: int, empty: int, in_bays: int) -> int:
    return min(empty, bays - in_bays)


@inline
def energy_cost(price: float, kwh: float) -> float:
    return price * kwh * 1e-3


@inline
def charge(charge_kwh: np.ndarray, charging: np.ndarray, starts: int) -> tuple[float, int]:
    """Give every battery in a bay its hour, in place. Return the kWh drawn and the batteries finished."""
    kwh = charge_kwh[0] * starts
    moving = starts
    for n in range(len(charging)):
        charging[n], moving = moving, charging[n]
        kwh += charge_kwh[n + 1] * moving
    return kwh, moving


@inline
def wait(queue: Queue, stock: int, arrivals: int) -> tuple[int, float]:
    """The drivers who wait through this hour, and their cost."""
    waiting = max(arrivals - stock, 0)
    return waiting, queue.wait_cost * waiting


@inline
def turn_away(queue: Queue, balance: int) -> tuple[int, int, float]:
    """From full batteries less drivers at the end of an hour: the stock, the drivers lost, their cost."""
    lost = max(-queue.max_waiting - balance, 0)
    return balance + lost, lost, queue.lost_cost * lost


@inline
def serve(
    queue: Queue, stock: int, arrivals: int, joining: int
) -> tuple[int, tuple[float, float], tuple[int, int, int, int]]:
    """Drivers arrive, then full batteries join. Return the new stock, the rewards and the counts."""
    waiting, wait_cost = wait(queue, stock, arrivals)
    new_stock, lost, lost_cost = turn_away(queue, stock + joining - arrivals)
    served_at_once = min(arrivals, max(stock, 0))
    return new_stock, (0.0 - wait_cost, 0.0 - lost_cost), (arrivals, served_at_once, waiting, lost)


@inline
def refill_kwh(charge_kwh: np.ndarray, stock: int, empty: int, charging: np.ndarray) -> float:
    """The energy to serve everyone waiting and then fill every battery."""
    kwh = remaining = 0.0
    for n in range(len(charging), 0, -1):
        remaining += charge_kwh[n]
        kwh += remaining * charging[n - 1]
    return kwh + (remaining + charge_kwh[0]) * (empty + max(-stock, 0))


@inline
def max_starts(tables: StationTables, state: np.ndarray) -> int:
    in_bays = total(state[CHARGING:])
    return start_limit(tables.bays, empty_batteries(tables.batteries, state[STOCK], in_bays), in_bays)


@implements(stepping.possible, StationTables)
def possible(tables: StationTables, state: np.ndarray) -> bool:
    return max_starts(tables, state) >= 0


@implements(stepping.clip, StationTables)
def clip(tables: StationTables, state: np.ndarray, action: np.ndarray) -> bool:
    asked, limit = action[0], max_starts(tables, state)
    action[0] = min(asked, limit)
    return asked > limit


@implements(stepping.advance, StationTables)
def advance(
    tables: StationTables, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    kwh, finished = charge(tables.charge_kwh, state[CHARGING:], action[0])
    energy = energy_cost(tables.price[unsigned(phase), unsigned(state[LEVEL])], kwh)
    state[STOCK], rewards, counts = serve(tables.queue, state[STOCK], arrivals[0], finished)
    return (0.0 - energy, *rewards), (*counts, action[0]), False


@implements(stepping.end_value, StationTables)
def end_value(tables: StationTables, state: np.ndarray) -> float:
    charging = state[CHARGING:]
    empty = empty_batteries(tables.batteries, state[STOCK], total(charging))
    return 0.0 - energy_cost(tables.end_price, refill_kwh(tables.charge_kwh, state[STOCK], empty, charging))


@implements(stepping.features, StationTables)
def features(tables: StationTables, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    empty = empty_batteries(tables.batteries, state[STOCK], total(state[CHARGING:]))
    out[0] = np.float32(empty) / np.float32(max(tables.batteries, 1))
    out[1] = tables.price_feature[unsigned(phase), unsigned(state[LEVEL])]
    out[2] = tables.demand_feature[unsigned(phase)]
    clock = tables.clock[unsigned(state[HOUR])]
    out[3], out[4] = clock[0], clock[1]


@implements(stepping.mask, StationTables)
def mask(tables: StationTables, state: np.ndarray, out: np.ndarray) -> None:
    limit = max_starts(tables, state)
    for starts in range(len(out)):
        out[starts] = starts <= limit


@implements(stepping.derive, StationTables)
def derive(tables: StationTables, phase: int, state: np.ndarray, whole: np.ndarray, real: np.ndarray) -> None:
    whole[0] = empty_batteries(tables.batteries, state[STOCK], total(state[CHARGING:]))
    whole[1], whole[2] = max_starts(tables, state), max(-state[STOCK], 0)
    real[0] = tables.price[phase, state[LEVEL]]
