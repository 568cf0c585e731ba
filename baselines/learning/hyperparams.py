"""The tuned hyperparameters of each algorithm, and the wrappers that they call for.

Stored runs and the command line call a set of hyperparameters a `recipe`, and its version an `edition`.
"""

import math
import tomllib
import warnings
from collections.abc import Mapping
from copy import deepcopy
from importlib.resources import files
from typing import TypedDict, TypeVar, cast

import gymnasium as gym

from swapgym.agents.nn.features import ObservationView
from swapgym.envs.core.model import Model
from swapgym.envs.core.outcomes import mean_outcome_count
from swapgym.envs.errors import ConfigError, unknown
from swapgym.envs.problem_spec import PROBLEMS, model_class
from swapgym.envs.station.family import family_around
from swapgym.envs.utils import validators
from swapgym.wrappers import continuous_actions, expected_reward, flat_actions, scale_reward, shape_reward
from swapgym.wrappers.actions import MAX_FLAT_ACTIONS
from swapgym.wrappers.family import StationFamily
from swapgym.wrappers.inspection.unwrapping import model_of
from swapgym.wrappers.inspection.wrapper_chain import unwrap_chain
from swapgym.wrappers.rewards import MAX_OUTCOMES
from swapgym.wrappers.transform import wrap

_CURRENT, _LEGACY = (
    tomllib.loads(files(__package__).joinpath(name).read_text("utf-8"))
    for name in ("hyperparams.toml", "legacy/hyperparams.toml")
)
ALGORITHMS = tuple(_CURRENT)
# An algorithm with legacy tables is at recipe version 2. For the others, version 1 is current.
VERSION_1_TABLES = _CURRENT | _LEGACY
_COUNTS = {"steps", "envs", "rounds", "paths", "depth", "updates", "group", "alternatives", "work"}

Env = TypeVar("Env", gym.Env, gym.vector.VectorEnv)


class Hyperparams(TypedDict, total=False):
    """One algorithm's hyperparameters on one env. The two `hyperparams.toml` files explain the keys."""

    steps: int
    layers: list[int]
    # PPO, and Stable-Baselines3's algorithms
    envs: int
    actions: str
    expected_reward: bool
    reward_scale: float
    log_std: float
    options: dict[str, object]
    # the rollout learner
    rounds: int
    paths: int
    depth: int
    exploration: float
    temperature: float
    updates: int
    # recipe version 2
    edition: int
    hidden: list[str]
    family: bool
    group: int
    alternatives: int
    work: int


def algorithm_name(name: str) -> str:
    """The name in `ALGORITHMS` for any spelling of it, such as "maskable-ppo" for "MaskablePPO"."""
    by_spelling = {known.replace("-", ""): known for known in ALGORITHMS}
    typed = str(name).lower().replace("-", "").replace("_", "")
    if typed not in by_spelling:
        raise unknown("algorithm", name, ALGORITHMS)
    return by_spelling[typed]


def _tuned_id(tables: Mapping[str, object], env_id: str, model: Model | None) -> str:
    """The id whose table to use: `env_id`, or else the nearest of its base problems that has a table."""
    if env_id in tables or (model is None and env_id not in PROBLEMS):
        return env_id
    model_type = model_class(env_id) if model is None else type(model)
    base = PROBLEMS[env_id].base if env_id in PROBLEMS else None
    ids = (*([base] if base else []), *(getattr(parent, "env_id", env_id) for parent in model_type.__mro__))
    return next((found for found in ids if found in tables), env_id)


def _within_limits(algorithm: str, hyperparams: Mapping[str, object], model: Model) -> dict[str, object]:
    """The changes that leave out the wrappers for which this problem is too large."""
    changes: dict[str, object] = {}
    if hyperparams.get("expected_reward") and mean_outcome_count(model) > MAX_OUTCOMES:
        changes["expected_reward"] = False
    flat_by_choice = hyperparams.get("actions") == "flat" and algorithm != "dqn"  # DQN has no other form
    if flat_by_choice and math.prod(model.choices.tolist()) > MAX_FLAT_ACTIONS:
        changes["actions"] = "own"
    return changes


def _per_step(hyperparams: Hyperparams, model: Model) -> dict[str, object]:
    """The changes with which a learner looks as many hours ahead with shorter steps as it was tuned to."""
    per_hour, changes = model.steps_per_hour, dict[str, object]()
    if "depth" in hyperparams:
        changes["depth"] = hyperparams["depth"] * per_hour
    if options := hyperparams.get("options"):
        decays = {name: cast(float, options[name]) for name in options.keys() & {"gamma", "gae_lambda"}}
        changes["options"] = options | {name: decay ** (1 / per_hour) for name, decay in decays.items()}
    return changes


def _keys(table: Mapping[str, object]) -> set[str]:
    """The names of the hyperparameters in a table, with those in its `options`."""
    options = table.get("options")
    return {*table, *(options if isinstance(options, Mapping) else ())}


