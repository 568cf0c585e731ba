from math import sqrt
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
    in_bays = [starts, *now["charging"]]
    kwh = sum(count * draw for count, draw in zip(in_bays, station.charge_kwh, strict=True))
    waiting = max(arrivals - now["stock"], 0)
    lost = max(waiting - in_bays[-1] - station.max_waiting, 0)
    return now["price"] * kwh / 1000 + station.wait_cost * waiting + station.lost_cost * lost


def ahead(series: tuple[float, ...], hour: int, hours: int) -> float:
    if hour + hours <= len(series):
        return sum(series[hour : hour + hours])
    return sum(series[later % len(series)] for later in range(hour, hour + hours))  # the series repeats


def policy(now: Now, station: StationConfig) -> int:
    """Fill up while a charge is cheaper than it will be. Otherwise keep just enough for the next hours."""
    hour, hours = now["hour"], len(station.charge_kwh)
    surprise = now["price"] - ahead(station.price_mean, hour, 1)
    price_now = ahead(station.price_mean, hour, hours) / hours + 0.5 * surprise
    cheapest_later = min(ahead(station.price_mean, hour + wait, hours) / hours for wait in range(2, 14))
    if price_now < 1.1 * cheapest_later:
        return now["max_starts"]
    demand = ahead(station.demand, hour, hours + 1)
    target = demand + 2.3 * sqrt(demand) + 0.5
    return min(max(round(target - now["stock"] - sum(now["charging"])), 0), now["max_starts"])
