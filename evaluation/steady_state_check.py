"""With no horizon: testing whether the simulated weeks stand for later ones.

The estimate repeats the weeks after the warm-up for ever. For a Markov policy, that is unbiased if the states
have the same distribution at the end of those weeks as at their start.
"""

import numpy as np
from scipy import special

from swapgym.envs.core.episode_length import HourWeights, hour_weights
from swapgym.envs.core.model import Model
from swapgym.envs.core.stepping import LEVEL

_NEGLIGIBLE_WEIGHT = 1e-3  # the weight in the return below which unsimulated hours are ignored
_SIGNIFICANCE_LEVEL = 0.01  # a false alarm only costs time


def simulated_hours(model: Model, stretch: int = 1) -> int:
    """The length of a sampled episode. With no horizon, `stretch` multiplies the usual length."""
    return len(hour_weights(model, stretch).returns)


def extrapolates(model: Model, hours: int) -> bool:
    """Whether the time after the first `hours` has a weight in the return that is not negligible."""
    return model.horizon is None and model.discount**hours > _NEGLIGIBLE_WEIGHT


def differs_from_zero(values: np.ndarray, tolerance: float = 1e-9) -> bool:
    """Whether the mean of any column of (episodes, statistics) `values` differs from 0.

    This is Student's test with Bonferroni's correction, for n episodes and k statistics:

        |mean| > t(1 - alpha / (2 k)) s / sqrt(n) + tolerance
    """
    if (count := len(values)) < 2:
        return False
    quantile = special.stdtrit(count - 1, 1 - _SIGNIFICANCE_LEVEL / (2 * values[0].size))
    margins = quantile * values.std(axis=0, ddof=1) / np.sqrt(count)
    return bool(np.any(np.abs(values.mean(axis=0)) > margins + tolerance))


class DriftTest:
    """A test of whether the first two moments of the state change after the warm-up.

    It compares each episode's last state with its state at the end of the warm-up, at the same phase.
    """

    def __init__(self, model: Model, weights: HourWeights) -> None:
        self._start = model.start[LEVEL + 1 :]
        self._first, self._last = int(np.flatnonzero(weights.totals)[0]) - 1, len(weights.totals) - 1
        self._changes: list[np.ndarray] = []
        self._rises, self._falls = np.zeros((2, len(self._start)), bool)
        self._ends = False

    def observe(self, hour: int, states: np.ndarray, running: np.ndarray | slice) -> None:
        """Take in one hour's (episodes, state) `states`. Call it for each hour of each batch, in order."""
        offsets = states[:, LEVEL + 1 :] - self._start
        if hour > self._first:
            moves = (offsets - self._previous)[running]
            self._rises |= (moves > 0).any(axis=0)
            self._falls |= (moves < 0).any(axis=0)
            self._ends |= len(moves) < self._alive
        self._previous: np.ndarray = offsets
        self._alive: int = len(offsets[running])
        if hour == self._first:
            self._at_first = np.hstack([offsets, offsets**2])
        if hour == self._last:
            self._changes.append((np.hstack([offsets, offsets**2]) - self._at_first)[running])

    def finds_drift(self) -> bool:
        """Whether the states drift. An episode that ends, or an entry that moves one way, is enough."""
        if self._ends or (self._rises != self._falls).any():
            return True
        return bool(self._changes and len(self._start)) and differs_from_zero(np.concatenate(self._changes))
