"""The step-size rules of approximate value iteration, with the defaults of Asadi and Nurre Pinkley."""

from dataclasses import dataclass

import numpy as np

from ...envs.jit.decorators import inline
from ...envs.utils import fields


@dataclass(frozen=True)
class Harmonic:
    """`w / (w + n - 1)` in iteration n."""

    w: float = 25_000

    def __post_init__(self) -> None:
        fields.number("w", self.w, 1e-6)

    def sizes(self, n: np.ndarray) -> np.ndarray:
        return self.w / (self.w + n - 1)


@dataclass(frozen=True)
class SearchThenConverge:
    """`alpha0 * (mu2 / n + mu1) / (mu2 / n + mu1 + n**zeta - 1)` in iteration n."""

    alpha0: float = 1.0
    mu1: float = 600.0
    mu2: float = 1000.0
    zeta: float = 0.7

    def __post_init__(self) -> None:
        fields.number("alpha0", self.alpha0, 0, 1)
        fields.number("mu1", self.mu1, 1e-6)
        fields.number("mu2", self.mu2)
        fields.number("zeta", self.zeta, 0, 1)

    def sizes(self, n: np.ndarray) -> np.ndarray:
        search = self.mu2 / n + self.mu1
        return self.alpha0 * search / (search + n**self.zeta - 1)


@dataclass(frozen=True)
class Adaptive(Harmonic):
    """The bias-adjusted Kalman filter, for each state. The harmonic step smooths its estimates."""


StepRule = Harmonic | SearchThenConverge
STEP_RULES: dict[str, type[StepRule]] = {
    "harmonic": Harmonic,
    "stc": SearchThenConverge,
    "adaptive": Adaptive,
}


def step_rule(step: object) -> StepRule:
    if isinstance(step, Harmonic | SearchThenConverge):
        return step
    return STEP_RULES[fields.choice("step", step, list(STEP_RULES))]()


@inline
def kalman_step(memory: np.ndarray, error: float, smoothing: float) -> float:
    """Update one state's (bias, mean squared error, lambda), which start at 0, and return its step."""
    memory[0] += smoothing * (error - memory[0])
    memory[1] += smoothing * (error * error - memory[1])
    step = 1.0
    if memory[2] > 0 and memory[1] > 0:
        step -= max(memory[1] - memory[0] ** 2, 0.0) / (1 + memory[2]) / memory[1]
    memory[2] = (1 - step) ** 2 * memory[2] + step**2
    return step
