"""Taking users' problems to worker processes that were spawned, and so do not inherit what is registered."""

import copyreg
import multiprocessing
import pickle
import warnings
from dataclasses import replace
from typing import Any, Self

from ..core.model import Model
from ..jit.decorators import implementations_for, implements
from ..jit.user_code.snapshot import Snapshot
from ..problem_spec import PROBLEMS, ProblemSpec, add_problem, model_class
from .model import CustomModel
from .model_classes import CodePickler, custom_class, pickled_dynamics


def _pack(spec: ProblemSpec) -> bytes:
    """Pickle a problem's spec with its code: the rules of a `Dynamics`, or a `Model`'s implementations."""
    if isinstance(spec.model, type) and issubclass(spec.model, CustomModel):
        dynamics = spec.model.dynamics
        snapshots = {role: Snapshot(rule).function for role, rule in dynamics.rules().items()}
        return CodePickler().dumps((replace(spec, model=""), pickled_dynamics(dynamics, snapshots), []))
    (pickler := CodePickler()).dumps(spec)
    classes = {base for kind in pickler.classes for base in kind.__mro__}
    bodies = [(kind, *found) for kind in classes for found in implementations_for(kind).items()]
    return CodePickler().dumps((spec, None, bodies))


def _unpack(env_id: str, packed: bytes | str, overwrite: bool) -> "PortableId":
    """Register in this process the problem that `_pack` has pickled.

    If `packed` is text, it says why the problem could not be pickled.
    """
    if overwrite or env_id not in PROBLEMS:
        try:
            if isinstance(packed, str):
                raise pickle.PicklingError(packed)
            spec, dynamics, bodies = pickle.loads(packed)
            for kind, declared, body in bodies:
                if declared not in implementations_for(kind):
                    implements(declared, kind)(body)
            add_users_problem(
                replace(spec, model=custom_class(env_id, pickle.loads(dynamics))) if dynamics else spec
            )
        except Exception as error:  # this process may never need it
            if env_id not in PROBLEMS:
                warnings.warn(
                    f"{env_id} could not be sent to this process ({error}). To use it here, register it in a "
                    "file, and import that",
                    stacklevel=1,
                )
    return PortableId(env_id)


class PortableId(str):
    """A problem's id, which registers the problem wherever it is unpickled. Gymnasium's spec holds one."""

    overwrite = False

    def __reduce__(self) -> tuple[object, ...]:
        if self not in PROBLEMS:
            return str, (str(self),)
        try:
            packed: bytes | str = _pack(PROBLEMS[self])
        except Exception as error:
            packed = str(error)
        return _unpack, (str(self), packed, self.overwrite)

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _model_by_id(env_id: str, settings: dict[str, object]) -> Model:
    kind = model_class(env_id)
    return kind(kind.config_class(**settings))  # type: ignore[call-arg]


def _reduce_model(model: Model) -> Any:
    """Pickle a model by its id if its class has no importable name, as when a function defined it."""
    try:
        pickle.dumps(type(model))
    except (pickle.PicklingError, AttributeError):
        if model.env_id in PROBLEMS and model_class(model.env_id) is type(model):
            settings = {name: getattr(model.config, name) for name in model.config.field_names()}
            return _model_by_id, (PortableId(model.env_id), settings)
    return model.__reduce__()


def add_users_problem(spec: ProblemSpec, entry_points: tuple[str, str] | None = None) -> None:
    """`add_problem`, and arrange for worker processes to register the problem too."""
    add_problem(spec, entry_points, PortableId(spec.id))
    if isinstance(spec.model, type) and not issubclass(spec.model, CustomModel):
        copyreg.pickle(spec.model, _reduce_model)
    # A worker may get only the id, as from Stable-Baselines3's `make_vec_env`. But `multiprocessing` pickles
    # this private dict into every process that it starts.
    inherited = PortableId(spec.id)
    inherited.overwrite = True
    getattr(multiprocessing.current_process(), "_config", {})[f"swapgym {spec.id}"] = inherited
