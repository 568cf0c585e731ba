import numpy as np

from swapgym.course.problems import Lattice


def harmonic(n: int, w: float) -> float:
    """The step size in iteration n."""
    raise NotImplementedError


def project(values: np.ndarray, state: tuple[int, int], value: float) -> None:
    """Set one of an hour's values in place, and keep them all monotone."""
    raise NotImplementedError


def train(problem: Lattice, monotone: bool, rng: np.random.Generator) -> np.ndarray:
    """Approximate value iteration, with the projection if `monotone`."""
    values = np.zeros((problem.hours + 1, *problem.shape))
    # Your code goes here.
    return values
