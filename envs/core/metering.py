"""Metering a training run: counting its env steps against a budget, and observing its access.

A run's *access* is what it used: `model-free` (reset, step and masks), `simulator` (also chosen states,
copies in mid-episode or repeated sample paths) or `model` (also probabilities, shaped rewards or a solver).

An env holds its `Meter`, and so do its copies and pickles. While a meter is *running*, every new env takes it
too. The counters are in a memory-mapped file, so subprocesses share them. This records honest use: it is no
sandbox.
"""

import mmap
import os
import shutil
import sys
import tempfile
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from traceback import walk_stack
from types import FrameType
from typing import Literal, Self

import numpy as np

from ..errors import BudgetExceededError
from ..jit.atomics import fetch_add
from ..jit.decorators import atomic_kernel, bind
from ..jit.intrinsics import assume
from .rng import KEY, is_at_first_step

Access = Literal["model-free", "simulator", "model"]
ACCESS_LEVELS: tuple[Access, ...] = ("model-free", "simulator", "model")

# The entries of the shared counters. Regret is in millionths, since only integers are added atomically.
_STEPS, _BUDGET, _REFUSED, _EPISODES, _REPEATS, _REGRET, _KEY_OFFSET, _RECORDS_REGRET, _HIDES_STATE = range(9)
_COUNTERS, _REGRET_UNIT, _UNLIMITED = 16, 1e-6, 2**62
# Sample paths are remembered in a Bloom filter with one hash. This many give 2.4% of false repeats.
_FILTER_BYTES, _MAX_PATHS = 2**18, 100_000
_REPEATS_TOLERATED = 0.1  # of the episodes, as when a warm-up and the training take the same seed
_VARIABLE = "SWAPGYM_METER"  # names the running meter's folder, which subprocesses inherit

_open: weakref.WeakValueDictionary[str, "Meter"] = weakref.WeakValueDictionary()
_thread = threading.local()


@atomic_kernel
def _charge(counters: np.ndarray, count: int) -> bool:
    """Add `count` steps, unless that would pass the budget."""
    if fetch_add(counters, _STEPS, count) + count <= counters[_BUDGET]:
        return True
    fetch_add(counters, _STEPS, -count)
    return False


@atomic_kernel
def _charge_envs(arrays: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]) -> bool:
    """Charge a step for each env that has not ended, and note the sample path of each new episode."""
    counters, seen, rng_states, ended = arrays
    assume(rng_states.shape[1] == 2)  # so that the loop is vectorised
    count = starting = 0
    for i in range(len(ended)):
        count += not ended[i]
        starting += is_at_first_step(rng_states, i)
    if not _charge(counters, count):
        return False
    if starting and fetch_add(counters, _EPISODES, starting) < _MAX_PATHS:
        repeats = 0
        for i in range(len(ended)):
            if is_at_first_step(rng_states, i):
                place = np.int64(rng_states[i, KEY] >> np.uint64(1))
                byte, bit = (place >> 3) & (_FILTER_BYTES - 1), place & 7
                repeats += (seen[byte] >> bit) & 1
                seen[byte] |= 1 << bit
        fetch_add(counters, _REPEATS, repeats)
    return True


@atomic_kernel
def _add(counters: np.ndarray, index: int, amount: int) -> None:
    fetch_add(counters, index, amount)


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must leave it
        shutil.rmtree(folder, ignore_errors=True)


def _meter_in(folder: str) -> "Meter | None":
    """The meter whose files are in `folder`, or None if they are gone or on another machine."""
    with suppress(OSError):
        return _open.get(folder) or Meter(folder)
    return None


def _unpickled(folder: str) -> "Meter | None":
    if (meter := _meter_in(folder)) is None:
        warnings.warn(
            "this env's task has ended or is on another machine, so its steps are not counted", stacklevel=2
        )
    return meter


