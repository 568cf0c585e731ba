from collections.abc import Callable

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from swapgym import wrappers
from swapgym.wrappers.sb3 import SB3VecEnv


def advantages(rewards: np.ndarray, values: np.ndarray, gamma: float, lam: float) -> np.ndarray:
    result = rewards + gamma * np.append(values[1:], 0) - values
    for t in reversed(range(len(result) - 1)):
        result[t] += gamma * lam * result[t + 1]
    return result


def train(env: gym.Env, seed: int, callback: BaseCallback | None = None) -> BaseAlgorithm:
    envs = wrappers.shape_reward(gym.make_vec(env.spec.id, 128, scenario=env.unwrapped.model))
    model = PPO(
        "MlpPolicy",
        SB3VecEnv(envs, full_info=False),
        n_steps=24,
        batch_size=768,
        n_epochs=3,
        learning_rate=lambda left: 5e-3 * left,
        gae_lambda=0.85,
        ent_coef=0.01,
        seed=seed,
    )
    return model.learn(300_000, callback)


def network_policy(env: gym.Env) -> Callable[[np.ndarray], np.ndarray]:
    """Charge everywhere. When the busy site runs low, top it up, and fetch its spare empties."""

    def policy(obs: np.ndarray) -> np.ndarray:
        now = env.unwrapped.decode(obs)
        stock, actions = now["stock"], np.zeros((len(obs), 6), int)
        actions[:, :2] = now["max_starts"]
        position = stock[:, 1] + now["in_bays"][:, 1]
        low = position < 3
        actions[:, 2] = np.where(low, np.minimum(4 - position, stock[:, 0] - 1).clip(min=0), 0)
        spare = now["empty"][:, 1] - now["max_starts"][:, 1]
        actions[:, 5] = np.where(spare >= 2, spare.clip(max=4), 0)
        return actions

    return policy
