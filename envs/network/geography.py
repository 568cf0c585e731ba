"""A network from the positions of its stations."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np

from ..errors import ConfigError
from ..utils import validators
from ..utils.distances import EARTH_MILES, great_circle_angles
from .config import check_stations


class NetworkKeywords(TypedDict):
    """Keywords for `gym.make("SwapNetwork-v0", **keywords)`. The matrices are by [sender][receiver]."""

    stations: list[Mapping[str, object]]
    travel_time: list[list[int]]
    ship_cost: list[list[float]]


def network_from_positions(
    stations: Sequence[Mapping[str, object]],
    miles_per_hour: float = 40.0,
    cost_per_mile: float = 2.75,
    detour: float = 1.25,
    handling_hours: int = 1,
) -> NetworkKeywords:
    """Return the keywords `stations`, `travel_time` and `ship_cost` for SwapNetwork-v0, as a dict.

    Each station needs a `position`: its latitude and longitude. The driving distance is `detour` times the
    great-circle distance. The travel time is the driving time, rounded up to whole hours, plus
    `handling_hours`.

    Examples:
        >>> import gymnasium as gym
        >>> import swapgym
        >>> keywords = swapgym.network_from_positions(
        ...     [
        ...         {"name": "Oakland", "position": (37.83, -122.29), "bays": 10},
        ...         {"name": "San Jose", "position": (37.36, -121.90), "bays": 4},
        ...     ]
        ... )
        >>> keywords["travel_time"]
        [[1, 3], [3, 1]]
        >>> gym.make("SwapNetwork-v0", **keywords).unwrapped.model.names
        ['Oakland', 'San Jose']
    """
    sites = check_stations(stations)
    for i, site in enumerate(sites):
        if site.position is None:
            raise ConfigError(f"stations[{i}] needs a position: its latitude and longitude")
    angles = great_circle_angles(*np.transpose([site.position or () for site in sites]))
    miles = validators.as_float("detour", detour, 1) * EARTH_MILES * angles
    hours = np.ceil(miles / validators.as_float("miles_per_hour", miles_per_hour, 1e-3))
    hours += validators.as_int("handling_hours", handling_hours)
    return {
        "stations": list(stations),
        "travel_time": hours.clip(min=1).astype(int).tolist(),
        "ship_cost": (miles * validators.as_float("cost_per_mile", cost_per_mile)).round(2).tolist(),
    }
