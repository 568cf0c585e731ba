"""A family of stations around one, for training a single policy and trying it on stations that it never saw.

All have the base station's equipment, and so its states and actions. They differ by a factor on each of
`FACTORS`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from ..errors import ConfigError
from ..utils.fields import by_hour
from .config import StationConfig
from .model import StationModel

FACTORS = {"demand": (0.6, 1.4), "price_mean": (0.5, 2.0), "price_std": (0.5, 2.0), "wait_cost": (0.3, 3.0)}
TRAINING_STATIONS, HELD_OUT_STATIONS = 64, 4
# Each is past the range of the training stations, and lasts for the third and fourth sevenths of an episode.
SHOCKS = {"demand shock": {"demand": 1.7}, "price shock": {"price_mean": 3.0, "price_std": 3.0}}


class Family(NamedTuple):
    training: list[StationModel]
    tests: dict[str, StationModel]


def _scaled(base: StationModel, factors: dict[str, np.ndarray]) -> StationModel:
    own = {name: getattr(base.config, name) for name in factors}
    return base.replace(
        **{
            name: float(own[name] * factor)
            if name == "wait_cost"
            else by_hour(own[name], base.hours) * factor
            for name, factor in factors.items()
        }
    )


@lru_cache(maxsize=2)
def _family(config: StationConfig) -> Family:
    base, (low, high) = StationModel(config), np.log(list(FACTORS.values())).T
    # Halton's points spread evenly and never repeat. The first is a corner.
    points = qmc.Halton(len(FACTORS), scramble=False).random(1 + TRAINING_STATIONS + HELD_OUT_STATIONS)[1:]
    stations = [
        _scaled(base, dict(zip(FACTORS, row, strict=True))) for row in np.exp(low + points * (high - low))
    ]
    during = np.isin(7 * np.arange(base.hours) // base.hours, (2, 3))
    tests = {f"held-out {n}": station for n, station in enumerate(stations[TRAINING_STATIONS:], 1)}
    for name, factors in SHOCKS.items():
        tests[name] = _scaled(base, {field: np.where(during, factor, 1) for field, factor in factors.items()})
    return Family(stations[:TRAINING_STATIONS], tests)


def family_around(base: object) -> Family:
    if type(base) is not StationModel or base.horizon is None or base.config.demand is None:
        raise ConfigError("a family is made around a SwapStation-v0 with a horizon, and without demand_pmf")
    return _family(base.config)


def factors_of(station: StationModel, base: StationModel) -> np.ndarray:
    """(hours + 1, factors) how `station` differs from `base` in each hour. Where that has a 0, it is 1."""
    own, usual = (
        np.column_stack(
            [by_hour(np.ravel(getattr(model.config, name)).tolist(), base.hours + 1) for name in FACTORS]
        )
        for model in (station, base)
    )
    return np.divide(own, usual, out=np.ones_like(own), where=usual != 0)
