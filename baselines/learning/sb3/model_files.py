"""Loading any Stable-Baselines3 model file. The file does not name its algorithm, so that is inferred."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from swapgym.envs.errors import DataError
from swapgym.envs.utils.extras import require

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

ALGORITHMS = {
    **{name.lower(): f"stable_baselines3:{name}" for name in ("A2C", "DDPG", "DQN", "PPO", "SAC", "TD3")},
    **{name.lower(): f"sb3_contrib:{name}" for name in ("ARS", "CrossQ", "QRDQN", "TQC", "TRPO")},
    "ppo_lstm": "sb3_contrib:RecurrentPPO",
}
_BY_POLICY_PACKAGE = {
    **ALGORITHMS,
    "maskable": "sb3_contrib:MaskablePPO",
    "recurrent": ALGORITHMS["ppo_lstm"],
}
# Schedules are pickled by reference to the trainer's own modules, and acting needs none of them.
NOT_LOADED = {
    **dict.fromkeys(("learning_rate", "clip_range", "delta_std"), 0.0),
    **dict.fromkeys(("clip_range_vf", "lr_schedule", "delta_std_schedule")),
    "buffer_size": 1,
}


@contextmanager
def as_data_errors(path: Path) -> Iterator[None]:
    """Turn an error in reading `path` into a DataError that names it. A damaged file can raise any kind."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"{path} is damaged, or cannot be loaded here: {error!r:.200}") from error


def is_model_file(path: Path) -> bool:
    """Whether `path` is a zip file that Stable-Baselines3 saved."""
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    with as_data_errors(path), zipfile.ZipFile(path) as archive:
        return bool({"_stable_baselines3_version", "policy.pth"} & set(archive.namelist()))


def _algorithm_of(path: Path) -> str:
    """The import string of a saved model's algorithm, inferred from its policy class and its settings."""
    with zipfile.ZipFile(path) as archive:
        settings = json.loads(archive.read("data"))
    module = settings["policy_class"]["__module__"]
    if module == "stable_baselines3.common.policies":  # which three algorithms share
        return ALGORITHMS[
            "ppo" if "clip_range" in settings else "trpo" if "cg_damping" in settings else "a2c"
        ]
    library, *packages = module.removesuffix(".policies").split(".")
    if library in ("stable_baselines3", "sb3_contrib") and packages and packages[-1] in _BY_POLICY_PACKAGE:
        return _BY_POLICY_PACKAGE[packages[-1]]
    raise DataError(
        f"{path} has a policy class of its own, from {module}; load the model in a Python file, "
        "and give that as FILE.py:NAME"
    )


def load_model(path: Path, algorithm: str | None = None) -> "BaseAlgorithm":
    """Load a model for acting only, which runs pickled code. `algorithm` is a key of `ALGORITHMS`."""
    require("rl", "stable_baselines3", "sb3_contrib")
    with as_data_errors(path):
        algorithm_class = resolve_name(ALGORITHMS[algorithm] if algorithm else _algorithm_of(path))
        return algorithm_class.load(path, device="cpu", custom_objects=NOT_LOADED)
