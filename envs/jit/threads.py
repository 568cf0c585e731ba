"""Spreading kernels over plain threads. `parallel=True` would leave an OpenMP pool, which kills forks."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Event, RLock
from typing import Protocol, TypeVar
from weakref import WeakKeyDictionary

import numba

from ..utils.progress import stop_signal

Result = TypeVar("Result")

# Set within a job of `concurrently`: the workers that still have work.
_busy: ContextVar[set[int]] = ContextVar("busy")


class WorkerPool(Protocol):
    def __call__(self, job: Callable[[int, int], Result]) -> list[Result]:
        """Call `job(worker, workers)` on each thread, and return the results."""


def _all_cores() -> int:
    return min(numba.config.NUMBA_NUM_THREADS, os.cpu_count() or 1)


def core_count() -> int:
    """The cores this process may use, or `NUMBA_NUM_THREADS`, less those of jobs that run beside this one."""
    return max(_all_cores() - max(len(_busy.get(())) - 1, 0), 1)


_LOCKS: "WeakKeyDictionary[object, RLock]" = WeakKeyDictionary()


def lock_of(owner: object) -> "RLock":
    """The lock of `owner`. It is kept outside the object, which can then still be copied and pickled."""
    return _LOCKS.setdefault(owner, RLock())


def serialised(function: Callable[..., Result]) -> Callable[..., Result]:
    """Wrap `function` in a lock, so that one thread at a time runs it."""
    lock = RLock()

    def call(*arguments: object) -> Result:
        with lock:
            return function(*arguments)

    return call


def worker_slice(count: int, worker: int, workers: int) -> slice:
    """The slice of `count` items that falls to one worker."""
    return slice(count * worker // workers, count * (worker + 1) // workers)


@contextmanager
def worker_pool(size: int) -> Iterator[WorkerPool]:
    """A pool of `size` workers, of which the calling thread is the first."""
    with ThreadPoolExecutor(max(size - 1, 1)) as pool:

        def run(job: Callable[[int, int], Result]) -> list[Result]:
            others = [pool.submit(job, worker, size) for worker in range(1, size)]
            return [job(0, size), *(other.result() for other in others)]

        yield run


def concurrently(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run independent jobs on threads, and return their results. They start in order: put the longest first.

    Only kernels and solvers that release the GIL overlap, with each other or with one compilation.
    """
    size = max(min(_all_cores(), len(jobs)), 1)
    waiting, results, busy, stop = deque(range(size, len(jobs))), {}, set(range(size)), Event()

    def work(worker: int) -> None:
        _busy.set(busy)
        if worker:
            stop_signal.set(stop)
        number = worker
        try:
            while number < len(jobs):
                results[number] = jobs[number]()
                try:
                    number = waiting.popleft()
                except IndexError:
                    return
        finally:
            waiting.clear()  # after a failure, the other threads begin no more
            busy.discard(worker)

    with worker_pool(size) as run:
        try:
            run(lambda worker, _: copy_context().run(work, worker))
        finally:
            stop.set()
    return [results[number] for number in range(len(jobs))]
