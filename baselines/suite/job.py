"""Running one job. Each gets a process of its own, so that no crash or leak reaches another."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import cast

import gymnasium as gym

from ...agents.base import Agent
from ...envs.errors import SwapGymError, TooLargeError
from ...envs.utils.documents import Document
from ...envs.utils.watchdog import watched_process
from ...evaluation.policies import PolicyLike
from ...evaluation.rivals import affordable
from ...evaluation.scoring import evaluate
from ..catalog import built_in_agent
from ..learning.runs import versions
from ..learning.training import train
from ..loading import find_object
from .definition import Job
from .provenance import problem_digest, users_sources

# 2 adds `problem`, `sources` and `resumed_at`, and 3 the report's expected return and true gap.
RESULT_FORMAT = 3


def _result(job: Job, folder: Path) -> Document:
    started, resumed_at = time.time(), []
    model = job.model_class().from_scenario(**job.config)
    env, start, curve = gym.make(job.env_id, scenario=model), time.perf_counter(), []
    policy: PolicyLike
    if job.algorithm:
        run = train(env, job.algorithm, folder, job.seed or 0, **(job.recipe or {}))
        policy, curve, seconds = run.agent(), run.record["curve"], run.record["seconds"]
        resumed_at = run.record.get("resumed_at", [])
    else:
        policy = (
            cast(Callable[..., PolicyLike], find_object(job.code))(env, job.seed)
            if job.code
            else built_in_agent(model, job.agent)
        )
        seconds = time.perf_counter() - start
    episodes, exact = job.episodes, not job.code
    if isinstance(policy, Agent) and policy.affordable_hours and not job.code:
        episodes, exact = affordable(policy, episodes), False  # too slow to ask about every state
    try:
        report = evaluate(policy, env, episodes, exact=exact)
    except TooLargeError:
        report = evaluate(policy, env, episodes)
    about = {name: value for name, value in asdict(job).items() if name not in ("config", "source", "rules")}
    measured = {"seconds": seconds, "report": report.as_dict(), "curve": curve, "versions": versions()}
    origin = {
        "problem": problem_digest(job),
        "sources": users_sources(job, started),
        "resumed_at": resumed_at,
    }
    return {"format": RESULT_FORMAT, **about, "code": job.code and Path(job.code).name, **origin, **measured}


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
