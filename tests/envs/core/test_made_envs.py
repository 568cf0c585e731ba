"""Changing, reseeding and sharing an env that is already made."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env

import swapgym
from support import run_python, small, small_vector


def tiny(**keywords):
    return gym.make("SwapStation-v0", scenario="tiny", **keywords)


def test_setting_any_keyword_warns(env_id):
    env, vector = gym.wrappers.RecordEpisodeStatistics(small(env_id)), small_vector(env_id, 2)
    for name in [*env.unwrapped.config.field_names(), "scenario", "prices"]:
        for change in (env.set_wrapper_attr, vector.__setattr__, copy.deepcopy(env).unwrapped.__setattr__):
            with pytest.warns(UserWarning, match=f"setting {name} .* changes nothing"):
                change(name, [[123]])
    with warnings.catch_warnings(action="error"):
        name = env.unwrapped.config.field_names()[0]
        env.set_wrapper_attr(name, getattr(env.unwrapped.config, name))
        env.unwrapped.label = "mine"


def test_a_keyword_that_stable_baselines_sets_on_a_wrapper_is_noticed():
    envs = make_vec_env(tiny, 2)
    envs.set_attr("demand", 0.0)
    with pytest.warns(UserWarning, match="setting demand"):
        swapgym.solve(envs)


def test_a_new_model_and_on_infeasible_take_effect():
    env = tiny()
    env.reset(seed=0)
    env.step(0)
    env.model = env.model.replace(demand=0.0)
    assert not any(env.step(0)[4]["arrivals"] for _ in range(20))
    env.on_infeasible = "raise"
    env.reset(seed=0)
    with pytest.raises(swapgym.InfeasibleActionError):
        env.step(3)
    with pytest.raises(swapgym.SwapGymError, match="other states or actions"):
        env.model = env.model.replace(bays=1)


@pytest.mark.parametrize("count", [None, 2])
def test_a_new_generator_draws_a_new_future(count):
    env = gym.make_vec("SwapStation-v0", count, scenario="tiny") if count else tiny()
    action = [1] * count if count else 1
    env.reset(seed=0)
    env.step(action)

    def future(generator):
        twin = copy.deepcopy(env)
        if generator:
            twin.np_random = generator
        return np.array([twin.step(action)[4]["arrivals"] for _ in range(20)]).tobytes()

    shared = np.random.default_rng(1)
    futures = [future(generator) for generator in (None, np.random.default_rng(1), shared, shared)]
    assert futures[0] == future(None) and futures[1] == futures[2] and len(set(futures)) == 3


THREADS = """
import sys, gymnasium as gym, numpy as np, swapgym
from concurrent.futures import ThreadPoolExecutor
sys.setswitchinterval(1e-6)
env = gym.make("SwapStation-v0", scenario="tiny")
score = lambda action: swapgym.evaluate(lambda obs: action, env, 20).mean_return
with ThreadPoolExecutor(3) as pool:
    print(list(pool.map(score, [0, 1, 2] * 4)) == [score(action) for action in (0, 1, 2)] * 4)

for shared, action in ((env, 3), (gym.make_vec("SwapStation-v0", 8, scenario="tiny"), np.full(8, 3))):
    shared.reset(seed=0)
    def hammer(_):
        for _ in range(5000):
            try:
                assert np.abs(shared.step(action)[0]).max() <= 1
            except gym.error.ResetNeeded:
                shared.reset()
    with ThreadPoolExecutor(3) as pool:
        print(len(list(pool.map(hammer, range(3)))))
"""


@pytest.mark.long
@pytest.mark.unchecked
def test_threads_that_share_an_env_get_the_serial_scores_and_never_leave_its_states(tmp_path):
    assert run_python(THREADS, tmp_path).split() == ["True", "3", "3"]


class Cut(gym.Wrapper):
    def reset(self, **options):
        self.steps = 0
        return self.env.reset(**options)

    def step(self, action):
        self.steps += 1
        return (*(result := self.env.step(action))[:3], self.steps >= 5, result[4])


class Picky(gym.Wrapper):
    def step(self, action):
        assert self.unwrapped.action_masks()[action]
        return self.env.step(action)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Cut(tiny(on_infeasible="raise")),
        lambda: Picky(Cut(tiny())),
        lambda: gym.wrappers.RenderCollection(Cut(tiny(render_mode="ansi"))),
        lambda: Cut(tiny(render_mode="human")),
    ],
    ids=["strict env", "strict wrapper", "recorded", "on screen"],
)
def test_a_wrapper_is_checked_wherever_it_can_be(make):
    env = make()
    before = dict(vars(env.unwrapped))
    with pytest.raises(swapgym.SwapGymError, match="cut the episode after 5"):
        swapgym.solve(env)
    assert all(vars(env.unwrapped)[name] == before[name] for name in ("_strict", "render_mode", "_viewer"))
    assert not getattr(env, "frame_list", [])


def test_a_check_that_cannot_run_says_so():
    class Offline(gym.Wrapper):
        def step(self, action):
            raise OSError("no logger")

    with pytest.warns(UserWarning, match="could not check.*no logger"):
        swapgym.solve(Offline(tiny()))


@pytest.mark.parametrize("name", ["transforms", "mean_wait", "mean"])
def test_a_switch_named_training_is_left_alone_outside_a_normaliser(name):
    class Limit(gym.ActionWrapper):
        def action(self, action):
            return min(action, 1) if self.training else action

    env = Limit(tiny())
    vars(env).update({"training": True, name: 0.0})
    assert (
        swapgym.evaluate(lambda obs: 3, env, 5).mean_return
        == swapgym.evaluate(lambda obs: 1, tiny(), 5).mean_return
    )
