"""The infinite horizon, its lower bounds, and sizing."""

import json
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse

import swapgym
from support import assert_bellman_holds, random_station
from swapgym.agents.dp.transition_matrices import feasible_pairs, hour_arrays
from swapgym.agents.io.memo import Memo
from swapgym.agents.sizing.station import operating_costs
from swapgym.agents.sizing.station.cost_bounds import LowerBounds

ID = "SwapStation-v0"
MOST = 9


def endless(seed, **fixed):
    discount = [0.9, 0.99, 0.99999][seed % 3]
    return gym.make(
        ID, **random_station(seed, **{"horizon": None, "discount": discount, **fixed})
    ).unwrapped.model


@cache
def operating_cost_grid(seed):
    model, grid = endless(seed), np.full((MOST + 1, MOST + 1), np.inf)
    for batteries, bays in zip(*np.tril_indices(MOST + 1), strict=True):
        grid[batteries, bays] = -swapgym.solve(
            model.replace(batteries=batteries, bays=bays), tolerance=1e-8
        ).value
    return grid


@pytest.mark.parametrize("seed", range(12))
def test_value_iteration_agrees_with_quantecons_policy_iteration(seed):
    quantecon = pytest.importorskip("quantecon")
    model = endless(seed)
    agent = swapgym.solve(model)
    pairs, size = feasible_pairs(agent.backup), model.state_count()
    hours = [hour_arrays(agent.backup, hour, pairs) for hour in range(model.period)]
    follows = np.roll(np.eye(model.period), 1, axis=1)
    problem = quantecon.markov.DiscreteDP(
        np.concatenate([hour.rewards for hour in hours]),
        sparse.vstack(
            [sparse.kron(row[None], hour.transitions) for row, hour in zip(follows, hours, strict=True)]
        ).tocsr(),
        model.discount,
        np.concatenate([hour.state_indices + size * i for i, hour in enumerate(hours)]),
        np.concatenate([hour.action_indices for hour in hours]),
    )
    values = problem.solve("policy_iteration").v.reshape(model.period, *agent.backup.shape)
    slack = agent.error_bound / model.discount**model.period + 1e-9 * np.abs(values).max() + 1e-9
    assert agent.converged and agent.error_bound <= 1e-6 * max(abs(agent.value), 1)
    assert all(
        np.abs(agent.kept_values[hour] - values[hour]).max() <= 1.01 * slack for hour in range(model.period)
    )


@pytest.mark.long
def test_constant_bay_area_matches_a_separate_solver():
    flat = {"scenario": "bay-area", "demand": 1, "price_mean": 60.8, "price_std": 0, "price_levels": 1}
    for batteries, total in ((21, 695_916.5), (22, 697_190.0)):
        value = swapgym.solve(gym.make(ID, **flat, batteries=batteries)).value
        assert 12_500 * batteries + 25_000 * 11 - value == pytest.approx(total, abs=1)


def test_price_levels_that_never_move_converge_to_the_mean_of_separate_stations():
    env = gym.make(
        ID, scenario="tiny", horizon=None, price_levels=2, price_persistence=1, price_mean=80, price_std=30
    )
    model = env.unwrapped.model
    apart = [
        swapgym.solve(model.replace(price_levels=1, price_mean=price)).value
        for price in model.step_params.price[0]
    ]
    assert swapgym.solve(env).value == pytest.approx(np.mean(apart), rel=3e-6)


def test_a_solve_that_stops_early_says_so_and_bounds_its_error():
    model = endless(2, batteries=5, bays=2, demand=0.8)
    with pytest.warns(RuntimeWarning, match="did not converge in 2 cycles"):
        early = swapgym.solve(model, max_cycles=2)
    assert not early.converged and 0 < abs(early.value - swapgym.solve(model).value) <= early.error_bound


@pytest.mark.long
@pytest.mark.parametrize("discount", [0.9, 0.99999])
def test_evaluation_uses_the_same_discounted_objective(discount):
    env = gym.make(ID, scenario="tiny", horizon=None, discount=discount)
    agent, rule = swapgym.solve(env, tolerance=1e-12), swapgym.make_baselines(env, "charge-now")["charge-now"]
    assert_bellman_holds(agent, [0, 23])
    assert swapgym.evaluate(agent, env, exact=True).mean_return == pytest.approx(agent.value, rel=1e-7)
    exact, sampled = swapgym.evaluate(rule, env, exact=True), swapgym.evaluate(rule, env, episodes=300)
    assert abs(sampled.gap - exact.gap) < np.ptp(sampled.gap_interval) < exact.gap
    assert abs(sampled.mean_return - exact.mean_return) < np.ptp(sampled.return_interval)
    assert sampled.totals["arrivals"] == pytest.approx(exact.totals["arrivals"], rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(24))
