import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import assert_bellman_holds, assert_simulation_agrees
from swapgym.agents.sairp import monotone_backward_induction

ID = "SAIRP-v0"


@pytest.mark.parametrize(
    ("scenario", "value", "digits"),
    [
        ("modest-1", 303.8166, 4),
        ("modest-22", 820.8287, 4),
        ("modest-35", 1810.8670, 4),
        pytest.param("realistic-15", 35_322.88, 2, marks=pytest.mark.long),
    ],
)
def test_scenarios_match_a_separate_solver(scenario, value, digits):
    assert round(swapgym.solve(gym.make(ID, scenario=scenario), cache=False).value, digits) == value


@pytest.mark.long
@pytest.mark.parametrize("rounding", ["nearest", "stochastic"])
def test_threads_and_pruning_lose_nothing_at_a_larger_size(rounding):
    env = gym.make(ID, batteries=40, plugs=30, demand=12, horizon=60, capacity_rounding=rounding)
    assert_bellman_holds(swapgym.solve(env), [0])


@pytest.mark.parametrize("rounding", ["nearest", "stochastic"])
def test_simulated_returns_agree_with_the_value(rounding):
    assert_simulation_agrees(gym.make_vec(ID, 4000, capacity_rounding=rounding))


def test_theorem_3_fails_because_only_empty_batteries_can_be_replaced():
    """One worn battery and one hour with no demand. An empty one becomes a new full one for 0.5."""
    env = gym.make(ID, batteries=1, plugs=1, swap_revenue=1, replacement_cost=0.5, demand=0, horizon=1)
    agent = swapgym.solve(env)
    empty, full = agent.values(agent.model.observe(np.array([[0, 0, 0, 0], [0, 0, 1, 0]])))
    assert (empty, full) == pytest.approx((2 - 0.5, 1))


def test_the_value_is_monotone_in_capacity_but_often_not_in_full_batteries():
    agent = swapgym.solve(gym.make(ID, scenario="modest-35"))
    values = np.array(list(agent.kept_values.values())).reshape(169, 201, 8)
    assert np.diff(values, axis=1).min() > -1e-9
    assert (np.diff(values, axis=2) < -1e-9).mean() > 0.1


@pytest.mark.parametrize("capped", [False, True])
def test_monotone_induction_is_monotone_and_knows_its_true_return(capped):
    env = gym.make(ID, scenario="modest-35", horizon=40, capacity_step=0.01)
    agent = monotone_backward_induction(env, capped)
    replaced = agent.backup.decode_actions(agent.action_indices.ravel())[:, 1].reshape(40, 21, 8)
    assert np.diff(replaced, axis=1).max() <= 0 and replaced.any() != capped
    report = swapgym.evaluate(agent, env, exact=True)
    assert report.mean_return == pytest.approx(agent.value) and report.gap < (1 if capped else 0.02)
