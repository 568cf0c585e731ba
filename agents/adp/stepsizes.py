"""The step-size rules of approximate value iteration, with the defaults of Asadi and Nurre Pinkley."""

from dataclasses import dataclass

import numpy as np

from swapgym.envs.jit.decorators import inline
from swapgym.envs.utils import validators

_BIAS, _MSE, _LAMBDA = range(3)  # the entries of a state's statistics in `kalman_step`


@dataclass(frozen=True)
class Harmonic:
    """The harmonic step size `w / (w + n - 1)` in iteration n."""

    w: float = 25_000

    def __post_init__(self) -> None:
        validators.as_float("w", self.w, 1e-6)

    def sizes(self, n: np.ndarray) -> np.ndarray:
        return self.w / (self.w + n - 1)


@dataclass(frozen=True)
class SearchThenConverge:
    """The step size `alpha0 * (mu2 / n + mu1) / (mu2 / n + mu1 + n**zeta - 1)` in iteration n."""

    alpha0: float = 1.0
    mu1: float = 600.0
    mu2: float = 1000.0
    zeta: float = 0.7

    def __post_init__(self) -> None:
        validators.as_float("alpha0", self.alpha0, 0, 1)
        validators.as_float("mu1", self.mu1, 1e-6)
        validators.as_float("mu2", self.mu2)
        validators.as_float("zeta", self.zeta, 0, 1)

    def sizes(self, n: np.ndarray) -> np.ndarray:
        search = self.mu2 / n + self.mu1
        return self.alpha0 * search / (search + n**self.zeta - 1)


@dataclass(frozen=True)
class Adaptive(Harmonic):
    """A step size for each state, from `kalman_step`. The harmonic step smooths the filter's statistics."""


StepRule = Harmonic | SearchThenConverge
STEP_RULES: dict[str, type[StepRule]] = {
    "harmonic": Harmonic,
    "stc": SearchThenConverge,
    "adaptive": Adaptive,
}


def step_rule(step: object) -> StepRule:
    """The step-size rule for a name in `STEP_RULES`, or `step` itself if it is a rule."""
    if isinstance(step, Harmonic | SearchThenConverge):
        return step
    return STEP_RULES[validators.choice("step", step, list(STEP_RULES))]()


@inline
def kalman_step(stats: np.ndarray, error: float, smoothing: float) -> float:
    """Update one state's (3,) `stats`, which start at 0, and return its bias-adjusted Kalman step size.

    The bias and the mean squared error are exponential moving averages of `error` and `error**2`. Then

        variance = (mse - bias**2) / (1 + lambda)
        step = 1 - variance / mse
        lambda = (1 - step)**2 * lambda + step**2
    """
    stats[_BIAS] += smoothing * (error - stats[_BIAS])
    stats[_MSE] += smoothing * (error * error - stats[_MSE])
    step = 1.0
    if stats[_LAMBDA] > 0 and stats[_MSE] > 0:
        step -= max(stats[_MSE] - stats[_BIAS] ** 2, 0.0) / (1 + stats[_LAMBDA]) / stats[_MSE]
    stats[_LAMBDA] = (1 - step) ** 2 * stats[_LAMBDA] + step**2
    return step
