"""Noticing that a keyword is set on an env that is already made, whose frozen model cannot follow."""

import warnings

import numpy as np

from ..data.scenario_files import DATA_KEYS
from .model import Model


def keywords_of(model: Model) -> list[str]:
    """The names that `gym.make` takes to configure this model."""
    return [*model.config.field_names(), *DATA_KEYS, "scenario"]


def warn_if_ignored(model: Model, name: str, value: object) -> None:
    """Warn that assigning `name` on an env or a wrapper changes nothing, if `name` is a keyword.

    A value that equals the config's own gives no warning.
    """
    current = getattr(model.config, name, None)
    if name in keywords_of(model) and not np.array_equal(np.array(value, object), np.array(current, object)):
        warnings.warn(
            f"setting {name} on an env that is already made changes nothing; make a new env with "
            f"gym.make(..., {name}=...)",
            stacklevel=3,
        )


class Keyword:
    """An attribute that warns when it is set. Unlike `__setattr__`, a descriptor costs a step nothing."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: object, owner: type | None = None) -> object:
        if env is None or self._name not in vars(env):
            raise AttributeError(f"an env has no attribute {self._name!r}; its settings are in env.config")
        return vars(env)[self._name]

    def __set__(self, env: object, value: object) -> None:
        if model := vars(env).get("model"):
            warn_if_ignored(model, self._name, value)
        vars(env)[self._name] = value

    def __delete__(self, env: object) -> None:
        del vars(env)[self._name]
