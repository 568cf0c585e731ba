"""Finding the columns that hold times, from a table's column names and its sample of rows."""

import re
from typing import NamedTuple

import numpy as np

from swapgym.envs.errors import DataError

from ..table.cells import ARRIVAL, PRICE, SERIAL_DATE, is_timestamp
from ..table.column_names import has_word, words_of
from ..table.layout import is_calendar
from ..table.text_table import SHEET, TITLE_DATE, Table
from .parse_timestamps import Timestamps, clock_seconds, parse_timestamps
from .periods import are_fractions, fills_a_day, find_hour_columns, period_number

# Patterns of column names, for `has_word`.
START = (
    rf"start(s|ed|ing)?|begin(s|n|ning)?|from|von|anfangs?|debut|{ARRIVAL}|connect(ed|ion)?|plug(ged)? in|in$"
    r"|開始|开始"
)
END = r"end(s|ed?|ing)?|^to|to$|(valid|date|time|period|interval|delivery) to|bis|he\b|fin|until"
DEPARTURE = (
    r"depart(s|ed|ure)?|disconnect(ed|ion)?|done|stop(s|p|ped)?|finish(ed)?|unplug(ged)?|out|exit(ed)?"
    r"|leav(e|ing)|終了|结束"
)
REQUEST = r"request(s|ed)?"
RECORD_METADATA = r"updated?|publi(sh(ed)?|cation)|modifi(ed|cation)|export(ed)?|extract(ed|ion)?|intraday"
HOURS = r"h(ou)?rs?|he\b|stunden?|uhr|h?ora|heures?|uur"
_DURATION = r"duration|duree|dauer|stay|^(charg(e|ing)|total|idle|parking) time( h.*| min.*)?$"
_HOUR = rf"{HOURS}|times?|zeit|period[eos]?|interval(s|o|l[eo]?)?|mtu"
_NOT_A_TIME = r"(no|nr|number|phone|serial|card|rfid|charger)$|id|ptid"
_AN_AMOUNT = r"meters?|odometer|energy|demand|load|volume|values?|[km]?wh|[km]?w\b|s\b|secs?|seconds"
_FLAG = r"repeated( hour)?( flag)?$|dst"
_CALENDAR = (
    r"(year|jahr|annee|ano|anno|年)\b",
    r"(month|monat|mois|mes|mese|月)\b",
    r"(day|tag|jour|dia|giorno|日)\b(?! ahead)",
)
START_RANK, NEUTRAL_RANK, END_RANK = range(3)  # what a column's name says of its times; lower is preferred


class TimeField(NamedTuple):
    """The column indices of one of a row's times: a timestamp, or a date and a time of day."""

    stamp: int | None  # None where the year, month and day have a column each
    clock: int | None  # the time of day, if it has a column of its own


def _holds_stamps(cells: list[str]) -> bool:
    stamps, day_numbers = sum(map(is_timestamp, cells)), sum(bool(SERIAL_DATE.match(cell)) for cell in cells)
    return stamps > len(cells) / 20 and stamps + day_numbers > len(cells) / 2


