"""The list of problems. A problem's code is in the folder of its name in envs/, agents/ and baselines/."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import gymnasium as gym

from . import source_code  # noqa: F401  (it notes the time of the import)
from .errors import unknown

if TYPE_CHECKING:
    from .model import Model


class Problem(NamedTuple):
    folder: str
    class_prefix: str
    summary: str


PROBLEMS = {
    "SwapStation-v0": Problem("station", "SwapStation", "When to charge, under uncertain demand and prices"),
    "SAIRP-v0": Problem("sairp", "Sairp", "When to charge, discharge and replace batteries that wear"),
    "SwapNetwork-v0": Problem("network", "SwapNetwork", "Stations that ship batteries to each other"),
    "ChargingHub-v0": Problem("hub", "ChargingHub", "A plug-in station with solar panels and storage"),
    "HydrogenSiting-v0": Problem("hydrogen", "HydrogenSiting", "Where to turn wind into hydrogen"),
}


def register_envs() -> None:
    if not hasattr(gym.vector, "AutoresetMode"):  # another library's pin can put an old one back
        raise ImportError(
            f"swapgym needs gymnasium 1.2.2 or later, not {gym.__version__}; upgrade it with pip"
        )
    for env_id, problem in PROBLEMS.items():
        prefix = f"swapgym.envs.{problem.folder}.env:{problem.class_prefix}"
        # The shell checks call order and actions itself, at a fraction of the wrappers' cost.
        gym.register(
            env_id,
            entry_point=f"{prefix}Env",
            vector_entry_point=f"{prefix}VectorEnv",
            order_enforce=False,
            disable_env_checker=True,
        )


def problem_module(layer: str, env_id: str) -> ModuleType:
    """Import a problem's part of one layer, such as its `agents` or its `baselines`."""
    if env_id not in PROBLEMS:
        raise unknown("environment", env_id, PROBLEMS)
    return import_module(f"swapgym.{layer}.{PROBLEMS[env_id].folder}")


def model_class(env_id: str) -> "type[Model]":
    module = import_module(".env", problem_module("envs", env_id).__name__)
    return getattr(module, f"{PROBLEMS[env_id].class_prefix}Env").model_class
