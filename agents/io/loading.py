"""Loading saved agents. `file_format.py` describes their files."""

import json
import math
import zipfile
import zlib
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.errors import DataError
from swapgym.envs.problem_spec import PROBLEMS
from swapgym.envs.utils.files import StrPath
from swapgym.envs.utils.toml_json import Document
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of

from ..base import Agent
from ..dp.bellman_check import agrees_with_the_env
from ..dp.optimal import Optimum
from .file_format import FORMAT, KINDS, Stored, write_agent
from .problem_record import recorded_model

MAX_BYTES = 8e9  # unpacked
_MAX_HEADER_BYTES = 200e6


def save(agent: Agent, path: StrPath, compress: bool = True) -> None:
    """Write an agent's file, as `Agent.save` does, with a choice of compression."""
    write_agent(type(agent), agent.model, agent.stored(), path, compress)


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Read one array, after checking that its header does not claim more data than the file holds."""
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} has the wrong size")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _read_header(archive: zipfile.ZipFile, path: Path) -> Document:
    """Read `agent.json`, and refuse an archive that is foreign, too large or from a newer swapgym."""
    if "agent.json" not in archive.namelist():
        raise DataError(f"{path} is a zip archive, but not a swapgym agent")
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES or archive.getinfo("agent.json").file_size > _MAX_HEADER_BYTES:
        raise DataError(f"{path} unpacks to {size / 1e9:,.1f} GB, past the limit for an agent")
    header = json.loads(archive.read("agent.json"))
    known_problem = header["env_id"] in PROBLEMS or "variant" in header
    if header["format"] > FORMAT or header["kind"] not in KINDS or not known_problem:
        raise DataError(f"{path} was saved by a newer swapgym; upgrade to load it")
    return header


def _read(archive: zipfile.ZipFile, path: Path, expected_model: Model | None) -> Agent:
    """Restore the agent of an open archive. An optimum for a user's rules must pass the Bellman check."""
    header = _read_header(archive, path)
    model = recorded_model(header, expected_model, path, "an agent", "load")
    arrays = {name[:-4]: _read_array(archive, name) for name in archive.namelist() if name.endswith(".npy")}
    agent: Agent = resolve_name(KINDS[header["kind"]]).restore(model, Stored(header["settings"], arrays))
    if "variant" in header and isinstance(agent, Optimum) and not agrees_with_the_env(agent):
        raise DataError(f"{path} was solved under other rules than this env's; solve it again")
    return agent


def load(path: StrPath, env: EnvLike | None = None) -> Agent:
    """Return the agent that `agent.save(path)` wrote.

    If you pass `env`, an agent that was made for other settings is refused.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> swapgym.solve(env).save("optimal.npz")
        >>> swapgym.load("optimal.npz", env)
        <OptimalAgent for SwapStation-v0, value ...>
    """
    expected_model, path = None if env is None else model_of(env), Path(path)
    if (path / "run.json").is_file():
        raise DataError(f"{path} is a training run; open it with swapgym.Run(path).agent()")
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, path, expected_model)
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
