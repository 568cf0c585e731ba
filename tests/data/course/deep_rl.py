import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

from swapgym.wrappers.sb3 import SB3VecEnv


def advantages(rewards, values, gamma, lam):
    errors = rewards + gamma * np.array([*values[1:], 0]) - values
    return [sum((gamma * lam) ** k * error for k, error in enumerate(errors[t:])) for t in range(len(errors))]


def train(env, seed, callback=None):
    copies = SB3VecEnv(gym.make_vec(env.spec.id, 64, scenario=env.unwrapped.model))
    return PPO("MlpPolicy", copies, n_steps=24, batch_size=512, learning_rate=1e-3, seed=seed).learn(200_000)


def network_policy(env):
    def policy(obs):
        now, actions = env.unwrapped.decode(obs), np.zeros((len(obs), 6), int)
        actions[:, :2] = now["max_starts"]
        actions[:, 2] = np.minimum(2 - now["stock"][:, 1], now["stock"][:, 0] - 1).clip(0, 4)
        actions[:, 5] = (now["empty"][:, 1] - 1).clip(0, 4)
        return actions

    return policy
