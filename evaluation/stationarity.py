"""With no horizon: testing whether the simulated weeks stand for later ones.

The estimate repeats the weeks after the warm-up for ever. For a Markov policy, that is unbiased if the states
have the same distribution at the end of those weeks as at their start.
"""

import numpy as np
from scipy import special

from ..envs.core.episodes import Weights
from ..envs.core.model import Model
from ..envs.core.stepping import LEVEL

_NEGLIGIBLE = 1e-3  # as the weight of all unsimulated hours in the return
_FALSE_ALARMS = 0.01  # which only cost time


def extrapolates(model: Model, hours: int) -> bool:
    """Whether the time after these hours counts for more than a negligible share of the return."""
    return model.horizon is None and model.discount**hours > _NEGLIGIBLE


def differs_from_zero(values: np.ndarray, tolerance: float = 1e-9) -> bool:
    """Student's test on each column of (episodes, statistics), with Bonferroni's correction."""
    if (count := len(values)) < 2:
        return False
    quantile = special.stdtrit(count - 1, 1 - _FALSE_ALARMS / (2 * values[0].size))
    margins = quantile * values.std(axis=0, ddof=1) / np.sqrt(count)
    return bool(np.any(np.abs(values.mean(axis=0)) > margins + tolerance))


class DriftTest:
    """It compares each episode's state at the end with that at the end of the warm-up, at the same phase."""

    def __init__(self, model: Model, weights: Weights) -> None:
        self._start = model.start[LEVEL + 1 :]
        self._first, self._last = int(np.flatnonzero(weights.totals)[0]) - 1, len(weights.totals) - 1
        self._changes: list[np.ndarray] = []
        self._rises, self._falls = np.zeros((2, len(self._start)), bool)
        self._ends = False

    def observe(self, hour: int, states: np.ndarray, running: np.ndarray | slice) -> None:
        """For each hour of each batch of episodes, in turn."""
        own = states[:, LEVEL + 1 :] - self._start
        if hour > self._first:
            moves = (own - self._previous)[running]
            self._rises |= (moves > 0).any(axis=0)
            self._falls |= (moves < 0).any(axis=0)
            self._ends |= len(moves) < self._alive
        self._previous: np.ndarray = own
        self._alive: int = len(own[running])
        if hour == self._first:
            self._at_first = np.hstack([own, own**2])
        if hour == self._last:
            self._changes.append((np.hstack([own, own**2]) - self._at_first)[running])

    def finds_drift(self) -> bool:
        """An episode's end is irreversible, as is an entry that moves only one way. Either is enough."""
        if self._ends or (self._rises != self._falls).any():
            return True
        return bool(self._changes and len(self._start)) and differs_from_zero(np.concatenate(self._changes))
