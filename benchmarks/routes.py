"""How a network's step grows with its stations and routes, on a ring: each station has two neighbours."""

from typing import Any

import gymnasium as gym
import numpy as np
from measuring import Row, Rows, paired_times, ratio
from stepping import ENVS, like_stations, stepper

SIZES = (10, 100)


def _ring(count: int) -> dict[str, Any]:
    return {**like_stations(count), "routes": [[i, (i + 1) % count] for i in range(count)]}


def _growth(label: str, envs: list[Any], peer: Any, steps: int) -> Rows:
    *times, cartpole = paired_times(*(stepper(env, steps) for env in (*envs, peer)), rounds=15)
    for count, time in zip(SIZES, times, strict=True):
        growth = f", {ratio(time, times[0])} the time of {SIZES[0]} stations" if count != SIZES[0] else ""
        yield Row(
            f"a ring of {count} stations, {label}",
            f"{1e6 * np.median(time) / steps / getattr(peer, 'num_envs', 1):.2f} us a step",
            f"{ratio(cartpole, time)} CartPole-v1{growth}",
        )


def measure() -> Rows:
    single = [gym.make("SwapNetwork-v0", **_ring(count)) for count in SIZES]
    yield from _growth("`gym.make`", single, gym.make("CartPole-v1"), 2_000)
    # One episode and its restart. The actions of 100 stations, drawn beforehand, take 4 MB a step.
    vector = [gym.make_vec("SwapNetwork-v0", ENVS, **_ring(count)) for count in SIZES]
    yield from _growth(f"{ENVS:,} envs", vector, gym.make_vec("CartPole-v1", ENVS), 169)
