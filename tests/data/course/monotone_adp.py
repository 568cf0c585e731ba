import numpy as np


def harmonic(n, w):
    return w / (w + n - 1)


def project(values, state, value):
    grade, full = state
    values[grade:, full:] = values[grade:, full:].clip(min=value)
    values[: grade + 1, : full + 1] = values[: grade + 1, : full + 1].clip(max=value)


def train(problem, monotone, rng):
    values = np.zeros((problem.hours + 1, *problem.shape))
    for n in range(1, problem.iterations + 1):
        state, alpha = problem.start, harmonic(n, 25)
        for hour in range(problem.hours):
            q = problem.q_values(hour, state, values[hour + 1])
            value = values[hour][state] + alpha * (q.max() - values[hour][state])
            if monotone:
                project(values[hour], state, value)
            else:
                values[hour][state] = value
            action = rng.integers(len(q)) if rng.random() < 0.1 else q.argmax()
            if (state := problem.sample(hour, state, action, rng)) is None:
                break
    return values
