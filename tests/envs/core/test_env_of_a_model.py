"""The single and the vector env take any model in their constructors."""

import pickle

import pytest

from support import run_python, small
from swapgym.envs.core.env import SwapEnv
from swapgym.envs.core.vector_env import SwapVectorEnv
from swapgym.envs.errors import SwapGymError, UnknownKeywordError


def test_the_envs_take_a_model_and_keywords_that_change_it():
    model = small("SwapStation-v0").unwrapped.model
    assert SwapEnv(model).model is SwapVectorEnv(2, model).model is model
    assert SwapEnv(model, horizon=3).model.horizon == 3
    with pytest.raises(SwapGymError, match="give it a model"):
        SwapEnv("tiny")
    with pytest.raises(UnknownKeywordError):
        small("SwapStation-v0", problem="SAIRP-v0")


@pytest.mark.parametrize(
    "module, name, kind",
    [
        ("unwrapping", "_EnvOfModel", SwapEnv),
        ("users_envs", "UsersEnv", SwapEnv),
        ("vector", "_AnyVectorEnv", SwapVectorEnv),
        ("users_envs", "UsersVectorEnv", SwapVectorEnv),
    ],
)
def test_the_classes_in_released_pickles_are_found(module, name, kind):
    assert pickle.loads(f"cswapgym.envs.core.{module}\n{name}\n.".encode()) is kind


def test_a_built_in_env_does_not_load_the_code_for_users_problems():
    run_python("""
import sys, gymnasium as gym, swapgym
assert gym.make("SwapStation-v0", scenario="tiny").unwrapped.model.step_spec
assert "swapgym.envs.custom" not in sys.modules
""")
