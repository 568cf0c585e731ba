"""What the examples share: their options, and the check of `swapgym.evaluate` against a plain loop."""

import argparse
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import swapgym

ENV_ID = "SwapStation-v0"
TOLERANCE = 1e-3  # of a return near -450, as some libraries hold rewards in float32


def options(about: str | None, steps: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--steps", type=int, default=steps, help="how long to train (default %(default)s)")
    parser.add_argument("--episodes", type=int, default=100, help="how many to score (default %(default)s)")
    parser.add_argument("--check", action="store_true", help="compare the score with a plain loop")
    return parser.parse_args()


def play(policy: Callable[[Any], Any], env: gym.Env, seed: int) -> float:
    """The return of one episode on a Gymnasium env."""
    obs, _ = env.reset(seed=seed)
    total, done = 0.0, False
    while not done:
        obs, reward, terminated, truncated, _ = env.step(policy(obs))
        total, done = total + float(reward), terminated or truncated
    return total


def play_sb3(model: Any, venv: Any, seed: int) -> float:
    """The return of one episode on a Stable-Baselines3 `VecEnv` of one env."""
    venv.seed(seed)
    obs, state, total, done = venv.reset(), None, 0.0, np.array([False])
    while not done[0]:
        action, state = model.predict(obs, state, deterministic=True)
        obs, reward, done, _ = venv.step(action)
        total += float(reward[0])
    return total


def check(report: swapgym.Report, episode_return: Callable[[int], float], limit: int = 1000) -> None:
    """Exit with an error unless `episode_return(seed)` gives each return of a report made with `seed=0`."""
    count = min(len(report.returns), limit)
    differences = np.abs([episode_return(seed) for seed in range(count)] - report.returns[:count])
    if wrong := np.flatnonzero(~(differences <= TOLERANCE)).tolist():
        sys.exit(
            f"the plain loop disagrees with swapgym.evaluate in {len(wrong)} of {count} episodes, "
            f"first on seed {wrong[0]}, by up to {differences.max():.3g}"
        )
    print(f"plain loop: all {count} returns agree, within {differences.max():.0e}")
