"""The hour of `dynamics.py` for many networks at once, with SIMD across envs. Tests hold it to the same bits.

One network's hour is dozens of loops of one to three iterations, whose overhead exceeds their arithmetic.
Here a block of envs is transposed into a structure of arrays: each entry of the state or the action is a row,
and column k belongs to env k. Every innermost loop then runs over envs, and is vectorised.
"""

from typing import NamedTuple

import numpy as np

from ..core.rng import sample
from ..core.stepping import HOUR, LEVEL, StepSpec, fill, load, observe, reset_state
from ..core.vector_env import CLIPPED, PRESENT, TERMINATED, TRUNCATED
from ..jit.decorators import atomic_kernel, inline
from ..jit.intrinsics import assume, local, unsigned
from ..jit.transposing import SIDE, transpose
from ..station.dynamics import energy_cost, serve, start_limit
from . import dynamics
from .dynamics import CHARGING, EMPTY, EMPTY_DUE, END, FULL_DUE, SHARED_FEATURES, STOCK, NetworkParams
from .model import NetworkModel
from .roads import BACK, RECEIVER

BLOCK_SIZE = 64
MIN_ENVS = 256  # fewer do not repay the longer compilation

# Rows of `Block.counts` and `Block.rewards`, which begin in the order of the model's counts and reward parts.
# `_EXCESS` is not 0 where an action was clipped. `_TOTAL`, `_JOINING` and `_KWH` hold one station's figures.
_ARRIVALS, _SERVED, _WAITING, _LOST, _STARTED, _FULLS, _EMPTIES, _EXCESS, _TOTAL, _JOINING = range(10)
_ENERGY, _WAITING_REWARD, _LOST_REWARD, _SHIPPING, _KWH = range(5)
_PARTS = _KWH  # the number of reward parts before the end value


class Block(NamedTuple):
    """The buffers of one block of envs, each (rows, BLOCK_SIZE). Columns past the last env are ignored."""

    state: np.ndarray
    action: np.ndarray
    arrivals: np.ndarray
    counts: np.ndarray  # int32: the model's counts summed over stations, and then scratch rows
    price: np.ndarray
    rewards: np.ndarray  # float64: the reward parts summed over stations, and then a scratch row
    obs: np.ndarray


def new_block(model: NetworkModel) -> Block:
    return Block(
        state=np.zeros((len(model.start), BLOCK_SIZE), np.int32),
        action=np.zeros((len(model.choices), BLOCK_SIZE), np.int32),
        arrivals=np.zeros((model.count, BLOCK_SIZE), np.int32),
        counts=np.zeros((_JOINING + 1, BLOCK_SIZE), np.int32),
        price=np.zeros((model.count, BLOCK_SIZE)),
        rewards=np.zeros((_KWH + 1, BLOCK_SIZE)),
        obs=np.zeros((len(model.observation_names), BLOCK_SIZE), np.float32),
    )


def can_step_in_blocks(model: NetworkModel, envs: int) -> bool:
    """Whether the model has the built-in rules, enough envs and actions, and counts that fit in 32 bits."""
    params = model.step_params
    drivers = params.queues[:, dynamics.MAX_WAITING].sum() + model.count * model.arrival_pmf.shape[2]
    fits_int32 = bool(params.batteries + drivers < 2**31)
    return not model.has_own_rules and envs >= MIN_ENVS and len(model.choices) >= SIDE and fits_int32


@inline
def _int32(count: int) -> int:
    """Narrow a count, as numba adds in 64 bits and vector instructions convert only 32 to a float."""
    return np.int32(count)  # type: ignore[return-value]


@inline
def _sum_rows(block: Block, first: int, last: int) -> None:
    """Sum the state's rows from `first` up to `last` into the row `_TOTAL`."""
    fill(block.counts[_TOTAL], 0)
    for row in range(first, last):
        for k in range(BLOCK_SIZE):
            block.counts[_TOTAL, k] += block.state[row, k]


@inline
def _send(params: NetworkParams, block: Block, station: int) -> None:
    """Clip a station's starts and shipments, and take them from what it has."""
    at, ends, sums, stations = params.layout[station], params.roads.ends, block.counts, len(params.bays)
    stock, empty, starts = block.state[at[STOCK]], block.state[at[EMPTY]], block.action[station]
    bays, dispatch_cost = params.bays[station], params.dispatch_cost
    _sum_rows(block, at[CHARGING], at[FULL_DUE])
    for k in range(BLOCK_SIZE):
        count = min(starts[k], np.int32(start_limit(bays, empty[k], sums[_TOTAL, k])))
        sums[_EXCESS, k] |= starts[k] - count
        sums[_STARTED, k] += count
        starts[k], empty[k] = count, empty[k] - count
    for road in range(params.roads.first[station], params.roads.first[station + 1]):
        fulls, empties = block.action[stations + road], block.action[stations + len(ends) + road]
        ship_cost = params.ship_cost[station, ends[road, RECEIVER]]
        _ship(fulls, stock, sums, _FULLS)
        _ship(empties, empty, sums, _EMPTIES)
        for k in range(BLOCK_SIZE):
            shipped = _int32(fulls[k] + empties[k])
            block.rewards[_SHIPPING, k] -= dynamics.road_cost(dispatch_cost, ship_cost, shipped)


