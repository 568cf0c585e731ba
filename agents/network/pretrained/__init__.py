"""The pretrained policies and precomputed bounds of the built-in networks, which are slow to make.

`python -m swapgym.agents.network.pretrained` makes them again.
"""

from pathlib import Path

import numpy as np

from swapgym.envs.core.fingerprint import is_built_in
from swapgym.envs.network.model import NetworkModel

FOLDER = Path(__file__).parent
BOUND, SPAR, VALUE_NET = "bound", "spar", "value-net"


def path_of(scenario: str, kind: str) -> Path:
    return FOLDER / f"{scenario}-{kind}.npz"


def file_for(model: NetworkModel, kind: str) -> Path | None:
    """The stored file of this kind, if the model is an unchanged built-in scenario that has one."""
    for name in NetworkModel.scenarios:
        path = path_of(name, kind)
        if path.exists() and model.config == NetworkModel.from_scenario(name).config and is_built_in(model):
            return path
    return None


def bound_arrays(model: NetworkModel) -> dict[str, np.ndarray]:
    """The precomputed bound's `value`, and the multipliers or the `rent` that give it. May be empty."""
    if (path := file_for(model, BOUND)) is None:
        return {}
    with np.load(path) as stored:
        return dict(stored)


def bound_for(model: NetworkModel) -> float | None:
    """The precomputed upper bound on the model's optimal return, if there is one."""
    return float(stored["value"]) if (stored := bound_arrays(model)) else None
