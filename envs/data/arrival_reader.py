"""`swapgym.read_arrivals`."""

import copy
from datetime import tzinfo

import numpy as np
import pandas as pd

from ..utils import fields
from .cells import is_total, matching
from .hourly import by_hour, hour_index
from .kinds import count_columns, kind_of, log_sign
from .logs import ALL, count_log, tally
from .reading import Reading, about
from .timeline import Times
from .unpacking import Source


def _time_choices(reading: Reading) -> list[str]:
    found = reading.log_times
    return list(dict.fromkeys(map(found.name, found.moments)))


def _count_column(reading: Reading) -> tuple[int | None, str]:
    """None for a log, which has a row for each arrival. And the reason."""
    if reading.timeline.hour_columns:
        return reading.timeline.hour_columns[0], "the header runs through the day"
    times = reading.log_times
    named, sign, seconds = count_columns(reading), log_sign(reading), times.seconds(times.moment)
    if sign and (not named or times.departure):
        return None, sign
    if not named and np.nansum(seconds % 900):
        return None, "its times are not on the quarter hour"
    if len(likely := named or reading.numeric) == 1 and (named or len(reading.names) <= 3):
        return likely[0], "its name marks a count" if named else "it is the only column of numbers"
    if not likely:
        return None, "it has times and no counts"
    names = [reading.names[i] for i in likely]
    if len(set(np.diff(seconds[: len(reading.table.head)]))) == 1:  # like clockwork, so no log
        raise reading.choose("several columns that could be counts", "column", names)
    what = "rows that could be arrivals at a time, or counts of them"
    raise reading.choose(what, "column", [*_time_choices(reading), *names])


def _station_columns(reading: Reading, zone: object) -> list[int]:
    """In counts with a column for each station, those that `zone` asks for."""
    sample, names = reading.table.sample, [reading.names[i] for i in reading.numeric]
    counts = len(names) > 1 and all(cell.isdigit() for i in reading.numeric for cell in sample[i])
    if zone is None or not counts or reading.labels or len(count_columns(reading)) == 1 or log_sign(reading):
        return []
    if str(zone).lower() == ALL:
        return [i for i in reading.numeric if not is_total(reading.names[i])]
    found = matching(zone, names)
    return [reading.numeric[found[0]]] if len(found) == 1 else []


def _pick_columns(reading: Reading, zone: object, column: str | None) -> tuple[list[int], int | None]:
    """Those of the counts, or else that of the arrival times if the user named one."""
    if column is None:
        if stations := _station_columns(reading, zone):
            reading.zone, reading.why["column"] = str(zone), "it has a column for each zone"
            return stations, None
        counts, reading.why["column"] = _count_column(reading)
        return [] if counts is None else [counts], None
    reading.why["column"] = "the option column names it"
    if len(found := reading.columns_named(column)) != 1:
        names = [*_time_choices(reading), *(reading.names[i] for i in reading.numeric)]
        raise reading.choose(f"no single column {column!r}", "column", names)
    times = reading.log_times
    timed = found[0] in times.calendar or any(found[0] in moment for moment in times.moments)
    return ([], found[0]) if timed else (found, None)


def _use_arrival_times(reading: Reading, column: int | None) -> None:
    reading.use_timeline(timeline := reading.new_timeline(intervals=False, first=column))
    if (found := timeline.found).undecided:
        names = [found.name(moment) for moment in (found.moment, *found.undecided)]
        raise reading.choose("several times in a row, and none is always the earliest", "column", names)


def _by_station(reading: Reading) -> list[Reading]:
    """Each station's rows, without those of their total."""
    if not (apart := reading.zone_columns + reading.chargers + reading.sheet):
        return [reading]
    codes = pd.MultiIndex.from_arrays([reading.cells[i] for i in apart]).factorize()[0]
    parts = [copy.copy(reading) for _ in range(codes.max() + 1)]
    for code, part in enumerate(parts):
        part.keep(codes == code)
    return [p for p in parts if not any(is_total(p.cells[i][0]) for i in apart)] or parts


def _add_counts(
    reading: Reading, columns: list[int], pooled: bool, max_silence: float
) -> tuple[pd.Series, int]:
    parts = _by_station(reading) if pooled else [reading]
    found = [part.intervals(i, counts=True) for part in parts for i in columns]
    rows, times = pd.concat([rows for rows, _ in found]), found[0][1]
    unknown = hour_index(rows.seconds[rows.value.isna()].to_numpy(), times)
    hourly, missing = by_hour(rows, times, "sum")
    sizes = by_hour(rows, times, "size")[0]
    usual = sizes.mode().max()
    if rows.value.min() == 1 and (missing or (sizes < sizes.max()).any()):
        reading.notes.append(
            "It has no zeros, so the times that it leaves out are taken to have had no arrivals."
        )
        if missing:
            counts = rows.value.fillna(0).to_numpy()
            hourly, missing = tally(
                Times(rows.seconds.to_numpy(), times.zone), counts, max_silence, reading.notes
            )
    elif (short := sizes < usual).any():
        reading.notes.append(
            f"{short.sum():,} hours have fewer than the usual {usual} counts, so their sums may be too low. "
            f"The first is {short.idxmax():%Y-%m-%d %H:%M}."
        )
    dropped = hourly.index.isin(unknown)
    return hourly[~dropped], missing + int(dropped.sum())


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
    counts, time = _pick_columns(reading, zone, column)
    if not counts:
        _use_arrival_times(reading, time)
        reading.why["layout"] = reading.why.pop("column")
    reading.load(next(iter(counts), None), dayfirst, counts)
    pooled = str(zone).lower() == ALL
    if not pooled and reading.zone is None:
        reading.keep_zone(zone, pooling=[ALL])
    if counts:
        hourly, missing = _add_counts(reading, counts, pooled, max_silence)
    else:
        hourly, missing = count_log(reading, zone, max_silence)
    name = " + ".join(reading.names[i] for i in counts or reading.timeline.needed[:1])
    facts = {
        "column": "a column for each hour" if reading.timeline.hour_columns else name,
        "layout": "counts" if counts else "log",
        "rows": len(reading.stamps[0].days),
    }
    return reading.finish(hourly.rename("arrivals"), source, missing, **facts)


def read_arrivals(
    path: Source,
    zone: str | None = None,
    column: str | None = None,
    timezone: str | tzinfo | None = None,
    *,
    file_timezone: str | tzinfo | None = None,
    stamps: str | None = None,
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
            path,
            "--arrivals-",
            timezone,
            decimal,
            sheet,
            encoding,
            file_timezone=file_timezone,
            zone=zone,
            stamps=stamps,
        )
        return arrivals_in(reading, source, zone, column, max_silence, dayfirst)
