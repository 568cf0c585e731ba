"""The adapter against SB3's own DummyVecEnv over single envs."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from support import SMALL, small, small_vector
from swapgym import wrappers
from swapgym.wrappers.sb3 import SB3VecEnv


@pytest.mark.parametrize(
    "wrap", [lambda env: env, lambda env: wrappers.shape_reward(wrappers.flat_actions(env))]
)
def test_it_steps_resets_and_masks_like_sb3s_own(env_id, wrap):
    ours = SB3VecEnv(wrap(small_vector(env_id, 3)))
    theirs, endings = DummyVecEnv([lambda: wrap(Monitor(small(env_id)))] * 3), 0
    ours.seed(5), theirs.seed(5), ours.action_space.seed(0)
    assert np.array_equal(ours.reset(), theirs.reset())
    assert is_masking_supported(ours) and not ours.has_attr("no_such_thing")
    for _ in range(60):
        masks = get_action_masks(ours)
        assert np.array_equal(masks, get_action_masks(theirs)) and masks.any(axis=1).all()
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        (*mine, my_infos), (*expected, infos) = ours.step(actions), theirs.step(actions)
        for found, wanted in zip(mine, expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-5)
        for found, wanted, done in zip(my_infos, infos, expected[2], strict=True):
            assert found["clipped"] == wanted["clipped"] and ("terminal_observation" in found) == done
            if done:
                endings += 1
                assert np.array_equal(found["terminal_observation"], wanted["terminal_observation"])
                assert found["episode"]["r"] == pytest.approx(wanted["episode"]["r"], abs=1e-5)
                assert not found["TimeLimit.truncated"]
    assert endings


class Halving(gym.vector.VectorWrapper):
    """A user's own, which knows nothing of final observations."""

    def reset(self, **keywords):
        obs, info = self.env.reset(**keywords)
        return obs / 2, info

    def step(self, actions):
        obs, *rest, info = self.env.step(actions)
        return obs / 2, *rest, {**info, "mine": {"first": obs[:, 0]}}


def frozen_normaliser(envs):
    envs = gym.wrappers.vector.NormalizeObservation(envs)
    envs.obs_rms.var[:], envs.update_running_mean = 4, False
    return envs


@pytest.mark.parametrize("mode", ["native", "sync"])
@pytest.mark.parametrize(
    "halve",
    [
        Halving,
        frozen_normaliser,
        lambda envs: gym.wrappers.vector.TransformObservation(envs, lambda obs: obs / 2),
    ],
)
def test_other_wrappers_shape_the_last_observation_and_nested_info_arrives(halve, mode):
    worn = {**SMALL["SAIRP-v0"], "degradation": 0.06}  # so that the envs end at different times
    inner = gym.make_vec("SAIRP-v0", 3, {"native": None, "sync": "sync"}[mode], **worn)
    ours = SB3VecEnv(halve(gym.wrappers.vector.RecordEpisodeStatistics(inner)))
    theirs, partial_resets = DummyVecEnv([lambda: Monitor(gym.make("SAIRP-v0", **worn))] * 3), 0
    for envs in (ours, theirs):
        envs.seed(5), envs.reset()
    for _ in range(60):
        actions = np.tile([theirs.action_space.nvec[0] - 1, 0], (3, 1))
        (obs, _, dones, infos), (plain, _, _, expected) = ours.step(actions), theirs.step(actions)
        np.testing.assert_allclose(obs, plain / 2, atol=1e-6)
        partial_resets += 0 < dones.sum() < 3
        for done, found, wanted in zip(dones, infos, expected, strict=True):
            assert ("episode" in found) == done and (
                halve is not Halving or isinstance(found["mine"]["first"], float)
            )
            if done:
                np.testing.assert_allclose(
                    found["terminal_observation"], wanted["terminal_observation"] / 2, atol=1e-6
                )
                assert found["episode"]["l"] == wanted["episode"]["l"] and "t" in found["episode"]
    assert partial_resets
