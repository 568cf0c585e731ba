import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import swapgym
from support import random_network, random_station, random_steps
from swapgym.agents.solving import check_size
from swapgym.envs.core.fingerprint import numbers_digest
from swapgym.envs.data.scenario_files import scenario_text
from swapgym.envs.network.dynamics import NetworkParams
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.network.rendering import places_of

ID = "SwapNetwork-v0"


@pytest.mark.parametrize("seed", range(25))
def test_batteries_are_conserved_under_random_actions(seed):
    keywords = random_network(seed, count=1 + seed % 5, horizon=40)
    env = gym.make(ID, **keywords)
    for _, _, (obs, *_) in random_steps(env, seed, 100):
        now = env.unwrapped.decode(obs)
        places = [
            now["stock"].clip(min=0),
            *(now[name] for name in ("empty", "in_bays", "full_due", "empty_due")),
        ]
        assert np.min(places) >= 0 and np.sum(places) == sum(
            site["batteries"] for site in keywords["stations"]
        )
        assert (now["in_bays"] <= [site["bays"] for site in keywords["stations"]]).all()


@pytest.mark.parametrize("seed", range(10))
def test_a_network_of_one_station_is_the_station(seed):
    station = gym.make("SwapStation-v0", **random_station(seed))
    network = gym.make(ID, scenario=NetworkModel.of_station(station.unwrapped.model))
    network.reset(seed=seed)
    for _, action, (_, reward, terminated, _, info) in random_steps(station, seed, 40):
        result = network.step([action])
        assert result[1] == pytest.approx(reward) and {
            name: result[4][name] for name in info
        } == pytest.approx(info)
        if terminated:
            network.reset()
    assert swapgym.solve(network).value == pytest.approx(swapgym.solve(station).value)


def test_a_shipment_worked_by_hand():
    quiet = {"batteries": 3, "bays": 1, "charge_kwh": 10, "price_mean": 100, "price_std": 0, "demand": 0}
    busy = {**quiet, "batteries": 0, "price_mean": 500, "demand": None, "demand_pmf": [[0, 1], [1], [1], [1]]}
    env = gym.make(
        ID, stations=[quiet, busy], travel_time=2, ship_cost=0.25, dispatch_cost=1, horizon=3
    ).unwrapped
    env.reset(seed=0)
    obs, reward, *_ = env.step(env.model.join_action(0, full=[[0, 2], [0, 0]]))
    assert reward == -(1 + 2 * 0.25 + 10) and env.decode(obs)["full_due"].tolist() == [0, 2]
    obs, reward, *_ = env.step(env.model.join_action(0))
    assert reward == -10 and (env.decode(obs)["stock"].tolist(), env.decode(obs)["empty"].tolist()) == (
        [1, 1],
        [0, 1],
    )
    assert env.step(env.model.join_action(0))[1] == pytest.approx(-5)  # its empty is settled there


