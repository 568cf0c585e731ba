"""Exact dynamic programming over any problem's backup.

With a horizon T, backward induction solves `V[t] = max over a of E[reward + V[t + 1]]` from the end values.

With none, value iteration applies the same recursion, discounted, over whole cycles of P hours. If a cycle
turns V into V', and b = discount**P, then MacQueen and Porteus give, in every state,

    V' + b / (1 - b) * min(V' - V)  <=  V*  <=  V' + b / (1 - b) * max(V' - V).

The bounds close as fast as the station forgets where it started, however near 1 the discount is.
Where an episode can end, the terminal state counts among the states. Its value is always 0, so min and max
include a change of 0, and no constant may be added to the other values.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...envs.core.model import Model
from ...envs.jit.decorators import kernel
from ...envs.utils.clock import WEEK
from ...envs.utils.progress import progress_bar
from .backup import Backup, Step
from .optimal import OptimalAgent

VALUE_BYTES = 600e6  # past this, only some hours' values are kept
TOLERANCE = 1e-6
MAX_WEEKS = 200
_SLOW, _DAMPING, _STEADY = 0.99, 0.2, 1e-3


class Bracket(NamedTuple):
    """Bounds on the optimal expected return from reset, after some cycles of value iteration."""

    low: float
    high: float
    values: np.ndarray  # at hour 0; right up to a constant, unless an episode can end
    mean_change: float  # halfway between the least and the greatest change of a value in the last cycle

    def within(self, tolerance: float) -> bool:
        return self.high - self.low <= tolerance * max(abs(self.low + self.high), 1.0)


def kept_hours(model: Model) -> list[int]:
    """The hours whose values an agent stores, evenly spread and with both ends."""
    room = max(int(VALUE_BYTES // (8 * model.state_count())) - 1, 1)
    return [*range(0, model.hours, math.ceil(model.hours / room)), model.hours]


class Sweeper:
    """The arrays that a pass over the hours fills. Without `keep`, only the last hour's are left."""

    def __init__(self, backup: Backup, keep: bool = True) -> None:
        model = backup.model
        self.backup = backup
        hours = kept_hours(model) if keep else [0, model.hours]
        self.kept = dict(zip(hours, np.zeros((len(hours), *backup.shape)), strict=True))
        self.codes = np.empty((model.hours if keep else 1, *backup.shape), backup.code_type(model))
        self._buffers = np.empty((2, *backup.shape))

    def sweep(self, step: Step, bar: tqdm) -> None:
        later = self.kept[self.backup.model.hours]
        for hour in reversed(range(self.backup.model.hours)):
            values = self.kept.get(hour, self._buffers[hour % 2])
            step(hour, later, values, self.codes[hour % len(self.codes)])
            later = values
            bar.update()

    def brackets(self, max_cycles: int, bar: tqdm) -> Iterator[Bracket]:
        """Run value iteration from the values kept for the cycle's end."""
        model, start = self.backup.model, self.backup.index(self.backup.model.start_states())
        with self.backup.stepper() as step:
            cycle = partial(self.sweep, step, bar)
            new, old = self.kept[0], self.kept[model.hours]
            yield from brackets(cycle, new, old, start, model, max_cycles, lambda: self.backup.can_end)


def backward_induction(backup: Backup, progress: bool = True) -> OptimalAgent:
    sweeper, hours = Sweeper(backup), backup.model.hours
    sweeper.kept[hours][:] = backup.end_values()
    with backup.stepper() as step, progress_bar("Solving", hours, "hour", progress) as bar:
        sweeper.sweep(step, bar)
    return OptimalAgent(backup, sweeper.codes, sweeper.kept)


@kernel
def _change_range(new: np.ndarray, old: np.ndarray) -> tuple[float, float]:
    least, greatest = np.inf, -np.inf
    for i in range(len(new)):
        change = new[i] - old[i]  # NaN in a state that no episode reaches, and then neither holds
        least, greatest = change if change < least else least, change if change > greatest else greatest
    return least, greatest


def brackets(
    cycle: Callable[[], None],
    new: np.ndarray,
    old: np.ndarray,
    start: tuple[np.ndarray | int | slice, ...] | np.ndarray | int,
    model: Model,
    max_cycles: int,
    can_end: Callable[[], bool] = bool,
) -> Iterator[Bracket]:
    """Value iteration. `cycle` fills `new` from `old`, and `new[start]` are the values at reset.

    `can_end()` says, after a cycle, whether any transition ends the episode.
    """
    ahead = 1 / math.expm1(-model.period * math.log(model.discount))  # b / (1 - b)
    spread, shrunk = math.inf, 0.0
    for done in range(1, max(max_cycles, 1) + 1):
        cycle()
        least, greatest = _change_range(new.ravel(), old.ravel())
        if can_end():
            least, greatest = min(least, 0.0), max(greatest, 0.0)
        value, shrunk_before = float(new[start].mean()), shrunk
        yield Bracket(value + ahead * least, value + ahead * greatest, new, (least + greatest) / 2)
        # The bounds hold whatever values a cycle starts from, which allows two remedies for slow progress.
        shrunk, spread = (greatest - least) / spread if spread else 0.0, greatest - least
        if can_end() and done < max_cycles:
            # Once the changes shrink at a steady rate, Aitken's extrapolation sums them.
            if 0 < shrunk < 1 and abs(shrunk - shrunk_before) < _STEADY * (1 - shrunk):
                new += min(shrunk / (1 - shrunk), ahead) * (new - old)
            elif shrunk > _SLOW * ahead / (1 + ahead):
                new -= _DAMPING * (new - old)
        elif shrunk > _SLOW * ahead / (1 + ahead) and done < max_cycles:
            stalled = shrunk > (1 - 1e-7) * ahead / (1 + ahead) and done * model.period >= 2 * WEEK
            # Where some states never reach the others, each one's change shrinks geometrically: sum it.
            # Where the batteries go round in step, the changes oscillate: damp them.
            new += (ahead if stalled and done.bit_count() == 1 else -_DAMPING) * (new - old)
        if done < max_cycles:
            offset = 0.0 if can_end() else new[start].mean()  # small numbers keep their digits
            np.subtract(new, offset, out=old)


def cycle_limit(model: Model) -> int:
    return max(MAX_WEEKS * WEEK // model.period, 10)


def value_iteration(
    backup: Backup, tolerance: float = TOLERANCE, max_cycles: int | None = None, progress: bool = True
) -> OptimalAgent:
    model, sweeper = backup.model, Sweeper(backup)
    max_cycles = max_cycles or cycle_limit(model)
    with progress_bar("Solving", None, "hour", progress) as bar:
        for bracket in sweeper.brackets(max_cycles, bar):
            bar.set_postfix_str(f"error below {(bracket.high - bracket.low) / 2:.2g}", refresh=False)
            if bracket.within(tolerance):
                break
    # Values that cannot be shifted to the middle of the bounds may lie at one end of them.
    error_bound = (bracket.high - bracket.low) / (1 if backup.can_end else 2)
    converged = bracket.within(tolerance)
    if not converged:
        warnings.warn(
            f"value iteration did not converge in {max_cycles:,} cycles: the value may be off by "
            f"{error_bound:.3g}. Raise max_cycles or lower the discount.",
            RuntimeWarning,
            stacklevel=3,
        )
    if not backup.can_end:
        remaining = bracket.mean_change / -math.expm1(model.period * math.log(model.discount))
        for hour, values in sweeper.kept.items():
            values += remaining * model.discount ** (model.period - hour)
    return OptimalAgent(backup, sweeper.codes, sweeper.kept, error_bound, converged)
