"""The problems of `textbook_problems.py` for mdpax, on the CPU. This prints the same two results."""

import itertools
import json
import math
import os
import sys
import time

os.environ.update(JAX_PLATFORMS="cpu", JAX_ENABLE_X64="1")

import jax.numpy as jnp
import numpy as np
from mdpax.core.problem import Problem
from mdpax.problems.forest import Forest
from mdpax.solvers.value_iteration import ValueIteration

# swapgym stops at a relative error of 1e-6 in the value at reset, which is about 421 and 4.5.
EPSILON = {"jack": 8e-4, "forest": 9e-6}


def capped_poisson(mean):
    pmf = [math.exp(-mean) * mean**count / math.factorial(count) for count in range(10)]
    return [*pmf, 1 - sum(pmf)]


def grid(*ranges):
    return jnp.array(list(itertools.product(*ranges)), jnp.int32)


class Jack(Problem):
    name = "jack"
    pmf = jnp.array([capped_poisson(mean) for mean in (3, 4, 3, 2)])

    def _construct_state_space(self):
        return grid(range(21), range(21))

    def _construct_action_space(self):
        return grid(range(-5, 6))

    def _construct_random_event_space(self):
        return grid(*[range(11)] * 4)

    def state_to_index(self, state):
        return 21 * state[0] + state[1]

    def random_event_probability(self, state, action, random_event):
        return self.pmf[jnp.arange(4), random_event].prod()

    def transition(self, state, action, random_event):
        move = jnp.clip(action[0], -state[1], state[0])
        cars = jnp.minimum(state + jnp.array([-move, move]), 20)
        rented = jnp.minimum(cars, random_event[:2])
        return jnp.minimum(cars - rented + random_event[2:], 20), 10.0 * rented.sum() - 2 * jnp.abs(move)


if __name__ == "__main__":
    name = sys.argv[1]
    problem = Jack() if name == "jack" else Forest(S=100_000)
    solver = ValueIteration(problem, gamma=0.9, epsilon=EPSILON[name], verbose=0)
    zeros = solver.values
    solver.solve(max_iterations=2)  # compiles
    solver.values, start = zeros, time.perf_counter()
    policy = np.asarray(solver.solve().policy)[:, 0]
    seconds, states = time.perf_counter() - start, np.asarray(problem.state_space)
    if name == "jack":
        policy = policy.clip(-states[:, 1], states[:, 0]) + 5
    print(json.dumps([seconds, policy.tolist()]))
