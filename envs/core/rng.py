"""Random draws inside kernels.

Each env owns two 64-bit words: its episode's key, and its place in that episode's SplitMix64 stream.
Every hour takes the same number of draws and every episode has its own key, so a seed fixes demand and
prices whatever the agent does, even if it ends an episode early.
"""

import numpy as np

from ..jit.decorators import allocating_kernel, inline
from ..jit.hints import unsigned

_DRAW_STEP = np.uint64(0x9E3779B97F4A7C15)
_EPISODE_STEP = np.uint64(0xD1B54A32D192ED03)
_ALIAS_BITS = 24


def seed_key(seed: int) -> int:
    return int(seed) % 2**64


def streams_for(seed: int, count: int) -> np.ndarray:
    """The streams of envs seeded `seed`, `seed + 1`, and so on."""
    streams = np.zeros((count, 2), np.uint64)
    streams[:, 0] = np.uint64(seed_key(seed)) + np.arange(count, dtype=np.uint64)
    return streams


@inline
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def next_episode(stream: np.ndarray) -> None:
    stream[0] = _mix(stream[0] + _EPISODE_STEP)
    stream[1] = stream[0]


@inline
def random_bits(stream: np.ndarray) -> int:
    """63 random bits."""
    stream[1] += _DRAW_STEP
    return np.int64(_mix(stream[1]) >> np.uint64(1))  # type: ignore[return-value]


@inline
def random_below(stream: np.ndarray, limit: int) -> int:
    return ((random_bits(stream) >> 31) * limit) >> 32


@allocating_kernel
def drawn_level(key: np.uint64, levels: int) -> int:
    """The price level with which the episode of this key starts."""
    return random_below(np.array([key, key]), levels)


@inline
def uniform(stream: np.ndarray) -> float:
    return (random_bits(stream) >> 10) * 2.0**-53


@inline
def draw(stream: np.ndarray, aliases: np.ndarray) -> int:
    """One draw from a row of `alias_table`, without a branch for the processor to mispredict."""
    bits = random_bits(stream)
    if len(aliases) == 1:  # predictable, and it spares mixing the bits
        return 0
    column = (bits >> 32) & (len(aliases) - 1)
    entry = aliases[unsigned(column)]
    return column if bits & 0xFFFFFFFF < entry >> _ALIAS_BITS else entry & (2**_ALIAS_BITS - 1)


@allocating_kernel
def _fill_aliases(scaled: np.ndarray, table: np.ndarray) -> None:
    """Vose's method: top up each column that is short from one that is over."""
    width = scaled.shape[1]
    short, over = np.empty(width, np.int64), np.empty(width, np.int64)
    for row in range(len(scaled)):
        mass = scaled[row]
        shorts = overs = 0
        for column in range(width):
            table[row, column] = column
            if mass[column] < 1:
                short[shorts] = column
                shorts += 1
            else:
                over[overs] = column
                overs += 1
        while shorts and overs:
            shorts -= 1
            column, donor = short[shorts], over[overs - 1]
            table[row, column] = int(mass[column] * 2.0**32 + 0.5) << _ALIAS_BITS | donor
            mass[donor] -= 1 - mass[column]
            if mass[donor] < 1:
                overs -= 1
                short[shorts] = donor
                shorts += 1


def alias_table(pmf: np.ndarray) -> np.ndarray:
    """Tables for `draw`, one for each distribution along the last axis of `pmf`."""
    counts = pmf.shape[-1]
    width = 1 << (counts - 1).bit_length()
    scaled = np.zeros((pmf.size // counts, width))
    scaled[:, :counts] = pmf.reshape(-1, counts) * width
    table = np.empty(scaled.shape, np.int64)
    _fill_aliases(scaled, table)
    return table.reshape(*pmf.shape[:-1], width)
