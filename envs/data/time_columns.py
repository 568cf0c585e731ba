"""Which columns say when a row applies. It is decided on a table's sample, by names and by values."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from . import zones
from .cells import DAY_NUMBER, is_stamp, plain
from .layout import is_calendar
from .periods import are_fractions, clock_times, fills_a_day, hours_across, period_number
from .stamps import DAY, HOUR, clock_seconds, parse_stamps
from .tables import SHEET, TITLE_DATE, Table

START = r"start|begin|\bfrom\b|\bvon\b|anfang|debut|arriv|\bconnect|plug(ged)? ?in|ankunft|\bin$|開始|开始"
END = r"end(e|ed|ing|time|date)?\b|\bto\b|\bbis\b|\bhe\b|\bfin\b|until"
_LEAVING = r"depart|disconn|done|stop|finish|unplug|\bout\b|exit|leav|終了|结束"
_OF_THE_RECORD = r"updat|publi|modif|export|extract|intraday"
_DURATION = r"duration|duree|dauer|stay|^(charg(e|ing)|total|idle|parking) time( h.*| min.*)?$"
_BEFOREHAND = r"reserv|book|regist|install|commission|birth|sign ?up|request|auction|trade date|trading da"
_HOUR = r"h(ou)?rs?\b|hourend|\bhe\b|time|stunde|zeit|\bh?ora\b|heure|period|interval|\bmtu\b|\buur\b"
_NOT_A_TIME = r"\b(id|ptid|no|nr|number|phone|serial|card|rfid|charger)$|\b(id|ptid)\b"
_CALENDAR = (
    r"(year|jahr|annee|ano|anno|年)\b",
    r"(month|monat|mois|mes|mese|月)\b",
    r"(day|tag|jour|dia|giorno|日)\b",
)
_LONGEST_STAY = 14 * DAY


class Moment(NamedTuple):
    """One of a row's times: a column of stamps, or one of dates and one of times of day."""

    stamp: int | None  # None where the year, month and day have a column each
    clock: int | None


def _holds_stamps(cells: list[str]) -> bool:
    stamps, day_numbers = sum(map(is_stamp, cells)), sum(bool(DAY_NUMBER.match(cell)) for cell in cells)
    return stamps > len(cells) / 20 and stamps + day_numbers > len(cells) / 2


def _in_order(seconds: np.ndarray) -> bool:
    steps = np.sign(np.diff(seconds[~np.isnan(seconds)]))
    return bool(abs(steps.sum()) >= 0.95 * np.abs(steps).sum())


