"""A family of stations as one env, and what a policy for the whole family sees of each."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import gymnasium as gym
import numpy as np

from swapgym.envs.core.env import SwapEnv
from swapgym.envs.core.model import Info, Model
from swapgym.envs.core.stepping import HOUR, LEVEL
from swapgym.envs.errors import SwapGymError
from swapgym.envs.station.family import FACTORS, factors_of, family_around
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils import validators

from .inspection.unwrapping import EnvLike, meter_of, model_of
from .observations import TimeFeatures
from .transform import Transform, Transformed, innermost_single

RELATIVE = ("price", "mean_demand")  # observation entries that each station scales by its own range
NO_OPTIMUM = (
    "each station of a family has its own optimum; pick one first, as in family.stay_at('held-out 1')"
)


def factor_features(station: StationModel, base: StationModel) -> np.ndarray:
    """The (hours + 1, factors) entries that tell a station from the base: log2(ratio) / 2, within [-1, 1]."""
    return (np.log2(factors_of(station, base).clip(1 / 4, 4)) / 2).astype(np.float32)


class FamilyView(Transform):
    """The base station's observation of the same state, with its time features, and then the factors."""

    def __init__(self, model: Model, base: Mapping[str, object]) -> None:
        if not isinstance(model, StationModel) or model.config.demand is None:
            raise SwapGymError("a policy for a family needs a SwapStation-v0 with demand, and no demand_pmf")
        super().__init__(model)
        self._base = StationModel.from_scenario(**base)
        if self._base.steps_per_hour != model.steps_per_hour:
            raise SwapGymError(f"this family's stations have step_minutes={self._base.config.step_minutes}")
        self._time = TimeFeatures(self._base)
        self._factors = factor_features(model, self._base)
        size = self.observation(model.observe(model.start_states())).shape[1]
        self.observation_space = gym.spaces.Box(-1.0, 1.0, (size,), np.float32)

    def at(self, station: Model) -> "FamilyView":
        """The same view for another station of the family."""
        return FamilyView(station, self._base.config.as_dict())

    @cached_property
    def arguments(self) -> Sequence[object]:
        return [self._base.config.as_dict()]

    def observation(self, obs: np.ndarray) -> np.ndarray:
        base, rescaled = self._base, obs.copy()
        hour, level = (np.rint(obs[..., i] * base.span[i]).astype(int) for i in (HOUR, LEVEL))
        price, demand = map(base.observation_names.index, RELATIVE)
        rescaled[..., price] = base.step_params.price_feature[hour % base.period, level]
        rescaled[..., demand] = base.step_params.demand_feature[hour % base.period]
        return np.concatenate([self._time.observation(rescaled), self._factors[hour]], axis=-1)


class StationFamily(Transformed[np.ndarray, int | np.integer]):
    """An env that draws one of 64 stations for each episode. They differ in demand, prices and wait cost.

    The observation is that of `base` with `time_features`, plus an entry for each of `factor_names`. That
    entry is `log2(value / base value) / 2` for the current hour, so 0 means the same as `base`, and 0.5 means
    double.

    Args:
        base: the station that the family varies. None means the default station.

    Attributes:
        test_stations: the names of four held-out stations, and of two stations with a demand or a price
            shock.

    Examples:
        >>> import swapgym
        >>> family = swapgym.StationFamily()
        >>> obs, info = family.reset(seed=0)
        >>> family.stay_at("demand shock")
        >>> swapgym.evaluate(lambda obs: 8, family, episodes=20).reference  # that station's own
        'optimum'
    """

    factor_names = tuple(FACTORS)
    _left: tuple[gym.Env, Transform] | None = None  # the episode that `stay_at` interrupted

    def __init__(self, base: EnvLike | None = None) -> None:
        self.base = StationModel.from_scenario() if base is None else model_of(base)
        self._family, self._generator = family_around(self.base), np.random.default_rng()
        self.test_stations = tuple(self._family.tests)
        self._made: dict[int | str, tuple[SwapEnv, FamilyView]] = {}
        super().__init__(SwapEnv(self.base), FamilyView(self.base, self.base.config.as_dict()))
        innermost_single(self)._meter = meter_of(base) or meter_of(self)
        self.no_optimum = NO_OPTIMUM

    def _go_to(self, key: int | str) -> None:
        """Switch to the training station of this index, or the test station of this name."""
        if key not in self._made:
            station = self._family.tests[key] if isinstance(key, str) else self._family.training[key]
            self._made[key] = env, _ = SwapEnv(station), FamilyView(station, self.base.config.as_dict())
            env._meter = meter_of(self)
        self.env, self.transform = self._made[key]

    def stay_at(self, name: str | None) -> None:
        """Use only the test station `name` from the next reset on, so that you can score a policy there.

        Pass None to draw stations again.
        """
        if name:
            self._left = self._left or (self.env, self.transform)
            self._go_to(validators.choice("test station", name, list(self.test_stations)))
        elif self._left:
            (self.env, self.transform), self._left = self._left, None
        self.no_optimum = "" if name else NO_OPTIMUM

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[np.ndarray, Info]:
        if self.no_optimum:
            self._generator = self._generator if seed is None else np.random.default_rng(seed)
            self._go_to(int(self._generator.integers(len(self._family.training))))
            seed = int(self._generator.integers(2**40, 2**47))
        return super().reset(seed=seed, options=options)
