"""Telling problems apart. A config alone does not: a subclass or an edit can change what it stands for."""

import hashlib
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import SwapGymError
from ..jit.kernel_cache import runs_users_code
from .config import Config
from .problem_spec import PROBLEMS, model_class

if TYPE_CHECKING:
    from .model import Model


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, tuple):
        for entry in value:
            _feed(digest, entry)
    elif isinstance(value, np.ndarray):
        digest.update(repr((value.dtype.str, value.shape)).encode())
        digest.update(np.ascontiguousarray(value).data)
    else:
        digest.update(repr(value).encode())


def data_digest(model: "Model") -> str:
    """Of every number that the kernels read."""
    digest = hashlib.sha256()
    _feed(digest, (model.env_id, model.version, model.tables, model.step_spec, model.discount))
    _feed(digest, (model.arrival_pmf, model.chain, model.low, model.high))
    return digest.hexdigest()


ProblemKey = tuple[type, Config, str]


def problem_key(model: "Model") -> ProblemKey:
    """Its rules, its settings and its numbers, as they are now."""
    return type(model.tables), model.config, data_digest(model)


def same_problem(first: "Model", second: "Model") -> bool:
    return first is second or problem_key(first) == problem_key(second)


def has_own_rules(model: "Model") -> bool:
    """Whether a user's code takes part in its transition, which no tuned solver can then know."""
    return runs_users_code(type(model.tables))


def refuse_own_rules(model: "Model", method: str) -> None:
    if has_own_rules(model):
        raise SwapGymError(
            f"{method} knows only the built-in rules, and this {type(model).__name__} has its own"
        )


@lru_cache(maxsize=64)
def _built_in_digest(kind: "type[Model]", config: Config, version: int) -> str:
    return data_digest(kind(config))  # type: ignore[call-arg]


def is_built_in(model: "Model") -> bool:
    """Whether its id and its config make this very problem again."""
    if model.env_id not in PROBLEMS or has_own_rules(model):
        return False
    kind = model_class(model.env_id)
    same_fields = type(model.config) is kind.config_class
    return same_fields and data_digest(model) == _built_in_digest(kind, model.config, kind.version)