class TimeColumns:
    """Attributes:
    moment: that which the rows are read by: an interval's start if there is one, or a log's arrival.
    twins: columns with the same moment on another clock.
    departure: in a log, a later moment.
    undecided: in a log, moments that neither the names nor the data tell from the arrival.
    part: the column that counts minutes, or intervals within an hour.
    zone_column: one right after the moment that names each row's clock, if UTC is among them.
    hours: in a table with a column for each hour or period, the time of each.
    """

    def __init__(self, table: Table, intervals: bool, first: int | None = None, ending: bool = False) -> None:
        """`first` is the column that the user chose. `ending` says that unnamed times are ends."""
        self._unnamed_rank = 2 if ending else 1
        self.table, self.intervals, self.notes = table, intervals, list[str]()
        self.names = names = [plain(name) for name in table.names]
        self.stamped = self._stamp_columns()
        self.calendar = [] if self.stamped else self._calendar_columns()
        if not self.stamped and not self.calendar:
            self.stamped = [self._title_date()]
        self._timed = {i for i in self.stamped if np.nansum(self._stamps(i)[1])}
        others = [i for i, name in enumerate(table.names) if i not in self.stamped + self.calendar]
        others = [i for i in others if table.names[i] not in (SHEET, TITLE_DATE)]
        self.hours = self._hours_across()
        others = [i for i in others if i not in self.hours and table.sample[i]]
        self.clocks = [] if self.hours else self._clock_columns(others)
        self.moments = sorted(self._all_moments(), key=self._preference)
        self.departure: Moment | None = None
        self.undecided: list[Moment] = []
        self.moment = (
            next((m for m in self.moments if first is not None and first in m), None) or self._choose()
        )
        self.why = "the option column names it" if first is not None else self._reason()
        self.twins = [other.stamp for other in self.moments if self._is_twin(other)][:2]
        parts = (i for i in self.clocks if self._is_part(i) and self.moment.clock not in (None, i))
        self.part = next((i for i in parts if self._rank(i) != 2 or self.rank(self.moment) == 2), None)
        after = max(column or 0 for column in self.moment) + 1
        self.zone_column = after if after in others and "UTC" in table.sample[after] else None
        self.flag = next((i for i in others if re.search("repeated|dst", names[i])), None)

    def name(self, moment: Moment) -> str:
        """The column that tells it from the row's other moments."""
        shared = moment.stamp is None or sum(other.stamp == moment.stamp for other in self.moments) > 1
        column = moment.clock if shared and moment.clock is not None else moment.stamp
        return self.table.names[self.calendar[0] if column is None else column]

    def named_clocks(self) -> list[int]:
        return [i for i in self.clocks if re.search(_HOUR, self.names[i])]

    def _stamp_columns(self) -> list[int]:
        sample = self.table.sample
        columns = [i for i, name in enumerate(self.names) if not re.search(_NOT_A_TIME, name) and sample[i]]
        columns = [i for i in columns if self.table.names[i] not in (SHEET, TITLE_DATE)]
        stamped = [i for i in columns if _holds_stamps(sample[i][:: len(sample[i]) // 150 + 1])]
        numbered = {}
        for i in columns:
            days = [float(cell.replace(",", ".")) for cell in sample[i] if DAY_NUMBER.match(cell)]
            if 2 * len(days) > len(sample[i]):
                numbered[i] = float(np.median(days))
        named = [i for i in numbered if re.search(f"{_HOUR}|date|datum|fecha|日|{START}", self.names[i])]
        if not stamped and not named and TITLE_DATE not in self.table.names:
            named = [i for i in numbered if self._counts_days(i)][:1]
        near = [i for i in numbered if any(abs(numbered[i] - numbered[j]) < 15 for j in named)]
        return sorted({*stamped, *near})

    def _counts_days(self, column: int) -> bool:
        """Whether numbers that no name explains are a spreadsheet's days, and not ids or amounts."""
        cells = self.table.sample[column]
        days = np.unique([int(cell[:5]) for cell in cells if DAY_NUMBER.match(cell)])
        return bool(np.median(np.diff(days, prepend=days[0])) <= 15 and 36_526 < days[0] < 51_000)

    def _calendar_columns(self) -> list[int]:
        named = [[i for i, name in enumerate(self.names) if re.match(word, name)] for word in _CALENDAR]
        if all(named):
            return [min(columns, key=self._rank) for columns in named]
        row = self.table.first_row
        for i in range(len(row)):
            if is_calendar(row[i : i + 3]):
                return [i, i + 2, i + 1] if self.names[i + 1] == "day" else [i, i + 1, i + 2]
        return []

    def _title_date(self) -> int:
        if TITLE_DATE not in self.table.names:
            raise DataError("it has no column of dates, and no date in a title")
        if " or " in (dates := self.table.added[TITLE_DATE]):
            raise DataError(f"it has no column of dates, and by its title the day could be {dates}; add one")
        return self.table.names.index(TITLE_DATE)

    def _hours_across(self) -> dict[int, str]:
        sets = {} if self._timed else hours_across(self.table.names)
        if len(sets) > 1:
            sets = {
                words: hours for words, hours in sets.items() if re.search("pri[cjsx]|preis", words)
            } or sets
        if len(sets) > 1:
            raise DataError(
                f"it has a column for each hour of {' and of '.join(map(repr, sets))}; keep one set"
            )
        hours = next(iter(sets.values()), {})
        if hours and clock_seconds(hours[max(hours)]) == 0 and ":" in hours[max(hours)]:
            hours[max(hours)] = "24:00"
        return hours

    def _clock_columns(self, others: list[int]) -> list[int]:
        clocks = [i for i in others if self._holds_clocks(i)]
        if not clocks and not self._timed:
            clocks = [i for i in others if self._numbers_periods(i)][:1]
        return clocks

    def _numerals(self, column: int) -> list[str]:
        """Its sample, without the few words that head totals in any language."""
        cells = self.table.sample[column]
        numerals = [cell for cell in cells if re.search(r"\d", cell)]
        return numerals if len(numerals) > 0.7 * len(cells) else cells

    def _holds_clocks(self, column: int) -> bool:
        cells, name = self._numerals(column), self.names[column]
        if re.search(f"{_OF_THE_RECORD}|{_DURATION}|price|count", name) or (
            self.intervals and re.search(_LEAVING, name)
        ):
            return False
        named = bool(re.search(f"{_HOUR}|^minute", name))
        after_date = column - 1 in self.stamped + self.calendar and column + 1 < len(self.names)
        if all(re.fullmatch(r"\d{1,4}(\.0+)?[abxABX*]?", cell) for cell in cells) or are_fractions(cells):
            return named or (after_date and not self.table.has_header)
        if named and all(period_number(cell) is not None for cell in cells):
            return True
        written = all(re.search(r"\d[:h時时]|\d\s*[-\u2013]\s*\d|[ap]m|^h", cell.lower()) for cell in cells)
        valid = np.isfinite([clock_seconds(cell) for cell in cells]).mean() > 0.9
        return bool(valid and (written or named))

    def _numbers_periods(self, column: int) -> bool:
        """Whether, under any name, its numbers count through a day and are all about as frequent."""
        numbers = [period_number(cell) for cell in self._numerals(column)]
        if None in numbers:
            return False
        values, uses = np.unique(np.array(numbers), return_counts=True)
        whole = fills_a_day(values[0], values[-1]) or fills_a_day(values[0], values[-1] - 1)
        return bool(whole and len(values) > 0.9 * values[-1] and uses.max() <= 4 * np.median(uses))

    def _is_part(self, column: int) -> bool:
        """Whether it counts minutes, or intervals within an hour."""
        cells, name = self.table.sample[column], self.names[column]
        small = all(cell.isdigit() and int(cell) <= 12 for cell in cells)
        return bool(re.match(r"min(ute\b.*)?$", name) or (small and re.search("interval|quarter", name)))

    def _all_moments(self) -> list[Moment]:
        """A date goes with every time of day, unless there are several dates, which take one each."""
        clocks = [i for i in self.clocks if not self._is_part(i)] or self.clocks
        finest = max((len(set(self.table.sample[i])) for i in clocks), default=0)
        clocks = [i for i in clocks if not self.intervals or 1.5 * len(set(self.table.sample[i])) > finest]
        dates = [i for i in self.stamped if i not in self._timed]
        moments = [Moment(i, None) for i in self.stamped if i in self._timed or not clocks]
        if len(dates) < 2:
            alone: list[int | None] = [None] if self.calendar else [*dates]
            return moments + [Moment(date, clock) for date in alone for clock in clocks] or [
                Moment(None, None)
            ]
        for place, date in enumerate(dates if clocks else []):
            words = set(self.names[date].split())
            merits = [
                (len(words & set(self.names[i].split())), self._rank(i) == self._rank(date), -abs(n - place))
                for n, i in enumerate(clocks)
            ]
            moments.append(Moment(date, clocks[merits.index(max(merits))]))
        return moments

    def _rank(self, column: int) -> int:
        """Starts come before times that do not say what they are, and those before ends."""
        name = self.names[column]
        return (
            0 if re.search(START, name) else 2 if re.search(f"{END}|{_LEAVING}", name) else self._unnamed_rank
        )

    def rank(self, moment: Moment) -> int:
        ranks = [self._rank(column) for column in reversed(moment) if column is not None]
        return next((rank for rank in ranks if rank != 1), 1)

    def _words(self, moment: Moment) -> str:
        return " ".join(self.names[column] for column in moment if column is not None)

    def _is_aside(self, moment: Moment) -> bool:
        also = f"|creat|{_LEAVING}" if self.intervals else ""
        return bool(re.search(f"{_OF_THE_RECORD}|{_BEFOREHAND}{also}", self._words(moment)))

    def _preference(self, moment: Moment) -> tuple[bool, bool, bool, int, bool]:
        varies = any(len(set(self.table.sample[column])) > 1 for column in moment if column is not None)
        timed = moment.stamp in self._timed or moment.clock is not None
        delivery = bool(re.search("deliver|liefer", self._words(moment)))
        return not timed, self._is_aside(moment), not varies, self.rank(moment), not delivery

    def _stamps(self, column: int, dayfirst: bool = True) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return parse_stamps(np.array([row[column] for row in self.table.rows], object), dayfirst)

    def seconds(self, moment: Moment, dayfirst: bool = True) -> np.ndarray:
        """For each sampled row, roughly: enough to compare moments, and to see whether they are regular."""
        seconds = np.zeros(len(self.table.rows))
        if moment.stamp is not None:
            days, clocks, offsets = self._stamps(moment.stamp, dayfirst)
            seconds = days + np.nan_to_num(clocks) - np.nan_to_num(offsets)
        if moment.clock is not None:
            texts = np.array([row[moment.clock] for row in self.table.rows], object)
            if are_fractions(self.table.sample[moment.clock]):
                return seconds + clock_times(np.where(texts == "", "0", texts))
            numbered = all(len(text) < 4 and period_number(text) is not None for text in texts)
            return seconds + [period_number(t) * HOUR if numbered else clock_seconds(t) for t in texts]  # type: ignore[operator]
        return seconds

    def _clock_of(self, moment: Moment) -> str:
        """Times can be compared if this is the same for both."""
        if moment.stamp is not None and np.isfinite(self._stamps(moment.stamp)[2]).any():
            return "UTC"
        header = " ".join(self.table.names[column] for column in moment if column is not None)
        return "UTC" if zones.says_utc(header) else str(zones.zone_in(header))

    def gaps(self, first: Moment, second: Moment) -> np.ndarray:
        """The seconds from one moment to the other, in the sampled rows that have both."""
        readings = [self.seconds(second, order) - self.seconds(first, order) for order in (True, False)]
        gaps = min(readings, key=lambda reading: np.nansum(np.abs(reading)))
        return gaps[~np.isnan(gaps)]

    def _precedes(self, first: Moment, second: Moment) -> bool:
        gaps = self.gaps(first, second)
        gaps, longest = gaps[gaps != 0], HOUR if self.intervals else _LONGEST_STAY
        if not len(gaps) or (gaps > 0).mean() < 0.8 or np.median(gaps) > longest:
            return False
        if first.stamp != second.stamp:
            return True
        # Beside one date, a duration reads like an early time of day, but does not move with the other time.
        clocks = pd.DataFrame({"first": self.seconds(first), "second": self.seconds(second)})
        return bool((clocks % DAY)[clocks["first"] < clocks["second"]].corr().iloc[0, 1] > 0.3)

    def _peers(self, of: Moment) -> list[Moment]:
        """The other moments that could be the one to read by, on the same clock."""
        like = slice(4 if self.intervals else 3)
        return [
            moment
            for moment in self.moments
            if moment != of
            and self._preference(moment)[like] == self._preference(of)[like]
            and self._clock_of(moment) == self._clock_of(of)
        ]

    def _may_overrule(self, other: Moment, chosen: Moment) -> bool:
        """Not if it is rounded to a billing period, or could be the next morning of a stay overnight."""
        theirs, ours = (self.seconds(moment)[: len(self.table.head)] for moment in (other, chosen))
        if not self.intervals and np.nansum(ours % 900) and not np.nansum(theirs % 900):
            return False
        if other.stamp != chosen.stamp or self.rank(other) != self.rank(chosen):
            return other.stamp != chosen.stamp or self.rank(other) < self.rank(chosen)
        return not _in_order(ours) or _in_order(theirs)

    def _choose(self) -> Moment:
        """The names propose a moment, and an earlier one in the data overrules them."""
        named = chosen = self.moments[0]
        peers = [] if self._preference(named)[0] else self._peers(named)
        if self.rank(named) == 0 and any(self._precedes(named, other) for other in peers):
            peers = [other for other in peers if self.rank(other) != 1]  # such as when it was booked
        for other in peers:
            if self._may_overrule(other, chosen) and self._precedes(other, chosen):
                chosen = other
        later = [other for other in [named, *peers] if other != chosen and self._precedes(chosen, other)]
        self.departure = None if self.intervals else next(iter(later), None)
        if self.rank(chosen) > self.rank(named):
            self.notes.append(
                f"{self.name(chosen)!r} comes before {self.name(named)!r} in the rows, so it is taken for "
                "the arrival. To choose, pass {column}."
            )
        tied = [other for other in peers if self.rank(other) == self.rank(chosen) and other != chosen]
        tied = [
            m for m in tied if m not in later and self.gaps(chosen, m).any() and not self._precedes(m, chosen)
        ]
        self.undecided = [] if self.intervals else tied
        if not self.intervals and self.rank(chosen) == 2 and not later:
            self.notes.append(
                f"{self.name(chosen)!r} names an end, but the rows have no earlier time to count."
            )
        return chosen

    def _reason(self) -> str:
        if self.departure:
            return f"it comes before {self.name(self.departure)!r} in the rows"
        if len(self.moments) == 1:
            return "the rows have no other time"
        return "its name marks a start" if self.rank(self.moment) == 0 else "it fits best of the rows' times"

    def _is_twin(self, other: Moment) -> bool:
        if other == self.moment or not {other.stamp, self.moment.stamp} <= self._timed:
            return False
        if self._preference(other)[:4] != self._preference(self.moment)[:4]:
            return False
        gaps = self.gaps(self.moment, other)
        same_clock = self._clock_of(other) == self._clock_of(self.moment)
        return not (gaps.any() if same_clock else (gaps % 900).any())
