"""The tuned recipes, and the wrappers that they call for."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from ... import wrappers
from ...envs.errors import ConfigError, unknown
from ...envs.utils import fields

RECIPES = tomllib.loads(files(__package__).joinpath("recipes.toml").read_text("utf-8"))
ALGORITHMS = tuple(RECIPES)
_ACTIONS = {"own": lambda env: env, "flat": wrappers.flat_actions, "continuous": wrappers.continuous_actions}


def algorithm_name(name: str) -> str:
    """It may be typed as its class is, such as MaskablePPO."""
    plain = {known.replace("-", ""): known for known in ALGORITHMS}
    typed = str(name).lower().replace("-", "").replace("_", "")
    if typed not in plain:
        raise unknown("algorithm", name, ALGORITHMS)
    return plain[typed]


def recipe_for(algorithm: str, env_id: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A change that is not a field of the recipe goes to the algorithm's own keywords."""
    general, special = RECIPES[algorithm]["any"], RECIPES[algorithm].get(env_id, {})
    recipe = {**general, **special}
    if "options" in general:
        recipe = {
            "log_std": 0.0,
            **recipe,
            "options": {**general["options"], **special.get("options", {})},
        }
    for name, value in changes.items():
        if name in recipe:
            recipe[name] = value
        elif "options" in recipe:
            if isinstance(value, str) and name != "ent_coef" and name in recipe["options"]:
                raise ConfigError(f"{name} must be a value like {recipe['options'][name]}, not {value!r}")
            recipe["options"][name] = value
        else:
            raise unknown("recipe field", name, recipe)
    for name in {"steps", "envs", "rounds", "paths", "depth", "updates"} & set(recipe):
        recipe[name] = fields.whole(name, recipe[name], 1, 10**12)
    recipe["layers"] = [
        fields.whole("layers", size, 1) for size in fields.sequence("layers", recipe["layers"], "widths")
    ]
    return recipe


def for_policy(env: Any, recipe: Mapping[str, Any]) -> Any:
    env = wrappers.time_features(env)
    return _ACTIONS[fields.choice("actions", recipe["actions"], list(_ACTIONS))](env)


def for_training(env: Any, recipe: Mapping[str, Any]) -> Any:
    env = for_policy(wrappers.expected_reward(env) if recipe["expected_reward"] else env, recipe)
    return wrappers.scale_reward(wrappers.shape_reward(env), recipe["reward_scale"])
