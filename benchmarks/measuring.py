"""Timing that holds up on a busy machine: peers take turns, and each round gives one ratio."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    what: str
    figure: str
    beside: str = ""


Rows = Iterator[Row]


def paired_times(*jobs: Callable[[], object], rounds: int = 7) -> np.ndarray:
    """The (jobs, rounds) seconds that the jobs take in turns, after a first round that compiles them."""
    return np.array([[seconds(job) for job in jobs] for _ in range(rounds + 1)])[1:].T


def ratio(numerators: np.ndarray, denominators: np.ndarray) -> str:
    """The median of the rounds' ratios, with their quartiles, or with their range if they are few."""
    ratios = np.divide(numerators, denominators)
    median, *ends = np.quantile(ratios, [0.5, 0.25, 0.75] if len(ratios) > 5 else [0.5, 0, 1])
    digits = 2 if median < 10 else 0
    return f"{median:.{digits}f}x ({ends[0]:.{digits}f} to {ends[1]:.{digits}f})"


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def in_new_process(
    *arguments: str, python: str = sys.executable, **environment: str
) -> tuple[float, float, str]:
    """Run Python with `arguments`. Return the seconds, the peak memory in GB, and what it printed."""
    settings = {**os.environ, "SWAPGYM_PROGRESS": "0", **environment}
    # A child's peak memory starts from its parent's size, so a small process stands between.
    done = subprocess.run(
        [python, __file__, *arguments], stdout=subprocess.PIPE, text=True, env=settings, check=True
    )
    printed, _, figures = done.stdout.rstrip().rpartition("\n")
    taken, gigabytes = map(float, figures.split())
    return taken, gigabytes, printed


if __name__ == "__main__":
    taken = seconds(lambda: subprocess.run([sys.executable, *sys.argv[1:]], check=True))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"\n{taken} {peak / (1e9 if sys.platform == 'darwin' else 1e6)}")
