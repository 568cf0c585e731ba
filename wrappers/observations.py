"""Other forms of the observation."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from gymnasium import spaces

from ..envs.core.model import Model
from ..envs.core.stepping import HOUR
from ..envs.errors import unknown
from ..envs.utils.clock import to_unit_range
from .transform import Transform


class DictObservations(Transform):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        entries = [(name, spaces.Box(-1.0, 1.0, (1,), np.float32)) for name in model.observation_names]
        self.observation_space = spaces.Dict(entries)

    def observation(self, obs: np.ndarray) -> dict[str, np.ndarray]:
        return {name: obs[..., i : i + 1] for i, name in enumerate(self.model.observation_names)}


class TimeFeatures(Transform):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        hours = np.arange(model.hours + 1)[:, None]
        angles = 2 * np.pi / 24 * hours * np.arange(2, 7)
        ending = np.exp((hours - (model.horizon or np.inf)) / np.array([3, 12]))
        ahead = [model.mean_arrivals.sum(axis=1)[(hours + later) % model.period] for later in range(12)]
        demand = [to_unit_range(np.sum(ahead[:span], axis=0)) for span in (4, 12)]
        self._by_hour = np.hstack([np.sin(angles), np.cos(angles), ending, *demand], dtype=np.float32)
        size = len(model.observation_names) + self._by_hour.shape[1]
        self.observation_space = spaces.Box(-1.0, 1.0, (size,), np.float32)

    def observation(self, obs: np.ndarray) -> np.ndarray:
        hour = np.rint(obs[..., HOUR] * self.model.span[HOUR]).astype(int)
        return np.concatenate([obs, self._by_hour[hour]], axis=-1)


class HideObservations(Transform):
    def __init__(self, model: Model, names: Sequence[str] | str) -> None:
        super().__init__(model)
        self.names = [names] if isinstance(names, str) else list(names)
        for name in self.names:
            if name not in model.observation_names:
                raise unknown("entry of the observation", name, model.observation_names)
        self._hidden = np.isin(model.observation_names, self.names)
        self.observation_space = model.observation_space()

    @cached_property
    def arguments(self) -> Sequence[object]:
        return [self.names]

    def observation(self, obs: np.ndarray) -> np.ndarray:
        return np.where(self._hidden, np.float32(0), obs)
