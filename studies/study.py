"""What the reproductions share: their tables, and a ledger from which an interrupted run goes on."""

import json
from collections import deque
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from threading import Event, Lock
from typing import Any, NamedTuple, TypeVar, TypeVarTuple

from swapgym.envs.errors import DataError
from swapgym.envs.jit.threads import core_count, worker_pool
from swapgym.envs.utils.csv_export import markdown_table
from swapgym.envs.utils.files import atomic_write
from swapgym.envs.utils.progress import progress_bar, stop_signal

FORMAT = 1
# The earlier versions whose jobs give the same results as this one's, so that their ledgers stay valid.
_SAME_RESULTS = ("0.1.0",)

Case = TypeVarTuple("Case")
Result = TypeVar("Result")


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def markdown(self) -> str:
        table = markdown_table(self.header, self.rows)
        return "\n\n".join(filter(None, [f"### {self.title}", table, self.note])) + "\n"


class Study:
    """One run of a reproduction, which keeps its results and pictures in `folder`."""

    def __init__(self, name: str, folder: Path, quick: bool) -> None:
        self.name, self.folder, self.quick = name, folder, quick
        self._path, self._lock = folder / f"{name}.json", Lock()
        self._stamp = {"format": FORMAT, "swapgym": import_module("swapgym").__version__}
        self._results: dict[str, Any] = {}  # as JSON gives them back
        folder.mkdir(parents=True, exist_ok=True)
        if self._path.exists():
            try:
                stored = json.loads(self._path.read_bytes())
                results, written_by = stored["results"], stored["swapgym"]
            except (ValueError, LookupError, TypeError):
                raise DataError(
                    f"{self._path} is not a study's results; move it, or give another --out"
                ) from None
            if written_by not in (*_SAME_RESULTS, self._stamp["swapgym"]):
                raise DataError(f"{self._path} is from swapgym {written_by}; move it, or give another --out")
            self._results = results

    def picture(self, name: str) -> Path:
        return self.folder / f"{self.name}-{name}.png"

    def result(self, job: Callable[[*Case], Result], *arguments: *Case) -> Result:
        """`job(*arguments)`, which gives plain values for JSON, unless the ledger has it already."""
        key = " ".join([job.__name__.strip("_"), *map(str, arguments)])
        if key not in self._results:
            value = json.loads(json.dumps(job(*arguments)))
            with self._lock:
                self._results[key] = value
                with atomic_write(self._path) as file:
                    file.write(json.dumps({**self._stamp, "results": self._results}).encode())
        return self._results[key]

    def results(
        self, label: str, job: Callable[[*Case], Result], cases: Sequence[tuple[*Case]], threads: bool = False
    ) -> dict[tuple[*Case], Result]:
        """`result` by case. `threads` is for jobs that would each use one core."""
        found, waiting, stop = {}, deque(cases), Event()

        def work(worker: int, workers: int) -> None:
            if worker:
                stop_signal.set(stop)
            while True:
                with self._lock:
                    if not waiting:
                        return
                    case = waiting.popleft()
                try:
                    found[case] = self.result(job, *case)
                except BaseException:
                    with self._lock:
                        waiting.clear()  # so that the other threads begin no more
                    raise
                bar.update()

        with (
            progress_bar(label, len(cases), "case") as bar,
            worker_pool(core_count() if threads else 1) as run,
        ):
            try:
                run(work)
            finally:
                stop.set()
        return {case: found[case] for case in cases}
