"""How saved agents and runs record their problem, and how loading finds and verifies that problem."""

import hashlib
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from swapgym.envs.core.fingerprint import is_built_in, numbers_digest, numbers_of, same_problem
from swapgym.envs.core.model import Model
from swapgym.envs.core.vector_env import vector_env
from swapgym.envs.errors import ConfigError, DataError
from swapgym.envs.problem_spec import PROBLEMS, model_class
from swapgym.envs.utils.source_hash import is_swapgym
from swapgym.envs.utils.toml_json import Document

_ENVS, _STEPS = 64, 200
_GOLDEN_RATIO = 1.618033988749895  # its multiples give weights that all differ


def _probe_steps(model: Model) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rewards and states under fixed actions, which reveal changed rules with the same numbers."""
    envs = vector_env(model, _ENVS)
    envs.reset(seed=0)
    env_indices, entries = np.ogrid[:_ENVS, : len(model.choices)]
    for step in range(_STEPS):  # each env holds its action for a different number of steps
        actions = (step // (1 + env_indices) * 7 + env_indices + 5 * entries) % model.choices
        _, rewards, *_ = envs.step(actions)
        yield rewards, envs.states


def behaviour_digest(model: Model) -> str:
    """A hash of the model's numbers and `_probe_steps`. Rounding can make it differ between processors."""
    digest = hashlib.sha256(numbers_digest(model).encode())
    for rewards, states in _probe_steps(model):
        digest.update(rewards.round(6).tobytes() + states.tobytes())
    return digest.hexdigest()


def _projections(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """A fingerprint that tolerates rounding: a weighted sum of each array that `behaviour_digest` covers.

    Return the (arrays,) sums, and the (arrays,) rounding errors that they may have.
    """
    sums, errors = [], []
    for value in (*numbers_of(model), model.start, *map(np.array, zip(*_probe_steps(model), strict=True))):
        array = np.asarray(zlib.crc32(repr(value).encode()) if isinstance(value, str | None) else value)
        finite = np.nan_to_num(array.astype(float).ravel(), nan=0.5, posinf=1.5, neginf=-1.5)
        terms = finite * (1 + np.arange(1, array.size + 1) * _GOLDEN_RATIO % 1)
        sums.append(terms.sum())
        errors.append(np.abs(terms).sum() * (1e-6 if array.dtype == np.float32 else 1e-12))
    return np.array(sums), np.array(errors)


def variant_of(model: Model) -> dict[str, object] | None:
    """The record of a problem that is not built in: its name and fingerprints. None for a built-in one."""
    if is_built_in(model):
        return None
    code = {"code": model.code_digest} if model.code_digest else {}
    sums, _ = _projections(model)
    return {"name": type(model).__name__, "projections": sums.tolist(), **code}


def _behaves_as_recorded(model: Model, variant: Document) -> bool:
    """Whether the model's numbers and `_probe_steps` match a record from `variant_of`."""
    if "projections" not in variant:  # format 2
        return behaviour_digest(model) == variant["digest"]
    sums, errors = _projections(model)
    return len(sums) == len(variant["projections"]) and (abs(sums - variant["projections"]) <= errors).all()


def _may_differ_by_rounding(model: Model, record: Document) -> bool:
    """Whether the record has the model's settings, and a digest that holds only on a like processor."""
    if "digest" not in record["variant"]:
        return False
    if "code" in record["variant"]:  # it covers the settings
        return True
    with suppress(ConfigError):
        return model.config.replace(**record["config"]) == model.config
    return False


def _recorded_variant(record: Document, given: Model | None, prefix: str, opener: str) -> Model:
    """The model for a record of a user's problem. Raise if it behaves differently, and warn if edited."""
    variant, env_id = record["variant"], record["env_id"]
    model = given
    if model is None and env_id not in PROBLEMS:
        raise DataError(
            f"{prefix} for {env_id}, which is not registered. Import the file that registers it first; on "
            "the command line, that is swapgym --import FILE.py ..."
        )
    if model is None and not is_swapgym(cls := model_class(env_id)):
        with suppress(ConfigError):  # the class no longer takes the recorded settings
            model = cls.from_scenario(**record["config"])
    same_name = model is not None and type(model).__name__ == variant["name"] and not is_built_in(model)
    same_code = model is not None and variant.get("code", "") in model.code_digests()
    same_behaviour = model is not None and same_name and _behaves_as_recorded(model, variant)
    if model and same_name and same_code and not same_behaviour and _may_differ_by_rounding(model, record):
        unchecked = "draws or ranges" if "code" in variant else "rules"
        warnings.warn(
            f"{prefix} for {env_id}, saved in an earlier format on another processor, or with other "
            f"{unchecked} than these. If you changed those, solve or train it again",
            stacklevel=4,
        )
    elif model is None or not same_behaviour:
        if env_id in PROBLEMS and is_swapgym(model_class(env_id)):
            raise DataError(
                f"{prefix} for {variant['name']}, a changed {env_id}; "
                f"open it with that same env, as in swapgym.{opener}(path, env)"
            )
        raise DataError(
            f"{prefix} for {env_id} with other rules or settings than these; solve or train it again"
        )
    if not same_code:
        warnings.warn(
            f"{prefix} for {env_id}, whose rules have been edited since, or compiled by another Python. They "
            "act the same in a sample of episodes; if you changed what they do, solve or train it again",
            stacklevel=4,
        )
    return model


def recorded_model(record: Document, given: Model | None, path: Path, what: str, opener: str) -> Model:
    """The model that a saved record describes.

    Args:
        given: the caller's model, if any, which must then match the record.
        what: what the file holds, such as "an agent", for messages.
        opener: the public function that opens the file, for messages.
    """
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
