"""Wrappers that append the last step's action and arrivals to the observation.

The next stock follows from the stock, the action and the arrivals. So a policy with memory can work out
entries that are hidden from it, and the fully observed optimum is also the optimum of the hidden problem.
"""

from typing import SupportsFloat, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from swapgym.envs.core.model import Info, Model
from swapgym.envs.core.vector_env import SwapVectorEnv
from swapgym.envs.errors import ConfigError

from .inspection.episode_runner import masks_of
from .inspection.unwrapping import model_of
from .transform import innermost_single


def last_step_scale(model: Model) -> np.ndarray:
    """The highest value of each appended entry: of those of the action, and then of the arrivals."""
    if "arrivals" not in model.count_names or not model.draws_are_counts:
        raise ConfigError(f"last_step shows the arrivals, and {model.env_id} counts none")
    return np.maximum([*(model.choices - 1), (model.arrival_support - 1).sum(axis=1).max()], 1)


def _wider(space: gym.Space[np.ndarray], entries: int) -> gym.spaces.Box:
    assert space.shape
    return gym.spaces.Box(-1.0, 1.0, (space.shape[0] + entries,), np.float32)


class LastStep(gym.Wrapper[np.ndarray, object, np.ndarray, object], gym.utils.RecordConstructorArgs):
    """Appends the action as it was carried out, and the arrivals, each scaled to [0, 1]. Both start at 0."""

    def __init__(self, env: gym.Env[np.ndarray, object]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._scale = last_step_scale(model_of(env))
        self.observation_space = _wider(env.observation_space, len(self._scale))

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        obs, info = self.env.reset(seed=seed, options=options)
        return np.concatenate([obs, 0 * self._scale], dtype=np.float32), info

    def step(self, action: object) -> tuple[np.ndarray, SupportsFloat, bool, bool, Info]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        last = np.append(innermost_single(self).last_action, info["arrivals"]) / self._scale
        return np.concatenate([obs, last], dtype=np.float32), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        return masks_of(self.env)


class LastStepVector(gym.vector.VectorWrapper):
    """`LastStep` for the native vector env."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        self._scale = last_step_scale(model_of(env))
        self._last = np.zeros((self.num_envs, len(self._scale)), np.float32)
        self.single_observation_space = _wider(env.single_observation_space, len(self._scale))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    @property
    def autoreset_mode(self) -> gym.vector.AutoresetMode:
        """The autoreset mode as an attribute, which is where TorchRL looks for it."""
        return self.metadata["autoreset_mode"]

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._last[(options or {}).get("reset_mask", slice(None))] = 0
        return np.hstack([obs, self._last]), info

    def step(self, actions: object) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        inner = cast(SwapVectorEnv, self.unwrapped)
        before, restarting = inner.states, inner._ended.copy()
        obs, rewards, terminated, truncated, info = self.env.step(np.asarray(actions))
        arrivals = info["arrivals"] + info.get("final_info", {}).get("arrivals", 0)
        self._last[:] = (
            np.column_stack([inner.model.clip(before, inner.last_actions), arrivals]) / self._scale
        )
        for i in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][i], restarting[i] = np.append(info["final_obs"][i], self._last[i]), True
        self._last[restarting] = 0
        return np.hstack([obs, self._last]), rewards, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        return masks_of(self.env)
