"""Child processes that end when their parent does, even if it is killed outright.

A killed process can clean up nothing, and a busy child notices nothing. So a third process watches both.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import psutil

_POLL_SECONDS = 0.25


def process_tree(process: psutil.Process) -> list[psutil.Process]:
    """A process and all its descendants, or [] if it has ended."""
    with suppress(psutil.Error):
        return [process, *process.children(recursive=True)]
    return []


def _alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _kill(processes: Sequence[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def _kill_all(child: psutil.Process, seen: Iterable[psutil.Process] = ()) -> None:
    """Kill the child, its descendants, and its process group, which also holds those that were orphaned."""
    _kill([*process_tree(child), *seen])
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)


@contextmanager
def watched_process(command: Sequence[str], **options: object) -> Iterator[psutil.Popen]:
    """Start a child as `subprocess.Popen` does. It and its descendants end with the block, or with us.

    The child leads a process group of its own, so a terminal's Ctrl-C reaches only the caller.
    """
    child = psutil.Popen(command, start_new_session=True, **options)
    try:
        watchdog = subprocess.Popen(
            [sys.executable, "-P", __file__, str(psutil.Process().pid), str(child.pid)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # so that a signal to our whole group spares it
        )
        try:
            yield child
        finally:
            _kill_all(child)
            watchdog.terminate()
            watchdog.wait()
    finally:
        _kill([child])
        child.wait()


def _watch(parent_id: int, child_id: int) -> None:
    """The watchdog process: wait until the parent ends, and then kill the child and its descendants."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    child = psutil.Process(child_id)
    seen: set[psutil.Process] = set()  # descendants, which lose their link to the child when it ends
    try:
        parent = psutil.Process(parent_id)
        while _alive(parent):
            seen = {process for process in (*seen, *process_tree(child)) if _alive(process)}
            time.sleep(_POLL_SECONDS)
    finally:
        _kill_all(child, seen)


if __name__ == "__main__":
    _watch(int(sys.argv[1]), int(sys.argv[2]))
