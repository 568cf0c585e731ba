"""Telling problems apart. A config alone does not: a subclass or an edit can change what it stands for."""

import hashlib
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..errors import SwapGymError
from ..jit.raw_memory import Addresses
from ..utils.source_code import is_ours
from .config import Config
from .model import Model
from .problem_spec import PROBLEMS, model_class
from .stepping import StepSpec


def _leaves(value: object) -> Iterator[object]:
    if isinstance(value, Addresses) or getattr(value, "is_derived", False):
        return
    if isinstance(value, tuple):
        for entry in value:
            yield from _leaves(entry)
    else:
        yield value


def numbers_of(model: Model, spec: StepSpec | None = None) -> Iterator[object]:
    """Each number or array that defines it, with those of `spec`, which are derived from the rest."""
    yield from _leaves((model.env_id, model.version, model.tables, spec or (), model.discount))
    yield from (model.arrival_pmf, model.chain, model.low, model.high)


def numbers_digest(model: Model) -> str:
    """Of every number that the kernels read."""
    digest = hashlib.sha256()
    for value in numbers_of(model, model.step_spec._replace(guard=())):
        if isinstance(value, np.ndarray):
            digest.update(repr((value.dtype.str, value.shape)).encode())
            digest.update(np.ascontiguousarray(value).data)
        else:
            digest.update(repr(value).encode())
    return digest.hexdigest()


def data_digest(model: Model) -> str:
    """Of its numbers, and of any rules that were given as plain Python."""
    return numbers_digest(model) + model.code_digest


ProblemKey = tuple[type, Config, str, Model | None]


def problem_key(model: Model) -> ProblemKey:
    """For caches: its rules, its settings and its numbers as they are now, and itself if those may not do."""
    return type(model.tables), model.config, data_digest(model), None if model.cacheable else model


def same_problem(first: Model, second: Model) -> bool:
    return first is second or problem_key(first)[:-1] == problem_key(second)[:-1]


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
