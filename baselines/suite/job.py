"""Running one job. Each gets a process of its own, so that no crash or leak reaches another."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

from ...envs.errors import SwapGymError
from ...envs.utils.documents import Document
from ...envs.utils.watchdog import watched_process
from ..learning.runs import versions
from .definition import Job
from .measuring import measure
from .provenance import problem_digest, users_sources

# 2 adds `problem`, `sources` and `resumed_at`, and 3 the report's expected return and true gap.
# 4 adds `kind`, `tests`, `naive_return` and `processor_seconds`, and a family's `cases`, each with a report.
RESULT_FORMAT = 4
_NOT_IN_RESULT = ("config", "source", "rules", "quick")


def _result(job: Job, folder: Path) -> Document:
    started = time.time()
    measured = measure(job, job.model_class().from_scenario(**job.config), folder)
    about = {name: value for name, value in asdict(job).items() if name not in _NOT_IN_RESULT}
    about["code"] = job.code and Path(job.code).name
    origin = {"problem": problem_digest(job), "sources": users_sources(job, started), "versions": versions()}
    return {"format": RESULT_FORMAT, **about, **origin, **measured}


def run_job(job: Job, runs: str, threads: int) -> Document:
    """The job's result. Its training is kept, and resumed, in the folder `runs` if this machine has that."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, answer = Path(runs if Path(runs).is_dir() else scratch, job.stem), Path(scratch, "result")
        limits = {"NUMBA_NUM_THREADS": str(threads), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        with (
            Path(scratch, "errors").open("wb") as errors,
            watched_process(
                [sys.executable, "-P", "-m", __name__, str(folder), str(answer)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                env={**os.environ, **limits, "SWAPGYM_PROGRESS": "0", "PYTHONIOENCODING": "utf-8"},
            ) as child,
        ):
            child.communicate(json.dumps(asdict(job)).encode())
        if answer.exists():
            return json.loads(answer.read_bytes())
        said = Path(scratch, "errors").read_text("utf-8", "replace").strip()
    raise SwapGymError(said or f"exit status {child.returncode}")


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(
        json.dumps(_result(Job(**json.load(sys.stdin)), Path(sys.argv[1]))).encode()
    )
