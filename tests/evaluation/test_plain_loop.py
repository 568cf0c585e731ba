"""`evaluate` against a loop written out here, for random stacks of wrappers and random forms of policy."""

import warnings
from functools import partial, reduce

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import swapgym
from support import ENV_IDS, small, small_vector
from swapgym import wrappers
from swapgym.wrappers.sb3 import SB3VecEnv

EPISODES, SEED, LANES = 5, 11, 3
V = gym.wrappers.vector


class Spy(gym.Wrapper):
    """It lies right around the reference env, and notes its observations, actions and rewards."""

    def reset(self, **keywords):
        self.obs, info = self.env.reset(**keywords)
        return self.obs, info

    def step(self, action):
        result = self.env.step(action)
        self.steps.append((self.obs, np.array(action), result[1]))
        self.obs = result[0]
        return result


class Lagging(gym.Wrapper):
    """A user's own: it carries out each action one step late."""

    def reset(self, **keywords):
        self.waiting = None
        return self.env.reset(**keywords)

    def step(self, action):
        due, self.waiting = action if self.waiting is None else self.waiting, action
        return self.env.step(due)


class Twice(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[2] else self.env.step(action)


class Sneaky(gym.RewardWrapper):
    """Its base class suggests that it leaves observations alone."""

    def step(self, action):
        obs, *rest = self.env.step(action)
        return -obs, *rest


def with_statistics(normaliser):
    size = normaliser.obs_rms.mean.shape
    normaliser.obs_rms.update(np.random.default_rng(0).normal(0.2, 0.5, (50, *size)).astype(np.float32))
    return normaliser


def flipped(env):
    space = env.action_space if isinstance(env, gym.Env) else env.single_action_space
    top = getattr(space, "nvec", getattr(space, "n", 1)) - 1
    kind = gym.wrappers.TransformAction if isinstance(env, gym.Env) else V.TransformAction
    return kind(env, lambda action: top - action, env.action_space)


OURS = [
    [wrappers.flat_actions, wrappers.continuous_actions],
    [wrappers.time_features],
    [wrappers.shape_reward, partial(wrappers.scale_reward, factor=3)],
]
SINGLE = [
    lambda env: gym.wrappers.StickyAction(env, 0.4),
    lambda env: gym.wrappers.DelayObservation(env, 1),
    lambda env: gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 2)),
    lambda env: with_statistics(gym.wrappers.NormalizeObservation(env)),
    lambda env: gym.wrappers.TransformReward(env, lambda reward: 5 - reward),
    lambda env: gym.wrappers.TimeLimit(env, 24),
    gym.wrappers.NormalizeReward,
    Monitor,
    flipped,
    Lagging,
    Twice,
    Sneaky,
]
VECTOR = [
    lambda envs: with_statistics(V.NormalizeObservation(envs)),
    lambda envs: V.TransformObservation(envs, lambda obs: obs / 2),
    lambda envs: V.RecordEpisodeStatistics(envs, stats_key=f"episode {id(envs)}"),
    V.NormalizeReward,
    flipped,
]
SB3 = [lambda envs: with_statistics(VecNormalize(envs)), lambda envs: VecFrameStack(envs, 2), VecMonitor]
HOLDERS = ["single", "single", "native", "sync", "async", "dummy", "subproc", "adapter"]
POLICIES = ["function", "batched", "memory", "recurrent", "proxy", "masked", "ppo", "lstm", "built in"]


def applied(layers, env):
    return reduce(lambda inner, wrap: wrap(inner), layers, env)


def build(env_id, holder, layers, spy=None, **keywords):
    """With `spy`, the reference: a single lane, in this process, of single envs."""
    ours, single, vector, sb3 = layers

    def make():
        env = small(env_id, **keywords)
        if spy is not None:
            env = Spy(env)
            env.steps = spy
        return applied([*ours, *single], env)

    if holder == "single":
        return make()
    makers = [make] * (LANES if spy is None else 1)
    if holder in ("dummy", "subproc") or (holder == "adapter" and spy is not None and not vector):
        remote = holder == "subproc" and spy is None
        return applied(sb3, SubprocVecEnv(makers, "fork") if remote else DummyVecEnv(makers))
    if spy is not None or holder == "sync":
        envs = SyncVectorEnv(makers)
    elif holder == "async":
        envs = AsyncVectorEnv(makers, context="fork")
    else:
        envs = applied(ours, small_vector(env_id, LANES, **keywords))
    envs = applied(vector, envs)
    return applied(sb3, SB3VecEnv(envs)) if holder == "adapter" else envs


