"""Scoring, wrappers and training assume nothing that holds only for the built-in problems."""

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from swapgym import wrappers
from swapgym.agents.dp.generic_backup import GenericBackup
from swapgym.agents.policies.random_agent import RandomAgent
from swapgym.baselines.learning.hyperparams import VERSION_1_TABLES, hyperparams_for
from swapgym.envs.core import stepping
from swapgym.envs.core.vector_env import vector_env
from swapgym.envs.jit.decorators import implements
from swapgym.envs.problem_spec import PROBLEMS
from swapgym.envs.sairp.model import SairpModel
from swapgym.envs.station import dynamics
from swapgym.envs.station.model import StationModel
from swapgym.evaluation.exact import evaluate_policy
from swapgym.wrappers.inspection.unwrapping import env_of, model_of


class Params(dynamics.StationParams):
    pass


@implements(stepping.advance, Params)
def advance(params, phase, state, action, arrivals):
    """The station closes for good once a driver waits. Three arrivals have no defined cost."""
    (energy, waiting, lost), _, _ = dynamics.advance(params, phase, state, action, arrivals)
    fee = np.nan if arrivals[0] == 3 else -0.5 * action[0]
    closes = state[dynamics.STOCK] < 0
    return (energy, waiting, lost, fee, -50.0 if closes else 0.0), (action[0], 1), closes


class Closing(StationModel):
    env_id = "NeverRegistered-v0"
    part_names = (*StationModel.part_names[:-1], "reward_fee", "reward_closing", "reward_end")
    count_names = ("begun", "open")

    def __init__(self, config):
        super().__init__(config)
        self.step_params = Params(*self.step_params)

    def metrics(self, totals):
        return {}


@pytest.fixture(scope="module")
def model():
    return Closing.from_scenario("tiny", batteries=3, horizon=8, demand_pmf=[[0.6, 0.1, 0.3]])


@pytest.mark.long
def test_every_route_gives_the_same_score(model):
    exact = swapgym.evaluate(lambda obs: 2, env_of(model), exact=True)
    routes = (env_of(model), vector_env(model, 3), model)
    first, *others = (swapgym.evaluate(lambda obs: 2, env, 400) for env in routes)
    assert others == [first, first] and first.gap == pytest.approx(exact.gap, abs=0.05)
    assert exact.totals["reward_fee"] == pytest.approx(-0.5 * exact.totals["begun"])
    assert "\n" not in str(exact)


@pytest.mark.long
def test_outcomes_that_cannot_occur_are_skipped(model):
    gapped = model.replace(demand_pmf=[[0.6, 0.1, 0.2, 0.0, 0.1]])
    assert np.isfinite(evaluate_policy(RandomAgent(gapped), GenericBackup(gapped)).value)
    env = wrappers.expected_reward(env_of(gapped))
    env.reset(seed=0)
    assert np.isfinite(env.step(0)[1])


def test_an_agent_of_the_unchanged_problem_can_be_scored(model):
    reports = swapgym.benchmark(model, {"unchanged": swapgym.solve(StationModel(model.config))}, 100)
    assert list(reports) == ["optimal", "unchanged", "random"] and reports["unchanged"].gap > 0


def test_a_restart_after_an_early_end_earns_nothing(model):
    envs = wrappers.shape_reward(wrappers.expected_reward(vector_env(model, 32)))
    envs = wrappers.record_regret(envs, swapgym.solve(model))
    envs.reset(seed=0)
    ended, restarts = np.zeros(32, bool), 0
    for _ in range(6):
        _, rewards, terminated, _, info = envs.step(np.zeros(32, int))
        assert np.isfinite(rewards).all() and not rewards[ended].any() and not info["regret"][ended].any()
        ended, restarts = terminated, restarts + ended.sum()
    assert restarts


@pytest.mark.long
@pytest.mark.parametrize(
    ("algorithm", "changes"),
    [("ppo", {"envs": 2, "batch_size": 64}), ("rollout", {"rounds": 1, "paths": 4, "updates": 5})],
)
def test_it_trains_with_no_recipe_and_no_baseline(model, algorithm, changes, tmp_path, monkeypatch):
    monkeypatch.setitem(PROBLEMS, model.env_id, swapgym.ProblemSpec(id=model.env_id, model=Closing))
    run = swapgym.train(model, algorithm, tmp_path, steps=64, **changes)
    assert np.isfinite(swapgym.evaluate(run.agent(), model, 20).gap)


def test_a_changed_problem_takes_the_recipe_of_its_base():
    class Changed(SairpModel):
        env_id = "NeverRegistered-v1"

    recipe = hyperparams_for("ppo", Changed.env_id, {}, Changed.from_scenario())
    assert recipe == hyperparams_for("ppo", "SAIRP-v0", {}) != hyperparams_for("ppo", Changed.env_id, {})


def test_the_general_recipe_leaves_out_wrappers_that_a_problem_is_too_large_for(monkeypatch):
    monkeypatch.setattr(
        "swapgym.baselines.learning.hyperparams.VERSION_1_TABLES",
        {"maskable-ppo": {"any": VERSION_1_TABLES["maskable-ppo"]["any"]}},
    )
    large = model_of(gym.make("SwapNetwork-v0", scenario="bay-area"))
    recipe = hyperparams_for("maskable-ppo", large.env_id, {}, large)
    assert (recipe["expected_reward"], recipe["actions"]) == (False, "own")
    assert hyperparams_for("maskable-ppo", large.env_id, {"expected_reward": True}, large)["expected_reward"]
