"""Pickling any policy with the wrappers that it needs. Loading one runs its code."""

import io
import json
import pickle
import sys
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import cloudpickle
import gymnasium as gym

from swapgym.envs.core.metering import Meter
from swapgym.envs.errors import DataError
from swapgym.envs.utils.files import atomic_write
from swapgym.envs.utils.source_hash import is_swapgym
from swapgym.wrappers.inspection.wrapper_chain import (
    is_remote_container,
    loaded_class,
    on_sub_envs,
    sb3_class,
)

from ...learning.sb3.model_files import NOT_LOADED, as_data_errors
from ..job_spec import Job

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv

POLICY_SUFFIX, POLICY_FORMAT = ".policy.zip", 1


# Saved policies name these three functions.
def _sb3_model(kind: "type[BaseAlgorithm]", saved: bytes, envs: "VecEnv | None") -> "BaseAlgorithm":
    model = kind.load(io.BytesIO(saved), device="cpu", custom_objects=NOT_LOADED)
    model.env = envs
    return model


def _sb3_wrapper(kind: type, attributes: dict[str, object]) -> object:
    wrapper: object = object.__new__(kind)
    vars(wrapper).update(attributes, class_attributes={})
    return wrapper


def _in_one_process(sub_envs: list[bytes], metadata: dict[str, str] | None) -> object:
    makers = [partial(pickle.loads, sub_env) for sub_env in sub_envs]
    if metadata is not None:
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=metadata["autoreset_mode"])
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv([*makers])


class _Pickler(cloudpickle.Pickler):
    """A pickler for what cannot be pickled as it is, or would lose its env, and that leaves meters out."""

    def reducer_override(self, value: object) -> object:
        if isinstance(value, Meter):
            return type(None), ()
        if isinstance(value, loaded_class("stable_baselines3.common.base_class", "BaseAlgorithm")):
            value.save(saved := io.BytesIO())  # type: ignore[attr-defined]
            return _sb3_model, (type(value), saved.getvalue(), vars(value)["env"])
        if isinstance(value, sb3_class("VecEnvWrapper")):
            dropped = ("class_attributes", "results_writer")
            return _sb3_wrapper, (type(value), vars(value) | dict.fromkeys(dropped))
        if is_remote_container(value):
            metadata = value.metadata if isinstance(value, gym.vector.VectorEnv) else None
            return _in_one_process, (on_sub_envs(value, pickled), metadata)
        return super().reducer_override(value)


def pickled(policy: object, train: Callable[..., object] | None = None) -> bytes:
    """The policy as it is now. The module of `train` goes in by value, with the globals that it reads."""
    with ExitStack() as stack:
        module = sys.modules.get(getattr(train, "__module__", ""))
        by_value = cloudpickle.list_registry_pickle_by_value()
        if module and not is_swapgym(train) and module.__name__ not in by_value:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file := io.BytesIO()).dump(policy)
    return file.getvalue()


def save_policy(path: Path, job: Job, policy: bytes) -> None:
    """Write a pickled policy, with the job that says how it was scored."""
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("job.json", json.dumps({"format": POLICY_FORMAT, "job": asdict(job)}))
        archive.writestr("policy.pkl", policy)


def read_policy(path: Path) -> tuple[Job, bytes]:
    """What `save_policy` wrote. The policy is still pickled."""
    with as_data_errors(path), zipfile.ZipFile(path) as archive:
        record = json.loads(archive.read("job.json"))
        if record["format"] > POLICY_FORMAT:
            raise DataError(f"{path} was written by a newer swapgym; upgrade to read it")
        return Job(**record["job"]), archive.read("policy.pkl")