def freeze(env):
    while env is not None:
        for switch in ("training", "update_running_mean"):
            if switch in vars(env) or hasattr(type(env), switch):
                setattr(env, switch, False)
        env = next((vars(env)[key] for key in ("env", "venv", "envs") if key in vars(env)), None)
        env = env[0] if isinstance(env, list) else env


def lane_spaces(env):
    prefix = "single_" if isinstance(env, gym.vector.VectorEnv) else ""
    return getattr(env, f"{prefix}observation_space"), getattr(env, f"{prefix}action_space")


def some_action(space, obs, extra=0.0):
    """Any change in the observation changes it."""
    rng = np.random.default_rng(
        int(abs(np.round(np.float64(obs), 2) @ np.arange(1, len(obs) + 1) + extra) * 100 + 0.5)
    )
    if isinstance(space, spaces.Box):
        return rng.uniform(-1, 1, space.shape).astype(np.float32)
    return rng.integers(getattr(space, "nvec", getattr(space, "n", 0)))


class Recurrent:
    def __init__(self, space):
        self.space = space

    def predict(self, obs, state=None, episode_start=None, deterministic=False):
        assert deterministic and episode_start[0] == (state is None)
        state = (state or 0) + 1
        return some_action(self.space, obs, state), state


class Masked:
    def __init__(self, space):
        self.space = space

    def predict(self, obs, action_masks):
        return some_action(self.space, obs, np.flatnonzero(action_masks).sum())


def policy_and_loop(kind, env, env_id):
    """The policy as a user would pass it, and a function of (obs, state, masks) that uses it by hand."""
    observations, space = lane_spaces(env)
    plain = partial(some_action, space)
    if kind in ("function", "batched"):
        given = swapgym.batched(lambda batch: np.array([plain(obs) for obs in batch]))
        return plain if kind == "function" else given, lambda obs, *_: (plain(obs), None)
    if kind == "memory":
        seen = []

        def remembering(obs):
            seen.append(obs[-1])
            return plain(obs, len(seen))

        return remembering, partial(lambda own, obs, *_: (own.append(0) or plain(obs, len(own)), None), [])
    if kind in ("recurrent", "proxy"):
        model = Recurrent(space)
        given = model if kind == "recurrent" else lambda obs, **keywords: model.predict(obs, **keywords)
        return given, lambda obs, state, _: model.predict(obs, state, [state is None], True)
    if kind == "masked":
        return Masked(space), lambda obs, _, masks: (Masked(space).predict(obs, masks()), None)
    if kind == "built in":
        agent = swapgym.solve(small(env_id))
        return agent, lambda obs, *_: agent.predict(obs)
    shell = gym.Wrapper(small(env_id))
    shell.observation_space, shell.action_space = observations, space
    options = {"seed": 0, "policy_kwargs": {"net_arch": [8], "ortho_init": False}}
    model = (
        PPO("MlpPolicy", shell, **options)
        if kind == "ppo"
        else RecurrentPPO("MlpLstmPolicy", shell, **options)
    )
    model.policy.action_net.weight.data *= 30
    return model.predict, lambda obs, state, _: model.predict(obs, state, np.array([state is None]), True)


def run_by_hand(env, decide, seed, masks):
    single, state = isinstance(env, gym.Env), None
    if isinstance(env, VecEnv):
        env.seed(seed)
        obs = env.reset()
    else:
        obs, _ = env.reset(seed=seed)
    while True:
        action, state = decide(obs if single else obs[0], state, masks)
        obs, _, over, *_ = env.step(action if single else np.array([action]))
        if np.all(over):
            return


def drawn_case(rng, holder, kind):
    def some(options, most):
        return [options[i] for i in rng.permutation(len(options))[: rng.integers(most + 1)]]

    ours = [group[rng.integers(len(group))] for group in OURS if rng.random() < 0.4]
    layers = [
        ours,
        [] if holder in ("native", "adapter") else some(SINGLE, 3),
        some(VECTOR, 2) if holder in ("native", "sync", "async", "adapter") else [],
        some(SB3, 3) if holder in ("dummy", "subproc", "adapter") else [],
    ]
    if kind == "masked":
        layers[0] = [wrap for wrap in ours if wrap is not wrappers.continuous_actions]
    if kind == "built in":  # by hand, it runs only on the env's own observations and actions
        changes_actions = [SINGLE[0], flipped, Lagging, Twice, Monitor, VecMonitor, wrappers.shape_reward]
        layers = [[wrap for wrap in group if wrap in changes_actions] for group in layers]
        layers[1] += [Lagging] * (holder not in ("native", "adapter"))
    return layers


