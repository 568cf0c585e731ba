"""The exact solvers against a separate solver's values, against brute force, and against the envs."""

import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import (
    ENV_IDS,
    REFERENCE,
    TABLE_IDS,
    assert_bellman_holds,
    assert_simulation_agrees,
    small,
    small_vector,
)
from swapgym.agents.dp import algorithms

ID = "SwapStation-v0"


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "case"), [(name, case) for name in ENV_IDS for case in REFERENCE.get(name, [])]
)
def test_small_cases_match_a_separate_solver(name, case):
    assert swapgym.solve(gym.make(name, **case["kwargs"])).value == pytest.approx(
        case["optimal_return"], abs=1e-6
    )


def test_the_default_station_matches_a_separate_solver():
    assert swapgym.solve(gym.make(ID)).value == pytest.approx(-439.5398, abs=5e-5)


@pytest.mark.long
def test_the_value_is_the_mean_return_in_the_env(env_id):
    assert_simulation_agrees(small_vector(env_id, 20_000))


@pytest.mark.parametrize("env_id", TABLE_IDS)
def test_values_solve_bellmans_equation(env_id):
    agent = swapgym.solve(small(env_id))
    assert_bellman_holds(agent, [0, 1, agent.model.hours - 1])


def test_threads_share_out_a_larger_station_correctly():
    agent = swapgym.solve(gym.make(ID, batteries=30, bays=9, charge_kwh=[9, 8, 7, 6, 5], horizon=4))
    assert_bellman_holds(agent, range(4))


@pytest.mark.parametrize(
    ("keywords", "value"),
    [
        ({"demand": 0}, 0.0),
        # Two drivers take the batteries, and then the end pays for two charges of 60 kWh at 50.
        ({"bays": 0, "demand_pmf": [0, 1], "horizon": 2, "price_mean": 50}, -6.0),
        # Three of four swapped batteries can be charged at -100; the end is at the same price.
        ({"demand_pmf": [0, 1], "horizon": 4, "price_mean": -100, "price_levels": 1, "charge_kwh": 10}, 4.0),
    ],
)
def test_edge_cases_have_their_closed_forms(keywords, value):
    assert swapgym.solve(gym.make(ID, **keywords)).value == pytest.approx(value, abs=1e-9)


def test_predict_takes_one_observation_or_a_batch(env_id):
    envs = small_vector(env_id, 3)
    agent, (obs, _) = swapgym.solve(envs), envs.reset(seed=0)
    actions, state = agent.predict(obs, deterministic=True)
    assert state is None and actions in envs.action_space
    assert np.array_equal(agent.predict(obs[1])[0], actions[1])
    assert agent.q_values(obs[1]).shape == tuple(agent.model.choices)


def test_an_agent_that_keeps_few_values_gives_the_same_answers(monkeypatch):
    env = small(ID)
    whole = swapgym.solve(env)
    monkeypatch.setattr(algorithms, "VALUE_BYTES", 4 * whole.kept_values[0].nbytes)
    lean = swapgym.solve(env)
    states = np.repeat(whole.model.start_states(), 9, axis=0)[:25]
    states[:, 0] = np.random.default_rng(0).permutation(25)
    obs = whole.model.observe(states)
    assert len(lean.kept_values) == 4
    assert np.array_equal(lean.values(obs), whole.values(obs))
    assert np.array_equal(lean.q_values(obs), whole.q_values(obs))


@pytest.mark.parametrize(
    "keywords", [{"charge_kwh": [5] * 12, "bays": 20}, {"charge_kwh": [1] * 168, "bays": 9999}]
)
def test_too_large_a_problem_is_refused_before_allocating(keywords):
    env = gym.make(ID, batteries=10_000, **keywords)
    swapgym.solve(small(ID))
    tracemalloc.start()
    advice = r"too large .* states in each of 168 hours .* Use swapgym.adp and swapgym.bound, or fewer"
    with pytest.raises(swapgym.TooLargeError, match=advice):
        swapgym.solve(env)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_solve_refuses_what_is_not_a_swapgym_env():
    with pytest.raises(swapgym.SwapGymError, match="expected a swapgym env"):
        swapgym.solve(gym.make("CartPole-v1"))


@pytest.mark.parametrize("env_id", ["SwapStation-v0", "SAIRP-v0"])
def test_one_observation_gets_the_answer_and_the_errors_of_a_batch(env_id):
    env = gym.make(env_id, scenario="tiny")
    agent, (obs, _), seen, terminated = swapgym.solve(env), env.reset(seed=0), [], False
    env.action_space.seed(0)
    while not terminated:
        obs, _, terminated, _, _ = env.step(env.action_space.sample())
        seen.append(obs)
    expected = agent.predict(np.array(seen))[0]
    for policy in (agent, pickle.loads(pickle.dumps(agent))):
        assert [policy.predict(obs)[0].tolist() for obs in seen] == expected.tolist()
    assert agent._predict_one(seen[0]) is not None
    for wrong in (0.123, 7, np.nan):
        with pytest.raises(swapgym.SwapGymError, match="not an observation"):
            agent.predict(np.full_like(obs, wrong))
    agent.action_indices = np.ones(agent.action_indices.shape, np.int64)
    assert agent.predict(seen[0])[0].tolist() == agent.predict(np.array(seen))[0][0].tolist()
