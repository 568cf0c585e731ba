"""Sweeping a table of transitions gives what running every transition gives."""

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import SMALL, random_network, random_sairp, random_station
from swapgym.agents.dp import generic_backup
from swapgym.agents.dp.algorithms import backward_induction, value_iteration
from swapgym.agents.dp.generic_backup import GenericBackup, backup_class
from swapgym.agents.dp.transition_table import stationary_table
from swapgym.agents.policies.random_agent import RandomAgent
from swapgym.envs.problem_spec import model_class
from swapgym.evaluation.exact import evaluate_policy
from swapgym.evaluation.propagation import ByTable, ByTransition, propagator_for

STATION, SAIRP, NETWORK, HUB, _ = SMALL
SITE = {"batteries": 1, "bays": 1, "charge_kwh": [30], "max_waiting": 1, "demand": [0.01, 0.1]}
PAIR = random_network(1, 2, stations=[SITE, SITE], travel_time=1, horizon=20, price_levels=2)
ASKED, BACK, CARS = [0.2, 0.5, 0.3], [[0.6, 0.4, 0], [0.1, 0.2, 0.7]], 4


def without_tables(backup):
    backup.table_bytes = 0
    return backup


def model_of(dynamics, **keywords):
    return gym.make(swapgym.register("Own-v0", dynamics).id, **keywords).unwrapped.model


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (STATION, random_station(0, horizon=5, price_levels=11)),
        (STATION, random_station(1, horizon=None, discount=0.9)),
        pytest.param(SAIRP, {**SMALL[SAIRP], "horizon": 70}, marks=pytest.mark.long),
        pytest.param(SAIRP, random_sairp(3, horizon=70, capacity_step=0.1), marks=pytest.mark.long),
        pytest.param(NETWORK, PAIR, marks=pytest.mark.long),
    ],
)
def test_a_built_in_problem_keeps_its_promise_about_time_varying_parts(env_id, keywords):
    model = model_class(env_id).from_scenario(**keywords)
    listed, unlisted = backup_class(model)(model), without_tables(backup_class(model)(model))
    assert type(propagator_for(listed, None)) is ByTable
    assert type(propagator_for(unlisted, None)) is ByTransition
    (value, totals), expected = (evaluate_policy(RandomAgent(model), way) for way in (listed, unlisted))
    assert value == pytest.approx(expected.value, rel=1e-11)
    assert totals == pytest.approx(expected.totals, rel=1e-11, abs=1e-11)


def test_the_hub_makes_no_such_promise():
    assert model_class(HUB).from_scenario(**SMALL[HUB]).time_varying_parts is None


def reads_the_action(action, reward):
    reward.own = -action.start


def reads_the_price(state, reward):
    reward.own = state.price


def is_late(state):
    return state["hour"] > 3


def reads_the_hour_elsewhere(state, reward):
    reward.own = is_late(state)


def taxes_energy(reward):
    reward.own = reward.energy / 10


def hides_the_name(state, reward):
    reward.own = getattr(state, "ruoh"[::-1])


def waits_for_drivers(action, draws, reward):
    action.start, reward.own = min(action.start, draws.arrivals), 0


@pytest.mark.filterwarnings("ignore:.*runs as plain Python")
@pytest.mark.parametrize(
    ("rules", "parts"),
    [
        ({"after": reads_the_action}, ("reward_energy",)),
        ({"after": reads_the_action, "end_value": lambda state: state.price}, ("reward_energy",)),
        ({"after": reads_the_action, "allowed": lambda state: state.price_level >= 0}, None),
        ({"after": reads_the_price}, None),
        ({"after": reads_the_hour_elsewhere}, None),
        ({"after": taxes_energy}, None),
        ({"after": hides_the_name}, None),
        ({"before": waits_for_drivers}, None),
    ],
)
def test_rules_repeat_only_if_their_code_proves_it(rules, parts):
    model = model_of(swapgym.Dynamics(base=STATION, rewards=["own"], **rules), scenario="tiny")
    assert model.time_varying_parts == parts