def test_every_bound_is_below_the_optimum(seed):
    bounds, costs = LowerBounds(endless(seed)), operating_cost_grid(seed)
    slack = 1e-7 * np.abs(costs[np.isfinite(costs)]).max() + 1e-7
    assert (bounds.by_counting(*np.ogrid[: MOST + 1, : MOST + 1]) <= costs + slack).all()
    for batteries in (0, 1, 2, 4, MOST):
        assert bounds.for_batteries(batteries) <= costs[: batteries + 1].min() + slack
        for bays in range(min(batteries, 3) + 1):
            assert bounds.for_bays(bays, batteries) <= costs[: batteries + 1, : bays + 1].min() + slack


def test_the_bound_is_tight_where_bays_are_ample():
    model = gym.make(ID, horizon=None, batteries=16, bays=16).unwrapped.model
    assert 0.98 < LowerBounds(model).for_batteries(16) / -swapgym.solve(model).value <= 1


@pytest.mark.parametrize("seed", range(24))
def test_size_equals_exhaustive_search(seed):
    model, costs = endless(seed), operating_cost_grid(seed)
    unit = 1 / (1 - model.discount)
    for battery_cost, bay_cost in unit * np.random.default_rng(seed).uniform([0.5, 0], 4, (3, 2)):
        plan = swapgym.size(model, battery_cost=battery_cost, bay_cost=bay_cost)
        totals = costs + np.add.outer(battery_cost * np.arange(MOST + 1), bay_cost * np.arange(MOST + 1))
        assert plan.proven and plan.batteries < MOST
        assert plan.total_cost == pytest.approx(totals.min(), rel=3e-6, abs=1e-5)
        assert totals[plan.batteries, plan.bays] == pytest.approx(totals.min(), rel=3e-6, abs=1e-5)


def test_dear_equipment_means_buying_none():
    env = gym.make(ID, demand=1, price_mean=40, price_levels=1, price_std=0, wait_cost=0.1, lost_cost=4)
    plan = swapgym.size(env, battery_cost=60_000, bay_cost=60_000)
    assert (plan.batteries, plan.bays, plan.proven) == (0, 0, True)
    assert plan.total_cost == pytest.approx((4 + 0.1 * 11) / 1e-5, rel=1e-3)  # all are lost, and 11 wait


def test_a_sweep_reuses_what_was_solved(monkeypatch):
    env = gym.make(ID, scenario="tiny")
    first = swapgym.size(env, battery_cost=5000, bay_cost=5000)
    monkeypatch.setattr(operating_costs, "_iterate", None)
    assert swapgym.size(env, battery_cost=5000, bay_cost=5000).total_cost == first.total_cost


def test_without_a_proof_the_plan_says_so():
    plan = swapgym.size(gym.make(ID, price_levels=2), battery_cost=5000, bay_cost=5000, prove=False)
    assert not plan.proven and "not proven" in plan.headline()


def test_a_plan_is_not_proven_while_a_rival_is_too_large_to_solve(monkeypatch):
    env, costs = gym.make(ID, scenario="tiny", wait_cost=7), {"battery_cost": 5000, "bay_cost": 5000}
    best = swapgym.size(env, **costs)
    monkeypatch.setattr("swapgym.agents.sizing.station.search._latest", Memo())
    monkeypatch.setattr(
        operating_costs.OperatingCosts, "fits", lambda _, plan: plan != (best.batteries, best.bays)
    )
    second = swapgym.size(env, **costs)
    assert best.proven and second.total_cost > best.total_cost and not second.proven


@pytest.mark.long
def test_the_command_reports_the_plan(cli):
    plan = json.loads(cli("size --scenario tiny --battery-cost 4000 --json --plot plan.png"))["plans"][0]
    assert plan["total_cost"] == pytest.approx(sum(plan["cost_split"].values())) and plan["proven"]
    assert (
        0.5 < plan["service"]["served_at_once"] < 1 and plan["evaluated"] and any(plan["excluded"].values())
    )
    assert cli("size --scenario tiny --battery-cost 4000 --battery-cost 8000").count("proven best") == 2
    assert "battery_cost must be" in cli("size --battery-cost -1", fails=True)
    assert "no equipment to size" in cli("size SAIRP-v0", fails=True)
    assert "a week" in cli("benchmark --scenario tiny --set horizon=None --episodes 20")
