"""The native vector env against Gymnasium's own, which runs single envs."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import swapgym
from support import run_python, small, small_vector


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        for name in theirs:
            assert_same(ours[name], theirs[name])
    elif isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for mine, other in zip(ours, theirs, strict=True):
            assert_same(mine, other)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_it_equals_single_envs_in_every_autoreset_mode(env_id, mode):
    native = small_vector(env_id, 4, autoreset_mode=mode)
    plain = SyncVectorEnv([lambda: small(env_id)] * 4, autoreset_mode=mode)
    assert not isinstance(native, SyncVectorEnv) and native.metadata["autoreset_mode"] is mode
    assert (native.observation_space, native.action_space) == (plain.observation_space, plain.action_space)
    assert_same(native.reset(seed=7), plain.reset(seed=7))
    native.action_space.seed(0)
    ends = 0
    for _ in range(80):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert_same(result, plain.step(actions))
        assert_same(native.action_masks(), np.array(plain.call("action_masks")))
        ends += result[2].sum()
        if mode is AutoresetMode.DISABLED and result[2].any():
            with pytest.raises(ResetNeeded):
                native.step(actions)
            options = {"reset_mask": result[2]}
            assert_same(native.reset(options=options), plain.reset(options=dict(options)))
            assert "reset_mask" in options
    assert ends >= 4


def test_the_kernel_for_many_envs_equals_the_one_for_few(env_id):
    many, few = small_vector(env_id, 300), small_vector(env_id, 3)
    many.reset(seed=0)
    few.reset(seed=297)
    many.action_space.seed(0)
    for _ in range(60):
        actions = many.action_space.sample()
        (obs, rewards, ends, _, info), expected = many.step(actions), few.step(actions[-3:])
        assert_same((obs[-3:], rewards[-3:], ends[-3:]), expected[:3])
        assert_same({name: values[-3:] for name, values in info.items()}, expected[4])


def test_a_list_seeds_each_env(env_id):
    envs, single = small_vector(env_id, 3), small(env_id)
    envs.reset(seed=[4, None, 99])
    single.reset(seed=99)
    for _ in range(10):
        actions = envs.action_space.sample()
        obs, expected = envs.step(actions)[0], single.step(actions[2])
        assert np.array_equal(obs[2], expected[0])
        if expected[2]:
            break


def test_a_bad_batch_of_actions_changes_nothing(env_id):
    envs = small_vector(env_id, 3)
    envs.reset(seed=0)
    before, actions = envs.states, envs.action_space.sample()
    actions[-1] = -1
    for wrong in (actions, actions[:2], actions * 0.5):
        with pytest.raises(swapgym.SwapGymError, match="action"):
            envs.step(wrong)
    assert np.array_equal(envs.states, before)


@pytest.mark.long
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
def test_a_copy_goes_on_identically(env_id, clone):
    envs = small_vector(env_id, 3)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    twin = clone(envs)
    for _ in range(40):
        actions = envs.action_space.sample()
        assert_same(twin.step(actions), envs.step(actions))


@pytest.mark.long
def test_gymnasiums_statistics_wrapper_sees_whole_episodes():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(small_vector("SwapStation-v0", 2))
    envs.reset(seed=0)
    results = [envs.step(np.ones(2, int)) for _ in range(24)]
    np.testing.assert_allclose(results[-1][4]["episode"]["r"], sum(result[1] for result in results))


@pytest.mark.long
def test_workers_forked_after_a_solve_survive():
    """A pool of threads that outlived the solve would hang or kill a worker that uses threads in turn."""
    code = """
import json, threading
import gymnasium as gym, swapgym
from swapgym.agents.dp import backup
from swapgym.agents.station.backup import StationBackup

backup.core_count, backup._WORTH_A_THREAD = lambda: 2, 0  # whatever the machine and the size
threads, back_up = set(), StationBackup.back_up
StationBackup.back_up = lambda *arguments: threads.add(threading.get_ident()) or back_up(*arguments)

class Solving(gym.Wrapper):
    def solve(self):
        threads.clear()
        return swapgym.solve(self, cache=False).value, len(threads)

def make():
    return Solving(gym.make("SwapStation-v0"))

first = make().solve()
envs = gym.vector.AsyncVectorEnv([make] * 2, context="fork")
envs.reset(seed=0)
envs.call_async("solve")
print(json.dumps([[first, *envs.call_wait(timeout=60)], envs.step([0, 0])[0].shape]))
envs.close()
"""
    solves, shape = json.loads(run_python(code))
    assert solves == [[pytest.approx(-439.5398, abs=5e-5), 2]] * 3 and shape == [2, 10]
