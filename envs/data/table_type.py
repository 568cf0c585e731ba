"""Detecting whether a table holds prices, counts of arrivals, or a log with a row for each arrival."""

import re
from typing import NamedTuple

import numpy as np

from .price_units import is_rate
from .reading import SeriesReader
from .table.cells import ARRIVAL, LOG_NAME, PRICE
from .table.column_names import has_word
from .timestamps.choose_timestamp import TimeFields
from .timestamps.parse_timestamps import distance_to_grid
from .timestamps.time_columns import END_RANK

_WHOLESALE = "lb?mps?|rrp|spot|smp|mcp|spp|pun"
_PRICE = f"{PRICE}|tariff|dollars|{_WHOLESALE}"
_COUNT = r"counts?|arrivals|sessions|swaps|visits|vehicles|cars|customers|drivers|demand|anzahl|n\b"
_GRID = 300  # seconds; every market's intervals are multiples of it


class TableType(NamedTuple):
    name: str  # "prices" or "arrivals"
    why: str
    sure: bool = True


def looks_like_price(name: str) -> bool:
    return has_word(name, _PRICE) or bool(re.search(r"[$\u20ac]", name)) or is_rate(name)


def count_columns(reading: SeriesReader) -> list[int]:
    return [i for i in reading.numeric if has_word(reading.names[i], _COUNT)]


def _are_irregular(times: TimeFields) -> bool:
    """Whether the rows' times are irregular. A meter read seconds late, or every minute, is regular."""
    seconds = times.seconds(times.field)
    late = distance_to_grid(seconds[~np.isnan(seconds)], _GRID)
    steps = np.round(np.diff(np.unique(seconds[: len(times.table.head)])) / 60)
    usual = np.unique_counts(steps[steps > 0]).counts.max(initial=0)
    return bool(len(late) and (late > 20).mean() > 0.4 and (len(steps) < 6 or usual < 0.8 * len(steps)))


def log_evidence(reading: SeriesReader) -> str | None:
    """The evidence that the rows are single arrivals, as a clause for messages, or None."""
    if reading.timeline.hour_columns:
        return None
    times = reading.log_times
    if _are_irregular(times):
        return "its rows are at irregular times"
    if times.departure:
        stays = times.gaps(times.field, times.departure)
        varied = np.unique_counts(stays).counts.max() < len(stays) / 2
        if varied and times.rank(times.departure) == END_RANK:
            return "its rows end after stays of different lengths"
    return None


def detect_table_type(reading: SeriesReader) -> TableType:
    """Guess from a table's times, names and values whether it holds prices or arrivals."""
    if evidence := log_evidence(reading):
        return TableType("arrivals", evidence)
    priced = next(filter(looks_like_price, reading.numeric_names), None)
    telling = [name for name in reading.names if has_word(name, LOG_NAME)]
    if priced:  # markets have sessions too
        wholesale = is_rate(priced) or has_word(priced, _WHOLESALE)
        telling = [name for name in telling if not wholesale or has_word(name, ARRIVAL)]
    if telling:
        return TableType("arrivals", f"it has the column {telling[0]!r}", sure=not priced)
    if priced:
        return TableType("prices", f"its rows are at regular times, and {priced!r} is a price")
    if counts := [i for i in count_columns(reading) if not has_word(reading.names[i], "demand")]:
        return TableType("arrivals", f"{reading.names[counts[0]]!r} is a count")
    if not reading.numeric and not reading.timeline.hour_columns:
        return TableType("arrivals", "it has times and no values")
    columns = reading.timeline.hour_columns or reading.numeric
    cells = {cell for column in columns for cell in reading.table.sample[column]}
    if all(map(str.isdigit, cells)) and cells & {"0", "1"} and not reading.operator.name:
        return TableType("arrivals", "its values are whole numbers that go down to 0 or 1", sure=False)
    return TableType("prices", "its rows are at regular times", sure=bool(reading.operator.name))
