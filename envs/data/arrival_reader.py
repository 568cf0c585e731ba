"""`swapgym.read_arrivals`."""

import copy
import re
from datetime import tzinfo

import numpy as np
import pandas as pd

from ..errors import DataError
from ..utils import fields
from . import zones
from .cells import listed, matching
from .hourly import by_hour, hour_index, hour_starts
from .kinds import count_columns, kind_of, log_sign
from .reading import Reading, about
from .stamps import DAY, HOUR
from .unpacking import Source

ALL = "all"
_UNLIKELY_SILENCE = 30  # arrivals that would be expected in it
_MAX_YEARS = 50


def _time_choices(reading: Reading) -> list[str]:
    found = reading.new_timeline(intervals=False).found
    return list(dict.fromkeys(map(found.name, found.moments)))


def _count_column(reading: Reading) -> tuple[int | None, str]:
    """None for a log, which has a row for each arrival. And the reason."""
    if reading.timeline.hour_columns:
        return reading.timeline.hour_columns[0], "the header runs through the day"
    named, sign, times = (
        count_columns(reading),
        log_sign(reading),
        reading.new_timeline(intervals=False).found,
    )
    if sign and (not named or times.departure):
        return None, sign
    if not named and np.nansum(times.seconds(times.moment) % 900):
        return None, "its times are not on the quarter hour"
    if len(likely := named or reading.numeric) == 1 and (named or len(reading.names) <= 3):
        return likely[0], "its name marks a count" if named else "it is the only column of numbers"
    if likely:
        names = [*_time_choices(reading), *(reading.names[i] for i in likely)]
        raise reading.choose("rows that could be arrivals at a time, or counts of them", "column", names)
    return None, "it has times and no counts"


def _pick_column(reading: Reading, zone: object, column: str | None) -> tuple[int | None, int | None]:
    """That of the counts, or else that of the arrival times if the user named one."""
    numbers = [reading.names[i] for i in reading.numeric]
    if column is None:
        wide = zone not in (None, ALL) and not reading.labels and len(numbers) > 1 and not log_sign(reading)
        if wide and len(found := matching(zone, numbers)) == 1:
            reading.zone, reading.why["column"] = str(zone), "its name holds the zone"
            return reading.numeric[found[0]], None
        counts, reading.why["column"] = _count_column(reading)
        return counts, None
    reading.why["column"] = "the option column names it"
    if len(found := reading.columns_named(column)) != 1:
        raise reading.choose(f"no single column {column!r}", "column", [*_time_choices(reading), *numbers])
    timed = any(found[0] in moment for moment in reading.new_timeline(intervals=False).found.moments)
    return (None, found[0]) if timed or found[0] in reading.timeline.found.calendar else (found[0], None)


def _use_arrival_times(reading: Reading, column: int | None) -> None:
    reading.use_timeline(timeline := reading.new_timeline(intervals=False, first=column))
    if (found := timeline.found).undecided:
        names = [found.name(moment) for moment in (found.moment, *found.undecided)]
        raise reading.choose("several times in a row, and none is always the earliest", "column", names)


def _from_counts(reading: Reading, column: int, pooled: bool) -> tuple[pd.Series, int]:
    parts, apart = [reading], reading.zone_columns + reading.chargers + reading.sheet
    if pooled and apart:
        codes = pd.MultiIndex.from_arrays([reading.cells[i] for i in apart]).factorize()[0]
        parts = [copy.copy(reading) for _ in range(codes.max() + 1)]
        for code, part in enumerate(parts):
            part.keep(codes == code)
        totals = [p for p in parts if any(re.fullmatch("(?i)total|all|sum", p.cells[i][0]) for i in apart)]
        parts = [part for part in parts if part not in totals] or parts
    found = [part.intervals(column) for part in parts]
    rows = pd.concat([rows for rows, _ in found])
    if (rows.value < 0).any():
        raise DataError(f"column {reading.names[column]!r} has the negative count {rows.value.min():g}")
    return by_hour(rows, found[0][1], "sum")


def _from_log(reading: Reading, max_silence: float) -> tuple[pd.Series, int]:
    """Whole days, from the first arrival's to the last's, less the days of a silence that is no accident."""
    times = reading.times()
    if not np.nansum(reading.stamps[0].clocks) and len(reading.timeline.needed) == 1:
        raise DataError("its dates have no time of day")
    if np.isnan(times.seconds).any():
        clock, advice = reading.timeline.written_in, reading.timeline.other_clock
        raise DataError(f"it has an arrival at a time that the clocks skip in {clock}; {advice}")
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
        reading.notes.append(
            f"Silences of over {max_silence:g} days count as gaps; see max_silence (--max-silence)."
        )
    return pd.Series(counts[observed], hour_index(grid[observed], times)), missing


def _note_pooled_sheets(reading: Reading) -> None:
    """Sheets for months follow each other, and sheets for stations cover the same days."""
    days = pd.Series(reading.stamps[0].days).groupby(reading.cells[reading.sheet[0]]).agg(["min", "max"])
    days = days.sort_values("min").to_numpy()
    if (days[1:, 0] < days[:-1, 1]).any():
        choices = [ALL, *reading.values_of(reading.sheet[0])]
        reading.notes.append(
            f"Its sheets cover the same days, and are pooled. "
            f"Pass zone ({reading.flag}zone) with one of: {listed(choices)}."
        )


def looks_like_arrivals(path: Source, sheet: str | None, encoding: str | None) -> bool:
    with about(path):
        return kind_of(Reading(path, "--", None, None, sheet, encoding)).name == "arrivals"


def arrivals_in(
    reading: Reading,
    source: str,
    zone: object = None,
    column: str | None = None,
    max_silence: float = 3,
    dayfirst: bool | None = None,
) -> pd.Series:
    max_silence = fields.number("max_silence", max_silence, high=np.inf)
    counts, time = _pick_column(reading, zone, column)
    if counts is None:
        _use_arrival_times(reading, time)
    reading.load(counts, dayfirst)
    pooled = str(zone).lower() == ALL
    if not pooled and reading.zone is None:
        reading.keep_zone(zone, pooling=[ALL])
    if counts is None:
        if zone is None and reading.sheet:
            _note_pooled_sheets(reading)
        hourly, missing = _from_log(reading, max_silence)
    else:
        hourly, missing = _from_counts(reading, counts, pooled)
    name = reading.names[reading.timeline.needed[0] if counts is None else counts]
    name = "a column for each hour" if reading.timeline.hour_columns else name
    facts = {
        "column": name,
        "layout": "log" if counts is None else "counts",
        "rows": len(reading.stamps[0].days),
    }
    if counts is None:
        reading.why["layout"] = reading.why.pop("column")
    return reading.finish(hourly.rename("arrivals"), source, missing, **facts)


def read_arrivals(
    path: Source,
    zone: str | None = None,
    column: str | None = None,
    timezone: str | tzinfo | None = None,
    *,
    file_timezone: str | tzinfo | None = None,
    max_silence: float = 3,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Arrivals in each hour, from a log with a row for each, or from counts by the hour or less.

    The other arguments are those of `read_prices`.

    Args:
        zone: the station or the charger, where there are several. "all" pools them.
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
    with about(path) as source:
        reading = Reading(
            path, "--arrivals-", timezone, decimal, sheet, encoding, file_timezone=file_timezone, zone=zone
        )
        return arrivals_in(reading, source, zone, column, max_silence, dayfirst)
