"""Running a suite's jobs, locally or on a Dask cluster. Each result is a file, so a killed run resumes."""

import base64
import json
import math
import tempfile
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Event

from swapgym.envs.errors import SwapGymError
from swapgym.envs.jit.threads import core_count
from swapgym.envs.utils import validators
from swapgym.envs.utils.extras import require
from swapgym.envs.utils.files import StrPath, atomic_write
from swapgym.envs.utils.progress import progress_bar
from swapgym.envs.utils.toml_json import Document

from .job import INTERRUPT_SECONDS, POLL_SECONDS, run_job
from .job_spec import Job
from .protocol.saved_policies import POLICY_SUFFIX, save_policy
from .protocol.tuning import trials_of, with_best_setting
from .provenance import is_current

Futures = dict[Future[Document], Job]
# The submitted jobs, and a function that tells them all to stop.
Submitted = Iterator[tuple[Futures, Callable[[], object]]]
CONNECT_SECONDS = 10

_stopped_topics: set[str] = set()  # on a Dask worker: the suites that were interrupted


@contextmanager
def _submit_locally(jobs: Sequence[Job], folder: Path, time_limit: float, workers: int) -> Submitted:
    """Submit the jobs to threads, each of which supervises a job's process. The jobs share the cores."""
    threads, stop = max(core_count() // max(min(workers, len(jobs)), 1), 1), Event()
    run = partial(
        run_job, runs=str(folder / "runs"), threads=threads, time_limit=time_limit, stopped=stop.is_set
    )
    with ThreadPoolExecutor(workers) as pool:
        try:
            yield {pool.submit(run, job, log=folder / f"{job.stem}.log"): job for job in jobs}, stop.set
        finally:
            stop.set()


def _run_on_worker(job: Job, runs: str, time_limit: float, topic: str) -> Document:
    """Run a job on a Dask worker. That may not share the client's disk, so the log is sent as events."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    with tempfile.TemporaryDirectory() as scratch, open(log := Path(scratch, "log"), "w+b") as output:

        def send_output() -> None:
            if text := output.read():
                worker.log_event(topic, [job.stem, text])

        def stopped() -> bool:
            send_output()
            return topic in _stopped_topics or task.state == "cancelled"  # as when the client was killed

        try:
            return run_job(job, runs, 1, time_limit, log, stopped)
        finally:
            send_output()


def _stop_on_worker(topic: str) -> None:
    _stopped_topics.add(topic)


@contextmanager
def _submit_to_cluster(jobs: Sequence[Job], folder: Path, time_limit: float, scheduler: str) -> Submitted:
    """Submit the jobs to a Dask scheduler, and append the output that its workers send to the jobs' logs."""
    require("cluster", "distributed")
    import distributed

    def append_to_log(event: tuple[float, tuple[str, bytes]]) -> None:
        _, (stem, text) = event
        with open(folder / f"{stem}.log", "ab") as log:
            log.write(text)

    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SwapGymError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        client.subscribe_topic(topic := f"swapgym-{uuid.uuid4().hex}", append_to_log)
        arguments = (str(folder / "runs"), time_limit, topic)
        futures = {client.submit(_run_on_worker, job, *arguments, pure=False): job for job in jobs}
        yield futures, partial(client.run, _stop_on_worker, topic, on_error="ignore")


def _as_completed(futures: Futures, seconds: float = math.inf) -> Iterator[tuple[Job, Future[Document]]]:
    """Yield each job as it ends, and then drop it from `futures`. Polling suits both kinds of future."""
    deadline = time.monotonic() + seconds
    while futures and time.monotonic() < deadline:
        time.sleep(POLL_SECONDS)
        for future in [future for future in futures if future.done()]:
            yield futures[future], future
            del futures[future]


def _write(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(f"{text}\n".encode(errors="replace"))


def _save_result(result: Document, job: Job, folder: Path) -> None:
    """Write a result, after its policy: a result that exists is never run again."""
    policy_path = folder / f"{job.stem}{POLICY_SUFFIX}"
    if "policy" in result:
        save_policy(policy_path, job, base64.b64decode(result.pop("policy")))
    else:
        policy_path.unlink(missing_ok=True)
    _write(folder / f"{job.stem}.json", json.dumps(result))
    (folder / f"{job.stem}.error.txt").unlink(missing_ok=True)


def run_suite(
    jobs: Sequence[Job],
    folder: StrPath,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
) -> dict[str, str]:
    """Run the jobs that have no current result in `folder`. Return each failure's error, by label.

    A job's stdout and stderr are appended to `STEM.log` in `folder`. A job fails if it has no result after
    `time_limit` seconds of wall-clock time. An interruption stops all jobs, and keeps the finished results.
    The trials of a job's grid run first, in the subfolder `tuning`.
    """
    workers = core_count() if workers is None else validators.as_int("workers", workers, 1)
    limit = math.inf if time_limit is None else validators.as_float("time_limit", time_limit, 0.001, math.inf)
    folder, failures = Path(folder).resolve(), {}
    run = partial(_run_jobs, workers=workers, scheduler=scheduler, limit=limit)
    waiting = _waiting(jobs, folder)
    trials = {trial.stem: trial for job in waiting for _, seeds in trials_of(job) for trial in seeds}
    failed_trials = run("Tuning", [*trials.values()], folder / "tuning") if trials else {}
    errors = Counter(failed_trials.values())
    for error, count in errors.items():
        warnings.warn(
            f"{count} of {len(trials)} tuning runs failed, so their settings lose: {error}", stacklevel=2
        )
    ready = []
    for job in waiting:
        if tuned := with_best_setting(job, folder / "tuning") if job.grid else job:
            ready.append(tuned)
        else:
            failures[job.label] = f"every setting of its grid failed: {next(iter(errors), '')}"
    return failures | run("Running the suite", ready, folder)


def _waiting(jobs: Sequence[Job], folder: Path) -> list[Job]:
    return [job for job in jobs if not is_current(folder / f"{job.stem}.json", job)]


def _run_jobs(
    title: str, jobs: Sequence[Job], folder: Path, workers: int, scheduler: str | None, limit: float
) -> dict[str, str]:
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    waiting, failures = _waiting(jobs, folder), {}
    if scheduler:
        pool = _submit_to_cluster(waiting, folder, limit, scheduler)
    else:
        pool = _submit_locally(waiting, folder, limit, workers)
    with pool as (futures, stop), progress_bar(title, len(waiting), "job") as bar:
        try:
            for job, future in _as_completed(futures):
                try:
                    result = future.result()
                except Exception as error:
                    _write(folder / f"{job.stem}.error.txt", text := str(error) or repr(error))
                    failures[job.label] = text.splitlines()[-1]
                else:
                    _save_result(result, job, folder)
                bar.update()
        except KeyboardInterrupt:
            stop()
            for job, future in _as_completed(futures, 2 * INTERRUPT_SECONDS):
                with suppress(Exception):  # an interrupted job has not failed, and runs again next time
                    _save_result(future.result(), job, folder)
            raise
    return failures