def test_clipping_serves_starts_first_and_then_destinations_in_order():
    env = gym.make(
        ID, stations=[{"batteries": 6, "bays": 2, "demand_pmf": [0, 0, 0, 1]}] * 3, travel_time=1, ship_cost=0
    )
    env.reset(seed=0)
    model = env.unwrapped.model
    env.step(model.join_action(0))
    env.step(
        model.join_action([2, 0, 0], full=[[0, 2, 2], [0] * 3, [0] * 3], empty=[[0, 3, 3], [0] * 3, [0] * 3])
    )
    assert env.unwrapped.last_action.tolist() == [2, 0, 0, 2, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("routes", [[], [[3, 1]], [[0, 2], [4, 2], [1, 3]], [[0, 1], [1, 4], [0, 4], [2, 4]]])
def test_routes_give_the_whole_network_in_which_the_other_pairs_never_ship(routes):
    keywords = random_network(len(routes), 5, horizon=30)
    env, whole = gym.make(ID, **keywords, routes=routes).unwrapped, gym.make(ID, **keywords).unwrapped
    kept = [whole.model.action_names.index(name) for name in env.model.action_names]
    assert kept == sorted(kept) and len(kept) == 5 + 4 * len(routes)
    assert {frozenset(road) for road in env.model.roads.tolist()} == set(map(frozenset, routes))
    env.reset(seed=0), whole.reset(seed=0), env.action_space.seed(0)
    for _ in range(30):
        masks = np.split(whole.action_masks(), whole.model.choices.cumsum())
        assert np.array_equal(env.action_masks(), np.concatenate([masks[entry] for entry in kept]))
        padded = np.zeros(whole.action_space.shape, int)
        padded[kept] = env.action_space.sample()
        (obs, *outcome), (other, *expected) = env.step(padded[kept]), whole.step(padded)
        assert outcome == expected
        np.testing.assert_equal(env.decode(obs), whole.decode(other))


def test_pairs_with_no_route_and_the_order_of_routes_do_not_matter(tmp_path):
    model = NetworkModel.from_scenario(routes=[[0, 1], [2, 3]], travel_time=2, ship_cost=1)
    joined = np.kron(np.eye(2), np.ones((2, 2)))
    other = model.replace(
        routes=np.array([[3, 2], [0, 1], [1, 0]]),
        travel_time=np.where(joined, 2, [0, 99, 0, 99]),
        ship_cost=np.where(joined, 1, np.inf),
    )
    assert other.config.routes == model.config.routes and other.state_names == model.state_names
    assert (
        numbers_digest(other)
        == numbers_digest(model)
        != numbers_digest(model.replace(routes=[[0, 2], [1, 3]]))
    )
    with pytest.raises(swapgym.ConfigError, match=r"ship_cost\[0\]\[2\]"):
        other.replace(routes=None, travel_time=1)
    for stored in (other, model.replace(routes=[])):
        (tmp_path / "network.toml").write_text(scenario_text(stored, as_json=False))
        assert NetworkModel.from_scenario(tmp_path / "network.toml").config == stored.config
        assert pickle.loads(pickle.dumps(stored)).config == stored.config


def test_a_network_without_routes_is_stored_as_it_was_before_there_were_any():
    model = NetworkModel.from_scenario("pair")
    assert "routes" not in model.config.as_dict()
    assert model.difference(model.replace(routes=[])) == "routes differs"
    digest, params = numbers_digest(model), model.step_params
    model.step_params = tuple(params[:-1])
    assert numbers_digest(model) == digest
    np.testing.assert_equal(NetworkParams(*model.step_params).roads, params.roads)


def test_no_battery_gets_past_the_routes():
    model = NetworkModel.from_scenario(routes=[[0, 2], [1, 3]])
    full = np.zeros((4, 4), int)
    full[2, 0] = 3
    assert model.action_words(model.join_action(0, full)) == "full from airport to depot 3"
    with pytest.raises(swapgym.SwapGymError, match="no route leads from station 0 to station 1"):
        model.join_action(0, np.eye(4, k=1, dtype=int))
    wishes = np.array([[0, -1, 0], [0, 1, 0], [0, 0.4, 0], [0, 0, 0]], float).reshape(1, -1)
    assert (
        model.action_words(model.from_continuous(model.start[None], wishes)[0])
        == "full from depot to airport 3"
    )
    moved = model.start.copy()
    moved[model.step_params.layout[:2, 0]] += [-1, 1]
    with pytest.raises(swapgym.SwapGymError, match="has no state"):
        model.checked_states(moved)


def test_towns_are_many_unlike_stations_in_parts_that_are_in_reach():
    model = NetworkModel.from_scenario("towns")
    assert len({model.station(i).config for i in range(model.count)}) == model.count >= 20
    check_size(model)
    with pytest.raises(swapgym.TooLargeError):
        check_size(model.replace(routes=None))


def test_a_crowded_map_draws_its_parts_apart():
    towns = NetworkModel.from_scenario("towns")
    assert pdist(places_of(towns)).min() > 0.1 > pdist(places_of(towns.replace(routes=None))).min()
    assert (np.abs(places_of(towns)) < [0.85, 0.62]).all()  # the axes' limits
    default = NetworkModel.from_scenario()
    assert np.array_equal(places_of(default.replace(routes=[[0, 1]])), places_of(default))


def test_positions_give_travel_times_and_fares():
    """One degree of latitude is 69.09 miles."""
    stations = [{"position": (37, -122)}, {"position": (38, -122)}]
    config = gym.make(ID, **swapgym.network_from_positions(stations, 40, 1.0, detour=1)).unwrapped.config
    assert config.travel_time == ((0, 3), (3, 0)) and config.ship_cost[0][1] == 69.09


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"travel_time": [[0, 1], [1]]}, r"travel_time\[1\] must have an entry for each of the 2"),
        ({"travel_time": [[0, 1]]}, "travel_time must have a row for each of the 2"),
        ({"travel_time": [[0, 0], [1, 0]]}, r"travel_time\[0\]\[1\] must be a whole number from 1"),
        ({"ship_cost": [[0, 1], [-1, 0]]}, r"ship_cost\[1\]\[0\] must be a number from 0"),
        ({"stations": [{}, {"bay": 2}]}, r"stations\[1\]: unknown field 'bay'; did you mean 'bays'"),
        ({"stations": [{"position": [1, 2, 3]}, {}]}, r"stations\[0\]: position must be"),
        ({"routes": [[0, 2]]}, r"routes\[0\] leads to no station: .* from 0 to 1, not 2"),
        ({"routes": [[0, 1], [-1, 0]]}, r"routes\[1\] leads to no station"),
        ({"routes": [[1, 1]]}, r"routes\[0\] leads from station 1 to itself"),
        ({"routes": [0, 1]}, r"routes\[0\] must be a pair of stations"),
        ({"routes": [[0, 1]], "ship_cost": [[0, 1], [None, 0]]}, r"ship_cost\[1\]\[0\] must be a number"),
        ({"stations": [{}, 3]}, r"stations\[1\] must be a mapping"),
    ],
)
def test_bad_input_names_the_entry(keywords, message):
    with pytest.raises(swapgym.ConfigError, match=message):
        gym.make(ID, scenario="pair", **keywords)


@pytest.mark.filterwarnings("ignore:reset ignores the option")  # it passes a made-up one
def test_pettingzoos_api_test_passes():
    checks = pytest.importorskip("pettingzoo.test")
    from swapgym.wrappers.pettingzoo import NetworkParallelEnv

    checks.parallel_api_test(NetworkParallelEnv(), num_cycles=400)
    checks.parallel_seed_test(NetworkParallelEnv)
    env = NetworkParallelEnv(scenario="pair")
    env.reset(seed=0)
    infos = env.step({"station_0": [0, -1, 0], "station_1": [0, 0.4, 0]})[4]
    assert infos["station_0"]["shipped_full"] == 1
