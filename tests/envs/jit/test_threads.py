import threading

import pytest

from swapgym.envs.jit import threads
from swapgym.envs.utils.progress import progress_bar


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "_all_cores", lambda: 2)


def test_jobs_overlap_share_the_cores_and_keep_their_order():
    both = threading.Barrier(2, timeout=60)

    def meet():
        both.wait()
        cores = threads.core_count()
        both.wait()
        return cores

    assert threads.concurrently([meet, meet, lambda: "c", lambda: "d"]) == [1, 1, "c", "d"]
    assert threads.core_count() == 2 and threads.concurrently([]) == []


@pytest.mark.parametrize("failing", [0, 1])
def test_a_failure_is_raised(failing):
    jobs = [lambda: 1, lambda: 1]
    jobs[failing] = lambda: 1 // 0
    with pytest.raises(ZeroDivisionError):
        threads.concurrently(jobs)


def test_an_interrupt_stops_the_other_job():
    finished = []

    def interrupted():
        raise KeyboardInterrupt

    def long():
        with progress_bar("", None) as bar:
            for _ in range(10**8):
                bar.update()
        finished.append(True)

    with pytest.raises(KeyboardInterrupt):
        threads.concurrently([interrupted, long])
    assert not finished
