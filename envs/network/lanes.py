"""The hour of `dynamics.py` for many networks at once, which tests hold to it bit for bit.

One network's hour is dozens of loops of one to three turns, and the processor spends longer on their turning
than on their sums. Here a block of envs is transposed, so that each entry of the state or the action is a row
with a lane for each env. Every innermost loop then runs over lanes, and becomes vector instructions.
"""

from typing import NamedTuple

import numpy as np

from ..core.rng import draw
from ..core.stepping import HOUR, LEVEL, StepSpec, begin, fill, load, observe
from ..core.vector import CLIPPED, PRESENT, TERMINATED, TRUNCATED
from ..jit.decorators import atomic_kernel, inline
from ..jit.hints import assume, local, unsigned
from ..jit.transposing import SIDE, transpose
from ..station.dynamics import energy_cost, serve, start_limit
from .dynamics import (
    CHARGING,
    EMPTY,
    EMPTY_DUE,
    END,
    FULL_DUE,
    STOCK,
    NetworkTables,
    end_value,
    queue_at,
    road_cost,
    station_features,
)
from .model import NetworkModel
from .roads import BACK, RECEIVER

LANES = 64
MANY_ENVS = 256  # fewer do not repay the longer compilation

# Rows of `Block.whole` and `Block.real`. The first ones are in the order of the model's counts and parts.
_ARRIVALS, _SERVED, _WAITING, _LOST, _STARTED, _FULLS, _EMPTIES, _CUT, _SUM, _JOINING = range(10)
_ENERGY, _WAITED, _TURNED_AWAY, _SHIPPING, _KWH = range(5)
_SHARED_FEATURES = 4


class Block(NamedTuple):
    """Each array is (rows, LANES). Lanes past the last env hold leftovers, which nothing reads back."""

    state: np.ndarray
    action: np.ndarray
    arrivals: np.ndarray
    whole: np.ndarray
    price: np.ndarray
    real: np.ndarray
    obs: np.ndarray


def new_block(model: NetworkModel) -> Block:
    return Block(
        state=np.zeros((len(model.start), LANES), np.int32),
        action=np.zeros((len(model.choices), LANES), np.int32),
        arrivals=np.zeros((model.count, LANES), np.int32),
        whole=np.zeros((_JOINING + 1, LANES), np.int32),
        price=np.zeros((model.count, LANES)),
        real=np.zeros((_KWH + 1, LANES)),
        obs=np.zeros((len(model.observation_names), LANES), np.float32),
    )


def suits_lanes(model: NetworkModel, envs: int) -> bool:
    """They need the built-in rules, enough envs and actions, and counts that 32 bits hold."""
    most = model.tables.batteries + model.tables.queues[:, 1].sum() + model.count * model.arrival_pmf.shape[2]
    return not model.has_own_rules and envs >= MANY_ENVS and len(model.choices) >= SIDE and bool(most < 2**31)


@inline
def _narrow(count: int) -> int:
    """numba adds in 64 bits, and vector instructions turn only 32 into a float."""
    return np.int32(count)  # type: ignore[return-value]


@inline
def _sum_rows(block: Block, first: int, last: int) -> None:
    fill(block.whole[_SUM], 0)
    for row in range(first, last):
        for k in range(LANES):
            block.whole[_SUM, k] += block.state[row, k]


@inline
def _send(tables: NetworkTables, block: Block, station: int) -> None:
    """Clip a station's starts and shipments, and take them from what it has."""
    at, ends, sums, stations = tables.layout[station], tables.roads.ends, block.whole, len(tables.bays)
    stock, empty, starts = block.state[at[STOCK]], block.state[at[EMPTY]], block.action[station]
    bays, dispatch_cost = tables.bays[station], tables.dispatch_cost
    _sum_rows(block, at[CHARGING], at[FULL_DUE])
    for k in range(LANES):
        count = min(starts[k], np.int32(start_limit(bays, empty[k], sums[_SUM, k])))
        sums[_CUT, k] |= starts[k] - count
        sums[_STARTED, k] += count
        starts[k], empty[k] = count, empty[k] - count
    for road in range(tables.roads.first[station], tables.roads.first[station + 1]):
        fulls, empties = block.action[stations + road], block.action[stations + len(ends) + road]
        ship_cost = tables.ship_cost[station, ends[road, RECEIVER]]
        _ship(fulls, stock, sums, _FULLS)
        _ship(empties, empty, sums, _EMPTIES)
        for k in range(LANES):
            block.real[_SHIPPING, k] -= road_cost(dispatch_cost, ship_cost, _narrow(fulls[k] + empties[k]))


