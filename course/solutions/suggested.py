"""The lessons' own algorithms with the hyperparameters that they suggest, to try on a teacher's settings."""

import runpy
from collections.abc import Callable
from functools import partial

import gymnasium as gym
import numpy as np

from swapgym.course.catalog import Assignment
from swapgym.course.problems import Lattice, Simulator

Functions = dict[str, Callable[..., object]]


def _td_control(
    worked: Functions, alpha: float, env: Simulator, rng: np.random.Generator, method: str
) -> np.ndarray:
    """Q-learning or SARSA with epsilon = 0.1. An `alpha` of 0 stands for 1 / n."""
    q, visits = np.zeros((2, env.n_states, env.n_actions))

    def choose(state: int) -> int:
        return rng.integers(env.n_actions) if rng.random() < 0.1 else q[state].argmax()

    while env.steps_left:
        state, terminated = env.reset()[0], False
        action = choose(state)
        while not terminated:
            after, reward, terminated, *_ = env.step(action)
            next_action = choose(after)
            visits[state, action] += 1
            bootstrap = next_action if method == "sarsa" else q[after].argmax()
            step = alpha or 1 / visits[state, action]
            worked["sarsa_update"](q, state, action, reward, after, bootstrap, terminated, step)
            state, action = after, next_action
    return q


def _monotone_adp(
    worked: Functions, problem: Lattice, monotone: bool, rng: np.random.Generator
) -> np.ndarray:
    values = np.zeros((problem.hours + 1, *problem.shape))
    for n in range(1, problem.iterations + 1):
        state = tuple(rng.integers(problem.shape)) if rng.random() < 0.5 else problem.start
        for hour in range(problem.hours):
            q, old = problem.q_values(hour, state, values[hour + 1]), values[hour][state]
            worked["project"](values[hour], state, old + worked["harmonic"](n, 25) * (q.max() - old))
            action = rng.integers(len(q)) if rng.random() < 0.1 else q.argmax()
            if (state := problem.sample(hour, state, action, rng)) is None:
                break
    return values


def _ppo(env: gym.Env, seed: int) -> object:
    from stable_baselines3 import PPO

    from swapgym.wrappers import shape_reward
    from swapgym.wrappers.sb3 import SB3VecEnv

    copies = shape_reward(gym.make_vec(env.spec.id, 64, scenario=env.unwrapped.model))
    return PPO("MlpPolicy", SB3VecEnv(copies), n_steps=24, batch_size=512, seed=seed).learn(300_000)


def answers(assignment: Assignment) -> dict[str, Functions]:
    """The functions of each answer that the lesson suggests, by its description."""
    worked = runpy.run_path(str(assignment.solution))
    own: dict[str, dict[str, Functions]] = {
        "q-learning": {
            "epsilon = 0.1, alpha = 0.1": {"train": partial(_td_control, worked, 0.1)},
            "epsilon = 0.1, alpha = 1 / n": {"train": partial(_td_control, worked, 0)},
        },
        "monotone-adp": {"w = 25, epsilon = 0.1": {"train": partial(_monotone_adp, worked)}},
        "deep-rl": {"its call of PPO": {"train": _ppo}},
    }
    # The other worked solutions use their lessons' hyperparameters.
    suggested = own.get(assignment.name, {"as in the worked solution": {}})
    return {words: worked | functions for words, functions in suggested.items()}