def single_inside(env):
    while not isinstance(env, gym.Env):
        env = next(vars(env)[key] for key in ("env", "venv", "envs") if key in vars(env))
        env = env[0] if isinstance(env, list) else env
    return env


@pytest.mark.long
@pytest.mark.parametrize("case", range(120))
def test_evaluate_earns_what_a_plain_loop_earns(case):
    rng, env_id = np.random.default_rng(case), ENV_IDS[case % len(ENV_IDS)]
    holder, kind = HOLDERS[case % len(HOLDERS)], POLICIES[case % len(POLICIES)]
    layers, steps = drawn_case(rng, holder, kind), []
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of two monitors, say
        env, reference = build(env_id, holder, layers), build(env_id, holder, layers, spy=steps)
    freeze(reference)
    policy, by_hand = policy_and_loop(kind, reference, env_id)
    optimum, returns, losses = swapgym.solve(small(env_id)), [], []
    for seed in range(SEED, SEED + EPISODES):
        steps.clear()
        run_by_hand(reference, by_hand, seed, single_inside(reference).get_wrapper_attr("action_masks"))
        returns.append(sum(reward for *_, reward in steps))
        if optimum.model.deterministic:
            losses.append(optimum.value - returns[-1])
        else:
            losses.append(
                sum(optimum.values(obs) - optimum.q_values(obs)[tuple(np.ravel(a))] for obs, a, _ in steps)
            )
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            report = swapgym.evaluate(policy, env, EPISODES, SEED)
    finally:
        env.close()
    np.testing.assert_allclose(report.returns, returns, atol=1e-8)
    assert report.gap == pytest.approx(np.mean(losses) / abs(optimum.value), abs=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("holder", sorted(set(HOLDERS)))
@pytest.mark.parametrize("kind", ["function", "batched", "ppo"])
def test_exact_evaluation_follows_wrappers_without_memory(holder, kind):
    """The same policy is written once more without wrappers, for the env's own observations and actions."""
    env_id, native = "SwapStation-v0", holder in ("native", "adapter")
    halved = [lambda env: gym.wrappers.TransformObservation(env, lambda obs: obs / 2, env.observation_space)]
    layers = [[], [] if native else [*halved, flipped], [VECTOR[1], flipped] * native, []]
    env = build(env_id, holder, layers, horizon=4)
    policy, by_hand = policy_and_loop(kind, env, env_id)
    written_out = swapgym.evaluate(
        lambda obs: 3 - by_hand(obs / 2, None, None)[0], small(env_id, horizon=4), exact=True
    )
    try:
        assert swapgym.evaluate(policy, env, exact=True).gap == pytest.approx(written_out.gap, abs=1e-9)
    finally:
        env.close()


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("container", [False, True])
def test_lanes_that_end_at_different_times_are_scored_in_every_autoreset_mode(mode, container):
    env_id, worn = "SAIRP-v0", {"degradation": 0.06}
    if container:
        envs = SyncVectorEnv([lambda: small(env_id, **worn)] * 4, autoreset_mode=mode)
    else:
        envs = small_vector(env_id, 4, autoreset_mode=mode, **worn)
    top = envs.single_action_space.nvec - 1
    policy = swapgym.batched(lambda obs: np.tile([0, top[1]], (len(obs), 1)))
    found = swapgym.evaluate(policy, flipped(envs), 30)
    assert found.totals["worn_out"] > 0 and found.totals["hours"] % 1  # so the lengths differ
    assert found == swapgym.evaluate(lambda obs: [top[0], 0], small(env_id, **worn), 30)


@pytest.mark.long
def test_a_maskable_model_behind_a_proxy_gets_its_masks_and_a_plain_one_does_not():
    env = small("SwapStation-v0")
    for model in (kind("MlpPolicy", env, seed=0) for kind in (MaskablePPO, PPO)):

        class Proxy:
            def predict(self, obs, own=model, **keywords):
                return own.predict(obs, **keywords)

        assert swapgym.evaluate(Proxy(), env, 5) == swapgym.evaluate(model, env, 5)
