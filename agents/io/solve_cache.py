"""The disk cache of agents and bounds that were slow to compute. Any trouble with it counts as a miss."""

import hashlib
import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast

from swapgym.envs.core.fingerprint import is_built_in
from swapgym.envs.core.model import Model
from swapgym.envs.errors import DataError
from swapgym.envs.problem_spec import resolve_entry_point, spec_of
from swapgym.envs.utils.files import cache_folder, prepare_cache
from swapgym.envs.utils.source_hash import source_digest

from ..base import Agent
from ..dp import algorithms, independent_subproblems
from .loading import load, save

SLOW_SECONDS = 2.0
MAX_AGENT_BYTES = 1e9  # a larger one is not much faster to read than to solve
MAX_FOLDER_BYTES = 2e9

Result = TypeVar("Result")
Made = TypeVar("Made", bound=Agent)


def cache_path(model: Model, tag: str, made_by: str | Callable[..., object] | None = None) -> Path | None:
    """The cache file for a result, or None if no key could tell this problem or this code from another.

    The key covers the config, `tag`, and the source of the rules, of the solvers and of `made_by`.
    """
    if not is_built_in(model):
        return None
    specs = [spec_of(model), *(spec_of(part.model) for part in model.subproblems())]
    makers = [made_by, *(part for spec in specs for part in (spec.backup, spec.solver, spec.adp))]
    solvers = {resolve_entry_point(maker).__module__ for maker in makers if maker}
    modules = {
        type(model.step_params).__module__,
        algorithms.__name__,
        independent_subproblems.__name__,
        *solvers,
    }
    if (code := source_digest(modules)) is None:
        return None
    key = [code, model.env_id, model.version, model.config.as_dict(), tag]
    return cache_folder() / "agents" / f"{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32]}.npz"


def _trim(folder: Path) -> None:
    """Delete the least recently used agents beyond `MAX_FOLDER_BYTES`. Files with other names are left."""
    total = 0
    for path in sorted(folder.glob("[0-9a-f]" * 32 + ".npz"), key=lambda path: -path.stat().st_mtime):
        total += path.stat().st_size
        if total > MAX_FOLDER_BYTES:
            path.unlink()


def disk_cached(
    path: Path | None,
    make: Callable[[], Result],
    read: Callable[[Path], Result],
    write: Callable[[Result, Path], None],
    slow_seconds: float = math.inf,
) -> Result:
    """`read(path)` if that succeeds, or else `make()`, which is written to `path` if it was slow."""
    if path is None:
        return make()
    with suppress(OSError, DataError, ValueError, TypeError):
        result = read(path)
        with suppress(OSError):  # a read-only cache still serves
            path.touch()
        return result
    start = time.perf_counter()
    result = make()
    if time.perf_counter() - start >= min(slow_seconds, SLOW_SECONDS):
        with suppress(OSError):
            prepare_cache(path.parent)
            write(result, path)
    return result


def _write_agent(agent: Agent, path: Path) -> None:
    size = sum(array.nbytes for array in agent.stored().arrays.values())
    # An agent that did not converge is made again, so that its warning is given again.
    if size <= MAX_AGENT_BYTES and getattr(agent, "converged", True):
        save(agent, path, compress=False)
        _trim(path.parent)


def cached(model: Model, tag: str, make: Callable[[], Made], slow_seconds: float = math.inf) -> Made:
    """The agent that `make` gives, through the disk cache. `tag` names all its inputs besides the model.

    `slow_seconds` lowers the time from which an agent is kept, for one that is small.
    """
    path = cache_path(model, tag)
    return disk_cached(path, make, lambda path: cast(Made, load(path, model)), _write_agent, slow_seconds)
