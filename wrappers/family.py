"""A family of stations as one env, and what a policy for the whole family sees of each."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import SupportsFloat

import gymnasium as gym
import numpy as np

from ..envs.core.model import Info
from ..envs.core.stepping import HOUR, LEVEL
from ..envs.core.unwrapping import EnvLike, env_of, model_of
from ..envs.station.family import FACTORS, factors_of, family_around
from ..envs.station.model import StationModel
from .observations import TimeFeatures
from .transform import Transform, Transformed, innermost_single

RELATIVE = ("price", "mean_demand")  # each station scales these by its own range


class FamilyView(Transform):
    """The base station's observation of the same state, with its time features, and then the factors."""

    model: StationModel

    def __init__(self, model: StationModel, base: Mapping[str, object]) -> None:
        super().__init__(model)
        self._base = StationModel.from_scenario(**base)
        self._time = TimeFeatures(self._base)
        ratios = factors_of(model, self._base).clip(1 / 4, 4)
        self._factors = (np.log2(ratios) / 2).astype(np.float32)
        size = self.observation(model.observe(model.start_states())).shape[1]
        self.observation_space = gym.spaces.Box(-1.0, 1.0, (size,), np.float32)

    @cached_property
    def arguments(self) -> Sequence[object]:
        return [self._base.config.as_dict()]

    def observation(self, obs: np.ndarray) -> np.ndarray:
        base, seen = self._base, obs.copy()
        hour, level = (np.rint(obs[..., i] * base.span[i]).astype(int) for i in (HOUR, LEVEL))
        price, demand = map(base.observation_names.index, RELATIVE)
        seen[..., price] = base.tables.price_feature[hour % base.period, level]
        seen[..., demand] = base.tables.demand_feature[hour % base.period]
        return np.concatenate([self._time.observation(seen), self._factors[hour]], axis=-1)


class StationFamily(gym.Env[np.ndarray, int | np.integer]):
    """An env in which each episode is at one of 64 stations, which differ in demand, prices and wait cost.

    The observation is that of `base` with `time_features`, and then an entry for each of `factor_names`: half
    the binary logarithm of this hour's value over the base station's. So 0 is as usual, and 0.5 is double.

    Args:
        base: the station around which the family lies; by default the default one.

    Examples:
        >>> import swapgym
        >>> family = swapgym.StationFamily()
        >>> obs, info = family.reset(seed=0)
        >>> shocked = family.test_envs()["demand shock"]
        >>> swapgym.evaluate(lambda obs: 8, shocked, episodes=20).reference
        'optimum'
    """

    factor_names = tuple(FACTORS)

    def __init__(self, base: EnvLike | None = None) -> None:
        self.base = StationModel.from_scenario() if base is None else model_of(base)
        self._family = family_around(self.base)
        self._envs: dict[int, Transformed[np.ndarray, int | np.integer]] = {}
        self._env = self._viewed(self._family.training[0])
        self.observation_space, self.action_space = self._env.observation_space, self._env.action_space

    def _viewed(self, station: StationModel) -> Transformed[np.ndarray, int | np.integer]:
        return Transformed(env_of(station), FamilyView(station, self.base.config.as_dict()))

    def test_envs(self) -> dict[str, gym.Env[np.ndarray, int | np.integer]]:
        """By name, four stations that no episode uses and two under a shock, with the same observations."""
        return {name: self._viewed(station) for name, station in self._family.tests.items()}

    @property
    def station(self) -> StationModel:
        """That of this episode."""
        model = innermost_single(self._env).model
        assert isinstance(model, StationModel)
        return model

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[np.ndarray, Info]:
        super().reset(seed=seed)
        number = int(self.np_random.integers(len(self._family.training)))
        if number not in self._envs:
            self._envs[number] = self._viewed(self._family.training[number])
        self._env = self._envs[number]
        return self._env.reset(seed=int(self.np_random.integers(2**40, 2**47)), options=options)

    def step(self, action: int | np.integer) -> tuple[np.ndarray, SupportsFloat, bool, bool, Info]:
        return self._env.step(action)

    def action_masks(self) -> np.ndarray:
        return self._env.action_masks()
