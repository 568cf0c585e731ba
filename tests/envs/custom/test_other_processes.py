"""Users' problems in spawned workers, and their files on another processor or from an earlier release."""

import pickle
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import ROOT, run_python

NOTEBOOK = """
import functools, gymnasium as gym, numpy as np, swapgym
from dataclasses import make_dataclass
from typing import NamedTuple
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv
from swapgym.envs.core import config, model, stepping
from swapgym.envs.jit.decorators import implements

def register():
    @functools.cache
    def fee(starts):
        return 0.25 * starts
    def levy(action, reward):
        reward.extra = -fee(action.start)
    swapgym.register("Levy-v0", swapgym.Dynamics(base="SwapStation-v0", rewards=["extra"], after=levy))

    Tables = NamedTuple("Tables", [("pay", float)])
    @implements(stepping.advance, Tables)
    def advance(tables, phase, state, action, arrivals):
        return (tables.pay * action[0],), (arrivals[0],), False
    class Paid(model.Model):
        discrete, action_names = True, ("work",)
        part_names, count_names = ("reward_pay", "reward_end"), ("arrivals",)
        config_class = make_dataclass("C", [("horizon", int, 4)], bases=(config.Config,), frozen=True)
        def __init__(self, settings):
            self.tables = Tables(1.5)
            super().__init__(settings, {}, [2], np.ones((1, 1, 1)), np.ones((1, 1)))
    swapgym.register("Paid-v0", Paid)

register()
envs = gym.make_vec("Paid-v0", 1, vectorization_mode="async", vector_kwargs={"context": "spawn"})
print(swapgym.evaluate(lambda obs: 1, envs, 1).mean_return)
envs.close()
spawned = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
envs = make_vec_env("Levy-v0", env_kwargs={"scenario": "tiny"}, **spawned)
plain = gym.make("Levy-v0", scenario="tiny")
found = [swapgym.evaluate(lambda obs: 1, env, 2).totals["reward_extra"] for env in (envs, plain)]
envs.close()
print(found[0] == found[1] < 0)
"""


@pytest.mark.long
def test_problems_registered_in_a_function_reach_spawned_workers(tmp_path):
    assert run_python(NOTEBOOK, tmp_path).split() == ["6.0", "True"]


def fee(action, reward, settings):
    reward.extra = -settings.fee * action.start


def with_fee(**dynamics):
    rules = {"settings": {"fee": 0.5}, "rewards": ["extra"], "after": fee, **dynamics}
    swapgym.register("Fee-v0", swapgym.Dynamics(base="SwapStation-v0", **rules))
    return gym.make("Fee-v0", scenario="tiny")


@pytest.mark.parametrize(("error", "loads"), [(2e-16, True), (1e-6, False)])
def test_an_agent_loads_where_only_the_last_bits_differ(tmp_path, error, loads):
    swapgym.solve(with_fee()).save(tmp_path / "agent")
    env = with_fee()
    env.model.arrival_pmf[..., :2] *= np.array([1 + error, 1 - error])
    assert not np.array_equal(env.model.arrival_pmf, with_fee().model.arrival_pmf)
    if loads:
        with warnings.catch_warnings(action="error"):
            assert swapgym.load(tmp_path / "agent", env).value == pytest.approx(-50.4472, abs=1e-4)
    else:
        with pytest.raises(swapgym.DataError, match="other rules or settings"):
            swapgym.load(tmp_path / "agent", env)


@pytest.mark.long
def test_what_the_release_saved_for_a_users_problem_still_opens():
    """`make.py` in that folder wrote the files."""
    folder, env = ROOT / "tests/data/released_variants", with_fee()
    with warnings.catch_warnings(record=True, action="always") as said:
        agent, run = swapgym.load(folder / "agent.npz", env), swapgym.Run(folder / "run", env)
    assert agent.value == pytest.approx(-50.4472, abs=1e-4) and run.record["format"] == 3
    assert swapgym.evaluate(run.agent(), env, exact=True).gap > 0
    # The release's digests hold only on its Python and on a like processor.
    assert not any("edited" in str(found.message) for found in said) or sys.version_info[:2] != (3, 11)
    with pytest.raises(swapgym.DataError, match="other rules"):
        swapgym.load(folder / "agent.npz", gym.make("Fee-v0", scenario="tiny", fee=0.6))


@pytest.mark.long
def test_a_pickled_optimum_of_a_users_problem_backs_up_in_another_process(tmp_path):
    agent = swapgym.solve(with_fee())
    (tmp_path / "agent.pickle").write_bytes(pickle.dumps(agent))
    script = """
import pickle, swapgym
from swapgym.agents.dp.algorithms import backward_induction
def fee(action, reward, settings):
    reward.extra = -settings.fee * action.start
rules = swapgym.Dynamics(base="SwapStation-v0", settings={"fee": 0.5}, rewards=["extra"], after=fee)
swapgym.register("Fee-v0", rules)
print(backward_induction(pickle.load(open("agent.pickle", "rb")).backup).value)
"""
    assert float(run_python(script, tmp_path)) == pytest.approx(agent.value)
