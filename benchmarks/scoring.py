"""`swapgym.evaluate` on 1,000 episodes, beside a plain loop that finds only their returns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from measuring import Row, Rows, paired_times, ratio

import swapgym

EPISODES = 1000


def plain_loop(act: Callable[[Any], Any], env: gym.Env) -> None:
    for seed in range(EPISODES):
        (obs, _), terminated = env.reset(seed=seed), False
        while not terminated:
            obs, _, terminated, _, _ = env.step(act(obs))


def rule(obs: Any) -> Any:
    return 8 * (obs[..., 2] < 0.6)


def measure() -> Rows:
    env = gym.make("SwapStation-v0")
    agent, sticky = swapgym.solve(env), gym.wrappers.StickyAction(gym.make("SwapStation-v0"), 0.5)
    for label, policy, given, act in (
        ("a function", rule, env, rule),
        ("a batched function", swapgym.batched(partial(rule)), env, rule),
        ("a function, under `StickyAction`", rule, sticky, rule),
        ("the optimal agent, under `StickyAction`", agent, sticky, lambda obs: agent.predict(obs)[0]),
    ):
        ours, theirs = paired_times(
            partial(swapgym.evaluate, policy, given, EPISODES), partial(plain_loop, act, given), rounds=3
        )
        yield Row(label, f"{np.median(ours):.2f} s", f"{ratio(ours, theirs)} the time of a plain loop")
