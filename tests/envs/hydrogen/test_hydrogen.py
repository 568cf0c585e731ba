import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import brentq

import swapgym
from swapgym.agents.hydrogen import branch_and_price
from swapgym.baselines.hydrogen import heuristics
from swapgym.envs.errors import ConfigError
from swapgym.envs.hydrogen import plant
from swapgym.envs.utils.linear_programs import Program

ID = "HydrogenSiting-v0"


def random_siting(seed):
    """Every fourth has like cities on a ring, whose relaxation is fractional."""
    rng, count = np.random.default_rng(seed), 5 + seed % 6
    places, population = rng.uniform(0, rng.choice([0.5, 2, 6]), (2, count)), rng.uniform(1, 9, count)
    if seed % 4 == 0:
        angles, population = 2 * np.pi * np.arange(count) / count, np.ones(count)
        places = rng.uniform(0.3, 1.2) * np.array([np.sin(angles), np.cos(angles)])
    return gym.make(
        ID,
        names=None,
        population=population,
        latitude=places[0],
        longitude=places[1],
        total_demand=rng.uniform(300, 2500),
        wind_kwh=rng.choice([1.5e5, 1e6]),
        hydrogen_price=rng.uniform(3, 4.5),
        equipment_subsidy=rng.choice([0, 0.3]),
        regulation=["market", "proportional", "proportional"][seed % 3],
        service_level=[1, rng.uniform(0.1, 1), "chosen"][seed % 3],
    ).unwrapped


def by_enumeration(model):
    """The best partition, by recursion over all subsets."""
    subsets, found = (np.arange(2**model.hours)[:, None] >> np.arange(model.hours)) % 2 == 1, []
    for level in model.step_params.levels:
        worth = model.plant_profits(subsets, level).clip(min=None if model.step_params.serve_all else 0)
        best = np.zeros(len(subsets))
        for whole in range(1, len(best)):
            parts = np.flatnonzero(np.arange(whole + 1) | whole == whole)[1:]
            best[whole] = (worth[parts] + best[whole - parts]).max()
        found.append(best[-1])
    return max(found)


@pytest.mark.parametrize("seed", range(60))
def test_branch_and_price_equals_enumeration_and_the_envs_return(seed):
    env = random_siting(seed)
    agent = swapgym.solve(env)
    assert agent.converged and agent.value == pytest.approx(by_enumeration(env.model), abs=1e-3)
    assert swapgym.evaluate(agent, env, episodes=2).mean_return == pytest.approx(agent.value)


def test_some_of_those_instances_need_branching(monkeypatch):
    relax, nodes = branch_and_price._BranchAndPrice.relax, []
    monkeypatch.setattr(
        branch_and_price._BranchAndPrice, "relax", lambda *args: nodes.append(args[1]) or relax(*args)
    )
    for seed in range(0, 60, 4):
        swapgym.solve(random_siting(seed))
    assert sum(node.apart.any() for node in nodes) > 3


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_regrets_add_up_to_the_loss_and_no_heuristic_beats_the_optimum(seed):
    env = random_siting(seed)
    agent, total, terminated = swapgym.solve(env), 0.0, False
    wrapped = swapgym.wrappers.record_regret(env, agent)
    wrapped.reset(), wrapped.action_space.seed(seed)
    while not terminated:
        _, reward, terminated, _, info = wrapped.step(wrapped.action_space.sample())
        total += reward + info["regret"]
    assert total == pytest.approx(agent.value, abs=1e-3)
    for report in swapgym.benchmark(env, episodes=5).values():
        assert report.mean_return <= agent.value + 1e-3


@pytest.mark.parametrize("home", range(0, 50, 7))
def test_the_heuristics_choose_a_plants_cities_as_plain_loops_do(home):
    model = gym.make(ID).unwrapped.model
    site, params, everywhere = heuristics.Site(model, 1.0, home), model.step_params, np.ones(50, bool)

    def worth(cities):
        return plant.profit(params.money, params.demand[cities].sum(), params.haul[home, cities].sum())

    nearest = [home]
    for city in np.argsort(params.haul[home] / params.demand)[1:]:
        if worth([*nearest, city]) < worth(nearest):
            break
        nearest.append(city)
    assert set(np.flatnonzero(heuristics.nearest_node(site, everywhere))) == set(nearest)
    grown = [[home]]
    while left := set(range(50)) - set(grown[-1]):
        grown.append(max(([*grown[-1], city] for city in left), key=worth))
    assert set(np.flatnonzero(heuristics.greedy(site, everywhere))) == set(max(grown, key=worth))


