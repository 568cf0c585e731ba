"""Telling data rows from totals, footers, repeated headers and records with no time."""

import re

import numpy as np
import pandas as pd

from swapgym.envs.errors import DataError

from ..timestamps.choose_timestamp import TimeFields
from ..timestamps.date_order import DAY, HOUR, NO_DATE
from ..timestamps.parse_timestamps import Timestamps
from ..timestamps.periods import impossible_periods, is_time_of_day
from .cells import FILE_CREATED, TOTAL, is_summary, map_cells, match_timestamp
from .text_table import MAX_LISTED_ROWS, OVERFLOW, ROW, Table

Cells = dict[int, np.ndarray]

_NO_SESSION = re.compile(rf"({TOTAL})\b:?|({FILE_CREATED})((?<=ed)( at| on)?\b:?|:)", re.IGNORECASE)
_FARTHEST = 25 * 366 * DAY  # of an arrival from the middle of its log


def leave_out(table: Table, cells: Cells, rows: np.ndarray, fault: str, notes: list[str]) -> None:
    """Note that the invalid rows in the mask `rows` are left out. Many are an error: the file is misread."""
    count, where = int(rows.sum()), table.rows_named(cells, rows)
    if count > max(len(rows) >= 10, min(0.05 * len(rows), max(MAX_LISTED_ROWS, 0.01 * len(rows)))):
        raise DataError(f"{fault}. That is too many of its rows to leave out; correct or remove {where}")
    notes.append(f"Left out {where}: {fault}.")


def forward_fill(cells: np.ndarray) -> np.ndarray:
    """Fill blanks from the cell above if most are blank: merged cells fill only their first row."""
    blank = cells == ""
    if blank[0] or 2 * blank.sum() <= len(cells):
        return cells
    return cells[np.maximum.accumulate(np.where(blank, 0, np.arange(len(cells))))]


def date_cells(time_fields: TimeFields, cells: Cells) -> np.ndarray:
    """The text of each row's date or timestamp, joined if year, month and day have a column each."""
    if time_fields.field.stamp is None:
        year, month, day = (
            np.array([x.removesuffix(".0") for x in cells[i]], object) for i in time_fields.calendar
        )
        return np.where(year == "", "", year + "-" + month + "-" + day)
    dates = cells[time_fields.field.stamp]
    if time_fields.field.clock is None:
        return dates
    return np.where(cells[time_fields.field.clock] == "", dates, forward_fill(dates))


def _summaries_among(rows: np.ndarray, cells: Cells, timed: np.ndarray) -> np.ndarray:
    """The mask of those `rows` with a word such as "Total" that no `timed` row has as part of a name."""
    summaries = np.zeros(len(rows), bool)
    for texts in cells.values() if rows.any() else ():
        if words := set(filter(is_summary, texts[rows])):
            summaries |= rows & pd.Series(texts, dtype=object).isin(words - set(texts[timed])).to_numpy()
    return summaries


def _without_a_clock(texts: np.ndarray, cells: Cells, dated: np.ndarray) -> tuple[np.ndarray, ...]:
    """Masks of the dated rows without a valid time in `texts`: summaries, invalid times, and the rest."""
    timed = dated & map_cells(is_time_of_day, texts, bool)
    timed[timed] = ~impossible_periods(texts[timed])
    broken = map_cells(lambda text: bool(re.search(r"\d", text)), texts, bool)
    summaries = _summaries_among(dated & ~timed, cells, timed)
    rest = dated & ~timed & ~summaries
    return summaries, rest & broken, rest & ~broken


