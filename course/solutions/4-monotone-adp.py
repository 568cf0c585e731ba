import numpy as np

from swapgym.course.problems import Lattice


def harmonic(n: int, w: float) -> float:
    return w / (w + n - 1)


def project(values: np.ndarray, state: tuple[int, int], value: float) -> None:
    grade, full = state
    above, below = values[grade:, full:], values[: grade + 1, : full + 1]
    np.maximum(above, value, out=above)
    np.minimum(below, value, out=below)


def train(problem: Lattice, monotone: bool, rng: np.random.Generator) -> np.ndarray:
    values = np.zeros((problem.hours + 1, *problem.shape))
    for n in range(1, problem.iterations + 1):
        state, step = problem.start, harmonic(n, problem.iterations)  # no noise, so the steps stay large
        for hour in range(problem.hours):
            # A greedy path never finds out what the states beside it are worth.
            if state is None or rng.random() < 0.3:
                state = tuple(rng.integers(problem.shape))
            q = problem.q_values(hour, state, values[hour + 1])
            value = (1 - step) * values[hour][state] + step * q.max()
            if monotone:
                project(values[hour], state, value)
            else:
                values[hour][state] = value
            state = problem.sample(hour, state, q.argmax(), rng)
    return values
