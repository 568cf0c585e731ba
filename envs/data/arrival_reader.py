"""Reading arrivals from a log or from counts: `swapgym.read_arrivals`."""

import copy
from datetime import date, tzinfo

import numpy as np
import pandas as pd

from ..errors import ConfigError, DataError
from ..utils import validators
from ..utils.clock import WEEK
from .arrival_logs import ALL, count_by_hour, count_log, open_hours
from .formats.unpacking import Source
from .hourly import aggregate_by_hour, hour_index, sub_hour_rows
from .reading import SeriesReader, naming_source
from .table.cells import find_matches, is_total
from .table_type import count_columns, detect_table_type, log_evidence
from .timestamps.timeline import Times

_RECENT_WEEKS, _NOTABLE_SHIFT, _ENOUGH_ARRIVALS = 8, 1.3, 300


def _time_choices(reading: SeriesReader) -> list[str]:
    time_fields = reading.log_times
    return list(dict.fromkeys(map(time_fields.name, time_fields.fields)))


def _count_column(reading: SeriesReader) -> tuple[int | None, str]:
    """The column of counts, or None for a log, which has a row for each arrival; and the reason."""
    if reading.timeline.hour_columns:
        return reading.timeline.hour_columns[0], "the header runs through the day"
    times = reading.log_times
    named, evidence, seconds = count_columns(reading), log_evidence(reading), times.seconds(times.field)
    if evidence and (not named or times.departure):
        return None, evidence
    if not named and np.nansum(seconds % 900):
        return None, "its times are not on the quarter hour"
    if len(likely := named or reading.numeric) == 1 and (named or len(reading.names) <= 3):
        return likely[0], "its name marks a count" if named else "it is the only column of numbers"
    if not likely:
        return None, "it has times and no counts"
    names = [reading.names[i] for i in likely]
    if len(set(np.diff(seconds[: len(reading.table.head)]))) == 1:  # like clockwork, so no log
        raise reading.choice_error("several columns that could be counts", "column", names)
    what = "rows that could be arrivals at a time, or counts of them"
    raise reading.choice_error(what, "column", [*_time_choices(reading), *names])


def _station_columns(reading: SeriesReader, zone: object) -> list[int]:
    """The columns that `zone` asks for, in a table of counts with a column for each station."""
    sample, names = reading.table.sample, reading.numeric_names
    counts = len(names) > 1 and all(cell.isdigit() for i in reading.numeric for cell in sample[i])
    if zone is None or not counts or reading.labels:
        return []
    if len(count_columns(reading)) == 1 or log_evidence(reading):
        return []
    if str(zone).lower() == ALL:
        return [i for i in reading.numeric if not is_total(reading.names[i])]
    found = find_matches(zone, names)
    return [reading.numeric[found[0]]] if len(found) == 1 else []


def _pick_columns(reading: SeriesReader, zone: object, column: str | None) -> tuple[list[int], int | None]:
    """The columns of counts (none for a log), and the column of arrival times if the user named one."""
    if column is None:
        if stations := _station_columns(reading, zone):
            reading.zone, reading.why["column"] = str(zone), "it has a column for each zone"
            return stations, None
        counts, reading.why["column"] = _count_column(reading)
        return [] if counts is None else [counts], None
    reading.why["column"] = "the option column names it"
    if len(found := reading.columns_named(column)) != 1:
        names = [*_time_choices(reading), *reading.numeric_names]
        raise reading.choice_error(f"no single column {column!r}", "column", names)
    times = reading.log_times
    timed = found[0] in times.calendar or any(found[0] in field for field in times.fields)
    return ([], found[0]) if timed else (found, None)


def _use_arrival_times(reading: SeriesReader, column: int | None) -> None:
    reading.use_timeline(timeline := reading.new_timeline(intervals=False, first=column))
    if (time_fields := timeline.time_fields).undecided:
        names = [time_fields.name(field) for field in (time_fields.field, *time_fields.undecided)]
        raise reading.choice_error("several times in a row, and none is always the earliest", "column", names)


def _by_station(reading: SeriesReader) -> list[SeriesReader]:
    """A reading for each station's rows, without the rows of their total."""
    if not (apart := reading.zone_columns + reading.chargers + reading.sheet):
        return [reading]
    codes = pd.MultiIndex.from_arrays([reading.cells[i] for i in apart]).factorize()[0]
    parts = [copy.copy(reading) for _ in range(codes.max() + 1)]
    for code, part in enumerate(parts):
        part.keep(codes == code)
    return [p for p in parts if not any(is_total(p.cells[i][0]) for i in apart)] or parts


