"""The kernel for many networks restates the hour, so it must equal the one that calls `dynamics.py`."""

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import random_network
from swapgym.envs.core.vector_env import vector_env
from swapgym.envs.network.batched_step import Block

ENVS = 257  # which leaves columns of each block unused
CASES = [
    {},
    random_network(0, 2),
    random_network(1, 5, horizon=None),
    random_network(2, 5, routes=[[0, 3], [3, 4], [1, 4]]),
    random_network(3, 4, routes=[], horizon=1),
    random_network(4, 3, travel_time=1, dispatch_cost=0),
]


@pytest.mark.parametrize("keywords", CASES)
@pytest.mark.unchecked
def test_blocks_equal_the_plain_kernel_bit_for_bit(keywords, monkeypatch):
    monkeypatch.setattr("swapgym.envs.core.vector_env._NARROW_STATE", 0)  # or each width is compiled anew
    fast = gym.make_vec("SwapNetwork-v0", ENVS, **keywords)
    plain, rng = vector_env(fast.model, ENVS), np.random.default_rng(0)
    for envs in (fast, plain):
        envs.reset(seed=0)
    for step in range(180 if not keywords else 40):
        if step in (2, 5):  # so that a block holds envs at different hours
            for envs in (fast, plain):
                envs.reset(options={"reset_mask": np.arange(ENVS) % step == 0})
        actions = rng.integers(fast.model.choices, size=fast.action_space.shape)
        actions *= rng.random(actions.shape) < rng.random((ENVS, 1))  # some small enough to go unclipped
        (*found, info), (*expected, expected_info) = fast.step(actions), plain.step(actions)
        assert info.keys() == expected_info.keys()
        for ours, theirs in zip([*found, *info.values()], [*expected, *expected_info.values()], strict=True):
            assert ours.tobytes() == theirs.tobytes()
    assert isinstance(fast._step_args[-1], Block) and not isinstance(plain._step_args[-1], Block)
    for wrong in (-1, fast.model.choices[-1], 2**32, -(2**63)):
        actions[-1, -1] = wrong
        with pytest.raises(swapgym.SwapGymError, match="outside the action space"):
            fast.step(actions)
    assert np.array_equal(fast.states, plain.states)
