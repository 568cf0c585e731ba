"""Spreading kernels over plain threads. `parallel=True` would leave an OpenMP pool, which kills forks."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Protocol, TypeVar

import numba

Result = TypeVar("Result")


class WorkerPool(Protocol):
    def __call__(self, job: Callable[[int, int], Result]) -> list[Result]:
        """Call `job(worker, workers)` on each thread, and return the results."""


def core_count() -> int:
    """The cores this process may use, or `NUMBA_NUM_THREADS`."""
    return min(numba.config.NUMBA_NUM_THREADS, os.cpu_count() or 1)


def share(count: int, worker: int, workers: int) -> slice:
    """A worker's part of `count` items."""
    return slice(count * worker // workers, count * (worker + 1) // workers)


@contextmanager
def worker_pool(size: int) -> Iterator[WorkerPool]:
    with ThreadPoolExecutor(max(size - 1, 1)) as pool:

        def run(job: Callable[[int, int], Result]) -> list[Result]:
            others = [pool.submit(job, worker, size) for worker in range(1, size)]
            return [job(0, size), *(other.result() for other in others)]

        yield run
