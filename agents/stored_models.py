"""How saved agents and runs record their problem, and how it is found again."""

import hashlib
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..envs.core.identity import is_built_in, numbers_digest, same_problem
from ..envs.core.model import Model
from ..envs.core.problem_spec import PROBLEMS, model_class
from ..envs.core.vector import vector_env
from ..envs.errors import ConfigError, DataError
from ..envs.utils.documents import Document
from ..envs.utils.source_code import is_ours

_ENVS, _STEPS = 64, 200


def behaviour_digest(model: Model) -> str:
    """Of its numbers, and of what fixed actions earn, since a user's rules can change while those do not."""
    digest, envs = hashlib.sha256(numbers_digest(model).encode()), vector_env(model, _ENVS)
    envs.reset(seed=0)
    lanes, entries = np.ogrid[:_ENVS, : len(model.choices)]
    for step in range(_STEPS):  # each lane keeps an action for another number of steps
        actions = (step // (1 + lanes) * 7 + lanes + 5 * entries) % model.choices
        digest.update(envs.step(actions)[1].round(6).tobytes() + envs.states.tobytes())
    return digest.hexdigest()


def variant_of(model: Model) -> dict[str, str] | None:
    """What a file holds if its problem is not the built-in one."""
    if is_built_in(model):
        return None
    code = {"code": model.code_digest} if model.code_digest else {}
    return {"name": type(model).__name__, "digest": behaviour_digest(model), **code}


def _recorded_variant(record: Document, given: Model | None, holds: str, opener: str) -> Model:
    variant, env_id = record["variant"], record["env_id"]
    model = given
    if model is None and env_id not in PROBLEMS:
        raise DataError(
            f"{holds} for {env_id}, which is not registered. Import the file that registers it first; on "
            "the command line, that is swapgym --import FILE.py ..."
        )
    if model is None and not is_ours(kind := model_class(env_id)):
        with suppress(ConfigError):  # its settings are no longer these
            model = kind.from_scenario(**record["config"])
    now = (model and variant_of(model)) or {}
    if model is None or any(now.get(key) != variant[key] for key in ("name", "digest")):
        if env_id in PROBLEMS and is_ours(model_class(env_id)):
            raise DataError(
                f"{holds} for {variant['name']}, a changed {env_id}; "
                f"open it with that same env, as in swapgym.{opener}(path, env)"
            )
        raise DataError(
            f"{holds} for {env_id} with other rules or settings than these; solve or train it again"
        )
    if now.get("code") != variant.get("code"):
        warnings.warn(
            f"{holds} for {env_id}, whose rules have been edited since, or compiled by another Python. They "
            "act the same in a sample of episodes; if you changed what they do, solve or train it again",
            stacklevel=4,
        )
    return model


def recorded_model(record: Document, given: Model | None, path: Path, what: str, opener: str) -> Model:
    """The model of a record of `what`, which must be `given` if there is one. `opener` is the public call."""
    if record.get("variant"):
        return _recorded_variant(record, given, f"{path} holds {what}", opener)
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