def settings_needing_legacy(algorithm: str, changes: Mapping[str, object]) -> list[str]:
    """The names in `changes` that select the algorithm's legacy recipe, because the current one lacks them.

    There are none if `changes` also has a name that only the current recipe has.
    """
    if algorithm not in _LEGACY:
        return []
    current, legacy = _keys(_CURRENT[algorithm]["any"]), _keys(_LEGACY[algorithm]["any"]) | {"log_std"}
    return [] if _keys(changes) & (current - legacy) else sorted(_keys(changes) - current)


def default_recipe_version(algorithm: str, changes: Mapping[str, object]) -> int:
    """The recipe version to use if none is asked for: the latest that the algorithm and `changes` allow."""
    return 2 if algorithm in _LEGACY and not settings_needing_legacy(algorithm, changes) else 1


def hyperparams_for(
    algorithm: str, env_id: str, changes: Mapping[str, object], model: Model | None = None
) -> Hyperparams:
    """The tuned hyperparameters of an algorithm on an env, with `changes` applied and validated.

    They are those of recipe version 1, unless `changes` has another `edition`. A change to any other name
    than a top-level key goes to `options`, the algorithm's own keywords. A problem with no table of its own
    gets the algorithm's general one. With `model`, wrappers for which it is too large are left out, and
    the discount, the trace decay and the depth are converted to its step.
    """
    changes = deepcopy(dict(changes))  # a table of `options` among them is changed below
    version = validators.as_int("edition", changes.pop("edition", 1), 1, 2 if algorithm in _LEGACY else 1)
    tables = _CURRENT[algorithm] if version == 2 else VERSION_1_TABLES[algorithm]
    general, tuned = tables["any"], tables.get(_tuned_id(tables, env_id, model), {})
    if version == 2:
        for name in changes.keys() - _keys(general):
            raise unknown("recipe field of edition 2:", name, _keys(general))
    hyperparams = {**general, **tuned}
    if "options" in general:
        options = {**general["options"], **tuned.get("options", {})}
        hyperparams = {"log_std": 0.0, **hyperparams, "options": options}
    if model is not None:
        hyperparams |= _within_limits(algorithm, hyperparams, model) | _per_step(
            cast(Hyperparams, hyperparams), model
        )
    for name, value in changes.items():
        if name in hyperparams:
            hyperparams[name] = value
        elif "options" in hyperparams:
            options = hyperparams["options"]
            if isinstance(value, str) and name != "ent_coef" and name in options:
                raise ConfigError(f"{name} must be a value like {options[name]}, not {value!r}")
            options[name] = value
        else:
            raise unknown("recipe field", name, hyperparams)
    for name in _COUNTS & set(hyperparams):
        hyperparams[name] = validators.as_int(name, hyperparams[name], 1, 10**12)
    widths = validators.sequence("layers", hyperparams["layers"], "widths")
    hyperparams["layers"] = [validators.as_int("layers", width, 1) for width in widths]
    if version == 2:
        hidden = hyperparams["hidden"]
        hyperparams["hidden"] = list(map(str, hidden)) if isinstance(hidden, list | tuple) else [str(hidden)]
        if not isinstance(hyperparams["family"], bool) or (hyperparams["family"] and hyperparams["hidden"]):
            raise ConfigError("family is true or false, and a family hides nothing")
    return cast(Hyperparams, hyperparams)


def view_of(model: Model, hyperparams: Hyperparams) -> ObservationView:
    """What the policy is shown of `model`."""
    family = model.config.as_dict() if hyperparams.get("family") else None
    return ObservationView(hyperparams.get("hidden", ()), family)


def stations_of(model: Model, hyperparams: Hyperparams) -> list[Model]:
    """The problems on which to train: the training stations of a family, or else just `model`."""
    return [*family_around(model).training] if hyperparams.get("family") else [model]


def for_policy(env: Env, hyperparams: Hyperparams) -> Env:
    """Add the observation and action wrappers that a policy with these hyperparameters acts through."""
    model, view = model_of(env), view_of(model_of(env), hyperparams)
    actions = validators.choice("actions", hyperparams["actions"], ["own", "flat", "continuous"])
    has_view = view.family is not None and any(
        isinstance(layer, StationFamily) for layer in unwrap_chain(env).wrappers
    )
    for transform in [] if has_view else view.transforms(model):
        env = cast(Env, wrap(env, type(transform), *transform.arguments))
    if actions == "flat":
        return flat_actions(env)
    return continuous_actions(env) if actions == "continuous" else env


def for_training(env: Env, hyperparams: Hyperparams) -> Env:
    """Add the wrappers of `for_policy`, and those that change the reward for training."""
    env = for_policy(expected_reward(env) if hyperparams["expected_reward"] else env, hyperparams)
    return scale_reward(shape_reward(env), hyperparams.get("reward_scale", 1.0))


def warn_of_legacy(algorithm: str, settings: list[str]) -> None:
    """Say that these settings, if there are any, have switched `algorithm` to its legacy recipe."""
    if settings:
        warnings.warn(
            f"the current recipe of {algorithm} has no {' or '.join(settings)}, so this run uses the "
            "legacy recipe, with another training loop and other defaults. Pass edition=1 to choose it "
            "without this warning",
            stacklevel=4,
        )
