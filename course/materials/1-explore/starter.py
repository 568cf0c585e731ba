from typing import TypedDict

import numpy as np

from swapgym.envs.station.config import StationConfig


class Now(TypedDict):
    """The state at the start of an hour."""

    hour: int
    price_level: int
    price: float  # per MWh
    stock: int  # full batteries, or minus the drivers waiting
    waiting: int
    charging: np.ndarray  # how many batteries have had 1, 2, ... hours in a bay
    empty: int
    max_starts: int


def hour_cost(now: Now, starts: int, arrivals: int, station: StationConfig) -> float:
    """The cost of energy, waiting and lost drivers in one hour. It is minus the reward."""
    raise NotImplementedError


def policy(now: Now, station: StationConfig) -> int:
    """How many batteries to start: a whole number. This is charge-now, which you are to beat."""
    return now["max_starts"]
