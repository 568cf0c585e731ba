"""What every registered env promises."""

import copy
import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import swapgym
from support import CHANGES, DATA, random_steps, small, small_vector


def test_gymnasiums_checker_passes_without_a_warning(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "no window can be opened")  # it tries the human mode too
        check_env(gym.make(env_id).unwrapped)


def test_sb3s_checker_passes_without_a_warning(env_id):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(gym.make(env_id))


def test_every_scenario_builds_and_keeps_observations_in_the_space(env_id):
    scenarios = list(small(env_id).unwrapped.model.scenarios)
    for scenario in scenarios[:3] + scenarios[3:][-3:]:
        env = gym.make(env_id, scenario=scenario)
        assert len(env.unwrapped.observation_names) == env.observation_space.shape[0]
        for before, _, (after, *_) in random_steps(env, 0, 400):
            assert before in env.observation_space and after in env.observation_space


def test_a_step_returns_plain_types_and_fresh_objects(env_id):
    results = [result for _, _, result in random_steps(small(env_id), 0, 3)]
    for obs, reward, terminated, truncated, info in results:
        assert obs.dtype == np.float32 and type(reward) is float
        assert type(terminated) is bool and truncated is False and type(info["clipped"]) is bool
    assert not np.shares_memory(results[0][0], results[1][0]) and results[0][4] is not results[1][4]


def test_the_rewards_parts_add_up_to_it(env_id):
    for _, _, (_, reward, _, _, info) in random_steps(small(env_id), 1, 200):
        assert sum(value for name, value in info.items() if name.startswith("reward_")) == pytest.approx(
            reward
        )


def test_the_observation_alone_gives_the_state(env_id):
    env = small(env_id)
    for _, _, (obs, *_) in random_steps(env, 2, 200):
        assert np.array_equal(env.unwrapped.model.states_of(obs)[0], env.unwrapped.state)
        assert env.unwrapped.decode(obs)["hour"] == env.unwrapped.state[0]


def test_decode_refuses_what_is_not_an_observation(env_id):
    env = small(env_id).unwrapped
    obs, _ = env.reset(seed=0)
    for wrong in (obs[:-1], obs + 0.013, obs * np.nan, "text"):
        with pytest.raises(swapgym.SwapGymError, match="observation"):
            env.decode(wrong)


def test_the_horizon_terminates_and_a_further_step_is_refused(env_id):
    env = small(env_id)
    agent, (obs, _) = list(swapgym.make_baselines(env).values())[1], env.reset(seed=0)
    ends = []
    for _ in range(env.unwrapped.model.horizon):
        obs, _, terminated, truncated, _ = env.step(agent.predict(obs)[0])
        ends.append((terminated, truncated))
    assert ends == [(False, False)] * (len(ends) - 1) + [(True, False)]
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())


def test_a_step_before_reset_is_refused(env_id):
    env = small(env_id)
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())


def test_an_action_outside_the_space_raises_and_changes_nothing(env_id):
    env = small(env_id)
    env.reset(seed=0)
    before, valid = env.unwrapped.state, np.asarray(env.action_space.sample())
    for wrong in (valid * 0 - 1, valid + 10**6, valid + 0.5, None, "a", [[valid]]):
        with pytest.raises(swapgym.SwapGymError, match="outside the action space"):
            env.step(wrong)
    assert np.array_equal(env.unwrapped.state, before)


def test_an_infeasible_action_is_clipped_or_raises_as_asked(env_id):
    env, strict = small(env_id), small(env_id, on_infeasible="raise")
    strict.reset(seed=0)
    clips = 0
    for obs, action, (_, reward, _, _, info) in random_steps(env, 3, 100):
        strict.unwrapped.state = env.unwrapped.model.states_of(obs)
        if info["clipped"]:
            clips += 1
            with pytest.raises(swapgym.InfeasibleActionError):
                strict.step(action)
        carried_out = env.unwrapped.last_action.reshape(np.shape(action))
        assert info["clipped"] != np.array_equal(carried_out, action)
        assert not strict.step(carried_out)[4]["clipped"] and np.isfinite(reward)
    assert clips


def test_the_mask_describes_the_state_just_returned(env_id):
    """A value is marked exactly if some feasible action has it."""
    env = small(env_id)
    model = env.unwrapped.model
    every = np.indices(model.choices).reshape(len(model.choices), -1).T
    for _, _, (obs, _, terminated, _, _) in random_steps(env, 4, 40):
        if not terminated:
            feasible = model.clip(np.repeat(model.states_of(obs), len(every), axis=0), every)
            expected = [np.isin(np.arange(count), feasible[:, i]) for i, count in enumerate(model.choices)]
            assert np.array_equal(env.unwrapped.action_masks(), np.concatenate(expected))


def test_a_seed_fixes_demand_and_prices_whatever_the_agent_does(env_id):
    def chance(seed, action_seed):
        env, episodes = small(env_id), [[]]
        for obs, _, (_, _, terminated, _, info) in random_steps(env, seed, 80, action_seed):
            episodes[-1].append((env.unwrapped.model.states_of(obs)[0, 1], info.get("arrivals")))
            episodes += [[]] * terminated
        return episodes

    for first, second in zip(chance(5, 1), chance(5, 2), strict=False):
        assert first[: len(second)] == second[: len(first)]
    assert (chance(5, 1) == chance(6, 1)) == small(env_id).unwrapped.model.deterministic


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_taken_mid_episode_goes_on_identically(env_id, clone):
    env = small(env_id).unwrapped
    list(random_steps(env, 6, 2))
    twin = clone(env)
    for _ in range(60):
        action = env.action_space.sample()
        result = env.step(action)
        assert data_equivalence(result, twin.step(action), exact=True)
        if result[2]:
            assert np.array_equal(env.reset()[0], twin.reset()[0])


