"""The Stable-Baselines3 algorithms that `train` offers, and saving and loading a run's model."""

import io
import warnings
from pathlib import Path

from swapgym.envs.utils.extras import require
from swapgym.envs.utils.files import atomic_write

from .model_files import as_data_errors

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
    """Load a run's model on the CPU. With `envs`, the model can be trained further."""
    with as_data_errors(path), warnings.catch_warnings():
        # SB3 warns that it ignores `n_steps`, but the saved keywords of the buffer hold it.
        warnings.filterwarnings("ignore", "`n_steps")
        return CLASSES[algorithm].load(path, envs, device="cpu")


def save_checkpoint(model: BaseAlgorithm, path: Path) -> None:
    """Save a model, and replace the file at `path` only once the new one is complete."""
    model.save(saved := io.BytesIO())
    with atomic_write(path) as file:
        file.write(saved.getvalue())
