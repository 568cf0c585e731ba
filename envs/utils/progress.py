"""Progress bars for long work."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from threading import Event

from tqdm import tqdm

# Ctrl-C reaches only the main thread. Another one that sets this stops at its next step of progress.
stop_signal: ContextVar[Event | None] = ContextVar("stop_signal", default=None)


class _Bar(tqdm):
    monitor_interval = 0  # a monitor thread would outlive the bar and be there at a fork

    def update(self, n: float = 1) -> bool | None:
        if (stop := stop_signal.get()) and stop.is_set():
            raise KeyboardInterrupt
        return super().update(n)


def _delay() -> float:
    """The seconds before a bar appears: few in a terminal or a notebook, and more in a log."""
    is_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()  # a logger in its place may lack that
    return 1 if is_terminal or "ipykernel" in sys.modules else 10


def progress_bar(label: str, total: float | None, unit: str = "step", show: bool = True) -> tqdm:
    """A bar on stderr that appears only once work has taken a while. `SWAPGYM_PROGRESS=0` hides all."""
    return _Bar(
        desc=label,
        total=total,
        unit=f" {unit}s",
        leave=False,
        delay=_delay(),
        mininterval=0.1 if _delay() == 1 else 10,
        miniters=0,
        disable=not show or _is_silenced(),
    )


def _is_silenced() -> bool:
    return os.environ.get("SWAPGYM_PROGRESS") == "0"


class Status:
    """A line on stderr for work that comes in many short pieces, once they have together taken a while."""

    def __init__(self, label: str, unit: str) -> None:
        self._label, self._unit, self._pieces, self._seconds, self._shown_at = label, unit, 0, 0.0, 0.0

    @contextmanager
    def piece(self) -> Iterator[None]:
        self._pieces, start = self._pieces + 1, time.perf_counter()
        is_due = sys.stderr is not None and not _is_silenced() and self._seconds - self._shown_at >= _delay()
        if is_due and _delay() > 1:  # a log keeps every line
            self._shown_at = self._seconds
        text = f"{self._label}: {self._unit} {self._pieces}, {self._seconds:.0f} s so far"
        with _Bar(desc=text, bar_format="{desc}", leave=False) if is_due else nullcontext():
            try:
                yield
            finally:
                self._seconds += time.perf_counter() - start
