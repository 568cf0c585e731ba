"""Stable-Baselines3's algorithms by name, and reading their saved models."""

import warnings
from pathlib import Path

from ...envs.utils.extras import require
from .sb3_files import reading

require("rl", "stable_baselines3", "sb3_contrib")

from sb3_contrib import MaskablePPO  # noqa: E402
from stable_baselines3 import A2C, DQN, PPO, SAC  # noqa: E402
from stable_baselines3.common.base_class import BaseAlgorithm  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

CLASSES: dict[str, type[BaseAlgorithm]] = {
    "ppo": PPO,
    "maskable-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
}


def load_checkpoint(path: Path, algorithm: str, envs: VecEnv | None = None) -> BaseAlgorithm:
    """With `envs`, the model can be trained further."""
    with reading(path), warnings.catch_warnings():
        # It is not ignored: the saved buffer's keywords hold it.
        warnings.filterwarnings("ignore", "`n_steps")
        return CLASSES[algorithm].load(path, envs, device="cpu")
