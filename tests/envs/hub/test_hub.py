import heapq

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import swapgym
from support import assert_bellman_holds, random_steps
from swapgym.agents.sizing.hub.annual_profit import (
    Days,
    Design,
    annual_profit,
    backward_reduction,
    operating_profit,
)
from swapgym.envs.hub import dynamics
from swapgym.envs.hub.energy_storage import Vessel
from swapgym.envs.hub.erlang import blocking

ID = "ChargingHub-v0"


def random_hub(seed):
    rng = np.random.default_rng(seed)
    return gym.make(
        ID,
        slots=rng.integers(0, 4),
        demand=rng.uniform(0, 3, 3) * (seed % 5 > 0),
        solar_area=rng.uniform(0, 2000),
        sunlight=rng.uniform(0, 800, 2),
        storage=["battery", "glides"][seed % 2],
        storage_kw=rng.uniform(0, 200),
        storage_steps=rng.integers(4, 22),
        grid_kw=rng.uniform(40, 150),
        price_mean=rng.uniform(-50, 300, 3),
        price_levels=rng.integers(1, 4),
        horizon=9,
    )


def test_the_vessel_has_the_papers_figures():
    vessel = Vessel.rated(20)
    assert (vessel.volume, vessel.water) == pytest.approx((92.331, 37.211), abs=5e-4)
    assert vessel.pressure(np.array([0.5, 1]) * vessel.water) == pytest.approx((9170, 13_000), abs=0.5)
    assert vessel.kwh(vessel.water) == pytest.approx(quad(vessel.pressure, 0, vessel.water)[0] / 3600)
    assert vessel.kwh(vessel.water) * 0.82 == pytest.approx(80)


@pytest.mark.parametrize("seed", range(12))
def test_energy_is_conserved_and_the_values_solve_bellmans_equation(seed):
    env = random_hub(seed).unwrapped
    config, efficiency = env.config, env.model.technology.efficiency
    for obs, _, (after, _, _, _, info) in random_steps(env, seed, 60):
        now, state = env.decode(obs), env.model.states_of(obs)[0]
        solar, grid, _, _ = dynamics.flows(
            env.model.step_params, now["hour"] % env.model.period, state, env.last_action
        )
        gained = env.decode(after)["stored_kwh"] - now["stored_kwh"]
        lost = max(gained * (1 / efficiency - 1), -gained * (1 - efficiency))
        assert solar + grid == pytest.approx(info["served"] * config.car_kwh + gained + lost, abs=1e-8)
        assert 0 <= solar <= now["solar_kwh"] and abs(grid) <= config.grid_kw + 1e-6
        assert env.decode(after)["cars"] == now["cars"] - info["served"] + info["arrivals"] - info["blocked"]
    assert_bellman_holds(swapgym.solve(env), [0, 8])


@pytest.mark.parametrize(("price", "paid"), [(200, 0.5 * 0.2 * (19 + 30)), (-200, -3.8)])
def test_a_sale_from_the_storage_worked_by_hand(price, paid):
    """A step is 20 kWh, of which 19 reach the grid. The panels give 30, unless the price is negative."""
    fields = {"demand": 0, "sunlight": 500, "sun_levels": 1, "price_std": 0, "sell_share": 0.5, "horizon": 1}
    env = gym.make(ID, scenario="tiny", price_mean=price, **fields)
    env.reset(seed=0)
    info = env.step([2 - 1, 0])[4]
    assert (info["reward_grid"], info["reward_wear"]) == pytest.approx((paid, -0.008 * 19))
    assert info["reward_end"] == pytest.approx(-price / 1000 * 20 / 0.95)
    env.reset(seed=0)
    left_over = env.step([2 + 1, 0])[4]["reward_end"]
    assert left_over == pytest.approx(19 * (0.5 * 0.2 if price > 0 else -0.2))


def test_self_consumption_stores_the_suns_surplus_and_releases_it_for_the_cars():
    env = gym.make(ID, scenario="tiny", sunlight=[700, 0], sun_levels=1, demand=1)
    agent, model = swapgym.make_baselines(env, "self-consumption")["self-consumption"], env.unwrapped.model
    # The sun gives 42 kWh in even hours, a car takes 40, and a step is about 20.
    for hour, cars, steps in ((0, 0, 2), (0, 1, 0), (1, 0, 0), (1, 1, -2)):
        obs = model.observe(np.array([[hour, 0, 4, cars, 0]]))[0]
        assert agent.predict(obs)[0].tolist() == [2 + steps, cars]


