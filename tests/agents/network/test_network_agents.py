import gymnasium as gym
import numpy as np
import pytest
from sklearn.isotonic import isotonic_regression

import swapgym
from support import REFERENCE, assert_bellman_holds, random_network, random_steps
from swapgym.agents.network.fluid_bound import return_bound
from swapgym.agents.network.spar import flow
from swapgym.agents.network.spar.agent import SparAgent, charge_costs, initial_slopes
from swapgym.agents.network.spar.updates import spar
from swapgym.baselines.network.rebalancing import rebalance, tuned_rebalance
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.linear_programs import Program

ID = "SwapNetwork-v0"


def baseline(env, name):
    return swapgym.make_baselines(env, name)[name]


@pytest.mark.parametrize("case", REFERENCE[ID])
def test_never_shipping_gives_the_stations_own_optima(case):
    model = gym.make(ID, **case["kwargs"]).unwrapped.model
    value = swapgym.evaluate(baseline(model, "never-ship"), model, exact=True).mean_return
    assert value == pytest.approx(case["no_shipping_return"], abs=1e-6)
    assert value == pytest.approx(sum(swapgym.solve(model.station(i)).value for i in range(2)))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(16))
def test_small_networks_solve_bellmans_equation_and_stay_below_the_bound(seed):
    endless = {"horizon": None, "discount": 0.95} if seed % 4 == 0 else {}
    agent = swapgym.solve(
        gym.make(ID, **random_network(seed, 2, batteries=1 + seed % 2, **endless)), tolerance=1e-11
    )
    assert_bellman_holds(agent, [0])
    assert agent.value <= return_bound(agent.model) + 1e-6


def test_the_bound_is_exact_where_nothing_is_random():
    site = {
        "batteries": 3,
        "bays": 2,
        "demand_pmf": [0, 1],
        "price_mean": [90, 20, 50],
        "price_std": 0,
        "charge_kwh": 30,
    }
    model = gym.make(ID, stations=[site], travel_time=1, ship_cost=0, horizon=9).unwrapped.model
    assert return_bound(model) == pytest.approx(swapgym.solve(model).value, rel=1e-5)
    endless = model.replace(horizon=None, discount=0.99)  # its program may spread the first stock over cycles
    assert 0 <= 1 - return_bound(endless) / swapgym.solve(endless).value < 0.02


def test_a_charge_costs_its_expected_prices_and_the_mean_price_after_the_end():
    site = {"charge_kwh": [30, 10], "price_mean": [90, 20, 40], "price_std": 15}
    model = gym.make(
        ID, stations=[site], travel_time=1, ship_cost=0, price_levels=2, price_persistence=0.5, horizon=3
    ).unwrapped.model
    # Two normals with a correlation of a half lie on the same side of their mean two times in three.
    now, means = 15 * np.sqrt(2 / np.pi) * np.array([-1, 1]), np.array([[90], [20], [40]])
    later = [20 + now / 3, 40 + now / 3, [50, 50]]
    np.testing.assert_allclose(
        charge_costs(model)[..., 0], 0.03 * (means + now) + 0.01 * np.array(later), 1e-5
    )


def test_the_projection_is_weighted_isotonic_regression():
    rng, slopes, visits = np.random.default_rng(0), np.zeros(9, np.float32), np.ones(9, np.float32)
    for _ in range(200):
        at, value = rng.integers(9), rng.normal()
        visits[at] += 1
        expected = isotonic_regression(np.where(np.arange(9) == at, value, slopes), sample_weight=visits)
        spar(slopes, visits, at, value)
        np.testing.assert_allclose(slopes, expected, atol=1e-5)


def flow_cost(model, rule, state, fixed=None):
    """The hour's problem as an integer program: its least cost, or that of a `fixed` action."""
    size, functions = len(model.choices), rule.slopes[state[0], state[1]].astype(float)

    def counts(action):
        out = np.zeros(functions.shape[:2], np.int64)
        for station in range(model.count):
            flow._count(rule, model.step_params, state, action, station, out[station])
        return out

    base = counts(np.zeros(size, np.int64))
    effects = np.stack([counts(unit) - base for unit in np.eye(size, dtype=np.int64)], axis=-1)
    program, fares = Program(), model.step_params.ship_cost
    costs = model.join_action(rule.charge_cost[state[0], state[1]], fares, fares)
    most = model.join_action(model.describe(state[None])["max_starts"][0], 10**6, 10**6).clip(
        max=model.choices - 1
    )
    action = program.variables(size, costs, *((most, 0) if fixed is None else (fixed, fixed)), integer=True)
    steps = np.arange(-60, 60)
    pieces = program.variables(
        (*base.shape, len(steps)), functions[..., (steps - rule.lowest).clip(0, functions.shape[2] - 1)], 1
    )
    links = program.constraints(base.shape, base + 60, base + 60)
    program.add(links[..., None], pieces)
    program.add(links[..., None], action, -effects)
    for node in (0, rule.lead + 1):
        program.add(
            program.constraints((model.count, 1), low=-base[:, node, None].clip(min=0)),
            action,
            effects[:, node],
        )
    return program.solve()[0]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_the_flow_equals_highs_without_a_dispatch_cost(seed):
    routes = {4: [[0, 2]], 5: [[0, 2], [1, 2]]}.get(seed)
    env = gym.make(ID, **random_network(seed, 3, dispatch_cost=0, horizon=20, routes=routes))
    model = env.unwrapped.model
    rule = initial_slopes(model)
    rule.slopes[:] = np.sort(np.random.default_rng(seed).normal(-0.3, 1, rule.slopes.shape), axis=-1)
    for obs, _, _ in random_steps(env, seed, 8):
        state = model.states_of(obs)
        action = SparAgent(model, rule, {}).act(state)[0]
        assert flow_cost(model, rule, state[0], action) == pytest.approx(
            flow_cost(model, rule, state[0]), abs=1e-4
        )


def test_spar_is_near_the_optimum_of_a_station():
    model = NetworkModel.of_station(gym.make("SwapStation-v0").unwrapped.model)
    assert swapgym.evaluate(swapgym.adp(model, effort=0.3), model, episodes=200).gap_interval[1] < 0.01


@pytest.mark.long
def test_spar_is_near_the_optimum_of_the_pair_and_survives_its_file(tmp_path):
    env = gym.make(ID, scenario="pair")
    swapgym.adp(env).save(tmp_path / "spar")
    assert swapgym.evaluate(swapgym.load(tmp_path / "spar", env), env, exact=True).gap < 0.03


@pytest.mark.long
def test_without_an_optimum_policies_are_compared_with_the_best_and_the_bound():
    env = gym.make(ID, horizon=24, price_levels=1)
    reports = swapgym.benchmark(env, episodes=60)
    best, runner_up = list(reports)[:2]
    assert {best, runner_up} == {"SPAR", "value-net"}
    assert reports["never-ship"].reference == best and reports["never-ship"].gap_interval[0] > 0
    assert all(0 <= report.true_gap[0] < report.true_gap[1] for report in reports.values())
    assert all(report.bound_gap > 0 for report in reports.values())
    assert max(reports[name].gap for name in ("rebalance", "rolling-horizon")) < reports["random"].gap / 3


@pytest.mark.long
def test_the_stored_rebalancing_rule_is_what_tuning_finds():
    model = gym.make(ID).unwrapped.model
    np.testing.assert_equal(rebalance(model).rule, tuned_rebalance(model).rule)
