import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

import swapgym
from support import TABLE_IDS, random_steps, small, small_vector, variant
from swapgym import wrappers
from swapgym.wrappers.rewards import reward_context

WRAPPERS = {
    "flat": wrappers.flat_actions,
    "continuous": wrappers.continuous_actions,
    "time": wrappers.time_features,
    "dict": wrappers.dict_observations,
    "shaped and scaled": lambda env: wrappers.scale_reward(wrappers.shape_reward(env), 0.1),
    "expected": wrappers.expected_reward,
    "regret": lambda env: wrappers.record_regret(env, swapgym.solve(env)),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapped_vector_env_steps_like_the_wrapped_single_one(env_id, name):
    env = WRAPPERS[name](small(env_id))
    envs = WRAPPERS[name](small_vector(env_id, 2, autoreset_mode="same-step"))
    envs.reset(seed=3)
    for _, action, (obs, reward, terminated, _, info) in random_steps(env, 3, 60):
        batch, rewards, ends, _, infos = envs.step(np.array([action, action]))
        first = {key: rows[0] for key, rows in batch.items()} if name == "dict" else batch[0]
        assert obs in env.observation_space and ends[0] == terminated
        assert data_equivalence(obs, infos["final_obs"][0] if terminated else first)
        infos = infos["final_info"] if terminated else infos
        assert [rewards[0], *(infos[key][0] for key in info)] == pytest.approx([reward, *info.values()])


def test_the_flat_mask_marks_exactly_the_actions_that_are_not_clipped(env_id):
    env, probe = wrappers.flat_actions(small(env_id)), wrappers.flat_actions(small(env_id))
    probe.reset(seed=0)
    for _, _, (_, _, terminated, _, _) in random_steps(env, 1, 6):
        for action in range(env.action_space.n * (not terminated)):
            probe.unwrapped.state = env.unwrapped.state
            assert probe.step(action)[4]["clipped"] != env.action_masks()[action]


def test_continuous_actions_are_always_feasible(env_id):
    env = wrappers.continuous_actions(small(env_id, on_infeasible="raise"))
    assert len({tuple(env.unwrapped.last_action) for _ in random_steps(env, 0, 300)}) > 2
    with pytest.raises(swapgym.SwapGymError, match="from -1 to 1"):
        env.step(env.action_space.sample() * np.nan)


def episode_return(env, seed, action_seed):
    total = 0.0
    for hours, (_, _, (_, reward, terminated, _, _)) in enumerate(
        random_steps(env, seed, 99, action_seed), 1
    ):
        total += reward
        if terminated:
            return total, hours


@pytest.mark.parametrize("env_id", TABLE_IDS)
def test_shaping_shifts_every_policys_return_alike(env_id):
    plain, shaped = small(env_id), wrappers.shape_reward(small(env_id))
    shifts = [episode_return(shaped, 0, seed)[0] - episode_return(plain, 0, seed)[0] for seed in range(8)]
    assert np.ptp(shifts) < 1e-9 and (abs(shifts[0]) > 1e-9 or not plain.unwrapped.model.arrival_cost)


@pytest.mark.long
def test_shaping_shifts_returns_alike_where_an_action_turns_drivers_away():
    def close(action, draws):
        if action.closed:
            draws.arrivals = 0

    plain = variant(actions={"closed": range(2)}, before=close, rewards=[])
    shaped = wrappers.shape_reward(gym.make("Variant-v0", scenario="tiny"))
    shifts = [episode_return(shaped, 0, seed)[0] - episode_return(plain, 0, seed)[0] for seed in range(8)]
    assert np.ptp(shifts) < 1e-9 and reward_context(plain.unwrapped.model, False).arrival_cost == 0


@pytest.mark.long
@pytest.mark.parametrize("env_id", TABLE_IDS)
def test_regrets_add_up_to_the_policys_loss(env_id):
    envs = small_vector(env_id, 4000)
    optimum = swapgym.solve(envs)
    envs, losses, running = wrappers.record_regret(envs, optimum), np.zeros(4000), np.ones(4000, bool)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    while running.any():
        _, _, terminated, _, info = envs.step(envs.action_space.sample())
        losses += info["regret"] * running
        running &= ~terminated
    exact = swapgym.evaluate(swapgym.make_baselines(envs, "random")["random"], envs, exact=True).mean_return
    assert abs(losses.mean() - (optimum.value - exact)) < 4 * losses.std() / 4000**0.5


def test_expected_rewards_have_the_same_mean_and_less_noise():
    plain, smooth = small_vector("SwapStation-v0", 20_000), small_vector("SwapStation-v0", 20_000)
    returns = []
    for envs in (plain, wrappers.expected_reward(smooth)):
        envs.reset(seed=0)
        returns.append(sum(envs.step(np.full(20_000, 3))[1] for _ in range(24)))
    noise = returns[0] - returns[1]
    assert abs(noise.mean()) < 4 * noise.std() / 20_000**0.5 and returns[1].std() < returns[0].std()


def test_reported_returns_are_the_envs_own():
    env = wrappers.scale_reward(wrappers.continuous_actions(gym.make("SwapStation-v0", scenario="tiny")), 7)
    expected = swapgym.evaluate(lambda obs: 3, env.unwrapped, 20).mean_return
    assert swapgym.evaluate(lambda obs: np.ones(1), env, 20).mean_return == expected


def test_what_cannot_be_wrapped_is_refused():
    with pytest.raises(swapgym.TooLargeError, match="continuous_actions"):
        wrappers.flat_actions(gym.make("SwapNetwork-v0"))
    with pytest.raises(swapgym.SwapGymError, match="own action space"):
        wrappers.flat_actions(wrappers.continuous_actions(gym.make("SAIRP-v0")))


@pytest.mark.parametrize("name", [*WRAPPERS, "mask in info", "mask in observation"])
def test_a_wrapped_envs_spec_survives_json_and_its_reset_has_the_keys_of_a_step(env_id, name):
    wrap = WRAPPERS.get(name) or getattr(wrappers, name.replace(" ", "_"))
    env = wrap(gym.make(env_id, scenario=small(env_id).unwrapped.model))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(list(random_steps(again, 0, 5)), list(random_steps(env, 0, 5)), exact=True)
    for each in (env, wrap(small_vector(env_id, 2))):
        assert each.reset()[1].keys() == each.step(each.action_space.sample())[4].keys()


@pytest.mark.parametrize("flat", [False, True])
def test_masks_in_gymnasiums_form_are_the_envs_own_and_suit_its_sampler(env_id, flat):
    def wrap(env):
        return wrappers.mask_in_observation(
            wrappers.mask_in_info(wrappers.flat_actions(env) if flat else env)
        )

    env, envs = wrap(small(env_id)), wrap(small_vector(env_id, 2, autoreset_mode="same-step"))
    (obs, info), _ = env.reset(seed=0), envs.reset(seed=0)
    terminated = False
    while not terminated:
        assert obs in env.observation_space and data_equivalence(obs["action_mask"], info["action_mask"])
        assert np.array_equal(np.hstack(info["action_mask"]), env.action_masks())
        action = env.action_space.sample(mask=info["action_mask"])
        obs, _, terminated, _, info = env.step(action)
        assert not (flat and info["clipped"])
        batch, *_, infos = envs.step(np.array([action, action]))
        assert batch in envs.observation_space
        assert data_equivalence(
            info["action_mask"], (infos["final_info"] if terminated else infos)["action_mask"][0]
        )
    assert data_equivalence(obs, infos["final_obs"][0])
    with pytest.raises(swapgym.SwapGymError, match="only discrete"):
        wrappers.mask_in_info(wrappers.continuous_actions(small(env_id)))


@pytest.mark.parametrize("exact", [False, True])
def test_a_policy_may_read_its_mask_from_the_observation(exact):
    env = wrappers.mask_in_observation(small("SwapStation-v0"))
    truth = swapgym.evaluate(lambda obs: 3, env.unwrapped, 10, exact=exact).gap
    for policy in (
        lambda obs: obs["action_mask"].sum() - 1,
        swapgym.batched(lambda obs: obs["action_mask"].sum(1) - 1),
    ):
        assert swapgym.evaluate(policy, env, 10, exact=exact).gap == pytest.approx(truth)
