"""Solving a network part by part, against solvers that know nothing of parts."""

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import assert_simulation_agrees, random_network
from swapgym.agents import solving
from swapgym.agents.dp.algorithms import backward_induction, value_iteration
from swapgym.agents.dp.independent_subproblems import SeparableOptimum
from swapgym.agents.io import solve_cache
from swapgym.agents.network.backup import NetworkBackup
from swapgym.agents.network.fluid_bound import return_bound
from swapgym.envs.network.model import NetworkModel

ID = "SwapNetwork-v0"
PAIRS = [[0, 3], [1, 2], [4, 5]]


def tiny(**changes):
    """A pair, and between its stations a lone one whose series repeat sooner."""
    site = {"batteries": 1, "bays": 1, "charge_kwh": [30, 10], "max_waiting": 1, "price_std": 40}
    sites = [
        {**site, "demand_pmf": [[0.9, 0.1], [1], [0.8, 0.2]], "price_mean": 20},
        {**site, "demand_pmf": [0.6, 0.4], "price_mean": [30, 200], "batteries": 2},
        {**site, "demand_pmf": [0.5, 0.5], "price_mean": 300},
    ]
    fields = {"routes": [[0, 2]], "travel_time": [[0, 9, 2], [9, 0, 9], [1, 9, 0]], "ship_cost": 0.2}
    fields |= {"stations": sites, "price_levels": 2, "horizon": 7, "discount": 0.9}
    return NetworkModel.from_scenario(**fields | changes)


@pytest.mark.long
def test_six_stations_in_three_pairs_solve_to_the_sum_of_the_pairs():
    keywords = random_network(3, 6, batteries=2, horizon=6, dispatch_cost=0.1)

    def alone(pair):
        matrices = {
            name: np.array(keywords[name])[np.ix_(pair, pair)] for name in ("travel_time", "ship_cost")
        }
        return gym.make(ID, **keywords | matrices | {"stations": [keywords["stations"][i] for i in pair]})

    value = swapgym.solve(gym.make(ID, **keywords, routes=PAIRS)).value
    assert value == pytest.approx(sum(swapgym.solve(alone(pair)).value for pair in PAIRS), abs=1e-6)
    assert value > swapgym.solve(gym.make(ID, **keywords, routes=[])).value + 1
    assert_simulation_agrees(gym.make_vec(ID, 200, **keywords, routes=PAIRS))


@pytest.mark.parametrize("horizon", [7, None])
def test_the_parts_give_the_values_and_regrets_of_the_whole(horizon, tmp_path):
    model, rng = tiny(horizon=horizon), np.random.default_rng(0)
    backup = NetworkBackup(model)
    whole = backward_induction(backup) if horizon else value_iteration(backup, 1e-12)
    swapgym.solve(model, tolerance=1e-12).save(tmp_path / "agent")
    agent = swapgym.load(tmp_path / "agent", model)
    assert [part.model.env_id for part in agent.parts] == [ID, "SwapStation-v0"]
    assert agent.value == pytest.approx(whole.value, abs=1e-8)
    states = backup.cell_states()
    states[:, :2] = rng.integers([model.hours, model.levels], size=(len(states), 2))
    actions = rng.integers(model.choices, size=(len(states), len(model.choices)))
    np.testing.assert_allclose(agent.state_values(states), whole.state_values(states), atol=1e-8)
    for method in ("action_values", "regret"):
        found, expected = (getattr(solved, method)(states, actions) for solved in (agent, whole))
        np.testing.assert_allclose(found, expected, atol=1e-8)
    assert whole.regret(states, agent.act(states)).max() < 1e-8 and agent.act(states)[:, 3:].any()


@pytest.mark.long
def test_a_policy_that_ties_the_parts_together_is_scored_exactly_or_refused(monkeypatch):
    model = tiny()

    def policy(obs):
        return model.join_action(int(model.decode(obs)["stock"][1] < 2))

    exact, sampled = swapgym.evaluate(policy, model, exact=True), swapgym.evaluate(policy, model, 100)
    assert (
        sampled.reference == "optimum" and 0 < sampled.gap_interval[0] < exact.gap < sampled.gap_interval[1]
    )
    many = model.replace(stations=[model.sites[1]] * 12, routes=[], travel_time=1, ship_cost=0)
    with pytest.raises(swapgym.TooLargeError, match="Leave out exact=True"):
        swapgym.evaluate(swapgym.solve(many), many, exact=True)
    monkeypatch.setattr("swapgym.evaluation.exact.MAX_TRANSITIONS", np.inf)
    with pytest.raises(swapgym.TooLargeError, match="in reach only one by one"):
        swapgym.evaluate(swapgym.solve(many), many, exact=True)


def test_equal_parts_are_solved_once_and_the_whole_is_cached(monkeypatch):
    model = tiny()
    model = model.replace(stations=[model.sites[i] for i in (1, 0, 1)], routes=[])
    monkeypatch.setattr(solve_cache, "SLOW_SECONDS", 0)
    monkeypatch.setattr(solve_cache, "source_digest", lambda _: "as if no file had just been edited")
    agent = swapgym.solve(model)
    monkeypatch.setattr(solving, "backward_induction", None)
    again = swapgym.solve(model)
    assert again.value == agent.value and again.parts[0] is again.parts[2] is not again.parts[1]


def test_parts_past_the_limits_are_refused_at_once(monkeypatch):
    with pytest.raises(swapgym.TooLargeError, match=r"its part with depot, airport, mall, .* swapgym.adp"):
        swapgym.solve(gym.make(ID, routes=[[0, 2], [2, 3]]))
    monkeypatch.setattr(solving, "MAX_BYTES", 1e8)
    with pytest.raises(swapgym.TooLargeError, match="its parts together need"):
        swapgym.solve(gym.make(ID, scenario="towns"))


def test_a_changed_network_is_not_split():
    edited = tiny()
    edited.step_params.price[:] *= 2
    sites = [site.replace(price_mean=2 * np.array(site.price_mean), price_std=80) for site in edited.sites]
    edited.step_params.end_price[:] *= 2
    agent = swapgym.solve(edited)
    assert not isinstance(agent, SeparableOptimum)
    assert agent.value == pytest.approx(swapgym.solve(tiny(stations=sites)).value)


@pytest.mark.long
def test_the_bound_and_spar_keep_to_the_routes():
    model = tiny()
    parts = [return_bound(model.part(part)) for part in model.connected_parts]
    assert swapgym.solve(model).value < return_bound(model) == pytest.approx(sum(parts))
    never = swapgym.solve(model.replace(routes=[])).value
    assert swapgym.evaluate(swapgym.adp(model, effort=0.02), model, exact=True).mean_return > never
