"""Whether a table holds prices, counts of arrivals, or a log with a row for each arrival."""

import re
from typing import NamedTuple

import numpy as np

from .cells import ARRIVAL, LOG_NAME, PRICE
from .moments import Moments
from .reading import Reading
from .stamps import off_grid
from .units import is_rate
from .words import has_word

_WHOLESALE = "lb?mps?|rrp|spot|smp|mcp|spp|pun"
_PRICE = f"{PRICE}|tariff|dollars|{_WHOLESALE}"
_COUNT = r"counts?|arrivals|sessions|swaps|visits|vehicles|cars|customers|drivers|demand|anzahl|n\b"
_GRID = 300  # seconds; every market's intervals are multiples of it


class Kind(NamedTuple):
    name: str  # "prices" or "arrivals"
    why: str
    sure: bool = True


def looks_like_price(name: str) -> bool:
    return has_word(name, _PRICE) or bool(re.search(r"[$\u20ac]", name)) or is_rate(name)


def count_columns(reading: Reading) -> list[int]:
    return [i for i in reading.numeric if has_word(reading.names[i], _COUNT)]


def _are_irregular(times: Moments) -> bool:
    """A meter that is read some seconds late, or every minute, is regular too."""
    seconds = times.seconds(times.moment)
    late = off_grid(seconds[~np.isnan(seconds)], _GRID)
    steps = np.round(np.diff(np.unique(seconds[: len(times.table.head)])) / 60)
    usual = np.unique(steps[steps > 0], return_counts=True)[1].max(initial=0)
    return bool(len(late) and (late > 20).mean() > 0.4 and (len(steps) < 6 or usual < 0.8 * len(steps)))


def log_sign(reading: Reading) -> str | None:
    """What shows that the rows are single arrivals, if anything does."""
    if reading.timeline.hour_columns:
        return None
    times = reading.log_times
    if _are_irregular(times):
        return "its rows are at irregular times"
    if times.departure:
        stays = times.gaps(times.moment, times.departure)
        if (
            np.unique(stays, return_counts=True)[1].max() < len(stays) / 2
            and times.rank(times.departure) == 2
        ):
            return "its rows end after stays of different lengths"
    return None


def kind_of(reading: Reading) -> Kind:
    if sign := log_sign(reading):
        return Kind("arrivals", sign)
    priced = next(filter(looks_like_price, (reading.names[i] for i in reading.numeric)), None)
    telling = [name for name in reading.names if has_word(name, LOG_NAME)]
    if priced:  # markets have sessions too
        wholesale = is_rate(priced) or has_word(priced, _WHOLESALE)
        telling = [name for name in telling if not wholesale or has_word(name, ARRIVAL)]
    if telling:
        return Kind("arrivals", f"it has the column {telling[0]!r}", sure=not priced)
    if priced:
        return Kind("prices", f"its rows are at regular times, and {priced!r} is a price")
    if counts := [i for i in count_columns(reading) if not has_word(reading.names[i], "demand")]:
        return Kind("arrivals", f"{reading.names[counts[0]]!r} is a count")
    if not reading.numeric and not reading.timeline.hour_columns:
        return Kind("arrivals", "it has times and no values")
    columns = reading.timeline.hour_columns or reading.numeric
    cells = {cell for column in columns for cell in reading.table.sample[column]}
    if all(map(str.isdigit, cells)) and cells & {"0", "1"} and not reading.operator.name:
        return Kind("arrivals", "its values are whole numbers that go down to 0 or 1", sure=False)
    return Kind("prices", "its rows are at regular times", sure=bool(reading.operator.name))
