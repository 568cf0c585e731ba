"""Which rows are data, as against totals, footers, repeated headers and records with no time."""

import re

import numpy as np
import pandas as pd

from ..errors import DataError
from .cells import MADE, TOTAL, is_summary, match_stamp
from .dates import DAY, HOUR, NO_DATE
from .moments import Moments
from .periods import impossible_periods, is_time_of_day
from .stamps import Stamps
from .tables import FEW, OVERFLOW, ROW, Table

Cells = dict[int, np.ndarray]

_NO_SESSION = re.compile(rf"({TOTAL})\b:?|({MADE})((?<=ed)( at| on)?\b:?|:)", re.IGNORECASE)
_FARTHEST = 25 * 366 * DAY  # of an arrival from the middle of its log


def leave_out(table: Table, cells: Cells, rows: np.ndarray, fault: str, notes: list[str]) -> None:
    """Warn that these impossible rows are left out. Many are an error, since the file is then misread."""
    count, where = int(rows.sum()), table.rows_named(cells, rows)
    if count > max(len(rows) >= 10, min(0.05 * len(rows), max(FEW, 0.01 * len(rows)))):
        raise DataError(f"{fault}. That is too many of its rows to leave out; correct or remove {where}")
    notes.append(f"Left out {where}: {fault}.")


def filled_down(cells: np.ndarray) -> np.ndarray:
    """Merged cells leave their value in the first row alone."""
    blank = cells == ""
    if blank[0] or 2 * blank.sum() <= len(cells):
        return cells
    return cells[np.maximum.accumulate(np.where(blank, 0, np.arange(len(cells))))]


def written_dates(found: Moments, cells: Cells) -> np.ndarray:
    if found.moment.stamp is None:
        year, month, day = (
            np.array([x.removesuffix(".0") for x in cells[i]], object) for i in found.calendar
        )
        return np.where(year == "", "", year + "-" + month + "-" + day)
    dates = cells[found.moment.stamp]
    if found.moment.clock is None:
        return dates
    return np.where(cells[found.moment.clock] == "", dates, filled_down(dates))


def _summaries_among(rows: np.ndarray, cells: Cells, timed: np.ndarray) -> np.ndarray:
    """Those with a word such as "Total" in a cell. One that `timed` rows have too is part of a name."""
    summaries = np.zeros(len(rows), bool)
    for texts in cells.values() if rows.any() else ():
        if words := set(filter(is_summary, texts[rows])):
            summaries |= rows & pd.Series(texts, dtype=object).isin(words - set(texts[timed])).to_numpy()
    return summaries


def _without_a_clock(texts: np.ndarray, cells: Cells, dated: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rows with no time of day in its column: summaries, those with an impossible one, and the others."""
    codes, distinct = pd.factorize(texts)
    timed = dated & np.array([*map(is_time_of_day, distinct)], bool)[codes]
    timed[timed] = ~impossible_periods(texts[timed])
    broken = np.array([bool(re.search(r"\d", text)) for text in distinct], bool)[codes]
    summaries = _summaries_among(dated & ~timed, cells, timed)
    rest = dated & ~timed & ~summaries
    return summaries, rest & broken, rest & ~broken


def _bare_dates(cells: Cells, stamps: Stamps, dated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for dates among stamps that have a time."""
    timed = dated & ~np.isnan(stamps.clocks)
    bare = dated & ~timed & timed.any()
    summaries = _summaries_among(bare, cells, timed)
    return summaries, bare & ~summaries


def _totals_in_a_log(cells: Cells) -> np.ndarray:
    """They may carry the first or the last time. A word that many rows have is a name."""
    totals = np.zeros(len(next(iter(cells.values()))), bool)
    for texts in cells.values():
        codes, distinct = pd.factorize(texts)
        rows = np.array([bool(_NO_SESSION.fullmatch(text.strip())) for text in distinct], bool)[codes]
        totals |= rows if rows.mean() < 0.1 else False
    return totals


def _is_session(cells: Cells, row: int, names: list[str], under_the_table: bool) -> bool:
    """For a row of a log that has no date: whether it is more than a header or a line of text."""
    texts = {column: text for column in cells if (text := cells[column][row].strip())}
    if any(text == names[i] or _NO_SESSION.match(text) for i, text in texts.items()):
        return False
    return bool(texts) and not (under_the_table and list(texts) == [0])


def _impossible_stamps(found: Moments, written: np.ndarray, stamps: Stamps) -> np.ndarray:
    """The rows whose stamp is meant for one and is none, such as the 30th of February."""
    dated, impossible = ~np.isnan(stamps.days), np.zeros(len(written), bool)
    last = len(dated) - 1 - dated[::-1].argmax()
    for row in np.flatnonzero(~dated).tolist():
        text = written[row].strip()
        broken = match_stamp(text) or (row < last and text[:1].isdigit())
        impossible[row] = bool(broken) and text != found.table.names[0] and not is_summary(text)
    if not found.intervals and (real := dated & (stamps.days != NO_DATE)).any():
        far = np.abs(stamps.days - np.median(stamps.days[real])) > _FARTHEST
        impossible |= real & (far | (stamps.clocks >= DAY + HOUR))
    return impossible


def data_rows(
    found: Moments, cells: Cells, written: np.ndarray, stamps: Stamps, notes: list[str]
) -> np.ndarray:
    columns = {column: texts for column, texts in cells.items() if column not in (ROW, OVERFLOW)}
    dated = ~np.isnan(stamps.days)
    last = len(dated) - 1 - dated[::-1].argmax()
    if (impossible := _impossible_stamps(found, written, stamps)).any():
        fault = f"{written[impossible][0].strip()!r:.60} is not a valid date and time"
        leave_out(found.table, cells, impossible, fault, notes)
    untimed = stamps.days == NO_DATE
    if not (dated := dated & ~untimed & ~impossible).any():
        raise DataError("it has no rows with a date")
    if (clock := found.moment.clock) is not None:
        summaries, broken, others = _without_a_clock(columns[clock], columns, dated)
        if broken.any():
            leave_out(
                found.table,
                cells,
                broken,
                f"{columns[clock][broken][0]!r:.40} is not a valid time of day",
                notes,
            )
        dated &= ~broken
    else:
        summaries, others = _bare_dates(columns, stamps, dated)
        if not (found.intervals and (stamps.clocks % DAY == 0).any()):  # some programs write a midnight so
            if others.any() and not found.intervals:
                notes.append(f"{others.sum():,} rows have a date and no time, and count for midnight.")
            others = np.zeros(len(dated), bool)
    if not found.intervals:
        undated = np.isnan(stamps.days) & ~impossible
        for row in np.flatnonzero(undated & ~_summaries_among(undated, columns, dated & ~summaries)).tolist():
            untimed[row] = _is_session(columns, row, found.table.names, under_the_table=row > last)
        if (totals := dated & ~summaries & _totals_in_a_log(columns)).any():
            where = found.table.rows_named(cells, totals)
            notes.append(f"Left out {totals.sum():,} rows that are marked as a total or a footer: {where}.")
        summaries = summaries | totals
    if count := int((untimed | others).sum()):
        where = found.table.rows_named(cells, untimed | others)
        notes.append(f"Left out {count:,} rows that lack a date or a time of day: {where}.")
    if not (dated := dated & ~summaries & ~others).any():
        raise DataError("its dates have no time of day")
    return dated
