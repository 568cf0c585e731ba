"""A Monte Carlo estimate of a policy's mean return or cost, with its confidence interval."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special


class Estimate(NamedTuple):
    """An estimated mean with its 95% confidence interval."""

    mean: float
    margin: float = 0.0  # the half-width of the interval, or 0 if the mean is exact

    @classmethod
    def of(cls, samples: np.ndarray) -> "Estimate":
        """The mean of two or more samples, with Student's margin t(0.975, n - 1) * std / sqrt(n)."""
        error = samples.std(ddof=1) / math.sqrt(len(samples))
        return cls(float(samples.mean()), float(special.stdtrit(len(samples) - 1, 0.975) * error))

    @property
    def interval(self) -> tuple[float, float]:
        return self.mean - self.margin, self.mean + self.margin