def rent(state, action, draws, next_state, reward):
    rented = min(state.cars + action.buy, draws.asked)
    reward.profit = 10 * rented - 7 * action.buy - state.cars
    next_state.cars = min(state.cars + action.buy - rented + draws.back, CARS)


def rent_dearer_at_night(state, action, draws, next_state, reward):
    rent(state, action, draws, next_state, reward)
    reward.profit += state.price * action.buy * (state.hour % 2)


def rental(step, **keywords):
    dynamics = swapgym.Dynamics(
        state={"cars": range(CARS + 1)},
        actions={"buy": range(3)},
        draws={"asked": ASKED, "back": BACK},
        rewards=["profit"],
        step=step,
        end_value=lambda state: state.cars * (2 + state.price),
    )
    return model_of(dynamics, price_levels=3, price_std=1, price_persistence=0.5, **keywords)


@pytest.mark.long
def test_equal_outcomes_are_merged_and_the_values_are_those_of_a_plain_loop():
    model = rental(rent, horizon=5)
    prices = model.base.step_params.price[0]
    expected = np.outer(np.arange(CARS + 1), 2 + prices)  # the last step's, before the price moves
    for hour in reversed(range(5)):
        q = np.zeros((CARS + 1, 3, 3))
        for cars, buy, asked, back in np.ndindex(CARS + 1, 3, 3, 3):
            rented = min(cars + buy, asked)
            target = 10 * rented - 7 * buy - cars + expected[min(cars + buy - rented + back, CARS)]
            q[cars, buy] += ASKED[asked] * BACK[hour % 2][back] * target
        values = q.max(axis=1)
        expected = values @ model.chain.T
    agent = swapgym.solve(model)
    np.testing.assert_allclose(agent.kept_values[0], values, rtol=1e-12)
    assert evaluate_policy(agent, agent.backup).value == pytest.approx(values[0].mean(), rel=1e-12)

    table = stationary_table(agent.backup)
    pairs = np.arange(15).repeat(np.diff(table.first_entry))
    entries = list(zip(pairs, table.variants, table.next_cells, strict=True))
    assert len(set(entries)) == len(entries) < 15 * 3 * 3
    assert table.weights.tolist() == BACK


@pytest.mark.long
def test_with_no_end_each_hour_has_tables_for_as_long_as_memory_lasts(monkeypatch):
    model, made = rental(rent_dearer_at_night, horizon=None, discount=0.99), []
    table_at = generic_backup.table_at
    monkeypatch.setattr(generic_backup, "table_at", lambda *given: made.append(table_at(*given)) or made[-1])
    expected = value_iteration(without_tables(GenericBackup(model)), tolerance=1e-12)
    assert made == [None]
    for most, is_enough in ((1e9, True), (1e5, False)):
        made.clear()
        backup = GenericBackup(model)
        backup.table_bytes = most
        agent = value_iteration(backup, tolerance=1e-12)
        np.testing.assert_allclose(agent.kept_values[0], expected.kept_values[0], rtol=1e-10)
        tables = [table for table in made if table]
        assert (len(tables) == 168 * 3) == is_enough
        assert 0 < sum(table.nbytes for table in tables) <= most


@pytest.mark.long
def test_a_station_with_many_price_levels_has_the_same_values_by_every_backup():
    model = model_class(STATION).from_scenario(**random_station(2, horizon=4, price_levels=27))
    tuned = backward_induction(backup_class(model)(model))
    states = tuned.backup.cell_states().repeat(27, axis=0)
    states[:, 1] = np.arange(len(states)) % 27
    for backup in (GenericBackup(model), without_tables(GenericBackup(model))):
        values = backward_induction(backup).state_values(states)
        np.testing.assert_allclose(values, tuned.state_values(states), rtol=1e-12)
