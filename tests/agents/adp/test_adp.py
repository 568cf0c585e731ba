from importlib import import_module

import gymnasium as gym
import numba
import numpy as np
import pytest

import swapgym
from support import random_sairp
from swapgym.agents.adp.monotone import Greedy, greedy, project
from swapgym.agents.adp.stepsizes import Harmonic, SearchThenConverge, kalman_step
from swapgym.agents.policies.jit_policy import RuleAgent
from swapgym.agents.sairp.adp import METHODS, tabulated
from swapgym.agents.sairp.backup import SairpBackup
from swapgym.agents.sairp.greedy import planner_of

ID = "SAIRP-v0"


@numba.njit
def greedy_in_each(planner, params, states, later, values, actions):
    for i in range(len(states)):
        values[i] = greedy(planner, params, 0, states[i], later, actions[i])


def gap(agent):
    return swapgym.evaluate(agent, agent.model, exact=True).gap


@pytest.mark.parametrize("monotone", [(True, True), (True, False), (False, True), (False, False)])
def test_the_projection_equals_its_definition(monotone):
    rng, table = np.random.default_rng(0), np.zeros((6, 5))
    rows, columns = np.indices(table.shape)
    for _ in range(300):
        row, column, value = rng.integers(6), rng.integers(5), float(rng.integers(-9, 9))
        comparable = ((rows == row) | monotone[0]) & ((columns == column) | monotone[1])
        above, below = (
            comparable & (way * (rows - row) >= 0) & (way * (columns - column) >= 0) for way in (1, -1)
        )
        expected = np.where(above, np.maximum(table, value), table)
        expected = np.where(below, np.minimum(expected, value), expected)
        project(table, row, column, value, monotone)
        assert np.array_equal(table, expected)


def test_step_sizes_have_the_papers_ends():
    assert Harmonic().sizes(np.array([1, 500_000])) == pytest.approx([1, 0.05], abs=0.003)
    assert SearchThenConverge().sizes(np.array([1, 1000])) == pytest.approx([1, 601 / (600 + 1000**0.7)])
    assert SearchThenConverge(alpha0=0.4).sizes(np.array([1])) == pytest.approx([0.4])


def test_the_adaptive_step_is_george_and_powells_worked_by_hand():
    """After errors of 4 and -2, the bias is 0, the mean square 6 and lambda 1, so the variance is 3."""
    memory = np.zeros(3)
    assert [kalman_step(memory, error, 0.5) for error in (4.0, -2.0)] == pytest.approx([1, 1 - 3 / 6])


def test_the_adaptive_step_shrinks_under_noise_and_stays_large_under_bias():
    noisy, biased, rng = np.zeros(3), np.zeros(3), np.random.default_rng(0)
    steps = np.array(
        [(kalman_step(noisy, e, 0.05), kalman_step(biased, 5 + e, 0.05)) for e in rng.normal(size=300)]
    )
    assert steps[0].tolist() == [1, 1] and steps[100:, 0].mean() < 0.15 and steps[100:, 1].mean() > 0.9


@pytest.mark.long
@pytest.mark.parametrize("seed", range(15))
def test_greedy_for_the_optimal_values_is_optimal(seed):
    optimum = swapgym.solve(gym.make(ID, **random_sairp(seed)))
    planner = planner_of(optimum.model)
    values = np.array(list(optimum.kept_values.values())).reshape(-1, *planner.shape)
    assert gap(RuleAgent(optimum.model, Greedy(planner, values))) < 1e-9


@pytest.mark.unchecked
@pytest.mark.parametrize("seed", range(12))
def test_greedy_is_the_solvers_backup_with_and_without_skipping_actions(seed):
    """For monotone values of either sign, and with more batteries than one vector of the processor holds."""
    rng = np.random.default_rng(seed)
    model = gym.make(ID, **random_sairp(seed)).unwrapped.model
    model = model.replace(batteries=rng.integers(2, 21).item(), plugs=rng.integers(1, 21).item())
    planner, backup = planner_of(model), SairpBackup(model)
    later = rng.exponential(rng.choice([0.02, 0.3]), planner.shape).cumsum(0).cumsum(1) - rng.choice([0, 20])
    expected, codes = np.empty(backup.shape), np.empty(backup.shape, backup.action_dtype(model))
    with backup.stepper() as step:
        step(0, later.ravel(), expected, codes)
    states, chosen = backup.cell_states(), []
    for monotone in (False, True):
        values, actions = np.empty(len(states)), np.zeros((len(states), 2), np.int64)
        greedy_in_each(planner._replace(monotone=monotone), model.step_params, states, later, values, actions)
        np.testing.assert_allclose(values, expected.ravel(), atol=1e-9)
        chosen.append(actions)
    assert np.array_equal(*chosen)


