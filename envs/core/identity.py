"""Telling problems apart. A config alone does not: a subclass or an edit can change what it stands for."""

import hashlib
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..errors import SwapGymError
from ..jit.raw_memory import Addresses
from ..utils.source_code import is_ours
from .config import Config
from .model import Model
from .problem_spec import PROBLEMS, model_class


def _feed(update: Callable[[bytes | memoryview], None], value: object) -> None:
    if isinstance(value, Addresses) or getattr(value, "is_derived", False):
        return
    if isinstance(value, tuple):
        for entry in value:
            _feed(update, entry)
    elif isinstance(value, np.ndarray):
        update(repr((value.dtype.str, value.shape)).encode())
        update(np.ascontiguousarray(value).data)
    else:
        update(repr(value).encode())


def numbers_digest(model: Model) -> str:
    """Of every number that the kernels read."""
    digest, spec = hashlib.sha256(), model.step_spec._replace(guard=())
    _feed(digest.update, (model.env_id, model.version, model.tables, spec, model.discount))
    _feed(digest.update, (model.arrival_pmf, model.chain, model.low, model.high))
    return digest.hexdigest()


def data_digest(model: Model) -> str:
    """Of its numbers, and of any rules that were given as plain Python."""
    return numbers_digest(model) + model.code_digest


ProblemKey = tuple[type, Config, str]


def problem_key(model: Model) -> ProblemKey:
    """Its rules, its settings and its numbers, as they are now."""
    return type(model.tables), model.config, data_digest(model)


def same_problem(first: Model, second: Model) -> bool:
    return first is second or problem_key(first) == problem_key(second)


def refuse_own_rules(model: Model, method: str) -> None:
    if model.has_own_rules:
        raise SwapGymError(
            f"{method} knows only the built-in rules, and this {type(model).__name__} has its own"
        )


@lru_cache(maxsize=64)
def _built_in_digest(env_id: str, config: Config, version: int) -> str:
    return data_digest(model_class(env_id)(config))  # type: ignore[call-arg]


def is_built_in(model: Model) -> bool:
    """Whether it is one of ours: its id and its config make this very problem again, anywhere."""
    if model.env_id not in PROBLEMS or model.has_own_rules:
        return False
    kind = model_class(model.env_id)
    same_fields = is_ours(kind) and type(model.config) is kind.config_class
    return same_fields and data_digest(model) == _built_in_digest(model.env_id, model.config, kind.version)
