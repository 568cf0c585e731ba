"""The instants that a table's rows apply to, and the clock that they are written in."""

import re
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from . import periods, zones
from .cells import squeezed
from .data_rows import data_rows, written_dates
from .dates import unswapped
from .moments import Moments
from .operators import Operator
from .stamps import DAY, HOUR, Stamps, offset_seconds, parse_stamps
from .tables import Table
from .time_columns import END, START

_ALL_IN_UTC = re.compile(r"(times( are)?( in)?|time ?zone)\W*(utc|gmt)\b(?! ?[+-])", re.IGNORECASE)
HOURS_ACROSS = -1  # the key of the times of day, once a row of hours has become a row for each


class Times(NamedTuple):
    seconds: np.ndarray  # since 1970, of a moment inside each row's interval; NaN for a time that was skipped
    zone: tzinfo | None  # None if they are clock times in an unknown zone


class Timeline:
    """Args:
        flag: what the command line puts before this reader's own options.
        file_zone: the clock that the user says the file is written in.

    Attributes:
        columns: those that hold times or parts of them, whether they are used or not.
        needed: those to load for `read`.
        hour_columns: in a table with a column for each hour, those columns.
        written_in, why_clock: after `read`, the file's clock if it is known, and how it is known.
    """

    def __init__(
        self,
        table: Table,
        operator: Operator,
        intervals: bool,
        first: int | None = None,
        *,
        flag: str = "--",
        file_zone: tzinfo | None = None,
    ) -> None:
        self.table, self.operator, self.intervals, self._file_zone = table, operator, intervals, file_zone
        self.found = found = Moments(table, intervals, first, operator.ending)
        self.notes = [note.replace("{column}", f"column ({flag}column)") for note in found.notes]
        self.other_clock = f"if it is written in another clock, pass file_timezone ({flag}file-timezone)"
        self.stamped, self.hour_columns, self._names = found.stamped, list(found.hours), found.names
        self._stamps = [column for column in (found.moment.stamp, *found.twins) if column is not None]
        self._clock = HOURS_ACROSS if found.hours else found.moment.clock
        used = (*self._stamps, *found.calendar, found.moment.clock, found.part, found.flag, found.zone_column)
        self.needed = [column for column in used if column is not None]
        self.columns = {*self.needed, *self.stamped, *found.named_clocks()}
        self.written_in: str | None = None
        self.why_clock = ""

    def parse(self, cells: dict[int, np.ndarray], dayfirst: bool | None) -> tuple[np.ndarray, list[Stamps]]:
        """Which rows are data, as against totals, footers and repeated headers, and their stamps."""
        dayfirst = self.operator.dayfirst if dayfirst is None else dayfirst
        written = written_dates(self.found, cells)
        stamps = [parse_stamps(written, dayfirst, self.notes)]
        if not np.nansum(np.abs(stamps[0].offsets)):  # else they say all there is to know
            stamps += [parse_stamps(cells[column], dayfirst) for column in self._stamps[1:]]
        if self.found.zone_column is not None and np.isnan(stamps[0].offsets).all():
            codes, names = pd.factorize(cells[self.found.zone_column])
            stamps[0] = stamps[0]._replace(offsets=np.array([*map(offset_seconds, names)])[codes])
        dated = data_rows(self.found, cells, written, stamps[0], self.notes)
        for i, part in enumerate(stamps):
            stamps[i] = part._replace(
                days=unswapped(np.where(dated, part.days, np.nan), [] if i else self.notes)
            )
        return dated, stamps

    def _ends(self, column: int | None, clocks: np.ndarray, moments: np.ndarray) -> bool:
        name = "" if column in (None, HOURS_ACROSS) else self._names[column or 0]
        if not self.intervals or re.search(START, name):
            return False
        if self.operator.ending or re.search(END, name) or (clocks.max() >= DAY and clocks.min() > 0):
            return True
        step = np.diff(np.unique(moments)[:50]).min(initial=HOUR)
        if step < HOUR and moments.min() % DAY == step and moments.max() % DAY == 0:
            self.notes.append(
                "Its times run from just after one midnight to another, so they are interval ends."
            )
            return True
        return False

    def _from_clock_column(
        self, texts: np.ndarray, days: np.ndarray, filled: np.ndarray, zone: tzinfo | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Seconds into the day, and whether they are counted from midnight rather than read off a clock."""
        if (numbers := periods.period_numbers(texts)) is None:
            clocks = periods.clock_times(texts)
            clocks = periods.closing_midnights(clocks, days) if self.intervals else clocks
            return clocks - self._ends(self._clock, clocks, days + clocks), np.zeros(len(days), bool)
        name = "hour" if self.hour_columns else self._names[self._clock or 0]
        first, last = numbers.min(), numbers.max()
        per_hour = next(n for n in periods.PER_HOUR if last <= 25 * n)
        a_whole_day = last > 23 * per_hour or (
            last == 23 * per_hour and (first == 0 or zones.could_be_short(days).all())
        )
        from_one = first > 0 and (last >= 24 or a_whole_day or not re.search(START, name))
        if not self.intervals and last < 24:
            return numbers * float(HOUR), np.zeros(1, bool)  # a log's hours are the clock's
        if first > 0 and not a_whole_day and per_hour == 1 and not re.search(f"{START}|{END}|period", name):
            raise DataError(
                f"its hours run from {first} to {last}, and could be starts or ends; "
                "head their column 'hour ending' or 'hour start'"
            )
        if not a_whole_day and not re.search(r"h(ou)?r|\bhe\b|stunde|ora\b|heure", name):
            self.notes.append(
                f"No day is complete, so its periods are taken to last {60 // per_hour} minutes."
            )
        numbers = numbers - from_one
        counted = periods.counted_from_midnight(numbers, per_hour, days, filled, zone, self.other_clock)
        return numbers * (HOUR / per_hour), counted

    def _own_clock(self) -> tuple[tzinfo | None, str]:
        """That of stamps without an offset, and how it is known."""
        if self._file_zone:
            return self._file_zone, "the option file_timezone says so"
        headers = [self.table.names[i] for i in (*self.needed, *sorted(self.columns))]
        if self.operator.timezone:
            return zones.zone_named(self.operator.timezone), f"{self.operator.name} writes its files in it"
        if zone := next(filter(None, map(zones.zone_in, headers)), None):
            return zone, "the header says so"
        if _ALL_IN_UTC.search(self.table.title) or str(self._zone_in_cells()).upper() in ("UTC", "GMT"):
            return UTC, "the file says so"
        return None, "the file does not say, so its times are taken as they stand"

    def _zone_in_cells(self) -> tzinfo | None:
        for name, cells in zip(self._names, self.table.sample, strict=True):
            if re.search(r"time ?zone|^tz$", name) and len(set(cells)) == 1 and zones.is_known(cells[0]):
                return zones.zone_named(cells[0])
        return None

    def read(
        self,
        cells: dict[int, np.ndarray],
        stamps: list[Stamps],
        zone: tzinfo | None,
        filled: np.ndarray | None = None,
    ) -> Times:
        """For the rows of one series. `zone` is the station's, and `filled` marks the rows with a value."""
        own, self.why_clock = self._own_clock()
        names = [self.table.names[i] for i in self._stamps] or [""]
        days, clocks, counted = stamps[0].days, np.nan_to_num(stamps[0].clocks), np.zeros(1, bool)
        filled = np.ones(len(days), bool) if filled is None else filled
        if self._clock is not None:
            names = [f"{names[0]} {'' if self.hour_columns else self.table.names[self._clock]}"]
            by_utc = zones.says_utc(names[0]) and not self._file_zone
            clocks, counted = self._from_clock_column(
                cells[self._clock], days, filled, UTC if by_utc else own or zone
            )
            if self.found.part is not None:  # only to tell the rows of an hour apart
                clocks = (
                    clocks // HOUR * HOUR + pd.to_numeric(cells[self.found.part], errors="coerce") % 60 * 60
                )
            walls = [days + clocks]
        else:
            ends = self._ends(self._stamps[0] if self._stamps else None, clocks, days + clocks)
            walls = [part.days + np.nan_to_num(part.clocks) - ends for part in stamps]
        for i, (name, wall) in enumerate(zip(names, walls, strict=False)):
            offsets, why = stamps[i].offsets, "the stamps themselves say so"
            if self._clock is not None and self.found.zone_column is None and (own or zone):
                offsets = offsets * np.nan  # that of a date's midnight says nothing of the time beside it
            if zones.says_utc(name) and not self._file_zone and np.isnan(offsets).any():
                offsets, why = np.nan_to_num(offsets), "the header says so"
            if np.isfinite(offsets + wall).all():
                self.written_in, self.why_clock = "local time with offsets" if offsets.any() else "UTC", why
                if self._file_zone:
                    self.notes.append("Its stamps say their own clock, so file_timezone is not used.")
                local = [other for j, other in enumerate(walls) if j != i and np.isfinite(other).all()]
                return self._absolute(wall - offsets, [wall, *local], zone or self._zone_in_cells() or own)
        if (clock := own or zone) is None:
            shift = np.where(np.isin(days, days[filled & (clocks >= DAY)]), -HOUR, HOUR)
            return Times(walls[0] + np.where(counted & (clocks >= 2.5 * HOUR - shift / 2), shift, 0), None)
        self.written_in = str(clock)
        midnights = zones.midnights(days, clock) if counted.any() else days
        if own is None and self.intervals and not counted.any() and zones.lack_the_repeat(walls[0], clock):
            self.notes.append(f"It lacks the hour that the clocks repeat in {clock}; {self.other_clock}.")
        instants = np.where(counted, midnights + clocks, self._local(cells, walls[0], clock))
        return self._absolute(instants, [], zone) if str(clock) == "UTC" else Times(instants, zone or clock)

    def _absolute(self, instants: np.ndarray, walls: list[np.ndarray], zone: tzinfo | None) -> Times:
        for offsets in (wall - instants for wall in walls):
            if zone is None and offsets.any() and np.abs(offsets).max() <= 14 * HOUR:
                local = offsets != 0  # some rows of a log may be in UTC
                zone = zones.zone_with(instants, offsets) or zones.zone_with(instants[local], offsets[local])
        if zone is None:
            self.notes.append("Its hours are by UTC. For a station's own clock, pass timezone (--timezone).")
        return Times(instants, zone or UTC)

    def _local(self, cells: dict[int, np.ndarray], walls: np.ndarray, zone: tzinfo) -> np.ndarray:
        """A repeated hour is told by its flag, or else by the order of the rows."""
        second = zones.come_again(walls)
        flag = self.found.flag
        if flag is not None and re.search("repeated|dstflag", squeezed(self._names[flag])):
            second = np.isin(cells[flag], ("Y", "y", "True", "TRUE", "true", "1"))
        instants = zones.localise(walls, zone, second)
        ending = (
            np.isnan(instants) & (walls % 60 == 59) & self.intervals
        )  # the end of the hour before the jump
        if ending.any() and not np.isin(walls[ending] - HOUR, walls).any():
            instants[ending] = zones.localise(walls[ending] - HOUR, zone, np.zeros(1, bool))
        return instants
