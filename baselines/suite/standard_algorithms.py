"""The leaderboard's standard algorithms, from Stable-Baselines3 and sb3-contrib, as a `train(task)`."""

import math
from collections.abc import Callable
from functools import partial
from typing import cast

import gymnasium as gym
from gymnasium.vector import VectorEnv

from swapgym.envs.utils import validators
from swapgym.envs.utils.extras import require
from swapgym.evaluation.user_policy import PolicyLike
from swapgym.wrappers import continuous_actions, flat_actions

from ..learning.training import small_network_settings
from .protocol.task import Task

require("rl", "stable_baselines3", "sb3_contrib")

from sb3_contrib import MaskablePPO, RecurrentPPO  # noqa: E402
from stable_baselines3 import A2C, DQN, PPO, SAC  # noqa: E402
from stable_baselines3.common.utils import LinearSchedule  # noqa: E402
from stable_baselines3.common.vec_env import VecNormalize  # noqa: E402

CLASSES = {kind.__name__: kind for kind in (PPO, A2C, DQN, SAC, MaskablePPO, RecurrentPPO)}


def _action_wrappers(kind: type, space: gym.Space[object]) -> list[Callable[[VectorEnv], VectorEnv]]:
    """DQN needs flat actions, and SAC continuous ones. On a network, PPO and A2C take those too."""
    entries = math.prod(space.shape or ())
    if kind is SAC or (kind in (PPO, A2C) and entries > 2):
        return [continuous_actions]
    return [flat_actions] if kind is DQN and entries > 1 else []


def train(
    task: Task, algorithm: str, envs: int, learning_rate: float, gamma: float, **keywords: object
) -> PolicyLike:
    """Train for the task's budget under `VecNormalize`, with a learning rate that falls linearly to zero.

    `keywords` go to the algorithm.
    """
    kind = CLASSES[validators.choice("algorithm", algorithm, list(CLASSES))]
    wrappers = _action_wrappers(kind, task.env().action_space)
    normalised = VecNormalize(task.sb3_env(envs, *wrappers), gamma=gamma)
    # Fused Adam is the same update in fewer calls.
    network = cast(dict[str, object], keywords.pop("policy_kwargs", {})) | {
        "optimizer_kwargs": {"fused": True}
    }
    keywords |= {
        "learning_rate": LinearSchedule(learning_rate, 0.0, 1.0),
        "gamma": gamma,
        "policy_kwargs": network,
    }
    policy = "MlpLstmPolicy" if kind is RecurrentPPO else "MlpPolicy"
    # With a hidden state, the mode of a stochastic policy can be far worse than the policy that was trained.
    deterministic = kind is DQN or not task.hidden
    with small_network_settings():
        model = kind(policy, normalised, seed=task.seed, device="cpu", **keywords)  # type: ignore[arg-type]
        model.learn(task.remaining, task.sb3_callback(deterministic))
    return partial(model.predict, deterministic=deterministic), normalised
