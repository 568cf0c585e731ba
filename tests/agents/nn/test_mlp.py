import numpy as np
import pytest
import torch

import swapgym
from support import small
from swapgym.agents.nn.features import ObservationView, features_at
from swapgym.agents.nn.mlp import Mlp, forward_one
from swapgym.envs.core.vector_env import vector_env
from swapgym.wrappers import hide_observations, time_features
from swapgym.wrappers.inspection.unwrapping import env_of


def test_the_outputs_and_the_gradient_are_pytorchs():
    rng = np.random.default_rng(0)
    network = Mlp.random([7, 9, 6, 3], rng)
    network.weights.flat[:] = rng.normal(size=len(network.weights.flat))
    inputs, grads = rng.normal(size=(20, 7)).astype("f"), rng.normal(size=(20, 3)).astype("f")
    layers, values = (
        [torch.tensor(layer, requires_grad=True) for layer in network.layers],
        torch.tensor(inputs),
    )
    for depth, layer in enumerate(layers):
        values = (values.relu() if depth else values) @ layer[:-1] + layer[-1]
    values.backward(torch.tensor(grads))
    np.testing.assert_allclose(network.forward(inputs), values.detach(), atol=1e-4)
    network.backward(grads)
    expected = np.concatenate([layer.grad.ravel() for layer in layers])
    np.testing.assert_allclose(network.gradient, expected, atol=1e-3)
    activations = np.append(inputs[0], np.zeros(18, "f"))
    np.testing.assert_allclose(
        activations[forward_one(network.weights, activations) :], values[0].detach(), atol=1e-4
    )


def visited(envs):
    envs.action_space.seed(0)
    obs, _ = envs.reset(seed=0)
    for _ in range(10):
        yield envs.unwrapped.states, obs
        obs = envs.step(envs.action_space.sample())[0]


@pytest.mark.parametrize("hidden", [[], ["stock", "price"]])
def test_a_learners_inputs_are_what_the_wrappers_show(hidden):
    model = small("SwapStation-v0").unwrapped.model
    for states, obs in visited(time_features(hide_observations(vector_env(model, 8), hidden))):
        np.testing.assert_allclose(
            features_at(ObservationView(hidden).feature_map(model), model, states), obs, atol=1e-6
        )


def test_so_are_those_of_a_family():
    family = swapgym.StationFamily(env_of(small("SwapStation-v0").unwrapped.model))
    family.stay_at("price shock")
    obs, model = family.reset(seed=0)[0], family.unwrapped.model
    inputs = ObservationView(family=family.base.config.as_dict()).feature_map(model)
    for _ in range(20):
        np.testing.assert_allclose(
            features_at(inputs, model, family.unwrapped.state[None])[0], obs, atol=1e-6
        )
        obs = family.step(1)[0]