def test_erlangs_loss_is_that_of_a_simulated_queue_and_of_the_env():
    rng, leaving, blocked = np.random.default_rng(0), [0.0] * 4, 0
    for now, stay in zip(rng.exponential(1 / 3, 200_000).cumsum(), rng.exponential(1, 200_000), strict=True):
        blocked += leaving[0] > now
        if leaving[0] <= now:
            heapq.heapreplace(leaving, now + stay)
    assert blocking(3, 4) == pytest.approx(blocked / 200_000, abs=0.005)
    env = gym.make(ID, scenario="tiny", slots=4, demand=3, grid_kw=999)
    report = swapgym.evaluate(swapgym.make_baselines(env, "no-storage")["no-storage"], env, exact=True)
    assert (report.totals["arrivals"], 1 - report.metrics["served_share"]) == pytest.approx(
        (72, float(blocking(3, 4)))
    )


@pytest.mark.parametrize("storage", ["battery", "glides"])
def test_the_operating_program_agrees_with_dynamic_programming(storage):
    """No cars and no sun. The day ends at its mean price, so the env's end value adds next to nothing."""
    prices = np.array([150] * 4 + [30] * 6 + [400] * 8 + [221] * 6, float)
    fixed = {
        "demand": 0,
        "solar_area": 0,
        "price_levels": 1,
        "sun_levels": 1,
        "slots": 0,
        "storage_steps": 200,
    }
    env = gym.make(ID, scenario="paper", storage=storage, price_mean=prices, **fixed)
    agent = swapgym.solve(env)
    days = Days(np.ones(1), prices[None] / 1000, np.zeros((1, 24)), np.full((1, 24), 1 / 24))
    relaxed, switched = (
        operating_profit(agent.model, Design(0, 385, 0, 0), days, on) for on in (False, True)
    )
    assert switched <= relaxed + 1e-6
    assert switched == pytest.approx(agent.value, rel=0.02)


def test_the_annual_profit_without_storage_has_its_closed_form():
    """Each car takes a whole battery, so none can be charged at another hour."""
    model = gym.make(ID, scenario="paper", car_kwh=100).unwrapped.model
    days = Days(np.array([366.0]), np.full((1, 24), 0.1), np.full((1, 24), 200), np.full((1, 24), 1 / 24))
    admitted = 3 * (1 - stats.poisson.pmf(4, 3) / stats.poisson.cdf(4, 3))
    hourly = admitted * 100 * (0.3 - 0.1) + 500 * 0.75 * 0.2 * 0.1
    instalment = (500 * 508 + 4 * 3600) / sum(1.05**-year for year in range(1, 51))
    expected = 366 * 24 * hourly - instalment - (500 * 10 + 4 * 80)
    assert annual_profit(model, Design(500, 0, 4, 72), days) == pytest.approx(expected)


def test_backward_reduction_keeps_a_point_of_each_cluster_with_its_weight():
    points = np.repeat([[0.0], [10], [30]], [6, 3, 1], axis=0) + np.random.default_rng(0).normal(
        0, 0.1, (10, 1)
    )
    kept, chances = backward_reduction(points, 3)
    assert points[kept].round(-1).ravel().tolist() == [0, 10, 30] and chances.tolist() == [0.6, 0.3, 0.1]


def test_the_best_surrogate_is_accurate():
    plan = swapgym.size(gym.make(ID, scenario="paper"), effort=0.5)
    assert plan.errors[plan.surrogate] == min(plan.errors.values()) < 0.02 and "slots" in str(plan)
    assert plan.predict(np.array([plan.design]))[0] == pytest.approx(plan.profit, rel=0.05)
    assert plan.errors["radial basis"] > 1e-4  # it interpolates, so only designs that it has not seen can err
    others = np.random.default_rng(0).uniform((200, 100, 5, 90), (1000, 800, 25, 90), (100, 4))
    assert plan.profit > plan.predict(others).max()
