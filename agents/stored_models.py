"""How saved agents and runs record their problem, and how it is found again."""

import hashlib
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..envs.core.identity import is_built_in, numbers_digest, numbers_of, same_problem
from ..envs.core.model import Model
from ..envs.core.problem_spec import PROBLEMS, model_class
from ..envs.core.vector import vector_env
from ..envs.errors import ConfigError, DataError
from ..envs.utils.documents import Document
from ..envs.utils.source_code import is_ours

_ENVS, _STEPS = 64, 200
_GOLDEN_RATIO = 1.618033988749895  # its multiples give weights that all differ


def _fixed_steps(model: Model) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rewards and the states under fixed actions: a user's rules can change while its numbers do not."""
    envs = vector_env(model, _ENVS)
    envs.reset(seed=0)
    lanes, entries = np.ogrid[:_ENVS, : len(model.choices)]
    for step in range(_STEPS):  # each lane keeps an action for another number of steps
        actions = (step // (1 + lanes) * 7 + lanes + 5 * entries) % model.choices
        yield envs.step(actions)[1], envs.states


def behaviour_digest(model: Model) -> str:
    """Of its numbers and its `_fixed_steps`. It changes with their last bits, and so with the processor."""
    digest = hashlib.sha256(numbers_digest(model).encode())
    for rewards, states in _fixed_steps(model):
        digest.update(rewards.round(6).tobytes() + states.tobytes())
    return digest.hexdigest()


def _projections(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """What `behaviour_digest` covers, as a weighted sum of each array, and the rounding error of each."""
    sums, errors = [], []
    for value in (*numbers_of(model), model.start, *map(np.array, zip(*_fixed_steps(model), strict=True))):
        array = np.asarray(zlib.crc32(repr(value).encode()) if isinstance(value, str | None) else value)
        finite = np.nan_to_num(array.astype(float).ravel(), nan=0.5, posinf=1.5, neginf=-1.5)
        terms = finite * (1 + np.arange(1, array.size + 1) * _GOLDEN_RATIO % 1)
        sums.append(terms.sum())
        errors.append(np.abs(terms).sum() * (1e-6 if array.dtype == np.float32 else 1e-12))
    return np.array(sums), np.array(errors)


def variant_of(model: Model) -> dict[str, object] | None:
    """What a file holds if its problem is not the built-in one."""
    if is_built_in(model):
        return None
    code = {"code": model.code_digest} if model.code_digest else {}
    return {"name": type(model).__name__, "projections": _projections(model)[0].tolist(), **code}


def _behaves_as_recorded(model: Model, variant: Document) -> bool:
    if "projections" not in variant:  # the earlier formats
        return behaviour_digest(model) == variant["digest"]
    sums, errors = _projections(model)
    return len(sums) == len(variant["projections"]) and (abs(sums - variant["projections"]) <= errors).all()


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
    named = model is not None and type(model).__name__ == variant["name"] and not is_built_in(model)
    same_code = model is not None and variant.get("code", "") in model.code_digests()
    same_behaviour = model is not None and named and _behaves_as_recorded(model, variant)
    if model and named and same_code and not same_behaviour and {"digest", "code"} <= variant.keys():
        warnings.warn(
            f"{holds} for {env_id}, saved in an earlier format on another processor, or with other draws or "
            "ranges than these. If you changed those, solve or train it again",
            stacklevel=4,
        )
    elif model is None or not same_behaviour:
        if env_id in PROBLEMS and is_ours(model_class(env_id)):
            raise DataError(
                f"{holds} for {variant['name']}, a changed {env_id}; "
                f"open it with that same env, as in swapgym.{opener}(path, env)"
            )
        raise DataError(
            f"{holds} for {env_id} with other rules or settings than these; solve or train it again"
        )
    if not same_code:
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