class TimeColumns:
    """The columns of a table that hold dates and times, by index.

    Args:
        intervals: whether the rows are intervals, as prices are, and not the events of a log.
        ending: whether a time whose name does not say otherwise is the end of its interval.

    Attributes:
        stamped: the columns of dates, with or without a time. `timed` are those with a time.
        calendar: the columns of the year, the month and the day, if there is no column of dates.
        clocks: the columns of times of day, numbered periods or minutes.
        hours: in a table with a column for each hour or period, each column's time of day.
        flag: the column that marks the repeated hour when daylight saving time ends.
    """

    def __init__(self, table: Table, intervals: bool, ending: bool) -> None:
        self._default_rank = END_RANK if ending else NEUTRAL_RANK
        self.table, self.intervals = table, intervals
        self.names = names = [words_of(name) for name in table.names]
        in_file = [i for i, name in enumerate(table.names) if name not in (SHEET, TITLE_DATE)]
        self.stamped = self._stamp_columns(in_file)
        self.calendar = [] if self.stamped else self._calendar_columns()
        if not self.stamped and not self.calendar:
            self.stamped = [self._title_date()]
        self.timed = {i for i in self.stamped if np.nansum(self._stamps(i).clocks)}
        others = [i for i in in_file if i not in self.stamped + self.calendar]
        self.hours = self._hours_across()
        others = [i for i in others if i not in self.hours and table.sample[i]]
        self.clocks = [] if self.hours else self._clock_columns(others)
        self.flag = next((i for i in others if has_word(names[i], _FLAG)), None)

    def named_clocks(self) -> list[int]:
        return [i for i in self.clocks if has_word(self.names[i], _HOUR)]

    def _stamp_columns(self, in_file: list[int]) -> list[int]:
        sample = self.table.sample
        columns = [i for i in in_file if not has_word(self.names[i], _NOT_A_TIME) and sample[i]]
        stamped = [i for i in columns if _holds_stamps(sample[i][:: len(sample[i]) // 150 + 1])]
        numbered = {}
        for i in columns:
            days = [float(cell.replace(",", ".")) for cell in sample[i] if SERIAL_DATE.match(cell)]
            if 2 * len(days) > len(sample[i]) and not has_word(self.names[i], _AN_AMOUNT):
                numbered[i] = float(np.median(days))
        time_words = f"{_HOUR}|dates?|datum|fecha|日|dt$|{START}|{REQUEST}"
        named = [i for i in numbered if has_word(self.names[i], time_words)]
        if not stamped and not named and TITLE_DATE not in self.table.names:
            named = [i for i in numbered if self._counts_days(i)][:1]
        near = [i for i in numbered if any(abs(numbered[i] - numbered[j]) < 15 for j in named)]
        return sorted({*stamped, *near})

    def _counts_days(self, column: int) -> bool:
        """Whether numbers that no name explains are serial dates, and not ids or amounts."""
        cells = self.table.sample[column]
        days = np.unique([int(cell[:5]) for cell in cells if SERIAL_DATE.match(cell)])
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
        names = ["" if i in self.stamped + self.calendar else name for i, name in enumerate(self.table.names)]
        sets = {} if self.timed else find_hour_columns(names)
        if len(sets) > 1:
            prices = {words: hours for words, hours in sets.items() if has_word(words, PRICE)}
            sets = prices or sets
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
        if not clocks and not self.timed:
            clocks = [i for i in others if self._numbers_periods(i)][:1]
        return clocks

    def _numerals(self, column: int) -> list[str]:
        """A column's sample, without the few words that head totals in any language."""
        cells = self.table.sample[column]
        numerals = [cell for cell in cells if re.search(r"\d", cell)]
        return numerals if len(numerals) > 0.7 * len(cells) else cells

    def _holds_clocks(self, column: int) -> bool:
        cells, name = self._numerals(column), self.names[column]
        leaving = self.intervals and has_word(name, DEPARTURE)
        if leaving or has_word(name, f"{RECORD_METADATA}|{_DURATION}|prices?|counts?"):
            return False
        named = has_word(name, f"{_HOUR}|^minute[ns]?")
        after_date = column - 1 in self.stamped + self.calendar and column + 1 < len(self.names)
        if all(re.fullmatch(r"\d{1,4}(\.0+)?[abxABX*]?", cell) for cell in cells) or are_fractions(cells):
            return named or (after_date and not self.table.has_header)
        if named and all(period_number(cell) is not None for cell in cells):
            return True
        written = all(re.search(r"\d[:h時时]|\d\s*[-\u2013]\s*\d|[ap]m|^h", cell.lower()) for cell in cells)
        valid = np.isfinite([clock_seconds(cell) for cell in cells]).mean() > 0.9
        return bool(valid and (written or named))

    def _numbers_periods(self, column: int) -> bool:
        """Whether a column's numbers count through a day and are all about as frequent, whatever its name."""
        numbers = [period_number(cell) for cell in self._numerals(column)]
        if None in numbers:
            return False
        values, uses = np.unique(np.array(numbers), return_counts=True)
        whole = fills_a_day(values[0], values[-1]) or fills_a_day(values[0], values[-1] - 1)
        return bool(whole and len(values) > 0.9 * values[-1] and uses.max() <= 4 * np.median(uses))

    def _is_sub_hour(self, column: int) -> bool:
        """Whether a column counts minutes, or intervals within an hour."""
        cells, name = self.table.sample[column], self.names[column]
        small = all(cell.isdigit() and int(cell) <= 12 for cell in cells)
        return bool(re.match(r"min(ute\b.*)?$", name) or (small and has_word(name, "intervall?|quarter")))

    def _all_fields(self) -> list[TimeField]:
        """Every time field. A single date pairs with each time of day, and several dates take one each."""
        clocks = [i for i in self.clocks if not self._is_sub_hour(i)] or self.clocks
        finest = max((len(set(self.table.sample[i])) for i in clocks), default=0)
        clocks = [i for i in clocks if not self.intervals or 1.5 * len(set(self.table.sample[i])) > finest]
        dates = [i for i in self.stamped if i not in self.timed]
        fields = [TimeField(i, None) for i in self.stamped if i in self.timed or not clocks]
        if len(dates) < 2:
            alone: list[int | None] = [None] if self.calendar else [*dates]
            fields += [TimeField(date, clock) for date in alone for clock in clocks]
            return fields or [TimeField(None, None)]
        for place, date in enumerate(dates if clocks else []):
            words = set(self.names[date].split())
            scores = [
                (len(words & set(self.names[i].split())), self._rank(i) == self._rank(date), -abs(n - place))
                for n, i in enumerate(clocks)
            ]
            fields.append(TimeField(date, clocks[scores.index(max(scores))]))
        return fields

    def _rank(self, column: int) -> int:
        """Whether a column's name marks a start, an end or neither, as one of the three ranks."""
        name = self.names[column]
        if has_word(name, START):
            return START_RANK
        if has_word(name, f"{END}|{DEPARTURE}"):
            return END_RANK
        return START_RANK if has_word(name, REQUEST) else self._default_rank

    def _stamps(self, column: int) -> Timestamps:
        return parse_timestamps(np.array([row[column] for row in self.table.rows], object), dayfirst=True)
