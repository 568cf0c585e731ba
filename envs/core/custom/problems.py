"""From a user's `Dynamics` to the class of a model, and back again for a pickle."""

import re
import warnings
from typing import Self

import cloudpickle

from ...errors import ModelError
from ...utils.source_code import is_ours
from ..model import Model
from ..problem_spec import PROBLEMS, ProblemSpec, add_problem, model_class
from .blank import BlankModel
from .dynamics import Dynamics
from .model import CustomModel
from .settings import config_class, with_defaults


class _Picklable(CustomModel):
    """Its class is made at run time, so a pickle holds the rules: by name if they can be imported."""

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickle, (
            self.env_id,
            cloudpickle.dumps(self.dynamics),
            self.config.as_dict(),
            self.code_digest,
        )

    def __copy__(self) -> Self:
        return self


def custom_class(env_id: str, dynamics: Dynamics) -> type[Model]:
    base = BlankModel if dynamics.base is None else model_class(dynamics.base)
    if not is_ours(base):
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
    dynamics = cloudpickle.loads(rules)  # which imports their module, and so may register the problem
    known = model_class(env_id) if env_id in PROBLEMS else None
    if known and set(known.config_class.field_names()) == {*settings, *known.config_class.omitted_if_none()}:
        model = known(known.config_class(**settings))  # type: ignore[call-arg]
        if model.code_digest == code_digest:
            return model
    kind = custom_class(env_id, dynamics)
    if not known:
        add_problem(ProblemSpec(id=env_id, model=kind, base=dynamics.base))
    model = kind(kind.config_class(**settings))  # type: ignore[call-arg]
    if model.code_digest != code_digest:
        warnings.warn(
            f"the rules of {env_id}, or a value that they read, changed after it was made", stacklevel=2
        )
    return model
