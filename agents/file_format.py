"""The format of agents' files, and writing them.

A file is a zip archive of `agent.json` and some `.npy` arrays, which `numpy.load` also opens. Nothing in it
is pickled, so loading runs no code. The archive's checksums catch damage.
"""

import json
import zipfile
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..envs.core.model import Model
from ..envs.utils.documents import Document
from ..envs.utils.files import StrPath, atomic_write
from .stored_models import variant_of

# 2 adds `variant`, in which 3 has `projections` for a digest.
# An agent of a built-in problem is still written in format 1.
FORMAT = 3

# The names in files. They stay the same if a class moves or is renamed.
KINDS = {
    "optimal": "swapgym.agents.dp.optimal:OptimalAgent",
    "separable": "swapgym.agents.dp.separable:SeparableOptimum",
    "monotone-induction": "swapgym.agents.sairp.monotone_induction:MonotoneAgent",
    "classifier": "swapgym.agents.classifier:Classifier",
    "policy-net": "swapgym.agents.policy_net:PolicyNet",
    "siting": "swapgym.agents.hydrogen.siting:SitingAgent",
    "spar": "swapgym.agents.network.spar:SparAgent",
    "value-net": "swapgym.agents.network.value_net.agent:ValueNetAgent",
    "monotone-adp": "swapgym.agents.adp.monotone:AdpAgent",
    "stations-apart": "swapgym.agents.network.apart:StationsApart",
    "baseline": "swapgym.agents.named_baseline:NamedBaseline",
}


class Stored(NamedTuple):
    """What an agent's file holds besides the env's config."""

    settings: Document  # plain values for JSON
    arrays: dict[str, np.ndarray]

    def array(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
        """One of the arrays, checked, because the kernels will trust its size."""
        array = self.arrays[name]
        if array.shape != shape or array.dtype != dtype:
            raise ValueError(f"its array {name!r} has the wrong shape or type")
        return np.ascontiguousarray(array)


def write_agent(
    agent_class: type, model: Model, stored: Stored, path: StrPath, compress: bool = True
) -> None:
    place = f"{agent_class.__module__}:{agent_class.__name__}"
    header: Document = {
        "format": 1,
        "kind": next(kind for kind in KINDS if KINDS[kind] == place),
        "env_id": model.env_id,
        "model_version": model.version,
        "config": model.config.as_dict(),
        "settings": stored.settings,
    }
    if variant := variant_of(model):
        header |= {"format": FORMAT, "variant": variant}
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
        archive.writestr("agent.json", json.dumps(header))
        for name, array in stored.arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)
