"""The network's bounds from its stations' bays, and from its whole stations."""

from functools import cache

import numpy as np
import pytest

import swapgym
from support import random_network
from swapgym.agents.network import pretrained
from swapgym.agents.network.bay_bound import BayRelaxation
from swapgym.agents.network.relaxation import whole_station
from swapgym.agents.network.relaxation.ascent import best_multipliers
from swapgym.agents.network.relaxation.dual import Relaxation, tracked_hours
from swapgym.agents.network.relaxation.multipliers import FULL, Coupling
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.progress import progress_bar

SEEDS = range(50)


@cache
def solved_network(seed):
    """Two stations with negative prices and short queues. Some have a long charge, high fares or no end."""
    rng = np.random.default_rng(seed)
    end = {"horizon": None, "discount": 0.8} if seed % 10 == 0 else {"horizon": 4 + seed % 7}
    settings = random_network(seed, 2, batteries=1 + seed % 2, **end)
    first, second = settings["stations"]
    if seed % 3 == 0:  # the first then keeps count of only two of the network's batteries
        first |= {"batteries": 1, "bays": 1}
        second |= {"batteries": 3}
    if seed % 4 == 1:
        first |= {"charge_kwh": rng.uniform(0, 20, 5).tolist()}
    model = NetworkModel.from_scenario(
        **settings | {"ship_cost": rng.uniform(0, 1 + seed % 8, (2, 2)).tolist()}
    )
    return model, swapgym.solve(model, tolerance=1e-11).value


def violations(least_cost, seeds=SEEDS):
    return [seed for seed in seeds if -least_cost(solved_network(seed)[0]) < solved_network(seed)[1] - 1e-7]


def by_bay(model):
    relaxation = BayRelaxation(model)
    return max(relaxation.least_cost(rent, cycles=1) for rent in (0, 0.3, 1, 3))


@pytest.mark.long
def test_the_bound_by_bay_holds_on_random_networks_and_a_wrong_penalty_does_not():
    assert violations(by_bay) == []

    def with_higher_fares(model):
        return by_bay(model.replace(ship_cost=(4 * model.step_params.ship_cost).tolist()))

    assert violations(with_higher_fares, [seed for seed in SEEDS if seed % 10])


@pytest.mark.long
def test_whole_stations_lie_between_the_split_ones_and_the_optimum():
    gains = []
    for model, optimum in (solved_network(seed) for seed in SEEDS if seed % 10):
        tracked = tracked_hours(model, np.inf)
        best = best_multipliers(Relaxation(model, tracked, False), 20, progress_bar("", None, show=False))
        whole = whole_station.least_cost(model, best, lambda: None)
        assert -whole >= optimum - 1e-7
        gains.append(whole - Relaxation(model, tracked, all_states=True).least_cost(best))
    assert min(gains) > -1e-7 and np.median(gains) > 0


@pytest.mark.parametrize("dispatch_cost", [1, 4])
def test_whole_stations_charge_for_one_dispatch_exactly_once(dispatch_cost):
    """One battery is shipped for certain. At a price that pays for that, the bound is the optimum."""
    free = {"charge_kwh": [0], "bays": 0, "max_waiting": 1, "wait_cost": 0}
    stations = [
        free | {"batteries": 1, "demand": 0},
        free | {"batteries": 0, "demand": None, "demand_pmf": [0, 1], "lost_cost": 100},
    ]
    model = NetworkModel.from_scenario(
        "pair", stations=stations, dispatch_cost=dispatch_cost, travel_time=1, horizon=2, price_levels=1
    )
    multipliers = Coupling(model, [0, 0]).initial_multipliers()
    multipliers.prices[FULL] = 50
    cost = whole_station.least_cost(model, multipliers, lambda: None)
    assert cost == pytest.approx(-swapgym.solve(model).value)


@pytest.mark.long
def test_where_shipping_is_expensive_a_network_gets_the_bound_by_bay():
    site = {"batteries": 4, "bays": 2, "charge_kwh": [10] * 4, "demand": 0.3, "max_waiting": 3}
    model = NetworkModel.from_scenario("pair", stations=[site] * 2, ship_cost=50, horizon=24, price_levels=1)
    found, optimum = swapgym.bound(model, exact=False, effort=0.01), swapgym.solve(model).value
    assert found.method == "decomposition by bay" and optimum <= found.value < 0.8 * optimum


@pytest.mark.slow
def test_the_precomputed_bound_of_bay_area_follows_from_its_rent():
    model = NetworkModel.from_scenario("bay-area")
    again = BayRelaxation(model).least_cost(float(pretrained.bound_arrays(model)["rent"]), cycles=16)
    assert swapgym.bound(model).value == pytest.approx(-again, rel=0.01)
