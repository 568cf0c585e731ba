"""Stable-Baselines3's `VecEnv` over the native vector env."""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from swapgym.envs.core.vector_env import SwapVectorEnv
from swapgym.envs.errors import SwapGymError
from swapgym.envs.utils.extras import require

from .inspection.episode_runner import masks_of, rows_of
from .inspection.unwrapping import model_of
from .inspection.wrapper_chain import call_each, is_container, is_remote_container, unwrap_chain

require("rl", "stable_baselines3")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn  # noqa: E402


def _info_rows(info: dict[str, Any] | list[dict[str, object]], count: int) -> list[dict[str, object]]:
    """Split a vector env's `info` into a dict for each sub-env. `_name` marks those that have `name`."""
    if isinstance(info, list):
        return info
    rows: list[dict[str, object]] = [{} for _ in range(count)]
    for name, values in info.items():
        if name.startswith("_"):
            continue
        if isinstance(values, dict):
            values = _info_rows(values, count)
        elif not isinstance(values, np.ndarray | list | tuple) or len(values) != count:
            values = [values] * count
        elif isinstance(values, np.ndarray) and values.ndim == 1:
            values = values.tolist()
        present = info[f"_{name}"].tolist() if f"_{name}" in info else [True] * count
        for row, value, has_it in zip(rows, values, present, strict=True):
            if has_it:
                row[name] = value
    return rows


class SB3VecEnv(VecEnv):
    """An env that ends is reset within the same step, as SB3 expects.

    The reset goes through the wrappers, so they shape the `terminal_observation` as they do any other.
    `info["episode"]` holds the env's own return, whatever they do to the rewards.

    Args:
        envs: from `gym.make_vec`, with any wrappers.
        full_info: False leaves the env's own entries out of `infos`, which makes training faster.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> from stable_baselines3 import PPO
        >>> from swapgym.wrappers.sb3 import SB3VecEnv
        >>> envs = SB3VecEnv(gym.make_vec("SwapStation-v0", 8, scenario="tiny"))
        >>> PPO("MlpPolicy", envs, n_steps=8, device="cpu").learn(64).num_timesteps
        64
    """

    def __init__(self, envs: gym.vector.VectorEnv, full_info: bool = True) -> None:
        self.model, self.envs, self._full_info = model_of(envs), envs, full_info
        if not isinstance(envs, gym.vector.VectorEnv):
            raise SwapGymError(
                "SB3VecEnv takes a vector env from gym.make_vec; SB3 takes a single env as it is"
            )
        self._inner = unwrap_chain(envs).base_env
        self._take_over_resets()
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, int)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def _take_over_resets(self) -> None:
        """Turn off same-step autoreset in the inner env, since this adapter resets it."""
        if self.envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            if is_remote_container(self._inner):
                raise SwapGymError("SB3VecEnv resets the envs itself; leave out autoreset_mode")
            inner = cast(SwapVectorEnv | gym.vector.SyncVectorEnv, self._inner)
            inner.autoreset_mode = inner.metadata["autoreset_mode"] = AutoresetMode.NEXT_STEP

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._take_over_resets()  # in an older pickle, the envs reset themselves

    def reset(self) -> VecEnvObs:
        if any(options != self._options[0] for options in self._options):
            raise SwapGymError("the envs reset together, so they all take the same options")
        obs, info = self.envs.reset(seed=self._seeds, options=deepcopy(self._options[0]) or None)  # type: ignore[arg-type]
        if self._full_info:
            self.reset_infos = _info_rows(info, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return obs

    def _restart(self, ended: np.ndarray) -> VecEnvObs:
        # Gymnasium's normaliser refuses to reset only some envs, though its statistics are of all together.
        wrappers = unwrap_chain(self.envs).wrappers
        strict = [w for w in wrappers if type(w) is gym.wrappers.vector.NormalizeObservation]
        for wrapper in strict:
            vars(wrapper)["reset"] = partial(gym.vector.VectorObservationWrapper.reset, wrapper)
        try:
            return self.envs.reset(options={"reset_mask": ended.copy()})[0]
        finally:
            for wrapper in strict:
                del vars(wrapper)["reset"]

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, terminated, truncated, info = self.envs.step(self._actions)
        count, parts = self.num_envs, self.model.part_names
        infos = _info_rows(info, count) if self._full_info else [{} for _ in range(count)]
        if isinstance(info, list):
            self._returns += [sum(row[name] for name in parts) for row in info]
        else:
            self._returns += sum(info[name] for name in parts)
        self._lengths += 1
        ended = terminated | truncated
        for i in np.flatnonzero(ended).tolist():
            episode = {"r": float(self._returns[i]), "l": int(self._lengths[i])}
            earlier = infos[i].get("episode")
            infos[i] |= {
                "terminal_observation": deepcopy(rows_of(obs, i)),
                "episode": {**earlier, **episode} if isinstance(earlier, dict) else episode,
                "TimeLimit.truncated": not terminated[i],
            }
        if ended.any():
            self._returns[ended] = self._lengths[ended] = 0
            obs = self._restart(ended)
        return obs, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return cast(Sequence[np.ndarray | None], self.envs.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[object]:
        if is_container(self._inner):
            if not all(call_each(self._inner, "has_wrapper_attr", attr_name)):
                raise AttributeError(attr_name)
            values = self._inner.get_attr(attr_name)
            return [values[i] for i in self._get_indices(indices)]
        return [getattr(self._inner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise SwapGymError("the envs share one frozen model; make new ones with other keywords instead")

    def env_method(
        self,
        method_name: str,
        *method_args: np.ndarray,
        indices: VecEnvIndices = None,
        **method_kwargs: np.ndarray,
    ) -> Any:
        if method_name == "action_masks":
            return masks_of(self.envs)[list(self._get_indices(indices))]
        if method_name != "decode":
            raise SwapGymError(f"the envs step together, so {method_name!r} cannot be called on each")
        return [self.model.decode(*method_args, **method_kwargs) for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
