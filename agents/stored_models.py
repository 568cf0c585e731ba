"""How saved agents and runs record their problem, and how it is found again."""

import hashlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..envs.core.identity import data_digest, is_built_in, same_problem
from ..envs.core.model import Model
from ..envs.core.problem_spec import model_class
from ..envs.core.vector import vector_env
from ..envs.errors import DataError

_ENVS, _STEPS = 64, 200


def _behaviour_digest(model: Model) -> str:
    """Of its numbers, and of what fixed actions earn, since a user's rules can change while those do not."""
    digest, envs = hashlib.sha256(data_digest(model).encode()), vector_env(model, _ENVS)
    envs.reset(seed=0)
    lanes, entries = np.ogrid[:_ENVS, : len(model.choices)]
    for step in range(_STEPS):  # each lane keeps an action for another number of steps
        actions = (step // (1 + lanes) * 7 + lanes + 5 * entries) % model.choices
        digest.update(envs.step(actions)[1].round(6).tobytes() + envs.states.tobytes())
    return digest.hexdigest()


def variant_of(model: Model) -> dict[str, str] | None:
    """What a file holds if its problem is not the built-in one."""
    return None if is_built_in(model) else {"name": type(model).__name__, "digest": _behaviour_digest(model)}


def recorded_model(record: dict[str, Any], given: Model | None, path: Path, what: str, opener: str) -> Model:
    """The model of a record of `what`, which must be `given` if there is one. `opener` is the public call."""
    if variant := record.get("variant"):
        if given is None or variant_of(given) != variant:
            raise DataError(
                f"{path} holds {what} for {variant['name']}, a changed {record['env_id']}; "
                f"open it with that same env, as in swapgym.{opener}(path, env)"
            )
        return given
    model = model_class(record["env_id"]).from_scenario(**record["config"])
    if given is not None and not same_problem(given, model):
        raise DataError(f"{path} holds {what} for a different env: {given.difference(model)}")
    if (version := record.get("model_version", 1)) != model.version:
        warnings.warn(
            f"{path} was made with version {version} of {model.env_id}'s model, and this is version "
            f"{model.version}. Its agent can still act, but its stored figures may be wrong; solve or train "
            "it again",
            stacklevel=3,
        )
    return model
