from types import SimpleNamespace
from typing import TypedDict


class Now(TypedDict):
    """The state at the start of an hour."""

    hour: int
    price_level: int
    price: float  # per MWh
    stock: int  # full batteries, or minus the drivers waiting
    waiting: int
    charging: list[int]  # how many batteries have had 1, 2, ... hours in a bay
    empty: int
    max_starts: int


def hour_cost(now: Now, starts: int, arrivals: int, station: SimpleNamespace) -> float:
    """The cost of energy, waiting and lost drivers in one hour."""
    raise NotImplementedError


def policy(now: Now, station: SimpleNamespace) -> int:
    """How many batteries to start, from 0 to station.bays. More than now["max_starts"] counts as that."""
    return now["max_starts"]
