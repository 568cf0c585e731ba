"""`--policy model.zip`."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.policies import ActorCriticPolicy

import swapgym
from swapgym.baselines.learning.sb3.model_files import load_model


class OwnPolicy(ActorCriticPolicy):
    pass


def tiny():
    return gym.make("SwapStation-v0", scenario="tiny")


@pytest.mark.parametrize("kind", [PPO, A2C, TRPO, DQN, QRDQN, MaskablePPO, RecurrentPPO])
def test_a_saved_model_loads_as_its_own_algorithm(kind, tmp_path):
    model = kind("MlpLstmPolicy" if kind is RecurrentPPO else "MlpPolicy", tiny(), seed=0, device="cpu")
    model.save(tmp_path / "model.zip")
    loaded, obs = load_model(tmp_path / "model.zip"), np.random.default_rng(0).uniform(-1, 1, (30, 9))
    assert type(loaded) is kind
    assert np.array_equal(*(agent.predict(obs, deterministic=True)[0] for agent in (model, loaded)))


def test_the_command_scores_a_saved_model_and_names_a_policy_that_fails(cli):
    model = PPO("MlpPolicy", tiny(), seed=0, device="cpu")
    model.save("ppo.zip")
    rows = json.loads(cli("benchmark --scenario tiny --policy ppo.zip --episodes 5 --json"))["results"]
    (row,) = (row for row in rows if row["policy"] == "ppo.zip")
    assert row["mean_return"] == pytest.approx(swapgym.evaluate(model, tiny(), 5).mean_return)
    Path("fine.py").write_text("policy = lambda obs: 1")
    error = cli("benchmark --episodes 2 --policy fine.py --policy ppo.zip", fails=True)
    assert error.startswith("error: ppo.zip: this model was trained on observations of shape (9,)")
    PPO(OwnPolicy, tiny(), device="cpu").save("own.zip")
    assert "FILE.py:NAME" in cli("benchmark --scenario tiny --policy own.zip", fails=True)