class Meter:
    """The counters of one training run. `Meter.create` makes one, and the constructor opens its folder.

    Attributes:
        lets_step_pass: asked in this process at a step past the budget. If it returns True, that step is
            taken uncharged. It has then made sure that nothing learns from the step.
    """

    def __init__(self, folder: str) -> None:
        with open(Path(folder, "counters"), "r+b") as file:
            memory = mmap.mmap(file.fileno(), 0)
        self._folder, self._noted = folder, set[str]()
        self._counters = np.frombuffer(memory, np.int64, _COUNTERS)
        self._seen = np.frombuffer(memory, np.uint8, offset=self._counters.nbytes)
        self.lets_step_pass: Callable[[], bool] = lambda: False
        _open[folder] = self

    @classmethod
    def create(cls, budget: int | None, key_offset: int, records_regret: bool, hides_state: bool) -> Self:
        """A meter at zero.

        Args:
            key_offset: added to every seed of its envs, to keep their sample paths apart from others'.
            hides_state: whether reading an env's raw state is more than model-free access.
        """
        folder = tempfile.mkdtemp(prefix="swapgym-meter-")
        Path(folder, "access").touch()
        Path(folder, "counters").write_bytes(bytes(8 * _COUNTERS + _FILTER_BYTES))
        meter = cls(folder)
        settings = [_UNLIMITED if budget is None else budget, key_offset, records_regret, hides_state]
        meter._counters[[_BUDGET, _KEY_OFFSET, _RECORDS_REGRET, _HIDES_STATE]] = settings
        weakref.finalize(meter, _remove, folder, os.getpid())
        return meter

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (self._folder,)

    @property
    def steps(self) -> int:
        return int(self._counters[_STEPS])

    @property
    def refused(self) -> bool:
        """Whether a step past the budget has raised, in any process."""
        return bool(self._counters[_REFUSED])

    @property
    def key_offset(self) -> int:
        return int(self._counters[_KEY_OFFSET])

    @property
    def regret(self) -> float | None:
        """The sum of V*(s) - Q*(s, a) over the steps so far, or None if it is not recorded."""
        return float(self._counters[_REGRET]) * _REGRET_UNIT if self._counters[_RECORDS_REGRET] else None

    def add_regret(self, regret: float) -> None:
        _add(self._counters, _REGRET, round(regret / _REGRET_UNIT))

    def _refuse(self) -> None:
        if not self.lets_step_pass():
            self._counters[_REFUSED] = True
            raise BudgetExceededError(
                f"this step would pass the budget of {self._counters[_BUDGET]:,} env steps, "
                f"of which {self.steps:,} are used"
            )

    def charge(self, count: int) -> None:
        """Count steps that were simulated outside an env."""
        if not _charge(self._counters, count):
            self._refuse()

    def charging(
        self, kernel: Callable[..., object], rng_states: np.ndarray, ended: np.ndarray
    ) -> Callable[..., object]:
        """An env's step kernel, preceded by the charge for the step. The two arrays are the env's own."""
        arrays = (self._counters, self._seen, rng_states, ended)
        charge = bind(_charge_envs, arrays)

        def step(*arguments: object) -> object:
            if not charge(arrays):
                self._refuse()
            return kernel(*arguments)

        return step

    def note(self, access: Access, reason: str) -> None:
        """Record that the run has used more than model-free access."""
        if (line := f"{access} {reason}\n") not in self._noted:
            self._noted.add(line)
            with suppress(FileNotFoundError), open(Path(self._folder, "access"), "ab") as file:
                file.write(line.encode())

    def note_state_read(self, reader: FrameType) -> None:
        if self._counters[_HIDES_STATE] and not is_swapgym_frame(reader):
            self.note("simulator", "the hidden state")

    def access(self) -> tuple[Access, list[str]]:
        """The highest access so far, and what the run used to have it."""
        notes = [line.split(" ", 1) for line in Path(self._folder, "access").read_text("utf-8").splitlines()]
        if self._counters[_REPEATS] > _REPEATS_TOLERATED * min(self._counters[_EPISODES], _MAX_PATHS):
            notes.append(["simulator", "repeated sample paths"])
        for access in reversed(ACCESS_LEVELS):
            if reasons := sorted({reason for level, reason in notes if level == access}):
                return access, reasons
        return "model-free", []

    @contextmanager
    def running(self) -> Iterator[None]:
        """Within the block, every new env takes this meter, also in subprocesses that start then."""
        earlier, os.environ[_VARIABLE] = os.environ.get(_VARIABLE, ""), self._folder
        try:
            yield
        finally:
            os.environ[_VARIABLE] = earlier


@contextmanager
def unmetered() -> Iterator[None]:
    """Within the block, this thread's new envs take no meter, and its use of the model is not noted."""
    earlier, _thread.unmetered = is_unmetered(), True
    try:
        yield
    finally:
        _thread.unmetered = earlier


def is_unmetered() -> bool:
    return getattr(_thread, "unmetered", False)


def running_meter() -> Meter | None:
    folder = os.environ.get(_VARIABLE)
    return _meter_in(folder) if folder and not is_unmetered() else None


def charge_simulated(steps: int) -> None:
    """Charge the running meter, if any, for steps that a learner has simulated in a kernel of its own."""
    if meter := running_meter():
        meter.charge(steps)


def is_swapgym_frame(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] == "swapgym"


def note_model_access(meter: Meter | None = None, reason: str = "") -> None:
    """Note model access on `meter` and on the running one. By default the reason is the user's call."""
    meters = [] if is_unmetered() else list(filter(None, (meter, running_meter())))
    if meters and not reason:
        for frame, _ in walk_stack(sys._getframe()):
            if not is_swapgym_frame(frame):
                break
            if not frame.f_code.co_name.startswith(("_", "<")):
                reason = frame.f_code.co_name
    for each in meters:
        each.note("model", reason)


class Probabilities:
    """The descriptor for a model's array of probabilities: a read by a user's training is model access."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, model: object, array: np.ndarray) -> None:
        vars(model)[self._name] = array

    def __get__(self, model: object, owner: type) -> object:
        if model is None or self._name not in vars(model):
            raise AttributeError(self._name)
        reader = sys._getframe(1)
        if not is_swapgym_frame(reader) and reader.f_locals.get("self") is not model:
            note_model_access(reason=self._name)
        return vars(model)[self._name]
