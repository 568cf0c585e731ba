"""Stable-Baselines3's PPO under VecNormalize, which keeps running statistics of observations and rewards."""

import tempfile
from functools import partial
from pathlib import Path

import gymnasium as gym
import torch
from common import ENV_ID, check, options, play_sb3
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import swapgym
from swapgym.wrappers import expected_reward, shape_reward
from swapgym.wrappers.sb3 import SB3VecEnv


def train(steps: int, folder: Path) -> None:
    envs = SB3VecEnv(shape_reward(expected_reward(gym.make_vec(ENV_ID, 128))), full_info=False)
    envs = VecNormalize(envs, gamma=0.98)
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=lambda remaining: 3e-3 * remaining,
        n_steps=32,
        batch_size=1024,
        n_epochs=3,
        gamma=0.98,
        gae_lambda=0.88,
        clip_range=0.5,
        ent_coef=0.01,
        max_grad_norm=5,
        seed=0,
        device="cpu",
    )
    model.learn(steps).save(folder / "model.zip")
    envs.save(folder / "vecnormalize.pkl")


def main() -> None:
    args = options(__doc__, steps=500_000)
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        train(args.steps, Path(folder))
        # The model's file does not hold the statistics, so they are loaded beside it.
        model = PPO.load(Path(folder, "model.zip"), device="cpu")
        env = VecNormalize.load(Path(folder, "vecnormalize.pkl"), make_vec_env(ENV_ID))

    report = swapgym.evaluate(model, env, episodes=args.episodes, seed=0)
    print(report)
    if args.check:
        env.training = env.norm_reward = False  # evaluate needs neither, and a plain loop needs both
        check(report, partial(play_sb3, model, env))


if __name__ == "__main__":
    main()
