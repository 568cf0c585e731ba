"""Sizing by approximation, held to exact sizing and to the exact cost of the policies that it returns."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import swapgym
from support import small
from swapgym.agents.network.spar.agent import adp
from swapgym.agents.policies.estimate import Estimate
from swapgym.agents.policies.saveable_baseline import NamedBaseline
from swapgym.agents.sizing.network import policy_selection, single_station_sizing
from swapgym.agents.sizing.network.equipment_search import SizingSettings
from swapgym.agents.sizing.network.independent_policy import IndependentAgent
from swapgym.agents.sizing.network.policy_selection import Candidate
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.progress import progress_bar

ID = "SwapNetwork-v0"


def exact_cost(agent, model):
    return -swapgym.evaluate(agent, model, exact=True).mean_return


@pytest.mark.long
def test_approximate_sizing_comes_close_to_exact_sizing_and_effort_narrows_its_margin():
    env = gym.make("SwapStation-v0", price_levels=1)
    exact = swapgym.size(env)
    rough, plan = (swapgym.size(env, method="approximate", effort=effort) for effort in (0.02, 0.2))
    assert 0 < 2 * plan.margin < rough.margin and not plan.proven
    assert exact.total_cost - 2 * plan.margin < plan.total_cost < 1.02 * exact.total_cost
    assert abs(plan.batteries - exact.batteries) <= 1 and abs(plan.bays - exact.bays) <= 1
    with pytest.raises(swapgym.ConfigError, match="effort"):
        swapgym.size(env, effort=0)


def test_too_large_a_station_is_refused_at_once_or_sized_by_approximation(monkeypatch):
    env = gym.make("SwapStation-v0", scenario="bay-area", demand=5)
    for problem in (env, NetworkModel.of_station(env.unwrapped.model)):
        with pytest.raises(swapgym.TooLargeError, match="too large to size exactly"):
            swapgym.size(problem, method="exact")
    monkeypatch.setattr("swapgym.agents.sizing.network.search.size", lambda model, *_, **__: model.count)
    with pytest.warns(UserWarning, match="sized by approximation"):
        assert swapgym.size(env) == 1


@pytest.mark.long
def test_busy_stations_cost_no_more_than_charging_at_once():
    """SPAR is undertrained at this effort, and on its own would buy a third more bays."""
    station = gym.make("SwapStation-v0", scenario="bay-area", price_levels=1).unwrapped.model
    station = station.replace(demand=np.multiply(station.config.demand, 10), batteries=191, bays=89)
    network = NetworkModel.of_station(station)
    plan = swapgym.size(network.replace(stations=network.sites * 2, travel_time=4, ship_cost=50), effort=0.02)
    rule = swapgym.make_baselines(station, "charge-now")["charge-now"]
    simple = 2 * (12_500 * 191 + 25_000 * 89 - rule.returns(2000, seed=7).mean())
    assert plan.total_cost < simple + plan.margin < 1.01 * simple


def test_where_shipping_cannot_pay_the_stations_keep_their_own_exact_plans(tmp_path):
    model, costs = small(ID).unwrapped.model.replace(ship_cost=1e4), {"battery_cost": 1e5, "bay_cost": 1e5}
    own = [swapgym.size(model.station(index), **costs) for index in range(2)]
    plan = swapgym.size(model, **costs, effort=0.02)
    assert (plan.batteries, plan.bays) == ([one.batteries for one in own], [one.bays for one in own])
    assert plan.total_cost == pytest.approx(sum(one.total_cost for one in own)) and plan.margin == 0
    assert plan.service["shipping_cost"] == 0 and "station 1:" in str(plan) and "never ship" in str(plan)
    plan.agent.save(tmp_path / "agent.npz")
    loaded = swapgym.load(tmp_path / "agent.npz", plan.model)
    assert exact_cost(loaded, plan.model) == pytest.approx(plan.operating_cost, rel=1e-4)


@pytest.mark.long
def test_where_shipping_pays_the_reported_cost_is_that_of_the_agent():
    """Power is dear where the drivers are."""
    site = {"batteries": 1, "bays": 1, "charge_kwh": 50, "max_waiting": 1, "price_std": 0}
    sites = [{**site, "demand": 0.1, "price_mean": 20}, {**site, "demand": 0.3, "price_mean": 300}]
    env = gym.make(ID, stations=sites, travel_time=1, ship_cost=0.2, price_levels=1, discount=0.999)
    plan = swapgym.size(env, battery_cost=200, bay_cost=200, effort=0.1)
    own = [
        swapgym.size(env.unwrapped.model.station(index), battery_cost=200, bay_cost=200) for index in (0, 1)
    ]
    assert plan.alone_cost == pytest.approx(sum(one.total_cost for one in own))
    assert plan.total_cost + plan.margin < 0.9 * plan.alone_cost and plan.service["shipping_cost"] > 0
    assert (
        abs(exact_cost(plan.agent, plan.model) - plan.operating_cost)
        < 2 * plan.margin
        < 0.03 * plan.total_cost
    )


def test_a_policy_too_large_to_keep_is_costed_as_the_one_that_replaces_it(monkeypatch):
    def refuse(model):
        raise swapgym.TooLargeError

    monkeypatch.setattr(single_station_sizing, "check_size", refuse)
    station = small("SwapStation-v0").unwrapped.model.replace(discount=0.99, demand=0.3)
    with pytest.warns(UserWarning, match="ignores the price level"):
        plan = swapgym.size(NetworkModel.of_station(station), battery_cost=20, bay_cost=20, effort=0.01)
    assert exact_cost(plan.agent, plan.model) == pytest.approx(plan.operating_cost, rel=1e-4)


@pytest.mark.parametrize("kind", ["charge-now", "spar"])
def test_a_station_meets_the_same_paths_alone_and_in_a_network(kind, tmp_path):
    """Otherwise a reference would add to the noise."""
    station = small("SwapStation-v0").unwrapped.model.replace(horizon=None)
    network = NetworkModel.of_station(station)
    agent = adp(network, effort=0.01) if kind == "spar" else NamedBaseline(station, kind)
    IndependentAgent(network, [agent]).save(tmp_path / "agent.npz")
    assert swapgym.load(tmp_path / "agent.npz").returns(3, seed=5) == pytest.approx(agent.returns(3, seed=5))


@pytest.mark.parametrize(
    ("when_choosing", "afresh", "wins"),
    [(-9, -2, True), (-9, 0.1, True), (-9, 2, False), (-0.01, -9, False), (2, -9, False)],
)
def test_one_set_of_paths_chooses_and_another_gives_the_cost(monkeypatch, when_choosing, afresh, wins):
    """A stand-in costs that much more than the reference, give or take 1, on paths that differ far more."""
    seen = []

    def entry(name, extra):
        def returns(episodes, seed):
            seen.append(range(seed, seed + episodes))
            return -np.random.default_rng(seed).normal(50, 1000, episodes) - extra(episodes, seed)

        return Candidate(np.zeros((1, 2), int), name, SimpleNamespace(returns=returns))

    def extra(episodes, seed):
        return (when_choosing if seed == seen[0].start else afresh) + np.resize([1, -1], episodes)

    monkeypatch.setattr(policy_selection, "candidates_for", lambda *_: [entry("new", extra)])
    with progress_bar("", None, show=False) as bar:
        found, total = policy_selection.select_policy(
            entry("old", lambda *_: 0), Estimate(50, 0.3), None, SizingSettings(1, 1, 0.01, 0), bar
        )
    if wins:
        assert found.policy == "new" and total.mean == pytest.approx(50 + afresh, abs=total.margin)
        assert 0.3 < total.margin < 0.7 and not set(seen[0]) & set(seen[-1])
    else:
        assert (found.policy, total) == ("old", (50, 0.3))


def test_the_control_variate_is_a_regression_at_the_known_mean():
    rng = np.random.default_rng(0)
    theirs = rng.exponential(100, 20)
    ours = 0.3 * theirs + rng.normal(0, 5, 20)
    fit = stats.linregress(theirs - 100, ours)
    margin = np.hypot(stats.t.ppf(0.975, 18) * fit.intercept_stderr, 4 * fit.slope)
    assert policy_selection.control_variate_estimate(ours, theirs, Estimate(100, 4)) == pytest.approx(
        (fit.intercept, margin)
    )
    plain = ours.mean(), stats.t.ppf(0.975, 19) * stats.sem(ours)
    assert policy_selection.control_variate_estimate(ours, np.full(20, 0.1), Estimate(0.1)) == pytest.approx(
        plain
    )


@pytest.mark.long
def test_sizing_a_network_does_no_worse_than_sizing_its_stations_alone():
    site = {"batteries": 24, "bays": 8, "demand": 1}
    own = swapgym.size(gym.make("SwapStation-v0", **site, price_levels=1))
    network = gym.make(ID, stations=[site] * 5, travel_time=2, ship_cost=5, price_levels=1)
    plan = swapgym.size(network, effort=0.05)
    assert plan.total_cost <= 5 * own.total_cost * (1 + 1e-9) + plan.margin and np.ptp(plan.batteries) <= 3
