"""The tuned recipes, and the wrappers that they call for."""

import math
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import TypedDict, TypeVar, cast

import gymnasium as gym

from ...agents.inputs import View
from ...envs.core.layers import peel
from ...envs.core.model import Model
from ...envs.core.outcomes import mean_outcome_count
from ...envs.core.problem_spec import PROBLEMS, model_class
from ...envs.core.unwrapping import model_of
from ...envs.errors import ConfigError, unknown
from ...envs.station.family import family_around
from ...envs.utils import fields
from ...wrappers import (
    continuous_actions,
    expected_reward,
    flat_actions,
    scale_reward,
    shape_reward,
)
from ...wrappers.actions import MAX_FLAT_ACTIONS
from ...wrappers.family import StationFamily
from ...wrappers.rewards import MAX_OUTCOMES
from ...wrappers.transform import wrap

RECIPES, _SECOND_EDITION = (
    tomllib.loads(files(__package__).joinpath(name).read_text("utf-8"))
    for name in ("recipes.toml", "recipes-2.toml")
)
ALGORITHMS = tuple(RECIPES)
_COUNTS = {"steps", "envs", "rounds", "paths", "depth", "updates", "group", "alternatives", "work"}

Env = TypeVar("Env", gym.Env, gym.vector.VectorEnv)


class Recipe(TypedDict, total=False):
    """`recipes.toml` and `recipes-2.toml` explain the fields."""

    steps: int
    layers: list[int]
    # Stable-Baselines3's algorithms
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
    # the second edition
    edition: int
    hidden: list[str]
    family: bool
    group: int
    alternatives: int
    work: int


def algorithm_name(name: str) -> str:
    """It may be typed as its class is, such as MaskablePPO."""
    plain = {known.replace("-", ""): known for known in ALGORITHMS}
    typed = str(name).lower().replace("-", "").replace("_", "")
    if typed not in plain:
        raise unknown("algorithm", name, ALGORITHMS)
    return plain[typed]


def _tuned_id(tables: Mapping[str, object], env_id: str, model: Model | None) -> str:
    """A changed problem is trained like the nearest one that it derives from and that has a recipe."""
    if env_id in tables or (model is None and env_id not in PROBLEMS):
        return env_id
    kind = model_class(env_id) if model is None else type(model)
    base = PROBLEMS[env_id].base if env_id in PROBLEMS else None
    ids = (*([base] if base else []), *(getattr(parent, "env_id", env_id) for parent in kind.__mro__))
    return next((found for found in ids if found in tables), env_id)


def _within_limits(algorithm: str, recipe: Mapping[str, object], model: Model) -> dict[str, object]:
    """The changes that leave out the wrappers for which this problem is too large."""
    changes: dict[str, object] = {}
    if recipe.get("expected_reward") and mean_outcome_count(model) > MAX_OUTCOMES:
        changes["expected_reward"] = False
    flat_by_choice = recipe.get("actions") == "flat" and algorithm != "dqn"  # which takes no other form
    if flat_by_choice and math.prod(model.choices.tolist()) > MAX_FLAT_ACTIONS:
        changes["actions"] = "own"
    return changes


def _second_edition_fields(algorithm: str) -> set[str]:
    general = _SECOND_EDITION[algorithm]["any"]
    return {*general, *general.get("options", ())}


def latest_edition(algorithm: str, changes: Mapping[str, object]) -> int:
    """The second, unless the algorithm or one of the changes is only in the first."""
    if algorithm not in _SECOND_EDITION:
        return 1
    first, second = RECIPES[algorithm]["any"], _second_edition_fields(algorithm)
    options = changes.get("options")
    names = {*changes, *(options if isinstance(options, Mapping) else ())}
    only_second = second - {*first, *first.get("options", ()), "log_std"}
    return 2 if names <= second or names & only_second else 1


def recipe_for(
    algorithm: str, env_id: str, changes: Mapping[str, object], model: Model | None = None
) -> Recipe:
    """A change that is not a field of the recipe goes to the algorithm's own keywords.

    A problem with no recipe gets the algorithm's general one, kept within the limits of `model` if given.
    The recipe is of the first edition unless `changes` names another.
    """
    changes = dict(changes)
    edition = fields.whole("edition", changes.pop("edition", 1), 1, 1 + (algorithm in _SECOND_EDITION))
    tables = (RECIPES, _SECOND_EDITION)[edition - 1][algorithm]
    general, special = tables["any"], tables.get(_tuned_id(tables, env_id, model), {})
    recipe = {**general, **special}
    if edition == 2:
        for name in changes.keys() - _second_edition_fields(algorithm):
            raise unknown("recipe field of edition 2:", name, _second_edition_fields(algorithm))
    if "options" in general:
        recipe = {
            "log_std": 0.0,
            **recipe,
            "options": {**general["options"], **special.get("options", {})},
        }
    if model is not None:
        recipe |= _within_limits(algorithm, recipe, model)
    for name, value in changes.items():
        if name in recipe:
            recipe[name] = value
        elif "options" in recipe:
            if isinstance(value, str) and name != "ent_coef" and name in recipe["options"]:
                raise ConfigError(f"{name} must be a value like {recipe['options'][name]}, not {value!r}")
            recipe["options"][name] = value
        else:
            raise unknown("recipe field", name, recipe)
    for name in _COUNTS & set(recipe):
        recipe[name] = fields.whole(name, recipe[name], 1, 10**12)
    recipe["layers"] = [
        fields.whole("layers", size, 1) for size in fields.sequence("layers", recipe["layers"], "widths")
    ]
    if edition == 2:
        hidden = [recipe["hidden"]] if isinstance(recipe["hidden"], str) else recipe["hidden"]
        recipe["hidden"] = (
            [str(name) for name in hidden] if isinstance(hidden, list | tuple) else [str(hidden)]
        )
        if not isinstance(recipe["family"], bool) or (recipe["family"] and recipe["hidden"]):
            raise ConfigError("family is true or false, and a family hides nothing")
    return cast(Recipe, recipe)


def view_of(model: Model, recipe: Recipe) -> View:
    return View(recipe.get("hidden", ()), model.config.as_dict() if recipe.get("family") else None)


def stations_of(model: Model, recipe: Recipe) -> list[Model]:
    """The problems on which to train."""
    return [*family_around(model).training] if recipe.get("family") else [model]


def for_policy(env: Env, recipe: Recipe) -> Env:
    model, actions = model_of(env), fields.choice("actions", recipe["actions"], ["own", "flat", "continuous"])
    has_view = recipe.get("family") and any(isinstance(layer, StationFamily) for layer in peel(env).wrappers)
    for transform in [] if has_view else view_of(model, recipe).transforms(model):
        env = cast(Env, wrap(env, type(transform), *transform.arguments))
    if actions == "flat":
        return flat_actions(env)
    return continuous_actions(env) if actions == "continuous" else env


def for_training(env: Env, recipe: Recipe) -> Env:
    env = for_policy(expected_reward(env) if recipe["expected_reward"] else env, recipe)
    return scale_reward(shape_reward(env), recipe.get("reward_scale", 1.0))
