"""Running a submission in a process of its own, under limits. This stops accidents, not attacks."""

import json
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

from ..envs.utils.watchdog import family, watched_process
from .harness import FlatArray

_WALL_FACTOR = 4  # the limit is on processor time, so that a busy machine costs no marks


class Limits(NamedTuple):
    seconds: float  # for loading the file, and for each question
    megabytes: float


class Reply(TypedDict, total=False):
    """What the harness writes for a question."""

    answers: list[list[FlatArray]]  # by case, each part of what the function returned
    error: str  # in place of the answers
    solver: bool  # whether the submission has imported the reference solver


def _usage(processes: list[psutil.Process]) -> tuple[float, float]:
    seconds = megabytes = 0.0
    for process in processes:
        with suppress(psutil.Error):
            seconds += sum(process.cpu_times()[:2])
            megabytes += process.memory_info().rss / 1e6
    return seconds, megabytes


def _watch(child: psutil.Popen, awaited: list[Path], limits: Limits, stop: threading.Event) -> str:
    """Wait for the files in turn. Return why the next did not come, if it did not."""
    used_before = 0.0
    for path in awaited:
        started, used = time.monotonic(), used_before
        while not path.exists():
            if stop.is_set() or (child.poll() is not None and not path.exists()):
                return f"it ended the Python process, with status {child.returncode}"
            used, megabytes = _usage(family(child))
            if megabytes > limits.megabytes:
                return f"it used more than {limits.megabytes:,g} MB of memory"
            waited = time.monotonic() - started
            if used - used_before > limits.seconds or waited > _WALL_FACTOR * limits.seconds:
                return f"it ran for more than {limits.seconds:g} seconds. Look for an endless loop"
            time.sleep(0.05)
        used_before = used
    return ""


def run_submission(path: Path, tasks: Path, count: int, limits: Limits, stop: threading.Event) -> list[Reply]:
    """For each question its `answers` or its `error`. One that has to be killed costs no other its turn."""
    replies: list[Reply] = []
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    settings = {**os.environ, **threads, "MPLBACKEND": "agg", "PYTHONHASHSEED": "0", "PYTHONUTF8": "1"}
    while len(replies) < count and not stop.is_set():
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            loaded, *files = (Path(folder, str(name)) for name in ("loaded", *range(len(replies), count)))
            Path(folder, "work").mkdir()
            arguments = map(str, (path.resolve(), tasks, folder, len(replies)))
            with watched_process(
                [sys.executable, "-B", "-P", "-m", f"{__package__}.harness", *arguments],
                cwd=Path(folder, "work"),
                env=settings,
                **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL),
            ) as child:
                reason = _watch(child, [loaded, *files], limits, stop)
            loading: Reply = json.loads(loaded.read_bytes()) if loaded.exists() else {"error": reason}
            if "error" in loading:
                advice = "Keep experiments under if __name__ == '__main__'"
                failure: Reply = {
                    **loading,
                    "error": f"the file could not be loaded: {loading['error']}. {advice}",
                }
                return replies + [failure] * (count - len(replies))
            replies += [json.loads(file.read_bytes()) for file in files if file.exists()]
            if len(replies) < count:
                replies.append({**loading, "error": reason})
    return replies