def _bare_dates(cells: Cells, stamps: Timestamps, dated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the rows with only a date among timestamps that have a time: summaries, and the rest."""
    timed = dated & ~np.isnan(stamps.clocks)
    bare = dated & ~timed & timed.any()
    summaries = _summaries_among(bare, cells, timed)
    return summaries, bare & ~summaries


def _totals_in_a_log(cells: Cells) -> np.ndarray:
    """The mask of a log's totals and footers, which may carry a time. A word in many rows is a name."""
    totals = np.zeros(len(next(iter(cells.values()))), bool)
    for texts in cells.values():
        rows = map_cells(lambda text: bool(_NO_SESSION.fullmatch(text.strip())), texts, bool)
        totals |= rows if rows.mean() < 0.1 else False
    return totals


def _is_session(cells: Cells, row: int, names: list[str], under_the_table: bool) -> bool:
    """Whether an undated row of a log is a session, and not a header or a line of text."""
    texts = {column: text for column in cells if (text := cells[column][row].strip())}
    if any(text == names[i] or _NO_SESSION.match(text) for i, text in texts.items()):
        return False
    return bool(texts) and not (under_the_table and list(texts) == [0])


def _invalid_timestamps(time_fields: TimeFields, written: np.ndarray, stamps: Timestamps) -> np.ndarray:
    """The mask of rows whose timestamp is invalid, such as the 30th of February."""
    dated, impossible = ~np.isnan(stamps.days), np.zeros(len(written), bool)
    last = len(dated) - 1 - dated[::-1].argmax()  # the last dated row
    for row in np.flatnonzero(~dated).tolist():
        text = written[row].strip()
        broken = match_timestamp(text) or (row < last and text[:1].isdigit())
        impossible[row] = bool(broken) and text != time_fields.table.names[0] and not is_summary(text)
    if not time_fields.intervals and (real := dated & (stamps.days != NO_DATE)).any():
        far = np.abs(stamps.days - np.median(stamps.days[real])) > _FARTHEST
        impossible |= real & (far | (stamps.clocks >= DAY + HOUR))
    return impossible


def data_rows(
    time_fields: TimeFields, cells: Cells, written: np.ndarray, stamps: Timestamps, notes: list[str]
) -> np.ndarray:
    """The mask of the data rows. Rows that are left out and may have been data are reported in `notes`."""
    columns = {column: texts for column, texts in cells.items() if column not in (ROW, OVERFLOW)}
    dated = ~np.isnan(stamps.days)
    last = len(dated) - 1 - dated[::-1].argmax()  # the last dated row
    if (impossible := _invalid_timestamps(time_fields, written, stamps)).any():
        fault = f"{written[impossible][0].strip()!r:.60} is not a valid date and time"
        leave_out(time_fields.table, cells, impossible, fault, notes)
    untimed = stamps.days == NO_DATE
    if not (dated := dated & ~untimed & ~impossible).any():
        raise DataError("it has no rows with a date")
    if (clock := time_fields.field.clock) is not None:
        summaries, broken, others = _without_a_clock(columns[clock], columns, dated)
        if broken.any():
            fault = f"{columns[clock][broken][0]!r:.40} is not a valid time of day"
            leave_out(time_fields.table, cells, broken, fault, notes)
        dated &= ~broken
    else:
        summaries, others = _bare_dates(columns, stamps, dated)
        # Some programs write a midnight as a bare date.
        if not (time_fields.intervals and (stamps.clocks % DAY == 0).any()):
            if others.any() and not time_fields.intervals:
                notes.append(f"{others.sum():,} rows have a date and no time, and count for midnight.")
            others = np.zeros(len(dated), bool)
    if not time_fields.intervals:
        undated = np.isnan(stamps.days) & ~impossible
        for row in np.flatnonzero(undated & ~_summaries_among(undated, columns, dated & ~summaries)).tolist():
            untimed[row] = _is_session(columns, row, time_fields.table.names, under_the_table=row > last)
        if (totals := dated & ~summaries & _totals_in_a_log(columns)).any():
            where = time_fields.table.rows_named(cells, totals)
            notes.append(f"Left out {totals.sum():,} rows that are marked as a total or a footer: {where}.")
        summaries = summaries | totals
    if count := int((untimed | others).sum()):
        where = time_fields.table.rows_named(cells, untimed | others)
        notes.append(f"Left out {count:,} rows that lack a date or a time of day: {where}.")
    if not (dated := dated & ~summaries & ~others).any():
        raise DataError("its dates have no time of day")
    return dated
