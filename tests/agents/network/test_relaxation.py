import numpy as np
import pytest

import swapgym
from support import random_network
from swapgym.agents.network import pretrained
from swapgym.agents.network.bounding import Certificate
from swapgym.agents.network.fluid_bound import return_bound
from swapgym.agents.network.pretrained.__main__ import EFFORTS
from swapgym.agents.network.relaxation.ascent import best_multipliers
from swapgym.agents.network.relaxation.dual import Relaxation, state_count, tracked_hours
from swapgym.agents.network.relaxation.multipliers import Multipliers
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.progress import progress_bar

SILENT = progress_bar("", None, show=False)


def small_network(seed):
    """With dispatch costs, travel times, short queues that lose drivers, and one case in four with no end."""
    endless = {"horizon": None, "discount": 0.9} if seed % 4 == 0 else {}
    if seed % 3 == 0:
        chain = {"routes": [[0, 1], [1, 2]]} if seed % 2 else {}
        return NetworkModel.from_scenario(**random_network(seed, 3, batteries=1, **endless, **chain))
    return NetworkModel.from_scenario(**random_network(seed, 2, batteries=seed % 3, **endless))


def random_tracking(model, rng):
    return [int(rng.integers(len(site.charge_kwh))) for site in model.sites]


def shaken(multipliers, rng, size):
    moved = Multipliers(*(part + size * rng.normal(size=part.shape) for part in multipliers))
    return moved._replace(bay_rent=moved.bay_rent.clip(min=0))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_no_multipliers_give_a_bound_below_the_optimum(seed):
    model, rng = small_network(seed), np.random.default_rng(seed)
    optimum, tracked = swapgym.solve(model, tolerance=1e-11).value, random_tracking(model, rng)
    best = best_multipliers(Relaxation(model, tracked, all_states=False), 60, SILENT)
    for multipliers in (best, shaken(best, rng, 0.01), shaken(best, rng, 1)):
        assert Certificate(tracked, multipliers).bound(model) >= optimum - 1e-7


@pytest.mark.long
@pytest.mark.parametrize("travel", [1, 2, 3])
@pytest.mark.parametrize(
    "end", [{"horizon": 12}, {"horizon": None, "discount": 0.998}], ids=["horizon", "none"]
)
def test_with_nothing_random_the_bound_nearly_meets_the_optimum(travel, end):
    """So a payment that is an hour late, or made twice, would take it past."""
    site = {"batteries": 2, "charge_kwh": [30, 10], "price_std": 0, "max_waiting": 1}
    depot = {**site, "bays": 2, "demand_pmf": [1], "price_mean": [20, 60, 40]}
    town = {**site, "bays": 0, "demand_pmf": [[0, 1], [1, 0], [1, 0]], "price_mean": 90}
    roads = {"travel_time": [[0, travel], [1, 0]], "ship_cost": 0.4, "dispatch_cost": 0}
    model = NetworkModel.from_scenario(stations=[depot, town], price_levels=1, **roads, **end)
    optimum = swapgym.solve(model).value
    for tracked in ([0, 0], [1, 1]):
        best = best_multipliers(Relaxation(model, tracked, all_states=False), 200, SILENT)
        assert optimum - 1e-7 <= Certificate(tracked, best).bound(model) < 0.95 * optimum


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_the_gradient_is_the_derivative_of_the_bound(seed):
    model, rng = small_network(seed), np.random.default_rng(seed)
    relaxation = Relaxation(model, random_tracking(model, rng), all_states=False)
    at = shaken(relaxation.coupling.initial_multipliers(), rng, 0.3)
    gradient, cost = relaxation.gradient(at), relaxation.least_cost(at)
    for name in set(at._fields) - {"dispatch"}:  # its gradient leaves out a constant factor
        change = 1e-7 * rng.normal(size=getattr(at, name).shape)
        moved = relaxation.least_cost(at._replace(**{name: getattr(at, name) + change}))
        assert moved - cost == pytest.approx((getattr(gradient, name) * change).sum(), rel=1e-3, abs=1e-11)


@pytest.mark.long
def test_the_general_method_comes_close_to_the_optimum_of_pair():
    model = NetworkModel.from_scenario("pair", horizon=24)
    optimum, found = swapgym.solve(model).value, swapgym.bound(model, exact=False, effort=0.2)
    assert (found.method, found.margin) == ("Lagrangian relaxation", 0)
    assert optimum < found.value < 0.85 * optimum
    assert found.value < swapgym.bound(model, exact=False, effort=0.002).value <= return_bound(model)


def test_a_state_tracks_as_much_of_a_charge_as_fits():
    model = NetworkModel.from_scenario()
    assert tracked_hours(model, 1e9) == [2, 2, 2, 2]
    assert tracked_hours(model, 0) == [0, 0, 0, 0]
    some = tracked_hours(model, 4e6)
    assert state_count(model, some) <= 4e6 and some[0] < some[3]  # the depot has the most bays


@pytest.mark.parametrize(
    "scenario",
    ["pair", pytest.param("towns", marks=pytest.mark.long), pytest.param("default", marks=pytest.mark.slow)],
)
def test_a_precomputed_bound_follows_from_its_multipliers(scenario):
    model = NetworkModel.from_scenario(scenario)
    with np.load(pretrained.path_of(scenario, pretrained.BOUND)) as stored:
        multipliers = Multipliers(*(stored[name] for name in Multipliers._fields))
        again = Certificate(stored["tracked"].tolist(), multipliers).bound(model, EFFORTS["bound"][scenario])
    assert (multipliers.bay_rent >= 0).all()
    assert swapgym.bound(model, exact=False).value == pytest.approx(again, rel=1e-9)


def test_a_changed_scenario_does_not_get_the_precomputed_bound():
    assert pretrained.bound_for(NetworkModel.from_scenario()) <= -900
    assert pretrained.bound_for(NetworkModel.from_scenario(dispatch_cost=0.4)) is None
    edited = NetworkModel.from_scenario()
    edited.step_params = edited.step_params._replace(dispatch_cost=0.4)
    assert pretrained.bound_for(edited) is None
    with pytest.raises(swapgym.SwapGymError, match="no bound once its model is changed"):
        swapgym.bound(edited, exact=False)
