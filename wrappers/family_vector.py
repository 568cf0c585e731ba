"""A family of stations as a native vector env."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from gymnasium.vector import AutoresetMode

from swapgym.envs.core.model import Info, Model
from swapgym.envs.core.rng import KEY
from swapgym.envs.core.stepping import HOUR
from swapgym.envs.core.vector_env import SwapVectorEnv
from swapgym.envs.errors import SwapGymError
from swapgym.envs.station.family import family_around
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils import validators

from .family import NO_OPTIMUM, FamilyView, factor_features
from .inspection.unwrapping import meter_of
from .transform import TransformedVector

_MAX_BLOCKS = 16  # each costs a call of the kernel


class _DrawnStations(SwapVectorEnv):
    """A vector env in blocks, each of which plays an episode at one training station of a family."""

    def __init__(self, num_envs: int, base: Model, autoreset_mode: AutoresetMode | str) -> None:
        super().__init__(num_envs, base, autoreset_mode=autoreset_mode)
        self.training, blocks = family_around(base).training, min(_MAX_BLOCKS, self.num_envs)
        self.block_of = np.arange(self.num_envs) * blocks // self.num_envs
        self._edges = np.searchsorted(self.block_of, np.arange(blocks + 1))

    def stations(self) -> np.ndarray:
        """The index of each block's station. It follows from the key of the block's first episode."""
        return (self._rng_states[self._edges[:-1], KEY] % np.uint64(len(self.training))).astype(int)

    def _reset_mask(self, options: Info | None) -> np.ndarray:
        where = super()._reset_mask(options)
        if (where != where[self._edges[self.block_of]]).any():
            raise SwapGymError(
                f"a family's vector env resets in {len(self._edges) - 1} blocks; reset all of a block's envs"
            )
        return where

    def _use(self, kernel: Callable[..., object], step_args: tuple[object, ...]) -> None:
        super()._use(partial(self._step_blocks, cast(Callable[..., int], kernel)), step_args)

    def _step_blocks(
        self, kernel: Callable[..., int], step_args: tuple[object, ...], *arrays: np.ndarray
    ) -> int:
        """Call the vector env's kernel on each block, with the parameters of the block's station."""
        *by_row, flags = arrays
        buffers, ended_count, edges = step_args[-3:], 0, self._edges.tolist()
        for index, first, last in zip(self.stations().tolist(), edges, edges[1:], strict=False):
            station, rows = self.training[index], slice(first, last)
            own = (self._states[rows], self._rng_states[rows], self._ended[rows])
            own_args = (station.step_spec, station.step_params, *own, *buffers)
            own_flags = np.empty((len(flags), last - first), bool)  # the kernel needs them contiguous
            if (ending := kernel(own_args, *[array[rows] for array in by_row], own_flags)) < 0:
                return ending
            flags[:, rows], ended_count = own_flags, ended_count + ending
        return ended_count


class StationFamilyVector(TransformedVector):
    """`StationFamily` as a vector env. Its envs form up to 16 blocks, and a block's envs share a station."""

    def __init__(
        self, num_envs: int, base: StationModel, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP
    ) -> None:
        self._drawn = _DrawnStations(num_envs, base, autoreset_mode)
        self._view = FamilyView(base, base.config.as_dict())
        super().__init__(self._drawn, self._view)
        self.base, self._tests, self.no_optimum = base, family_around(base).tests, NO_OPTIMUM
        self._factors = np.array([factor_features(station, base) for station in self._drawn.training])

    def stay_at(self, name: str | None) -> None:
        """As for `StationFamily`."""
        self.env, self.transform, self.no_optimum = self._drawn, self._view, NO_OPTIMUM
        if name:
            station = self._tests[validators.choice("test station", name, list(self._tests))]
            envs = SwapVectorEnv(self.num_envs, station, autoreset_mode=self._drawn.autoreset_mode)
            envs._meter = meter_of(self)
            self.env, self.transform, self.no_optimum = envs, self._view.at(station), ""

    def _stations(self) -> np.ndarray:
        return self._drawn.stations()[self._drawn.block_of]

    def _shown(self, obs: np.ndarray, stations: np.ndarray) -> np.ndarray:
        """The base station's view of one observation or a batch, with the factors of these stations."""
        shown, hour = self._view.observation(obs), np.rint(obs[..., HOUR] * self.base.span[HOUR]).astype(int)
        shown[..., -self._factors.shape[2] :] = self._factors[stations, hour]
        return shown

    def reset(
        self, *, seed: int | list[int] | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        if not self.no_optimum:
            return super().reset(seed=seed, options=options)
        obs, info = self._drawn.reset(seed=seed, options=options)
        return self._shown(obs, self._stations()), info

    def step(self, actions: object) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        if not self.no_optimum:
            return super().step(actions)
        before = self._stations()
        obs, rewards, terminated, truncated, info = self._drawn.step(np.asarray(actions))
        for i in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][i] = self._shown(info["final_obs"][i], before[i])
        return self._shown(obs, self._stations()), rewards, terminated, truncated, info
