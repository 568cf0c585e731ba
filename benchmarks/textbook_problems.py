"""Two textbook problems in plain Python. Run with a name, this prints the seconds of a solve, and the policy.

Jack's car rental is example 4.2 of Sutton and Barto (2018), with counts capped at 10. Forest management is
the example of the MDP toolbox (Chadès et al., 2014). `textbook_mdpax.py` states both for mdpax.
"""

import json
import sys
import time

import gymnasium as gym
import numpy as np
from scipy.stats import poisson

import swapgym

AGES, DISCOUNT = 100_000, 0.9


def capped_poisson(mean):
    return np.append(poisson.pmf(range(10), mean), poisson.sf(9, mean))


def rent_cars(state, action, draws, next_state, reward):
    a, b = min(state.a - action.move, 20), min(state.b + action.move, 20)
    rented_a, rented_b = min(a, draws.asked_a), min(b, draws.asked_b)
    reward.profit = 10 * (rented_a + rented_b) - 2 * abs(action.move)
    next_state.a, next_state.b = min(a - rented_a + draws.back_a, 20), min(b - rented_b + draws.back_b, 20)


def grow_or_cut(state, action, draws, next_state, reward):
    if state.age == AGES - 1:
        reward.wood = 2 if action.cut else 4
    else:
        reward.wood = action.cut * min(state.age, 1)
    next_state.age = 0 if action.cut or draws.fire else min(state.age + 1, AGES - 1)


PROBLEMS = {
    "jack": swapgym.Dynamics(
        state={"a": range(21), "b": range(21)},
        actions={"move": range(-5, 6)},
        draws=dict(
            zip(("asked_a", "asked_b", "back_a", "back_b"), map(capped_poisson, (3, 4, 3, 2)), strict=True)
        ),
        rewards=["profit"],
        allowed=lambda state, action: -state.b <= action.move <= state.a,
        step=rent_cars,
    ),
    "forest": swapgym.Dynamics(
        state={"age": range(AGES)},
        actions={"cut": range(2)},
        draws={"fire": [0.9, 0.1]},
        rewards=["wood"],
        step=grow_or_cut,
    ),
}

if __name__ == "__main__":
    env = gym.make(swapgym.register("Textbook-v0", PROBLEMS[sys.argv[1]]).id, horizon=None, discount=DISCOUNT)
    for _ in range(2):  # the first compiles
        start = time.perf_counter()
        agent = swapgym.solve(env, cache=False)
    print(json.dumps([time.perf_counter() - start, agent.action_indices.ravel().tolist()]))
