from collections.abc import Callable

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback


def advantages(rewards: np.ndarray, values: np.ndarray, gamma: float, lam: float) -> np.ndarray:
    """The generalised advantage of each step of one episode."""
    raise NotImplementedError


def train(env: gym.Env, seed: int, callback: BaseCallback | None = None) -> BaseAlgorithm:
    """A trained model. Pass `callback` on to learn(), so that the notebook can plot your progress."""
    return PPO("MlpPolicy", env, n_steps=64, seed=seed).learn(64, callback)


def network_policy(env: gym.Env) -> Callable[[np.ndarray], np.ndarray]:
    def policy(obs: np.ndarray) -> np.ndarray:
        now = env.unwrapped.decode(obs)  # now["stock"], now["empty"] and the like are (batch, stations)
        return np.hstack([now["max_starts"], np.zeros((len(obs), 4), int)])

    return policy
