"""The station's bound and ADP by bay."""

from functools import cache

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import random_station, small
from swapgym.agents.station.bays import adp as by_bay
from swapgym.agents.station.bays import problem
from swapgym.agents.station.bays.bound import cheapest_charges
from swapgym.envs.station.model import StationModel
from swapgym.envs.station.scenarios import trips

ID = "SwapStation-v0"


@cache
def solved_station(seed):
    """Prices can be negative and queues short. Every second one has long charges, and some have no end."""
    rng, settings = np.random.default_rng(seed), {"horizon": 6 + seed % 13}
    if seed % 2:
        settings |= {"charge_kwh": rng.uniform(0, 20, rng.integers(4, 9)).tolist(), "batteries": 3 + seed % 5}
    if seed % 5 == 0:
        settings |= {"horizon": None, "discount": 0.95}
    if seed % 7 == 0:
        settings |= {"step_minutes": 30, "grid_kw": 90, "demand_dispersion": 2}
    model = StationModel.from_scenario(**random_station(seed, **settings))
    return model, swapgym.solve(model, tolerance=1e-11).value


def violations(least_cost):
    cases = [solved_station(seed) for seed in range(60)]
    return [model for model, optimum in cases if -least_cost(model) < optimum - 1e-7]


def test_both_bounds_hold_on_random_stations_and_a_wrong_penalty_does_not():
    assert violations(lambda model: problem.BayProblem(model).least_cost()) == []
    assert violations(cheapest_charges) == []

    def each_bay_pays_for_a_whole_lost_driver(model):
        wrong = model.replace(lost_cost=model.config.lost_cost * max(model.usable_bays, 1))
        return problem.BayProblem(wrong).least_cost()

    assert len(violations(each_bay_pays_for_a_whole_lost_driver)) >= 10


@pytest.mark.parametrize("seed", range(10))
def test_where_no_driver_is_lost_the_bound_is_the_optimum(seed):
    settings = {"demand": None, "demand_pmf": [0.4, 0.3, 0.3], "max_waiting": 25, "horizon": 10}
    equipment = {"batteries": 2 + seed % 5, "bays": 1 + seed % 3, "lost_cost": 1000}
    model = StationModel.from_scenario(**random_station(seed, **settings, **equipment))
    assert swapgym.bound(model, exact=False) == swapgym.Bound(
        pytest.approx(swapgym.solve(model).value), 0, "decomposition by bay"
    )


def test_the_fft_gives_the_same_bound(monkeypatch):
    model = StationModel.from_scenario(horizon=24)
    dense = problem.BayProblem(model).least_cost()
    monkeypatch.setattr(problem, "_DENSE_POSITIONS", 0)
    assert problem.BayProblem(model).least_cost() == pytest.approx(dense, rel=1e-10)


def test_the_bound_on_the_papers_station_is_within_a_thousandth_of_its_optimum():
    assert -155_108 < swapgym.bound(gym.make(ID, scenario="bay-area"), exact=False).value < -155_108 * 0.999


def test_the_largest_station_gets_the_price_of_its_drivers_charges():
    settings = {"batteries": 100_000, "bays": 100_000, "charge_kwh": [1.0] * 168, "demand": 50, "horizon": 10}
    found = swapgym.bound(gym.make(ID, **settings, price_mean=100, price_std=0))
    assert found == swapgym.Bound(pytest.approx(-500 * 16.8), 0, "cheapest charge for each driver")


def gap(agent, env):
    return swapgym.evaluate(agent, env, exact=True).gap


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"horizon": None, "discount": 0.99},
        {"price_mean": [-80, -20, 30]},
        {"max_waiting": 0, "lost_cost": 200, "demand": 0.5},
        {"charge_kwh": [60]},
        {"bays": 0},
    ],
    ids=str,
)
def test_adp_by_bay_comes_close_to_the_optimum_and_knows_its_return(settings):
    env = gym.make(ID, scenario="tiny", **settings)
    agent = swapgym.adp(env, "madp-bays", iterations=1500)
    assert gap(agent, env) < 0.01
    assert agent.estimate == pytest.approx(swapgym.solve(env).value, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("scenario", ["default", "price-spikes", "fleet-contract", "shanghai-typical"])
def test_it_is_within_one_percent_on_built_in_stations(scenario):
    env = gym.make(ID, scenario=scenario)
    assert gap(swapgym.adp(env, "madp-bays", iterations=1000), env) < 0.01


def test_the_projection_keeps_the_order_and_learns_sooner(monkeypatch):
    env, tables, make = gym.make(ID, horizon=48, price_levels=3), [], by_bay._initial_tables
    monkeypatch.setattr(by_bay, "_initial_tables", lambda model: tables.append(make(model)) or tables[-1])
    monotone, plain = (swapgym.adp(env, method, iterations=100) for method in ("madp-bays", "avi-bays"))
    falls = [[np.diff(learnt.values, axis=axis).min() < -1e-9 for axis in (1, 2)] for learnt in tables]
    assert falls == [[False, False], [True, True]]
    assert gap(monotone, env) < 0.5 * gap(plain, env)


def test_it_is_the_default_where_the_table_does_not_fit_and_can_be_saved(tmp_path):
    env = gym.make(ID, scenario="large", horizon=24)
    agent = swapgym.adp(env, iterations=20)
    assert agent.settings == {"method": "madp-bays", "iterations": 20, "seed": 0}
    assert swapgym.adp(small(ID), iterations=1).settings["method"] == "madp"
    agent.save(tmp_path / "a.npz")
    assert swapgym.load(tmp_path / "a.npz", env).returns(20).tolist() == agent.returns(20).tolist()
    with pytest.raises(swapgym.SwapGymError, match="share is for"):
        swapgym.adp(env, share=0.5)
    with pytest.raises(swapgym.TooLargeError, match="shorter horizon"):
        swapgym.adp(gym.make(ID, scenario="large", horizon=500_000))


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {"batteries": 1200, "bays": 480, "demand": trips(50), "max_waiting": 200},
        {"batteries": 5000, "demand": trips(1.5)},
    ],
    ids=["in lots", "with spares"],
)
def test_far_larger_stations_come_close_to_their_bounds(settings):
    env = gym.make(ID, scenario="large", horizon=48, price_levels=3, **settings)
    agent, bound = swapgym.adp(env, iterations=1000), swapgym.bound(env).value
    assert agent.rule.axis.size > 1
    assert 1.02 * bound < agent.returns(20_000).mean() < 0.998 * bound


@pytest.mark.long
def test_on_a_large_station_it_leads_the_benchmark_with_a_small_true_gap():
    reports = swapgym.benchmark(gym.make(ID, scenario="large", horizon=48, price_levels=3), episodes=50)
    assert next(iter(reports)) == "MADP by bay" and reports["MADP by bay"].true_gap[1] < 0.05
    assert reports["charge-now"].true_gap[0] > 0.01
