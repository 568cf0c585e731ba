import numpy as np
import pytest

import swapgym
from support import random_network
from swapgym.agents.network import pretrained
from swapgym.agents.network.adp_methods import reference_spar
from swapgym.agents.network.value_net import training
from swapgym.agents.network.value_net.initialisation import initial_net
from swapgym.envs.network.model import NetworkModel


def pretrained_net(scenario):
    return swapgym.load(
        pretrained.path_of(scenario, pretrained.VALUE_NET), NetworkModel.from_scenario(scenario)
    )


@pytest.mark.long
def test_a_short_training_comes_close_to_the_optimum():
    model = NetworkModel.from_scenario("pair", horizon=24)
    gaps = [
        swapgym.evaluate(swapgym.adp(model, "value-net", effort=effort), model, exact=True).gap
        for effort in (0, 0.1)
    ]
    assert gaps[1] < 0.03 < 0.1 < gaps[0]


def test_the_pretrained_net_beats_spar_and_is_within_a_tenth_of_the_bound_on_default():
    agent = pretrained_net("default")
    mean, spar = agent.returns(1000, seed=0).mean(), reference_spar(agent.model)["SPAR"].returns(1000, seed=0)
    assert 1 < mean / swapgym.bound(agent.model).value < 1.1
    assert spar.mean() == pytest.approx(-1046.65, abs=0.01)  # what a fresh training gives
    assert mean / spar.mean() < 0.97


@pytest.mark.parametrize("seed", range(6))
def test_it_trains_on_any_network_and_its_file_gives_the_same_policy(seed, tmp_path):
    changes = [{}, {"routes": [[0, 2]]}, {"horizon": None, "discount": 0.95, "routes": []}][seed % 3]
    model = NetworkModel.from_scenario(**random_network(seed, 3, **changes))
    agent = swapgym.adp(model, "value-net", effort=0.003, seed=seed)
    agent.save(tmp_path / "net.npz")
    again = swapgym.load(tmp_path / "net.npz", model)
    assert again.settings == {"method": "value-net", "effort": 0.003, "seed": seed}
    assert not np.array_equal(again.rule.weights, initial_net(model, seed).weights)
    np.testing.assert_array_equal(again.returns(3), agent.returns(3))


def test_training_depends_on_the_seed_and_not_on_the_cores(monkeypatch):
    def weights(seed, cores):
        monkeypatch.setattr(training, "core_count", lambda: cores)
        return swapgym.adp(
            NetworkModel.from_scenario("pair"), "value-net", effort=0.003, seed=seed
        ).rule.weights

    np.testing.assert_array_equal(weights(0, 1), weights(0, 3))
    assert not np.array_equal(weights(0, 1), weights(1, 1))


def test_a_file_with_weights_that_are_not_finite_is_refused(tmp_path):
    agent = pretrained_net("pair")
    agent.rule.weights[0, 0] = np.nan
    agent.save(tmp_path / "net.npz")
    with pytest.raises(swapgym.DataError, match="not all finite"):
        swapgym.load(tmp_path / "net.npz")


def test_a_net_past_the_limit_is_refused():
    model = NetworkModel.from_scenario(
        stations=[{}] * 40, travel_time=20, ship_cost=1, price_levels=1, horizon=50_000
    )
    with pytest.raises(swapgym.TooLargeError, match="the value net needs"):
        swapgym.adp(model, "value-net")
