"""Agents' files.

A file is a zip archive of `agent.json` and some `.npy` arrays, which `numpy.load` also opens. Nothing in it
is pickled, so loading runs no code. The archive's checksums catch damage.
"""

import json
import math
import zipfile
import zlib
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..envs.core.model import Model
from ..envs.core.problem_spec import PROBLEMS
from ..envs.core.unwrapping import model_of
from ..envs.errors import DataError
from ..envs.utils.files import StrPath, atomic_write
from .base import Agent, Stored
from .dp.optimal import Optimum
from .dp.spot_check import agrees_with_the_env
from .stored_models import recorded_model, variant_of

FORMAT = 2  # which adds `variant`. An agent of a built-in problem is still written in format 1.
MAX_BYTES = 8e9  # unpacked
_MAX_HEADER_BYTES = 200e6

# The names in files. They stay the same if a class moves or is renamed.
_KINDS = {
    "optimal": "swapgym.agents.dp.optimal:OptimalAgent",
    "monotone-induction": "swapgym.agents.sairp.monotone_induction:MonotoneAgent",
    "classifier": "swapgym.agents.classifier:Classifier",
    "siting": "swapgym.agents.hydrogen.siting:SitingAgent",
    "spar": "swapgym.agents.network.spar:SparAgent",
    "monotone-adp": "swapgym.agents.adp.monotone:AdpAgent",
}


def save(agent: Agent, path: StrPath, compress: bool = True) -> None:
    settings, arrays = agent.stored()
    place, model = f"{type(agent).__module__}:{type(agent).__name__}", agent.model
    header: dict[str, Any] = {
        "format": 1,
        "kind": next(kind for kind in _KINDS if _KINDS[kind] == place),
        "env_id": model.env_id,
        "model_version": model.version,
        "config": model.config.as_dict(),
        "settings": settings,
    }
    if variant := variant_of(model):
        header |= {"format": FORMAT, "variant": variant}
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
        archive.writestr("agent.json", json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} has the wrong size")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _read_header(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    if "agent.json" not in archive.namelist():
        raise DataError(f"{path} is a zip archive, but not a swapgym agent")
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES or archive.getinfo("agent.json").file_size > _MAX_HEADER_BYTES:
        raise DataError(f"{path} unpacks to {size / 1e9:,.1f} GB, past the limit for an agent")
    header = json.loads(archive.read("agent.json"))
    if header["format"] > FORMAT or header["kind"] not in _KINDS or header["env_id"] not in PROBLEMS:
        raise DataError(f"{path} was saved by a newer swapgym; upgrade to load it")
    return header


def _read(archive: zipfile.ZipFile, path: Path, wanted: Model | None) -> Agent:
    header = _read_header(archive, path)
    model = recorded_model(header, wanted, path, "an agent", "load")
    arrays = {name[:-4]: _read_array(archive, name) for name in archive.namelist() if name.endswith(".npy")}
    module, name = _KINDS[header["kind"]].split(":")
    agent = getattr(import_module(module), name).restore(model, Stored(header["settings"], arrays))
    if "variant" in header and isinstance(agent, Optimum) and not agrees_with_the_env(agent):
        raise DataError(f"{path} was solved under other rules than this env's; solve it again")
    return agent


def load(path: StrPath, env: Any = None) -> Any:
    """The agent that `agent.save(path)` wrote. With `env`, refuse one that was made for other settings."""
    wanted, path = None if env is None else model_of(env), Path(path)
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, path, wanted)
        except DataError:
            raise
        except (
            zipfile.BadZipFile,
            zlib.error,
            ValueError,
            LookupError,
            TypeError,
            EOFError,
            OSError,
            RuntimeError,
        ) as error:
            raise DataError(f"{path} is damaged, or is not a swapgym agent: {error}") from error