@inline
def _ship(asked: np.ndarray, on_hand: np.ndarray, sums: np.ndarray, kind: int) -> None:
    """Clip one road's shipments in place, take them from `on_hand`, and count them in row `kind`."""
    for k in range(BLOCK_SIZE):
        count = min(asked[k], max(on_hand[k], np.int32(0)))
        sums[_EXCESS, k] |= asked[k] - count
        sums[kind, k] += count
        asked[k], on_hand[k] = count, on_hand[k] - count


@inline
def _add(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(BLOCK_SIZE):
        target[k] += source[k]


@inline
def _receive(params: NetworkParams, block: Block, station: int) -> None:
    """Give the bays their hour, and move the batteries on their way here an hour on."""
    at, ends, state = params.layout[station], params.roads.ends, block.state
    joining, kwh, starts = block.counts[_JOINING], block.rewards[_KWH], block.action[station]
    hour_kwh = params.charge_kwh[station, 0]
    for k in range(BLOCK_SIZE):
        joining[k], kwh[k] = starts[k], hour_kwh * starts[k]
    for n in range(at[FULL_DUE] - at[CHARGING]):
        charging, hour_kwh = state[at[CHARGING] + n], params.charge_kwh[station, n + 1]
        for k in range(BLOCK_SIZE):
            charging[k], joining[k] = joining[k], charging[k]
            kwh[k] += hour_kwh * joining[k]
    for kind in range(2):
        due, sent = at[FULL_DUE + kind], block.action[len(params.bays) + kind * len(ends) :]
        arriving = state[at[EMPTY]] if kind else joining
        for n in range(at[END] - at[EMPTY_DUE]):
            farther, nearer = state[due + n], state[due + n - 1] if n else arriving
            for k in range(BLOCK_SIZE):
                nearer[k], farther[k] = nearer[k] + farther[k], 0
        for road in range(params.roads.first[station], params.roads.first[station + 1]):
            hours = params.travel_time[ends[road, RECEIVER], station]
            _add(sent[ends[road, BACK]], arriving if hours == 1 else state[due + hours - 2])


@inline
def _serve(params: NetworkParams, block: Block, station: int) -> None:
    """Serve a station's drivers after `_receive`, and add its rewards and counts to the block's sums."""
    at, queue = params.layout[station], dynamics.queue_at(params, station)
    sums, rewards = block.counts, block.rewards
    stock, empty = block.state[at[STOCK]], block.state[at[EMPTY]]
    arrivals, price = block.arrivals[station], block.price[station]
    for k in range(BLOCK_SIZE):
        # As floats, which hold these exactly: a vector of 64-bit integers is slow to turn into costs.
        before, joining = np.float64(stock[k]), np.float64(sums[_JOINING, k])
        after, (for_waiting, for_lost), counts = serve(queue, before, np.float64(arrivals[k]), joining)  # type: ignore[arg-type]
        _, served, waiting, lost = counts
        stock[k] = np.int32(after)
        empty[k] += np.int32(max(before, 0.0) + joining - max(after, 0.0))
        rewards[_ENERGY, k] -= energy_cost(price[k], rewards[_KWH, k])
        rewards[_WAITING_REWARD, k] += for_waiting
        rewards[_LOST_REWARD, k] += for_lost
        sums[_ARRIVALS, k] += arrivals[k]
        sums[_SERVED, k] += np.int32(served)
        sums[_WAITING, k] += np.int32(waiting)
        sums[_LOST, k] += np.int32(lost)


@inline
def _observe(spec: StepSpec, params: NetworkParams, block: Block) -> None:
    """Fill the observations, except for the shared features, which `_sample_hour` fills."""
    state, obs = block.state, block.obs
    for row in range(len(state)):
        scale = spec.scale[row]
        for k in range(BLOCK_SIZE):
            obs[row, k] = np.float32(state[row, k]) * scale
    for station in range(len(params.bays)):
        at, size = params.layout[station], params.most_shipped[station]
        row = len(state) + SHARED_FEATURES + 2 * station
        stock, empty, first, second = state[at[STOCK]], state[at[EMPTY]], obs[row], obs[row + 1]
        _sum_rows(block, at[CHARGING], at[EMPTY_DUE])
        for k in range(BLOCK_SIZE):
            position = _int32(stock[k] + block.counts[_TOTAL, k])
            first[k], second[k] = dynamics.station_features(size, position, empty[k])


@inline
def _sample_hour(
    spec: StepSpec, params: NetworkParams, block: Block, rng_states: np.ndarray, ended: np.ndarray
) -> None:
    """Sample each env's arrivals and next price level, advance its hour, and fill its shared features."""
    state, shared = block.state, block.obs[len(block.state) :]
    for k in range(len(rng_states)):
        if ended[k]:
            continue
        hour, level, rng_state = state[HOUR, k], unsigned(state[LEVEL, k]), local(rng_states[k], (0, 0))
        load(rng_states[k], rng_state)
        phase = unsigned(spec.phase[unsigned(hour)])
        next_level = sample(rng_state, spec.chain[level])
        aliases, price = spec.arrivals[phase], params.price[phase, level]
        for station in range(len(params.bays)):
            arrivals = sample(rng_state, aliases[station])
            block.arrivals[station, k], block.price[station, k] = arrivals, price[station]
        rng_states[k, 1] = rng_state[1]  # only the counter has moved, and not the episode's key
        next_hour = unsigned(0 if hour + 1 == spec.hours and spec.continuing else hour + 1)
        state[HOUR, k], state[LEVEL, k], phase = next_hour, next_level, unsigned(spec.phase[next_hour])
        price_feature = params.price_feature[phase, unsigned(next_level)]
        shared[0, k], shared[1, k] = price_feature, params.demand_feature[phase]
        shared[2, k], shared[3, k] = params.clock[next_hour, 0], params.clock[next_hour, 1]


@atomic_kernel
def step_in_blocks(
    step_args: tuple[StepSpec, NetworkParams, np.ndarray, np.ndarray, np.ndarray, Block],
    actions: np.ndarray,
    obs: np.ndarray,
    rewards: np.ndarray,
    parts: np.ndarray,
    counts: np.ndarray,
    flags: np.ndarray,
) -> int:
    """Step each env, or restart it if it has ended. Return how many end now, or -1 for a bad action.

    The arrays and the result are those of the generic kernel in `core/vector_env.py`.
    """
    spec, params, states, rng_states, ended, block = step_args
    assume((block.state.shape[1] == BLOCK_SIZE) & (block.action.shape[1] == BLOCK_SIZE))
    assume((block.counts.shape[1] == BLOCK_SIZE) & (block.rewards.shape[1] == BLOCK_SIZE))
    assume((block.arrivals.shape[1] == BLOCK_SIZE) & (block.price.shape[1] == BLOCK_SIZE))
    assume((block.obs.shape[1] == BLOCK_SIZE) & (rng_states.shape[1] == 2))
    sign_bits = ending = 0
    for i in range(len(states)):
        ended[i] |= states[i, HOUR] >= spec.hours  # only if threads share the env
        for j in range(actions.shape[1]):
            sign_bits |= actions[i, j] | (spec.choices[j] - 1 - actions[i, j])
    if sign_bits < 0:  # some entry is negative, or past its last choice
        return -1
    blocks = -(-len(states) // BLOCK_SIZE)
    for number in range(blocks):  # of even sizes, so that the last is not too small to transpose
        first, last = len(states) * number // blocks, len(states) * (number + 1) // blocks
        transpose(states[first:last], block.state)
        transpose(actions[first:last], block.action)
        _sample_hour(spec, params, block, rng_states[first:last], ended[first:last])
        for k in range(BLOCK_SIZE):
            for row in range(_EXCESS + 1):
                block.counts[row, k] = 0
            for row in range(_PARTS):
                block.rewards[row, k] = 0.0
        for station in range(len(params.bays)):
            _send(params, block, station)
        for station in range(len(params.bays)):
            _receive(params, block, station)
            _serve(params, block, station)
        _observe(spec, params, block)
        transpose(block.state, states[first:last])
        transpose(block.obs, obs[first:last])
        transpose(block.counts, counts[first:last])
        for k in range(last - first):
            i = first + k
            finished = states[i, HOUR] == spec.hours and not ended[i]
            reward = parts[i, _PARTS] = dynamics.end_value(params, states[i]) if finished else 0.0
            for part in range(_PARTS):
                parts[i, part] = block.rewards[part, k]
                reward += block.rewards[part, k]
            rewards[i], flags[CLIPPED, i] = reward, block.counts[_EXCESS, k] != 0
            if ended[i]:
                reset_state(spec, states[i], rng_states[i])
                observe(spec, params, states[i], obs[i])
                rewards[i] = flags[CLIPPED, i] = 0
                fill(parts[i], 0)
                fill(counts[i], 0)
            flags[TRUNCATED, i], flags[PRESENT, i] = False, True
            ended[i] = flags[TERMINATED, i] = finished
            ending += finished
    return ending
