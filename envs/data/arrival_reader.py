"""`swapgym.read_arrivals`."""

import re
from datetime import tzinfo

import numpy as np
import pandas as pd

from ..errors import DataError
from ..utils import fields
from . import zones
from .cells import plain
from .reading import Reading, about, by_hour, hour_index, hour_starts, matching
from .stamps import DAY, HOUR
from .tables import read_table
from .timeline import Timeline
from .unpacking import Source

_COUNT = r"\b(counts?|arrivals|sessions|swaps|visits|vehicles|cars|customers|drivers|demand|anzahl|n)\b"
_UNLIKELY_SILENCE = 30  # arrivals that would be expected in it
_MAX_YEARS = 50


def _count_column(reading: Reading) -> int | None:
    """None for a log, which has a row for each arrival."""
    if reading.timeline.hour_columns:
        return reading.timeline.hour_columns[0]
    sample = reading.table.sample
    named = [i for i in reading.numeric if re.search(_COUNT, plain(reading.names[i]))]
    times = [cell for column in reading.timeline.needed for cell in sample[column]]
    on_a_grid = not any(re.search(r":(?!00|15|30|45)\d\d", cell) for cell in times)
    if not on_a_grid and not named:
        return None
    if len(likely := named or reading.numeric) == 1 and (named or len(reading.names) <= 3):
        return likely[0]
    if likely:
        names = [reading.names[i] for i in (*reading.timeline.stamped, *likely)]
        raise reading.choose("rows that could be arrivals at a time, or counts of them", "column", names)
    return None


def _from_log(reading: Reading, max_silence: float) -> tuple[pd.Series, int]:
    """Whole days, from the first arrival's to the last's, less the days of a silence that is no accident."""
    times = reading.times()
    if not np.nansum(reading.stamps[0].clocks) and len(reading.timeline.needed) == 1:
        raise DataError("its dates have no time of day")
    if np.isnan(times.seconds).any():
        raise DataError(f"it has an arrival at a time that the clocks skip in {times.zone}; check timezone")
    seconds = np.sort(times.seconds)
    if seconds[-1] - seconds[0] > _MAX_YEARS * 366 * DAY:
        first, last = hour_index(seconds[[0, -1]], times).year
        raise DataError(f"its arrivals run from {first} to {last}, past the limit of {_MAX_YEARS} years")
    hours = hour_starts(np.floor(seconds), times)
    grid = np.arange(hours[0] - 2 * DAY, hours[-1] + 2 * DAY, HOUR)
    counts = np.bincount(np.searchsorted(grid, hours), minlength=len(grid))
    days = (grid if times.zone is None else zones.wall_clock(grid, times.zone)) // DAY
    busy = np.unique(days[counts > 0])
    inside = (days >= busy[0]) & (days <= busy[-1])
    following = np.searchsorted(busy, days).clip(max=len(busy) - 1)
    silence = np.where(busy[following] == days, 0, (np.diff(busy, prepend=busy[0]) - 1)[following])
    expected = silence * len(seconds) / len(busy)
    observed = inside & ((silence <= max_silence) | (expected < _UNLIKELY_SILENCE))
    if missing := int((inside & ~observed).sum()):
        reading.notes.append(f"Silences of over {max_silence:g} days count as gaps; see max_silence.")
    return pd.Series(counts[observed], hour_index(grid[observed], times)), missing


def looks_like_arrivals(path: Source, sheet: str | None, encoding: str | None) -> bool:
    with about(path):
        header = plain(" ".join(read_table(path, sheet, encoding).names))
    return bool(re.search(r"arriv|session|swap|\bcounts?\b", header)) and "price" not in header


def read_arrivals(
    path: Source,
    zone: str | None = None,
    column: str | None = None,
    timezone: str | tzinfo | None = None,
    *,
    max_silence: float = 3,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Arrivals in each hour, from a log with a row for each, or from counts by the hour or less.

    The other arguments are those of `read_prices`.

    Args:
        zone: the station, where there are several. "all" pools those of a log.
        column: that of the arrival times in a log, or that of the counts.
        max_silence: in days. A longer silence in a log, in which 30 or more arrivals would be expected, is a
            gap in the records and not a lack of demand.

    Examples:
        >>> import pandas as pd
        >>> import swapgym
        >>> log = pd.DataFrame({"arrival": ["2024-03-18 08:05", "2024-03-18 08:41", "2024-03-18 10:17"]})
        >>> arrivals = swapgym.read_arrivals(log)
        >>> len(arrivals), arrivals.iloc[7:11].tolist()
        (24, [0, 2, 0, 1])
    """
    max_silence = fields.number("max_silence", max_silence, high=np.inf)
    with about(path) as source:
        reading = Reading(path, "--arrivals-", timezone, decimal, sheet=sheet, encoding=encoding)
        if column is None:
            counts, time = _count_column(reading), None
        elif len(found := matching(column, reading.names)) == 1:
            counts, time = (None, found[0]) if found[0] in reading.timeline.stamped else (found[0], None)
        else:
            raise reading.choose(f"no single column {column!r}", "column", reading.names)
        if counts is None:
            reading.use_timeline(Timeline(reading.table, reading.operator, intervals=False, first=time))
        reading.load(counts, dayfirst)
        if zone != "all":
            reading.keep_zone(zone)
        if counts is None:
            hourly, missing = _from_log(reading, max_silence)
        else:
            rows, times = reading.intervals(counts)
            if (rows.value < 0).any():
                raise DataError(
                    f"column {reading.names[counts]!r} has the negative count {rows.value.min():g}"
                )
            hourly, missing = by_hour(rows, times, "sum")
        name = reading.names[reading.timeline.needed[0] if counts is None else counts]
        return reading.finish(
            hourly.rename("arrivals"), source, missing, column=name, rows=len(reading.stamps[0].days)
        )
