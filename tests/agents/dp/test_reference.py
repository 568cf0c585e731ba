"""Every exact solver against plain backward induction over the env's own transition, in every state."""

import dataclasses

import numpy as np
import pytest

import swapgym
from brute_force import optimal_return
from support import SMALL, random_network, random_sairp, random_station
from swapgym.agents.dp.generic_backup import GenericBackup
from swapgym.agents.dp.independent_subproblems import SeparableOptimum
from swapgym.agents.dp.reference import plain_backward_induction, q_value
from swapgym.envs.problem_spec import PROBLEMS, model_class

STATION, SAIRP, NETWORK, HUB, HYDROGEN = SMALL
FEW = {"demand": None, "demand_pmf": [[0.5, 0.3, 0.2], [0.1, 0.9, 0]]}  # Poisson arrivals have a long tail
SITE = {"batteries": 1, "bays": 1, "charge_kwh": [30], "max_waiting": 1, **FEW}
PAIR = random_network(1, 2, stations=[SITE, SITE], travel_time=1, horizon=3, price_levels=2)
CITIES = {"population": [5, 1, 3, 2, 4], "latitude": [40, 40.2, 42, 42.1, 43], "longitude": [-3] * 5}
CASES = {
    **{f"station {seed}": (STATION, random_station(seed, horizon=3)) for seed in range(5)},
    "sairp": (SAIRP, random_sairp(1, horizon=3, capacity_step=0.1, **FEW)),
    "sairp, with random rounding": (SAIRP, random_sairp(3, horizon=3, capacity_step=0.1, **FEW)),
    "network": (NETWORK, PAIR),
    "network, part by part": (NETWORK, {**PAIR, "routes": []}),
    "hub": (HUB, {**SMALL[HUB], "horizon": 2, "demand": 0.1}),
    "hub, with discharging": (HUB, {**SMALL[HUB], "horizon": 2, "demand": 0.1, "discharge_kwh": 30}),
    "hydrogen": (HYDROGEN, {**SMALL[HYDROGEN], **CITIES, "names": None}),
}


def model_of(case):
    env_id, keywords = CASES[case]
    return model_class(env_id).from_scenario(**keywords)


def assert_equal_in_every_state(agent, values):
    model, states = agent.model, np.array(list(values))
    np.testing.assert_allclose(agent.state_values(states), list(values.values()), rtol=1e-9, atol=1e-8)
    earned = [q_value(model, *pair, values) for pair in zip(states, agent.act(states), strict=True)]
    np.testing.assert_allclose(earned, list(values.values()), rtol=1e-9, atol=1e-8)


def test_every_built_in_problem_has_a_case():
    assert {env_id for env_id, _ in CASES.values()} == set(PROBLEMS)


@pytest.mark.parametrize("case", CASES)
def test_a_solver_equals_the_reference(case):
    model = model_of(case)
    agent, values = swapgym.solve(model), plain_backward_induction(model)
    assert agent.value == pytest.approx(np.mean([values[tuple(state)] for state in model.start_states()]))
    assert isinstance(agent, SeparableOptimum) == (case == "network, part by part")
    if case != "hydrogen":  # branch-and-price gives one plan, and no value for the states off it
        assert_equal_in_every_state(agent, values)


def test_the_generic_backup_equals_the_reference(monkeypatch):
    monkeypatch.setitem(PROBLEMS, STATION, dataclasses.replace(PROBLEMS[STATION], backup=None))
    agent = swapgym.solve(model_of("station 1"), cache=False)
    assert type(agent.backup) is GenericBackup
    assert_equal_in_every_state(agent, plain_backward_induction(agent.model))


def test_value_iteration_ends_at_a_fixed_point_of_the_reference():
    model = model_of("station 1").replace(horizon=None, discount=0.9)
    with pytest.raises(swapgym.SwapGymError, match="no horizon"):
        plain_backward_induction(model)
    agent = swapgym.solve(model, tolerance=1e-12)
    states = agent.backup.cell_states().repeat(model.levels, axis=0)
    states[:, 1] = np.arange(len(states)) % model.levels
    first_hour = dict(zip(map(tuple, states), agent.state_values(states), strict=True))
    assert_equal_in_every_state(agent, plain_backward_induction(model, first_hour))


def test_the_reference_equals_a_brute_force_that_shares_no_code_with_swapgym():
    model = model_of("station 1")
    values = plain_backward_induction(model)
    value = np.mean([values[tuple(state)] for state in model.start_states()])
    assert value == pytest.approx(optimal_return(model.config.as_dict()), abs=1e-7)
