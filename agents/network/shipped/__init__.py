"""The bounds and the trained policies of the built-in networks, which are slow to make.

`python -m swapgym.agents.network.shipped` makes them again.
"""

from pathlib import Path

import numpy as np

from ....envs.core.identity import is_built_in
from ....envs.network.model import NetworkModel

FOLDER = Path(__file__).parent
BOUND, SPAR, VALUE_NET = "bound", "spar", "value-net"


def path_of(scenario: str, kind: str) -> Path:
    return FOLDER / f"{scenario}-{kind}.npz"


def file_for(model: NetworkModel, kind: str) -> Path | None:
    """None unless it is a built-in scenario, unchanged, that has such a file."""
    for name in NetworkModel.scenarios:
        path = path_of(name, kind)
        if path.exists() and model.config == NetworkModel.from_scenario(name).config and is_built_in(model):
            return path
    return None


def bound_for(model: NetworkModel) -> float | None:
    if (path := file_for(model, BOUND)) is None:
        return None
    with np.load(path) as stored:
        return float(stored["value"])