def test_a_plants_profit_is_that_of_a_simulated_producer():
    money, rng = gym.make(ID).unwrapped.model.step_params.money, np.random.default_rng(0)
    wind, price = rng.uniform(0, 1_008_334, 10**6), rng.normal(0.039, 0.0156, 10**6)
    capacity, per_kwh = (
        plant.capacity(money, 3000 / plant.uptime_and_gain(money, 0.8)[0]),
        0.02252 * (3.25 - 0.079 - 0.8),
    )
    used = np.minimum(wind, capacity / 0.02252) * (price < per_kwh)
    gain = (used * (per_kwh - np.maximum(price, 0.01))).mean()
    assert 0.02252 * used.mean() == pytest.approx(3000, rel=0.003)
    assert plant.profit(money, 3000.0, 2400.0) + 80 + 0.5 * capacity**1.1 == pytest.approx(gain, rel=0.003)


@pytest.mark.parametrize(("number", "profit"), [(3, 5401), (6, 22_619), (12, 38_389)])
def test_a_plant_in_each_profitable_city_matches_a_separate_calculation(number, profit):
    model = gym.make(ID, scenario=f"spain-{number}").unwrapped.model
    assert model.plant_profits(np.eye(50, dtype=bool), 1.0).clip(min=0).sum() == pytest.approx(
        profit, rel=2e-4
    )


def test_a_search_that_stops_early_says_how_far_off_it_may_be():
    with pytest.warns(RuntimeWarning, match="stopped early"):
        rough = swapgym.solve(gym.make(ID), seconds=0)
    assert (
        not rough.converged
        and rough.value < swapgym.solve(gym.make(ID)).value <= rough.value + rough.error_bound
    )


def test_the_regulator_pays_the_price_gap_and_its_share_of_equipment():
    env = gym.make(
        ID,
        names=["Here"],
        population=1,
        latitude=0,
        longitude=0,
        total_demand=500,
        market_price=3,
        equipment_subsidy=0.2,
    )
    env.reset()
    info = env.step(1)[4]
    assert info["reward_subsidies"] == pytest.approx(0.25 * 500 - 0.2 * info["reward_equipment"])
    assert "Here" in env.unwrapped.model.text(env.unwrapped.state)


def test_ignoring_idle_hours_a_plant_earns_what_a_simulated_undersized_one_does():
    money, rng = (
        gym.make(ID, idle_hours="ignored").unwrapped.model.step_params.money,
        np.random.default_rng(0),
    )
    most, price = 0.02252 * 1_008_334, rng.normal(0.039, 0.0156, 10**6)
    capacity = brentq(lambda size: size - size**2 / (2 * most) - 3000, 0, most)
    per_kwh = 0.02252 * (3.25 - 0.079 - 0.8)
    used = np.minimum(rng.uniform(0, most, 10**6), capacity) / 0.02252 * (price < per_kwh)
    gain = (used * (per_kwh - np.maximum(price, 0.01))).mean()
    assert 0.02252 * used.mean() < 0.85 * 3000
    assert plant.profit(money, 3000.0, 2400.0) + 80 + 0.5 * capacity**1.1 == pytest.approx(gain, rel=0.003)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_ignoring_idle_hours_branch_and_price_still_equals_enumeration(seed):
    env = gym.make(ID, **random_siting(seed).config.as_dict(), idle_hours="ignored").unwrapped
    agent = swapgym.solve(env)
    assert agent.converged and agent.value == pytest.approx(by_enumeration(env.model), abs=1e-3)
    assert swapgym.evaluate(agent, env, episodes=2).mean_return == pytest.approx(agent.value)


def test_a_saved_agent_keeps_idle_hours_and_other_files_do_not_name_them(tmp_path):
    agent = swapgym.solve(gym.make(ID, scenario="tiny", idle_hours="ignored"))
    agent.save(tmp_path / "agent.npz")
    plain = gym.make(ID, scenario="tiny").unwrapped
    assert swapgym.load(tmp_path / "agent.npz").value == agent.value != swapgym.solve(plain).value
    assert "idle_hours" not in plain.config.as_dict()
    with pytest.raises(ConfigError, match="ignored"):
        gym.make(ID, idle_hours="ignore")


def test_the_search_goes_on_when_highs_stalls_on_its_last_basis(monkeypatch):
    solve = Program.solve

    def stalling(program):
        if program.highs.getBasis().valid:
            raise RuntimeError("HiGHS stopped without an optimum: Unknown")
        return solve(program)

    monkeypatch.setattr(Program, "solve", stalling)
    env = gym.make(ID, scenario="tiny").unwrapped
    assert swapgym.solve(env, cache=False).value == pytest.approx(by_enumeration(env.model))
