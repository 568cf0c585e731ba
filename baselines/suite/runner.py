"""Running a suite's jobs, here or on a Dask cluster. Each result is a file, so a killed run goes on."""

import json
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from pathlib import Path

from ...envs.errors import SwapGymError
from ...envs.jit.threads import core_count
from ...envs.utils import fields
from ...envs.utils.documents import Document
from ...envs.utils.extras import require
from ...envs.utils.files import StrPath, atomic_write
from ...envs.utils.progress import progress_bar
from .definition import Job
from .job import run_job
from .provenance import is_current

Finished = Iterator[tuple[Job, Future[Document]]]
CONNECT_SECONDS = 10


def _locally(jobs: Sequence[Job], runs: str, workers: int) -> Finished:
    pool, threads = ThreadPoolExecutor(workers), max(core_count() // max(min(workers, len(jobs)), 1), 1)
    try:
        futures = {pool.submit(run_job, job, runs, threads): job for job in jobs}
        yield from ((futures[future], future) for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(jobs: Sequence[Job], runs: str, scheduler: str) -> Finished:
    require("cluster", "distributed")
    import distributed

    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SwapGymError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        futures = {client.submit(run_job, job, runs, 1, pure=False): job for job in jobs}
        yield from (
            (futures[future], future) for future in distributed.as_completed(futures, loop=client.loop)
        )


def run_suite(
    jobs: Sequence[Job], folder: StrPath, workers: int | None = None, scheduler: str | None = None
) -> dict[str, str]:
    """Run the jobs that have no current result in `folder`. Return each failure's error, by label."""
    workers = core_count() if workers is None else fields.whole("workers", workers, 1)
    folder, failures = Path(folder).resolve(), {}
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    waiting, runs = (
        [job for job in jobs if not is_current(folder / f"{job.stem}.json", job)],
        str(folder / "runs"),
    )
    finished = _on_cluster(waiting, runs, scheduler) if scheduler else _locally(waiting, runs, workers)
    with progress_bar("Running the suite", len(waiting), "job") as bar:
        for job, future in finished:
            log = folder / f"{job.stem}.error.txt"
            try:
                path, text = folder / f"{job.stem}.json", json.dumps(future.result())
                log.unlink(missing_ok=True)
            except Exception as error:
                path, text = log, str(error) or repr(error)
                failures[job.label] = text.splitlines()[-1]
            with atomic_write(path) as file:
                file.write(f"{text}\n".encode())
            bar.update()
    return failures
