"""Running a submission in a process of its own, under limits. This stops accidents, not attacks."""

import json
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypedDict

import psutil

from swapgym.envs.utils.watchdog import process_tree, watched_process

from .worker import FlatArray

_WALL_FACTOR = 4  # the limit is on processor time, so that a busy machine costs no points
_OUT_OF_TIME = "the time for grading the whole submission ran out"
GRADING_VARIABLE = "SWAPGYM_GRADING"  # set in a submission's process


class Limits(NamedTuple):
    """The time and memory that one submission may use."""

    seconds: float  # for loading the file, and for each question
    megabytes: float
    deadline: float = math.inf  # as `time.time()` counts


class Reply(TypedDict, total=False):
    """What the harness writes for a question."""

    answers: list[list[FlatArray]]  # by case, each part of what the function returned
    error: str  # in place of the answers
    notes: list[str]  # on loading the file
    empty: bool  # whether the file has none of the graded functions
    broken: bool  # whether it is empty because it does not load
    solver: bool  # whether a graded function has called the reference solver
    solution: bool  # whether the submission has tried to read a worked solution


def _usage(processes: list[psutil.Process]) -> tuple[float, float]:
    """The processes' total processor time in seconds, and their memory in MB."""
    seconds = megabytes = 0.0
    for process in processes:
        with suppress(psutil.Error):
            times = process.cpu_times()
            seconds += times.user + times.system
            megabytes += process.memory_info().rss / 1e6
    return seconds, megabytes


def _watch(child: psutil.Popen, awaited: list[Path], limits: Limits, stop: threading.Event) -> str:
    """Wait for the child to write each file in turn. Return why one did not come, or "" if all did."""
    used_before = 0.0
    for path in awaited:
        started, used = time.monotonic(), used_before
        while not path.exists():
            if stop.is_set() or (child.poll() is not None and not path.exists()):
                return f"it ended the Python process, with status {child.returncode}"
            used, megabytes = _usage(process_tree(child))
            if megabytes > limits.megabytes:
                return f"it used more than {limits.megabytes:,g} MB of memory"
            waited = time.monotonic() - started
            if used - used_before > limits.seconds or waited > _WALL_FACTOR * limits.seconds:
                return (
                    f"it ran for more than {limits.seconds:g} seconds. Look for an endless loop, or a list "
                    "that grows and is never cleared"
                )
            if time.time() > limits.deadline:
                return _OUT_OF_TIME
            time.sleep(0.05)
        used_before = used
    return ""


def _environment() -> dict[str, str]:
    threads = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
    ones = dict.fromkeys((*threads, "PYTHONUTF8", GRADING_VARIABLE), "1")
    return {**os.environ, **ones, "MPLBACKEND": "agg", "PYTHONHASHSEED": "0"}


def run_submission(
    path: Path,
    tasks: Path,
    count: int,
    limits: Limits,
    stop: threading.Event,
    folder: Path | None = None,
    needed_only: bool = False,
) -> list[Reply]:
    """Run a submission, and return a reply for each question, with its `answers` or its `error`.

    If the process has to be killed during one question, a new process goes on with the next.

    Args:
        folder: a copy of the student's files, among which the script runs. By default an empty folder.
        needed_only: run only the top-level statements that the graded functions need. That is also the second
            try, if the whole file cannot be loaded within the limits.
    """
    replies, notes, root = list[Reply](), list[str](), folder or path.resolve().parent
    while len(replies) < count and not stop.is_set():
        if time.time() > limits.deadline:
            return replies + [Reply(error=_OUT_OF_TIME)] * (count - len(replies))
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            loaded, *files = (Path(scratch, str(name)) for name in ("loaded", *range(len(replies), count)))
            Path(scratch, "work").mkdir()
            arguments = map(str, (path.resolve(), tasks, scratch, len(replies), needed_only, root))
            with watched_process(
                [sys.executable, "-B", "-P", "-m", f"{__package__}.worker", *arguments],
                cwd=path.parent if folder else Path(scratch, "work"),
                env=_environment(),
                **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL),
            ) as child:
                reason = _watch(child, [loaded, *files], limits, stop)
            if not loaded.exists() and not needed_only:
                needed_only = True
                notes.append(
                    f"The whole file could not be loaded: {reason}. So only what the marked functions need "
                    'was run. Keep experiments under if __name__ == "__main__".'
                )
                continue
            loading: Reply = json.loads(loaded.read_bytes()) if loaded.exists() else {"error": reason}
            if "error" in loading:
                loading["error"] = f"the file could not be loaded: {loading['error']}"
                return replies + [loading] * (count - len(replies))
            loading["notes"] = notes + loading["notes"]
            replies += [loading | json.loads(file.read_bytes()) for file in files if file.exists()]
            if len(replies) < count:
                replies.append({**loading, "error": reason})
    return replies