@pytest.mark.parametrize("step", ["harmonic", "stc", "adaptive"])
@pytest.mark.parametrize("method", [name for name in METHODS if not METHODS[name].validated])
def test_every_method_trains_and_records_its_history(method, step):
    env = gym.make(ID, scenario="tiny")
    agent = swapgym.adp(env, method, step=step, iterations=3000)
    assert (
        agent.history.iterations[[0, -1]].tolist() == [0, 3000]
        and agent.estimate != agent.history.estimates[0]
    )
    assert gap(agent) < (1 if method == "avi" else 0.35)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space
    if method.startswith("madp"):
        assert min(np.diff(agent.rule.values, axis=axis).min() for axis in (1, 2)) > -1e-9


def test_the_monotone_guess_is_the_end_value_and_a_half_for_each_hour_left():
    values = swapgym.adp(gym.make(ID, scenario="tiny"), "madp-m", iterations=0).rule.values
    for hour in (0, 10, 23):
        np.testing.assert_allclose(values[hour], values[24] + 0.5 * (24 - hour))


def test_the_regression_is_least_squares_on_smaller_stations_with_their_share_of_demand():
    fields, rows, exact = {"scenario": "tiny", "horizon": 6}, [], []
    for batteries in (2, 3, 4):
        small = swapgym.solve(gym.make(ID, **fields, batteries=batteries, demand=batteries / 2))
        for hour, grade, full in np.ndindex(6, 21, batteries + 1):
            rows.append((1, batteries, full, grade, hour))
            exact.append(small.kept_values[hour].reshape(21, -1)[grade, full])
    weights = np.linalg.lstsq(rows, exact)[0]
    values = swapgym.adp(gym.make(ID, **fields, batteries=8, demand=4), "madp-rb", iterations=0).rule.values
    for hour, grade, full in ((0, 20, 8), (5, 3, 0)):
        assert values[hour, grade, full] == pytest.approx(weights @ (1, 8, full, grade, hour))


def test_a_seed_fixes_training():
    first, again, other = (swapgym.adp(gym.make(ID), "madp", iterations=50, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.rule.values, again.rule.values)
    assert not np.array_equal(first.rule.values, other.rule.values)


@pytest.mark.long
def test_the_methods_rank_as_in_the_paper_and_ours_beats_them():
    gaps = [
        gap(swapgym.adp(gym.make(ID), method, iterations=10_000)) for method in ("madp-rb", "madp", "avi")
    ]
    ours = swapgym.adp(gym.make(ID), "coarse")
    assert gap(ours) < 0.01 < gaps[0] < gaps[1] < gaps[2]
    assert gap(tabulated(ours)) == pytest.approx(gap(ours), abs=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "madp_rb"}, "did you mean 'madp-rb'"),
        ({"step": "harmonc"}, "did you mean 'harmonic'"),
        ({"iteration": 5}, "did you mean 'iterations'"),
        ({"iterations": -1}, "iterations must be"),
    ],
)
def test_bad_options_are_named(keywords, message):
    with pytest.raises(swapgym.ConfigError, match=message):
        swapgym.adp(gym.make(ID), **keywords)


def test_the_scaled_values_of_a_small_station_are_its_exact_ones():
    env = gym.make("SAIRP-v0", scenario="tiny")
    agent = swapgym.adp(env, "madp-scaled", iterations=0)
    assert agent.estimate == pytest.approx(swapgym.solve(env).value)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"demand_pmf": [1 / 40] * 40},
        {"plugs": 20, "max_replacements": 5, "capacity_rounding": "stochastic"},
    ],
    ids=["poisson", "pmf", "limits"],
)
def test_scaled_values_come_close_on_a_larger_station(settings):
    env = gym.make(
        "SAIRP-v0", scenario="realistic-22", batteries=60, horizon=48, capacity_step=0.005, **settings
    )
    agent, optimum = swapgym.adp(env, "madp-scaled", iterations=5), swapgym.solve(env).value
    assert agent.estimate == pytest.approx(optimum, rel=0.1)
    assert agent.returns(100).mean() > 0.97 * optimum


@pytest.mark.parametrize("helps", [False, True])
def test_madp_scaled_keeps_its_training_only_if_that_helps(helps, monkeypatch):
    module, env = import_module("swapgym.agents.sairp.adp"), gym.make("SAIRP-v0", scenario="tiny")
    scaled = module.METHODS["madp-scaled"]
    good = scaled.initial_values(env.unwrapped.model)
    before, after = (0 * good, good) if helps else (good, 0 * good)

    def train(model, rule, *arguments):
        rule.values[:] = after
        return module.History(np.arange(2), np.zeros(2))

    monkeypatch.setitem(
        module.METHODS, "madp-scaled", scaled._replace(initial_values=lambda model: before.copy())
    )
    monkeypatch.setattr(module, "train", train)
    agent = swapgym.adp(env, "madp-scaled")
    assert (agent.rule.values == good).all() and agent.history.iterations[-1] == helps
