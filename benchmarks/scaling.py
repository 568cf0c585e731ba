"""How time and memory grow when one dimension is ten times as large. Each case has a process of its own."""

import sys
import tracemalloc
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from measuring import Row, Rows, in_new_process, paired_times
from stepping import like_stations, stepper

import swapgym


def _network(count: int) -> Any:
    return gym.make("SwapNetwork-v0", **like_stations(count))


def _solver(env_id: str, **fields: Any) -> Callable[[], object]:
    return lambda: swapgym.solve(gym.make(env_id, **fields), cache=False)


# What grows, from which size, and the job at a size.
CASES: dict[str, tuple[int, Callable[[int], Callable[[], object]]]] = {
    "station envs, 170 steps": (1024, lambda n: stepper(gym.make_vec("SwapStation-v0", n), 170)),
    "station horizon, a solve": (168, lambda n: _solver("SwapStation-v0", horizon=n)),
    "station batteries, a solve": (24, lambda n: _solver("SwapStation-v0", batteries=n)),
    "SAIRP batteries and plugs, a solve": (7, lambda n: _solver("SAIRP-v0", batteries=n, plugs=n)),
    "network stations with no `routes`, 500 steps": (10, lambda n: stepper(_network(n), 500)),
}


def _cost(case: str, size: int) -> None:
    job = CASES[case][1](size)
    seconds = np.median(paired_times(job, rounds=5))
    tracemalloc.start()
    job()
    print(seconds, tracemalloc.get_traced_memory()[1] / 1e6)


def measure() -> Rows:
    for case, (size, _) in CASES.items():
        (time, memory), (more_time, more_memory) = (
            map(float, in_new_process(__file__, case, str(n))[2].split()) for n in (size, 10 * size)
        )
        actions = ""
        if "network" in case:
            growth = _network(10 * size).action_space.shape[0] / _network(size).action_space.shape[0]
            actions = f"; the action is {growth:.0f}x as long"
        yield Row(
            f"{case}: {size:,} to {10 * size:,}",
            f"{1e3 * time:,.1f} to {1e3 * more_time:,.1f} ms, {memory:,.2f} to {more_memory:,.2f} MB",
            f"{more_time / time:.1f}x the time, {more_memory / memory:.1f}x the memory{actions}",
        )


if __name__ == "__main__":
    _cost(sys.argv[1], int(sys.argv[2]))