def _add_counts(
    reading: SeriesReader, columns: list[int], pooled: bool, max_silence: float
) -> tuple[pd.Series, int]:
    """Sum the counts by hour over `columns`, and stations if `pooled`. Also returns the missing hours."""
    parts = _by_station(reading) if pooled else [reading]
    frames, all_times = zip(*(part.intervals(i, counts=True) for part in parts for i in columns), strict=True)
    rows, times = pd.concat(frames), all_times[0]
    unknown = hour_index(rows.seconds[rows.value.isna()].to_numpy(), times)
    hourly, missing = aggregate_by_hour(rows, times, "sum")
    sizes = aggregate_by_hour(rows, times, "size")[0]
    usual, reading.sub_hour = sizes.mode().max(), sub_hour_rows(rows, times, "sum")
    if rows.value.min() == 1 and (missing or (sizes < sizes.max()).any()):
        reading.notes.append(
            "It has no zeros, so the times that it leaves out are taken to have had no arrivals."
        )
        if missing:
            times, counts = Times(rows.seconds.to_numpy(), times.zone), rows.value.fillna(0).to_numpy()
            hourly, missing = count_by_hour(times, counts, max_silence, reading.notes)
    elif (short := sizes < usual).any():
        reading.notes.append(
            f"{short.sum():,} hours have fewer than the usual {usual} counts, so their sums may be too low. "
            f"The first is {short.idxmax():%Y-%m-%d %H:%M}."
        )
    if rows.value.min() != 1 and (sizes == len(frames)).sum() >= 24:
        reading.sub_hour = None  # a day or more has only hourly counts, which no part of the hour may get
    kept = ~hourly.index.isin(unknown)
    if rows.value.min() == 0:  # a closed station's rows are zeros
        days = pd.DatetimeIndex(hourly.index).tz_localize(None).to_numpy("datetime64[D]").astype(int)
        kept &= open_hours(days, hourly.to_numpy(), max_silence, reading.notes)
    return hourly[kept], missing + int((~kept).sum())


def _since(hourly: pd.Series, since: date | str) -> pd.Series:
    try:
        first = pd.Timestamp(date.fromisoformat(str(since)[:10]))
    except ValueError:
        raise ConfigError(f"since must be a date such as 2024-05-01, not {since!r:.40}") from None
    if not (kept := pd.DatetimeIndex(hourly.index).tz_localize(None) >= first).any():
        raise DataError(f"it ends on {hourly.index[-1]:%Y-%m-%d}, before since")
    return hourly[kept]


def _note_level_shift(hourly: pd.Series, notes: list[str]) -> None:
    """Warn if the last weeks are much busier or quieter than the whole series, to which a fit is made."""
    recent, mean = hourly.iloc[-_RECENT_WEEKS * WEEK :], hourly.mean()
    low, high = sorted([recent.mean(), mean])
    if high > _NOTABLE_SHIFT * low and high * len(recent) > _ENOUGH_ARRIVALS:
        notes.append(
            f"Its last {_RECENT_WEEKS} weeks have {24 * recent.mean():.1f} arrivals a day, and the whole has "
            f"{24 * mean:.1f}. To fit only the later ones, pass since (--since) with a date."
        )


def looks_like_arrivals(path: Source, sheet: str | None, encoding: str | None) -> bool:
    with naming_source(path):
        return detect_table_type(SeriesReader(path, "--", None, None, sheet, encoding)).name == "arrivals"


def arrivals_in(
    reading: SeriesReader,
    source: str,
    zone: object = None,
    column: str | None = None,
    max_silence: float = 3,
    dayfirst: bool | None = None,
    since: date | str | None = None,
    step_minutes: int = 60,
) -> pd.Series:
    """The arrivals of an opened table. `source` names it; see `read_arrivals` for the rest."""
    max_silence = validators.as_float("max_silence", max_silence, high=np.inf)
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
    if since is not None:
        hourly = _since(hourly, since)
        missing = max((hourly.index[-1] - hourly.index[0]) // pd.Timedelta(hours=1) + 1 - len(hourly), 0)
    _note_level_shift(hourly, reading.notes)
    name = reading.describe_columns(counts or reading.timeline.needed[:1])
    facts = {"column": name, "layout": "counts" if counts else "log", "rows": len(reading.stamps[0].days)}
    return reading.finish(hourly.rename("arrivals"), source, missing, step_minutes, **facts)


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
    since: date | str | None = None,
    step_minutes: int = 60,
) -> pd.Series:
    """Read a file of arrivals. Return a pandas `Series` of the number of arrivals in each hour.

    The file is a log with a row for each arrival, or has counts for intervals of an hour or less. The
    arguments that are not listed here are as for `read_prices`.

    Args:
        zone: the station or the charger to read, if the file has several. "all" pools them.
        column: the name of the column of arrival times, or of counts.
        max_silence: a number of days. A longer period with no arrivals, in which 30 or more would be
            expected, is treated as a closure or as missing data, and is left out.
        since: the first day to keep, such as "2024-05-01". Use it if demand has changed over time.

    Examples:
        >>> import pandas as pd
        >>> import swapgym
        >>> log = pd.DataFrame({"arrival": ["2024-03-18 08:05", "2024-03-18 08:41", "2024-03-18 10:17"]})
        >>> arrivals = swapgym.read_arrivals(log)
        >>> len(arrivals), arrivals.iloc[7:11].tolist()
        (24, [0, 2, 0, 1])
    """
    with naming_source(path) as source:
        reading = SeriesReader(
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
        return arrivals_in(reading, source, zone, column, max_silence, dayfirst, since, step_minutes)