def test_every_field_changes_something(env_id):
    assert set(CHANGES[env_id]) == set(small(env_id).unwrapped.config.field_names())
    for name, change in CHANGES[env_id].items():
        if change is None:
            continue
        value, setting = change if isinstance(change, tuple) else (change, {})
        model = small(env_id, **setting).unwrapped.model
        assert abs(swapgym.solve(model).value - swapgym.solve(model.replace(**{name: value})).value) > 1e-7, (
            name
        )


def test_a_bad_value_names_its_field(env_id):
    for name in CHANGES[env_id]:
        for wrong in (float("nan"), "many", [[]] if name == "routes" else [], {}):  # no routes is valid
            with pytest.raises(swapgym.ConfigError, match=name):
                small(env_id).unwrapped.model.replace(**{name: wrong})


def test_an_unknown_name_gets_the_nearest_valid_one(env_id):
    field = next(iter(CHANGES[env_id]))
    with pytest.raises(swapgym.ConfigError, match=f"did you mean '{field}'"):
        gym.make(env_id, **{field[:-1]: 1})
    scenario = list(small(env_id).unwrapped.model.scenarios)[-1]
    with pytest.raises(swapgym.ConfigError, match=f"did you mean '{scenario}'"):
        gym.make(env_id, scenario=f"{scenario}x")


def test_the_config_makes_the_same_env_again(env_id):
    config = small(env_id).unwrapped.config
    assert gym.make(env_id, **json.loads(json.dumps(config.as_dict()))).unwrapped.config == config


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_rendering_follows_the_state(env_id, mode):
    env = small(env_id, render_mode=mode)
    env.reset(seed=0)
    first = env.render()
    env.step(env.action_space.sample())
    assert not np.array_equal(first, env.render())
    assert isinstance(first, str) if mode == "ansi" else (first.dtype, first.shape[2]) == (np.uint8, 3)
    env.close()


def trajectory(env_id):
    """Actions come from a formula, because NumPy does not promise that its samplers stay the same."""
    env = gym.make(env_id)
    model, rows = env.unwrapped.model, []
    env.reset(seed=2024)
    for step in range(40):
        action = (step * 7 + np.arange(len(model.choices)) * 5 + 3) ** 2 // 3 % model.choices
        obs, reward, terminated, _, _ = env.step(action.reshape(env.action_space.shape))
        rows.append(
            [round(reward, 8), round(float(obs @ np.arange(len(obs))), 4), *env.unwrapped.state[:8].tolist()]
        )
        if terminated:
            env.reset()
    return rows


@pytest.mark.unchecked
def test_the_stored_trajectory_still_holds(env_id):
    """If this fails because dynamics or defaults changed, the env needs a new version in its id."""
    stored = np.loadtxt(DATA / "trajectories" / f"{env_id}.txt")
    np.testing.assert_allclose(trajectory(env_id), stored, rtol=1e-7, atol=1e-3)


def test_reset_gives_the_keys_and_types_of_a_step(env_id):
    env = small(env_id)
    first, later = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert {name: type(value) for name, value in first.items()} == {
        name: type(value) for name, value in later.items()
    }
    assert not any(first.values()) and first is not env.reset()[1]


def test_an_episode_can_start_from_any_state(env_id):
    env, other, envs = small(env_id), small(env_id), small_vector(env_id, 2)
    names = env.unwrapped.model.state_names
    for _, _, (obs, _, terminated, _, _) in random_steps(env, 7, 6):
        state = env.unwrapped.state
        if terminated:
            with pytest.raises(swapgym.SwapGymError, match="episode is over"):
                other.reset(options={"state": state})
            continue
        by_name = dict(zip(names, state.tolist(), strict=True))
        for given in (state, by_name, {**env.unwrapped.decode(obs), **by_name}):
            assert np.array_equal(other.reset(options={"state": given})[0], obs)
            assert np.array_equal(envs.reset(options={"state": given})[0], [obs, obs])
    with pytest.raises(swapgym.SwapGymError, match="has no state"):
        other.reset(options={"state": {names[-1]: 10**7}})


def test_a_start_by_name_keeps_the_rest_and_refuses_what_it_cannot_set():
    env, envs = gym.make("SwapStation-v0"), gym.make_vec("SwapStation-v0", 3)
    usual = env.unwrapped.decode(env.reset(seed=5)[0])
    now = env.unwrapped.decode(env.reset(seed=5, options={"state": {"stock": 3, "charging": [1, 2]}})[0])
    assert (now["stock"], now["empty"], now["price_level"]) == (3, 18, usual["price_level"])
    envs.reset(seed=0)
    envs.reset(options={"state": {"stock": [1, 2, 3]}, "reset_mask": np.array([True, False, True])})
    assert envs.states[:, 2].tolist() == [1, 24, 3]
    for wrong, message in (
        ({"empty": 4}, "empty cannot be 4"),
        ({"stok": 1}, "did you mean 'stock'"),
        ({"stock": 2.5}, "cannot be 2.5"),
    ):
        with pytest.raises(swapgym.SwapGymError, match=message):
            env.reset(options={"state": wrong})


def test_reset_warns_of_an_option_that_it_does_not_know(env_id):
    for env in (small(env_id), small_vector(env_id, 2)):
        with pytest.warns(UserWarning, match="ignores the option 'hour'.*\"state\""):
            env.reset(options={"hour": 1})


def test_an_unknown_keyword_is_our_error_and_pythons(env_id):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(TypeError, match="got an unexpected keyword argument 'frameskip'") as caught:
            make(env_id, frameskip=1)
        assert isinstance(caught.value, swapgym.ConfigError)