@inline
def _ship(asked: np.ndarray, on_hand: np.ndarray, sums: np.ndarray, kind: int) -> None:
    for k in range(LANES):
        count = min(asked[k], max(on_hand[k], np.int32(0)))
        sums[_CUT, k] |= asked[k] - count
        sums[kind, k] += count
        asked[k], on_hand[k] = count, on_hand[k] - count


@inline
def _add(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(LANES):
        target[k] += source[k]


@inline
def _receive(tables: NetworkTables, block: Block, station: int) -> None:
    """Give the bays their hour, and move the batteries on their way here an hour on."""
    at, ends, state = tables.layout[station], tables.roads.ends, block.state
    joining, kwh, starts = block.whole[_JOINING], block.real[_KWH], block.action[station]
    drawn = tables.charge_kwh[station, 0]
    for k in range(LANES):
        joining[k], kwh[k] = starts[k], drawn * starts[k]
    for n in range(at[FULL_DUE] - at[CHARGING]):
        charging, drawn = state[at[CHARGING] + n], tables.charge_kwh[station, n + 1]
        for k in range(LANES):
            charging[k], joining[k] = joining[k], charging[k]
            kwh[k] += drawn * joining[k]
    for kind in range(2):
        due, sent = at[FULL_DUE + kind], block.action[len(tables.bays) + kind * len(ends) :]
        arriving = state[at[EMPTY]] if kind else joining
        for n in range(at[END] - at[EMPTY_DUE]):
            later, sooner = state[due + n], state[due + n - 1] if n else arriving
            for k in range(LANES):
                sooner[k], later[k] = sooner[k] + later[k], 0
        for road in range(tables.roads.first[station], tables.roads.first[station + 1]):
            hours = tables.travel_time[ends[road, RECEIVER], station]
            _add(sent[ends[road, BACK]], arriving if hours == 1 else state[due + hours - 2])


@inline
def _serve(tables: NetworkTables, block: Block, station: int) -> None:
    at, queue, sums, real = tables.layout[station], queue_at(tables, station), block.whole, block.real
    stock, empty = block.state[at[STOCK]], block.state[at[EMPTY]]
    arrivals, price = block.arrivals[station], block.price[station]
    for k in range(LANES):
        # As floats, which hold these exactly: a vector of 64-bit integers is slow to turn into costs.
        before, joining = np.float64(stock[k]), np.float64(sums[_JOINING, k])
        after, rewards, counts = serve(queue, before, np.float64(arrivals[k]), joining)  # type: ignore[arg-type]
        stock[k] = np.int32(after)
        empty[k] += np.int32(max(before, 0.0) + joining - max(after, 0.0))
        real[_ENERGY, k] -= energy_cost(price[k], real[_KWH, k])
        real[_WAITED, k] += rewards[0]
        real[_TURNED_AWAY, k] += rewards[1]
        sums[_ARRIVALS, k] += arrivals[k]
        sums[_SERVED, k] += np.int32(counts[1])
        sums[_WAITING, k] += np.int32(counts[2])
        sums[_LOST, k] += np.int32(counts[3])


@inline
def _observe(spec: StepSpec, tables: NetworkTables, block: Block) -> None:
    """All but the features that the stations share."""
    state, obs = block.state, block.obs
    for row in range(len(state)):
        scale = spec.scale[row]
        for k in range(LANES):
            obs[row, k] = np.float32(state[row, k]) * scale
    for station in range(len(tables.bays)):
        at, size, row = (
            tables.layout[station],
            tables.most_shipped[station],
            len(state) + _SHARED_FEATURES + 2 * station,
        )
        stock, empty, first, second = state[at[STOCK]], state[at[EMPTY]], obs[row], obs[row + 1]
        _sum_rows(block, at[CHARGING], at[EMPTY_DUE])
        for k in range(LANES):
            first[k], second[k] = station_features(size, _narrow(stock[k] + block.whole[_SUM, k]), empty[k])


@inline
def _draw(
    spec: StepSpec, tables: NetworkTables, block: Block, streams: np.ndarray, ended: np.ndarray
) -> None:
    """Draw the hour's chance, and move the hour and the price level on."""
    state, shared = block.state, block.obs[len(block.state) :]
    for k in range(len(streams)):
        if ended[k]:
            continue
        hour, level, stream = state[HOUR, k], unsigned(state[LEVEL, k]), local(streams[k], (0, 0))
        load(streams[k], stream)
        phase = unsigned(spec.phase[unsigned(hour)])
        next_level, aliases, price = (
            draw(stream, spec.chain[level]),
            spec.arrivals[phase],
            tables.price[phase, level],
        )
        for station in range(len(tables.bays)):
            block.arrivals[station, k], block.price[station, k] = (
                draw(stream, aliases[station]),
                price[station],
            )
        streams[k, 1] = stream[1]
        next_hour = unsigned(0 if hour + 1 == spec.hours and spec.continuing else hour + 1)
        state[HOUR, k], state[LEVEL, k], phase = next_hour, next_level, unsigned(spec.phase[next_hour])
        shared[0, k], shared[1, k] = (
            tables.price_feature[phase, unsigned(next_level)],
            tables.demand_feature[phase],
        )
        shared[2, k], shared[3, k] = tables.clock[next_hour, 0], tables.clock[next_hour, 1]


@atomic_kernel
def step_in_lanes(
    fixed: tuple[StepSpec, NetworkTables, np.ndarray, np.ndarray, np.ndarray, Block],
    actions: np.ndarray,
    obs: np.ndarray,
    rewards: np.ndarray,
    parts: np.ndarray,
    counts: np.ndarray,
    flags: np.ndarray,
) -> int:
    """As the vector env's own kernel."""
    spec, tables, states, streams, ended, block = fixed
    assume((block.state.shape[1] == LANES) & (block.action.shape[1] == LANES) & (block.obs.shape[1] == LANES))
    assume((block.whole.shape[1] == LANES) & (block.real.shape[1] == LANES))
    assume((block.arrivals.shape[1] == LANES) & (block.price.shape[1] == LANES) & (streams.shape[1] == 2))
    signs = ending = 0
    for i in range(len(states)):
        ended[i] |= states[i, HOUR] >= spec.hours  # only if threads share the env
        for j in range(actions.shape[1]):
            signs |= actions[i, j] | (spec.choices[j] - 1 - actions[i, j])
    if signs < 0:
        return -1
    blocks = -(-len(states) // LANES)
    for number in range(blocks):  # of even sizes, so that the last is not too small to transpose
        first, last = len(states) * number // blocks, len(states) * (number + 1) // blocks
        transpose(states[first:last], block.state)
        transpose(actions[first:last], block.action)
        _draw(spec, tables, block, streams[first:last], ended[first:last])
        for k in range(LANES):
            for row in range(_CUT + 1):
                block.whole[row, k] = 0
            for row in range(_KWH):
                block.real[row, k] = 0.0
        for station in range(len(tables.bays)):
            _send(tables, block, station)
        for station in range(len(tables.bays)):
            _receive(tables, block, station)
            _serve(tables, block, station)
        _observe(spec, tables, block)
        transpose(block.state, states[first:last])
        transpose(block.obs, obs[first:last])
        transpose(block.whole, counts[first:last])
        for k in range(last - first):
            i = first + k
            finished = states[i, HOUR] == spec.hours and not ended[i]
            reward = parts[i, _KWH] = end_value(tables, states[i]) if finished else 0.0
            for part in range(_KWH):
                parts[i, part] = block.real[part, k]
                reward += block.real[part, k]
            rewards[i], flags[CLIPPED, i] = reward, block.whole[_CUT, k] != 0
            if ended[i]:
                begin(spec, states[i], streams[i])
                observe(spec, tables, states[i], obs[i])
                rewards[i] = flags[CLIPPED, i] = 0
                fill(parts[i], 0)
                fill(counts[i], 0)
            flags[TRUNCATED, i], flags[PRESENT, i] = False, True
            ended[i] = flags[TERMINATED, i] = finished
            ending += finished
    return ending
