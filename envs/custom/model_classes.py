"""Making the model class of a user's `Dynamics`, and pickling its instances."""

import io
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from pickle import PicklingError
from types import FunctionType
from typing import Any, Self

import cloudpickle

from ..core.fingerprint import model_digest
from ..core.model import Model
from ..errors import ModelError
from ..jit.user_code.snapshot import MEMOISED
from ..problem_spec import PROBLEMS, ProblemSpec, add_problem, model_class
from ..utils.source_hash import is_swapgym
from .blank_problem import BlankModel
from .dynamics import Dynamics
from .model import CustomModel
from .settings import config_class, with_defaults


def _memoised(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return lru_cache(**parameters)(function)


class CodePickler(cloudpickle.Pickler):
    """A cloudpickle pickler that also pickles memoised functions by value, and lists the `classes` met."""

    def __init__(self) -> None:
        self._file, self.classes = io.BytesIO(), set[type]()
        super().__init__(self._file)

    def reducer_override(self, value: Any) -> Any:
        if type(value) is MEMOISED and not is_swapgym(value):
            return _memoised, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, type):
            self.classes.add(value)
        return super().reducer_override(value)

    def dumps(self, value: object) -> bytes:
        self.dump(value)
        return self._file.getvalue()


def pickled_dynamics(dynamics: Dynamics, snapshots: Mapping[str, FunctionType]) -> bytes:
    """Pickle a `Dynamics` with `snapshots` in place of its rules, by role.

    Another process would import the rules' modules anew, perhaps with other globals.
    """
    try:
        return CodePickler().dumps(replace(dynamics, **snapshots))  # type: ignore[arg-type]
    except (PicklingError, TypeError):  # the digest then tells whether they are still the same
        return cloudpickle.dumps(dynamics)


class _Picklable(CustomModel):
    """A `CustomModel` whose pickle holds its rules, since a class made at run time has no importable name."""

    def __reduce__(self) -> tuple[object, ...]:
        rules = pickled_dynamics(self.dynamics, {rule.role: rule.function for rule in self.rules.values()})
        return _unpickle, (self.env_id, rules, self.config.as_dict(), self.code_digest)

    def __copy__(self) -> Self:
        return self


def custom_class(env_id: str, dynamics: Dynamics) -> type[Model]:
    """A new subclass of `CustomModel`, with its own config class, for this `Dynamics`."""
    base = BlankModel if dynamics.base is None else model_class(dynamics.base)
    if not is_swapgym(base):
        raise ModelError(
            f"the base must be a built-in problem. To build on {dynamics.base}, start from its own base, "
            "and call its rules from yours"
        )
    name = re.sub(r"-v\d+$|\W", "", env_id)
    members = {
        "__module__": "users_problems",  # so that nothing takes it for a built-in one
        "env_id": env_id,
        "dynamics": dynamics,
        "base_class": base,
        "version": base.version,
        "config_class": config_class(name, base.config_class, dynamics.settings),
        "scenarios": with_defaults(base.scenarios, dynamics.settings),
        "default_scenario": base.default_scenario,
    }
    return type(name, (_Picklable,), members)


def _unpickle(env_id: str, rules: bytes, settings: dict[str, object], code_digest: str) -> Model:
    """Rebuild a pickled model. It gets the registered class if that class gives the same problem."""
    dynamics = cloudpickle.loads(rules)  # which may import their module, and so register the problem
    known = model_class(env_id) if env_id in PROBLEMS else None
    kind = custom_class(env_id, dynamics)
    model = kind(kind.config_class(**settings))  # type: ignore[call-arg]
    if code_digest not in model.code_digests():
        warnings.warn(
            f"the rules of {env_id}, or a value that they read, changed after it was made", stacklevel=2
        )
    if not known:
        add_problem(ProblemSpec(id=env_id, model=kind, base=dynamics.base))
    elif set(known.config_class.field_names()) == set(kind.config_class.field_names()):
        registered = known(known.config_class(**settings))  # type: ignore[call-arg]
        if model_digest(registered) == model_digest(model):
            return registered
    return model
