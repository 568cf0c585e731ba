"""Agents that were slow to make, kept in the user's cache folder. Trouble with it counts as a miss."""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast

from ..envs.core.identity import is_built_in
from ..envs.core.model import Model
from ..envs.core.problem_spec import loaded, spec_of
from ..envs.errors import DataError
from ..envs.utils.files import cache_folder, prepare_cache
from ..envs.utils.source_code import source_digest
from .base import Agent
from .dp import algorithms, separable
from .storage import load, save

SLOW_SECONDS = 2.0
MAX_AGENT_BYTES = 1e9  # a larger one is not much faster to read than to solve
MAX_FOLDER_BYTES = 2e9

Made = TypeVar("Made", bound=Agent)


def cache_path(model: Model, recipe: str, made_by: str | Callable[..., object] | None = None) -> Path | None:
    """None for a problem that a key could not tell from another. The key covers the solvers and `made_by`."""
    if not is_built_in(model):
        return None
    specs = [spec_of(model), *(spec_of(part.model) for part in model.subproblems())]
    makers = [made_by, *(part for spec in specs for part in (spec.backup, spec.solver, spec.adp))]
    solvers = {loaded(maker).__module__ for maker in makers if maker}
    code = source_digest({type(model.tables).__module__, algorithms.__name__, separable.__name__, *solvers})
    if code is None:
        return None
    key = [code, model.env_id, model.version, model.config.as_dict(), recipe]
    return cache_folder() / "agents" / f"{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32]}.npz"


def _trim(folder: Path) -> None:
    """Drop the least recently used agents. A file with any other name is not ours."""
    total = 0
    for path in sorted(folder.glob("[0-9a-f]" * 32 + ".npz"), key=lambda path: -path.stat().st_mtime):
        total += path.stat().st_size
        if total > MAX_FOLDER_BYTES:
            path.unlink()


def cached(model: Model, recipe: str, make: Callable[[], Made]) -> Made:
    """What `make` gives. `recipe` names everything that it depends on besides the model."""
    path = cache_path(model, recipe)
    if path is None:
        return make()
    with suppress(OSError, DataError):
        agent = load(path, model)
        with suppress(OSError):  # a read-only cache still serves
            path.touch()
        return cast(Made, agent)
    start = time.perf_counter()
    agent = make()
    size = sum(array.nbytes for array in agent.stored().arrays.values())
    # An agent that did not converge is made again, so that its warning is given again.
    if (
        time.perf_counter() - start >= SLOW_SECONDS
        and size <= MAX_AGENT_BYTES
        and getattr(agent, "converged", True)
    ):
        with suppress(OSError):
            prepare_cache(path.parent)
            save(agent, path, compress=False)
            _trim(path.parent)
    return agent
