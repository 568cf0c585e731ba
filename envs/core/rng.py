"""The random number generator of the kernels (SplitMix64), and sampling by the alias method.

An `rng_state` is two uint64: the episode's key, and a counter. Every hour takes the same number of samples
and every episode has its own key. So a seed fixes demand and prices whatever the agent does, even if it ends
an episode early, and policies are compared on common random numbers.
"""

import numpy as np

from ..jit.decorators import allocating_kernel, inline, kernel
from ..jit.intrinsics import unsigned

KEY, COUNTER = 0, 1  # the indices in an `rng_state`

_COUNTER_STEP = np.uint64(0x9E3779B97F4A7C15)
_EPISODE_STEP = np.uint64(0xD1B54A32D192ED03)
_ALIAS_BITS = 24


def seed_key(seed: int) -> int:
    """The 64-bit key for a seed of any size."""
    return int(seed) % 2**64


def rng_states_for(seed: int, count: int) -> np.ndarray:
    """The (count, 2) RNG states of envs seeded `seed`, `seed + 1`, and so on."""
    rng_states = np.zeros((count, 2), np.uint64)
    rng_states[:, KEY] = np.uint64(seed_key(seed)) + np.arange(count, dtype=np.uint64)
    return rng_states


@inline
def _mix(word: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def next_episode(rng_state: np.ndarray) -> None:
    """Move `rng_state` to the next episode's key, whatever the last episode has sampled."""
    rng_state[KEY] = _mix(rng_state[KEY] + _EPISODE_STEP)
    rng_state[COUNTER] = rng_state[KEY]


@inline
def is_at_first_step(rng_states: np.ndarray, row: int) -> bool:
    """Whether the episode of this row has sampled nothing but its start."""
    return rng_states[row, COUNTER] - rng_states[row, KEY] == _COUNTER_STEP


@inline
def random_bits(rng_state: np.ndarray) -> int:
    """Sample 63 random bits."""
    rng_state[COUNTER] += _COUNTER_STEP
    return np.int64(_mix(rng_state[COUNTER]) >> np.uint64(1))  # type: ignore[return-value]


@inline
def random_below(rng_state: np.ndarray, limit: int) -> int:
    """Sample an integer uniformly from 0 to `limit - 1`, for a `limit` of at most 2**31."""
    return ((random_bits(rng_state) >> 31) * limit) >> 32


@allocating_kernel
def start_price_level(key: np.uint64, levels: int) -> int:
    """The price level with which the episode of this key starts."""
    return random_below(np.array([key, key]), levels)


@inline
def uniform(rng_state: np.ndarray) -> float:
    """Sample a float uniformly from [0, 1)."""
    return (random_bits(rng_state) >> 10) * 2.0**-53


@inline
def sample(rng_state: np.ndarray, aliases: np.ndarray) -> int:
    """Sample an index from one row of `alias_table`, without a branch for the processor to mispredict."""
    bits = random_bits(rng_state)
    if len(aliases) == 1:  # predictable, and it spares mixing the bits
        return 0
    column = (bits >> 32) & (len(aliases) - 1)
    entry = aliases[unsigned(column)]
    return column if bits & 0xFFFFFFFF < entry >> _ALIAS_BITS else entry & ((1 << _ALIAS_BITS) - 1)


@kernel
def _fill_aliases(scaled: np.ndarray, table: np.ndarray, small: np.ndarray, large: np.ndarray) -> None:
    """Vose's method: top up each column whose mass is below 1 from a column whose mass is above."""
    width = scaled.shape[1]
    for row in range(len(scaled)):
        mass = scaled[row]
        small_count = large_count = 0
        for column in range(width):
            table[row, column] = column
            if mass[column] < 1:
                small[small_count] = column
                small_count += 1
            else:
                large[large_count] = column
                large_count += 1
        while small_count and large_count:
            small_count -= 1
            column, donor = small[small_count], large[large_count - 1]
            table[row, column] = np.int64(mass[column] * 2.0**32 + 0.5) << _ALIAS_BITS | donor
            mass[donor] -= 1 - mass[column]
            if mass[donor] < 1:
                large_count -= 1
                small[small_count] = donor
                small_count += 1


def alias_table(pmf: np.ndarray) -> np.ndarray:
    """The alias tables for `sample`: (..., width) int64 from a (..., counts) `pmf`.

    The width is a power of 2. An entry packs a column's 32-bit acceptance threshold above its alias.
    """
    counts = pmf.shape[-1]
    width = 1 << (counts - 1).bit_length()
    scaled = np.zeros((pmf.size // counts, width))
    scaled[:, :counts] = pmf.reshape(-1, counts) * width
    table = np.empty(scaled.shape, np.int64)
    _fill_aliases(scaled, table, *np.empty((2, width), np.int64))
    return table.reshape(*pmf.shape[:-1], width)
