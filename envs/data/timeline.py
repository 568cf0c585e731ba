"""Which columns say when a row applies, and the instants that they give."""

import re
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from . import zones
from .cells import DAY_NUMBER, EPOCH, STAMP, TIME_NAME, is_stamp, plain, squeezed
from .operators import Operator
from .stamps import DAY, HOUR, Stamps, clock_seconds, parse_stamps
from .tables import HOUR_NAME, Table

_START = r"start|begin|\bfrom\b|\bvon\b|anfang|debut|arriv|\bconnect|plug ?in|ankunft"
_END = r"end(e|ing|time|date)?\b|\bto\b|\bbis\b|\bhe\b|\bfin\b|until"
_ASIDE = r"updat|creat|publi|modif|export|depart|disconn|done|stop|intraday|duration|stay"
_HOUR = r"h(ou)?rs?\b|hourend|\bhe\b|time|stunde|zeit|\bh?ora\b|heure|period|interval|\bmtu\b|\buur\b"
_UTC = r"(utc|gmt)(?! ?[+-])"


class Times(NamedTuple):
    seconds: np.ndarray  # since 1970, of a moment inside each row's interval; NaN for a time that was skipped
    zone: tzinfo | None  # None if they are clock times in an unknown zone


class Timeline:
    """Attributes:
    columns: those that hold times or parts of them, whether they are used or not.
    needed: those to load for `read`.
    hour_columns: in a table with a column for each hour, those columns.
    """

    def __init__(self, table: Table, operator: Operator, intervals: bool, first: int | None = None) -> None:
        self.table, self.operator, self.intervals, self.notes = table, operator, intervals, list[str]()
        self._names = names = [plain(name) for name in table.names]
        self.stamped = [i for i, cells in enumerate(table.sample) if self._holds_stamps(names[i], cells)]
        usable = [i for i in self.stamped if not re.search(_ASIDE, names[i])] or self.stamped
        best = min(map(self._rank, usable), default=0)
        self._stamps = [first] if first is not None else [i for i in usable if self._rank(i) == best][:3]
        self._calendar = [] if self._stamps else self._calendar_columns()
        others = [i for i in range(len(names)) if i not in self.stamped + self._calendar and table.sample[i]]
        hourly = [i for i in others if HOUR_NAME.match(names[i])]
        self.hour_columns = hourly if len(hourly) >= 23 else []
        others = [i for i in others if i not in self.hour_columns]
        clocks = sorted(filter(self._holds_clocks, others), key=lambda i: (self._is_part(i), self._rank(i)))
        self._clock = clocks[0] if clocks and not (self._stamps and self._timed(self._stamps[0])) else None
        self._part = next((i for i in clocks[1:] if self._is_part(i) and self._clock is not None), None)
        self._flag = next((i for i in others if re.search("repeated|dst", names[i])), None)
        used = (*self._stamps, *self._calendar, self._clock, self._part, self._flag)
        self.needed = [column for column in used if column is not None]
        self.columns = {*self.needed, *self.stamped, *(i for i in clocks if re.search(_HOUR, names[i]))}

    @staticmethod
    def _holds_stamps(name: str, cells: list[str]) -> bool:
        if re.search(r"\b(id|ptid)\b", name):
            return False
        found = [is_stamp(cell) or bool(TIME_NAME.search(name) and DAY_NUMBER.match(cell)) for cell in cells]
        return sum(found) > len(cells) / 2

    def _rank(self, column: int) -> int:
        """Starts come before times that do not say what they are, and those before ends."""
        name = self._names[column]
        return 0 if re.search(_START, name) else 2 if re.search(_END, name) else 1

    def _timed(self, column: int) -> bool:
        matches = ((STAMP.match(cell), cell) for cell in self.table.sample[column])
        return any(
            clock_seconds(found[2] or "") > 0
            if found
            else EPOCH.match(cell) or re.search(r"[.,]0*[1-9]", cell)
            for found, cell in matches
        )

    def _is_part(self, column: int) -> bool:
        """Whether it counts minutes, or intervals within an hour."""
        cells, name = self.table.sample[column], self._names[column]
        small = all(cell.isdigit() and int(cell) <= 12 for cell in cells)
        return name in ("minute", "min") or (small and bool(re.search("interval|quarter", name)))

    def _holds_clocks(self, column: int) -> bool:
        cells, name = self.table.sample[column], self._names[column]
        if re.search(f"{_ASIDE}|price|count", name):
            return False
        if all(re.fullmatch(r"\d{1,4}(\.0+(e.*)?)?[abxABX*]?", cell) for cell in cells):
            after_date = column - 1 in self.stamped + self._calendar and column + 1 < len(self._names)
            return bool(re.search(f"{_HOUR}|^minute$", name) or (after_date and not self.table.has_header))
        written = all(re.search(r"\d[:h]|\d\s*[-\u2013]\s*\d|[ap]m|^h", cell.lower()) for cell in cells)
        valid = np.isfinite([clock_seconds(cell) for cell in cells]).mean() > 0.9
        return bool(valid and (written or re.search(_HOUR, name)))

    def _calendar_columns(self) -> list[int]:
        row = self.table.first_row
        for i in range(len(row)):
            if re.fullmatch(r"(19|20)\d\d;\d\d?;\d\d?", ";".join(row[i : i + 3])):
                return [i, i + 2, i + 1] if self._names[i + 1] == "day" else [i, i + 1, i + 2]
        return []

    def _dates(self, cells: dict[int, np.ndarray], column: int | None) -> np.ndarray:
        if column is not None:
            return cells[column]
        if self._calendar:
            year, month, day = (cells[i] for i in self._calendar)
            return year + "-" + month + "-" + day
        titled = [word for word in self.table.title.split() if STAMP.match(word)]
        if not titled:
            raise DataError("it has no column of dates")
        return np.full(len(next(iter(cells.values()))), titled[0], object)

    def parse(self, cells: dict[int, np.ndarray], dayfirst: bool | None) -> tuple[np.ndarray, list[Stamps]]:
        """Which rows are data, as against totals, footers and repeated headers, and their stamps."""
        dayfirst = self.operator.dayfirst if dayfirst is None else dayfirst
        written = [self._dates(cells, column) for column in self._stamps or [None]]  # type: ignore[list-item]
        stamps = [parse_stamps(written[0], dayfirst)]
        if len(written) > 1 and not np.nansum(
            np.abs(stamps[0].offsets)
        ):  # else they say all there is to know
            stamps += [parse_stamps(texts, dayfirst) for texts in written[1:]]
        dated = ~np.isnan(stamps[0].days)
        last = len(dated) - 1 - dated[::-1].argmax()
        for row in np.flatnonzero(~dated):
            text = written[0][row].strip()
            if (STAMP.match(text) or (row < last and text[:1].isdigit())) and text != self.table.names[0]:
                raise DataError(f"{text!r:.60} is not a valid date and time")
        if not dated.any():
            raise DataError("it has no rows with a date")
        return dated, stamps

    def _ends(self, column: int | None, clocks: np.ndarray, moments: np.ndarray) -> bool:
        name = "" if column is None else self._names[column]
        if not self.intervals or re.search(_START, name):
            return False
        if self.operator.ending or re.search(_END, name) or (clocks.max() >= DAY and clocks.min() > 0):
            return True
        step = np.diff(np.unique(moments)[:50]).min(initial=HOUR)
        if step < HOUR and moments.min() % DAY == step and moments.max() % DAY == 0:
            self.notes.append(
                "Its times run from just after one midnight to another, so they are interval ends."
            )
            return True
        return False

    def _from_clock_column(
        self, texts: np.ndarray, name: str, days: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Seconds into the day, and whether they are counted from midnight rather than read off a clock."""
        codes, cells = pd.factorize(texts)
        digits = [re.fullmatch(r"\s*(?:he?\s?)?(\d{1,3})(?:\.0+)?[abx*]?\s*", cell.lower()) for cell in cells]
        if not all(digits):
            clocks = np.array([clock_seconds(cell) for cell in cells], float)
            if np.isnan(clocks).any():
                raise DataError(f"{cells[np.isnan(clocks).argmax()]!r:.40} is not a valid time of day")
            clocks = clocks[codes]
            return clocks - self._ends(self._clock, clocks, days + clocks), np.zeros(len(days), bool)
        numbers = np.array([int(found[1]) for found in digits if found])[codes]
        per_hour = next((n for n in (1, 2, 4, 12) if numbers.max() <= 25 * n), 12)
        if numbers.min() > 0 and numbers.max() < 24 and not re.search(f"{_START}|{_END}|period", name):
            raise DataError(
                f"hours from 1 could be starts or ends; rename {name!r} to 'hour ending' or 'hour start'"
            )
        if numbers.min() > 0 and (numbers.max() >= 24 or not re.search(_START, name)):
            numbers = numbers - 1
        top = pd.Series(numbers).groupby(days).transform("max").to_numpy() + 1
        counted = (top == 25 * per_hour) | ((top == 23 * per_hour) & zones.could_change(days, (3, 4, 9, 10)))
        return numbers * (HOUR / per_hour), counted

    def read(self, cells: dict[int, np.ndarray], stamps: list[Stamps], zone: tzinfo | None) -> Times:
        """For the rows of one series. `zone` is the user's."""
        names = [self.table.names[i] for i in self._stamps] or [""]
        zone = zone or (zones.zone_named(self.operator.timezone) if self.operator.timezone else None)
        zone = zone or zones.zone_in(" ".join(self.table.names[i] for i in self.columns))
        days, clocks, counted = stamps[0].days, np.nan_to_num(stamps[0].clocks), np.zeros(1, bool)
        if self.hour_columns or self._clock is not None:
            name = "hour" if self.hour_columns else self._names[self._clock or 0]
            clocks, counted = self._from_clock_column(
                cells[-1 if self.hour_columns else self._clock or 0], name, days
            )
            if self._part is not None:  # only to tell the rows of an hour apart
                clocks = clocks // HOUR * HOUR + pd.to_numeric(cells[self._part], errors="coerce") % 60 * 60
            walls, names = [days + clocks], [f"{names[0]} {name}"]
        else:
            ends = self._ends(self._stamps[0] if self._stamps else None, clocks, days + clocks)
            walls = [part.days + np.nan_to_num(part.clocks) - ends for part in stamps]
        for i, (name, wall) in enumerate(zip(names, walls, strict=False)):
            in_utc = re.search(_UTC, name.lower()) and not zones.zone_in(name)
            offsets = np.nan_to_num(stamps[i].offsets) if in_utc else stamps[i].offsets
            if np.isfinite(offsets + wall).all():
                local = [other for j, other in enumerate(walls) if j != i and np.isfinite(other).all()]
                return self._absolute(wall - offsets, [wall, *local], zone)
        if zone is None:
            shift = np.where(pd.Series(clocks).groupby(days).transform("max") >= DAY, -HOUR, HOUR)
            return Times(walls[0] + np.where(counted & (clocks >= 2.5 * HOUR - shift / 2), shift, 0), None)
        midnights = zones.localise(days, zone, np.zeros(1, bool)) if counted.any() else days
        return Times(np.where(counted, midnights + clocks, self._local(cells, walls[0], zone)), zone)

    def _absolute(self, instants: np.ndarray, walls: list[np.ndarray], zone: tzinfo | None) -> Times:
        for offsets in (wall - instants for wall in walls):
            if zone is None and offsets.any() and np.abs(offsets).max() <= 14 * HOUR:
                zone = zones.zone_with(instants, offsets)
        if zone is None:
            self.notes.append("Its hours are by UTC. For a station's own clock, pass timezone (--timezone).")
        return Times(instants, zone or UTC)

    def _local(self, cells: dict[int, np.ndarray], walls: np.ndarray, zone: tzinfo) -> np.ndarray:
        """A repeated hour is told by its flag, or else by the order of the rows."""
        second = pd.Series(walls).duplicated(keep="last" if walls[0] > walls[-1] else "first").to_numpy()
        if self._flag is not None and "repeated" in squeezed(self._names[self._flag]).replace(
            "dstflag", "repeated"
        ):
            second = np.isin(cells[self._flag], ("Y", "y", "True", "TRUE", "true", "1"))
        instants = zones.localise(walls, zone, second)
        ending = (
            np.isnan(instants) & (walls % 60 == 59) & self.intervals
        )  # the end of the hour before the jump
        if ending.any() and not np.isin(walls[ending] - HOUR, walls).any():
            instants[ending] = zones.localise(walls[ending] - HOUR, zone, np.zeros(1, bool))
        return instants
