"""Choosing which of a row's times to read it by: the start of its interval, or in a log the arrival."""

import numpy as np
import pandas as pd

from ..table.cells import ARRIVAL
from ..table.column_names import has_word
from ..table.text_table import Table
from . import zones
from .parse_timestamps import DAY, HOUR, clock_seconds, sampled_seconds
from .periods import are_fractions, clock_times, period_number
from .time_columns import (
    DEPARTURE,
    END_RANK,
    NEUTRAL_RANK,
    RECORD_METADATA,
    REQUEST,
    START_RANK,
    TimeColumns,
    TimeField,
)

_BEFOREHAND = (
    r"reserv(ed?|ation|ierungs?|iert)|(pre)?book(ed|ing)?|regist(er|ered|ration)|install(ed|ation)?"
    r"|birth(day|date)?|commission(ed|ing)?|sign ?up|auction|trade date|trading da(y|te)"
    r"|requested (start|arrival|slot|pickup)"
)
_LONGEST_STAY = 14 * DAY


def _in_order(seconds: np.ndarray) -> bool:
    """Whether the times run almost always forwards, or almost always backwards."""
    steps = np.sign(np.diff(seconds[~np.isnan(seconds)]))
    return bool(abs(steps.sum()) >= 0.95 * np.abs(steps).sum())


class TimeFields(TimeColumns):
    """The time fields of a table, and the choice of one to read its rows by.

    Args:
        first: the column that the user chose, if any.

    Attributes:
        fields: all time fields, the likeliest first.
        field: the chosen field. `why` gives the reason.
        twins: columns that give the same time in another zone.
        departure: in a log, a later field.
        undecided: in a log, fields that neither the names nor the data tell from the arrival.
        part: the column that counts minutes, or intervals within an hour.
        zone_column: the column right after the field, if it names each row's zone and UTC is among them.
    """

    def __init__(self, table: Table, intervals: bool, first: int | None = None, ending: bool = False) -> None:
        super().__init__(table, intervals, ending)
        self.notes: list[str] = []
        self.fields = sorted(self._all_fields(), key=self._preference)
        self.departure: TimeField | None = None
        self.undecided: list[TimeField] = []
        asked_for = [field for field in self.fields if first is not None and first in field]
        self.field = asked_for[0] if asked_for else self._choose()
        self.why = "the option column names it" if first is not None else self._reason()
        self.twins = [other.stamp for other in self.fields if self._is_twin(other)][:2]
        parts = (i for i in self.clocks if self._is_sub_hour(i) and self.field.clock not in (None, i))
        is_end = self.rank(self.field) == END_RANK
        self.part = next((i for i in parts if is_end or self._rank(i) != END_RANK), None)
        after = max(column or 0 for column in self.field) + 1
        self.zone_column = after if after < len(self.names) and "UTC" in table.sample[after] else None

    def name(self, field: TimeField) -> str:
        """The name of the column that tells a field from the row's other fields."""
        shared = field.stamp is None or sum(other.stamp == field.stamp for other in self.fields) > 1
        column = field.clock if shared and field.clock is not None else field.stamp
        return self.table.names[self.calendar[0] if column is None else column]

    def rank(self, field: TimeField) -> int:
        """Whether a field's names mark a start, an end or neither. Its time of day outweighs its date."""
        ranks = [self._rank(column) for column in reversed(field) if column is not None]
        return next((rank for rank in ranks if rank != NEUTRAL_RANK), NEUTRAL_RANK)

    def _words(self, field: TimeField) -> str:
        return " ".join(self.names[column] for column in field if column is not None)

    def _is_auxiliary(self, field: TimeField) -> bool:
        """Whether a field is a time such as a booking or an update, which the rows are not read by.

        A request is the arrival, unless another column is called that.
        """
        auxiliary = f"{RECORD_METADATA}|{_BEFOREHAND}"
        if self.intervals:
            return has_word(self._words(field), f"{auxiliary}|creat(ed?|ion)|{DEPARTURE}|{REQUEST}")
        names = (self.names[i] for i in self.stamped + self.clocks if i not in field)
        arrival = any(has_word(name, ARRIVAL) and not has_word(name, auxiliary) for name in names)
        return has_word(self._words(field), f"{auxiliary}|{REQUEST}" if arrival else auxiliary)

    def _has_time(self, field: TimeField) -> bool:
        return field.stamp in self.timed or field.clock is not None

    def _drawbacks(self, field: TimeField) -> tuple[bool, bool, bool]:
        """Whether a field lacks a time of day, is auxiliary, and is constant: the gravest comes first."""
        varies = any(len(set(self.table.sample[column])) > 1 for column in field if column is not None)
        return not self._has_time(field), self._is_auxiliary(field), not varies

    def _preference(self, field: TimeField) -> tuple[tuple[bool, ...], int, bool]:
        """The sort key that puts the likeliest field first."""
        delivery = has_word(self._words(field), "deliver(y|ed)|liefer(ung)?")
        return self._drawbacks(field), self.rank(field), not delivery

    def _are_alike(self, first: TimeField, second: TimeField, same_rank: bool) -> bool:
        """Whether two different fields have the same drawbacks and, if `same_rank`, the same rank."""
        alike = first != second and self._drawbacks(first) == self._drawbacks(second)
        return alike and (not same_rank or self.rank(first) == self.rank(second))

    def seconds(self, field: TimeField, dayfirst: bool = True) -> np.ndarray:
        """Rough seconds of each sampled row: enough to compare fields, and to see if they are regular."""
        seconds = np.zeros(len(self.table.rows))
        if field.stamp is not None:
            seconds = sampled_seconds([row[field.stamp] for row in self.table.rows], dayfirst)
        if field.clock is not None:
            texts = np.array([row[field.clock] for row in self.table.rows], object)
            if are_fractions(self.table.sample[field.clock]):
                return seconds + clock_times(np.where(texts == "", "0", texts))
            numbered = all(len(text) < 4 and period_number(text) is not None for text in texts)
            return seconds + [period_number(t) * HOUR if numbered else clock_seconds(t) for t in texts]  # type: ignore[operator]
        return seconds

    def _zone_of(self, field: TimeField) -> str:
        """The name of a field's time zone. Two fields can be compared if it is the same for both."""
        if field.stamp is not None and np.isfinite(self._stamps(field.stamp).offsets).any():
            return "UTC"
        header = " ".join(self.table.names[column] for column in field if column is not None)
        return "UTC" if zones.says_utc(header) else str(zones.zone_in(header))

    def gaps(self, first: TimeField, second: TimeField) -> np.ndarray:
        """The seconds from one field to the other, in the sampled rows that have both."""
        readings = [self.seconds(second, order) - self.seconds(first, order) for order in (True, False)]
        gaps = min(readings, key=lambda reading: np.nansum(np.abs(reading)))
        return gaps[~np.isnan(gaps)]

    def _precedes(self, first: TimeField, second: TimeField) -> bool:
        """Whether `first` is usually before `second`, by no more than an interval or a stay."""
        gaps = self.gaps(first, second)
        gaps, longest = gaps[gaps != 0], HOUR if self.intervals else _LONGEST_STAY
        if not len(gaps) or (gaps > 0).mean() < 0.8 or np.median(gaps) > longest:
            return False
        if first.stamp != second.stamp:
            return True
        # Beside one date, a duration reads like an early time of day, but does not move with the other time.
        clocks = pd.DataFrame({"first": self.seconds(first), "second": self.seconds(second)})
        return bool((clocks % DAY)[clocks["first"] < clocks["second"]].corr().iloc[0, 1] > 0.3)

    def _peers(self, of: TimeField) -> list[TimeField]:
        """The other fields in the same zone that could be the one to read by."""
        alike = [other for other in self.fields if self._are_alike(other, of, same_rank=self.intervals)]
        return [other for other in alike if self._zone_of(other) == self._zone_of(of)]

    def _may_overrule(self, other: TimeField, chosen: TimeField) -> bool:
        """Whether `other` may replace `chosen` if it is earlier.

        It may not if it is the same time rounded down, or could be the morning after an overnight stay.
        """
        theirs, ours = (self.seconds(field)[: len(self.table.head)] for field in (other, chosen))
        rounded = np.nansum(ours % 900) and not np.nansum(theirs % 900)
        if not self.intervals and rounded and (np.abs(self.gaps(other, chosen)) < HOUR).all():
            return False
        if other.stamp != chosen.stamp or self.rank(other) != self.rank(chosen):
            return other.stamp != chosen.stamp or self.rank(other) < self.rank(chosen)
        return not _in_order(ours) or _in_order(theirs)

    def _choose(self) -> TimeField:
        """Choose the field that the names suggest, unless the data show an earlier one.

        It also sets `departure` and `undecided`.
        """
        named = chosen = self.fields[0]
        peers = self._peers(named) if self._has_time(named) else []
        if self.rank(named) == START_RANK and any(self._precedes(named, other) for other in peers):
            peers = [
                other for other in peers if self.rank(other) != NEUTRAL_RANK
            ]  # such as when it was booked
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
        if not self.intervals and self.rank(chosen) == END_RANK and not later:
            self.notes.append(
                f"{self.name(chosen)!r} names an end, but the rows have no earlier time to count."
            )
        return chosen

    def _reason(self) -> str:
        if self.departure:
            return f"it comes before {self.name(self.departure)!r} in the rows"
        if len(self.fields) == 1:
            return "the rows have no other time"
        is_start = self.rank(self.field) == START_RANK
        return "its name marks a start" if is_start else "it fits best of the rows' times"

    def _is_twin(self, other: TimeField) -> bool:
        """Whether `other` gives the chosen field's time again, perhaps in another zone."""
        both_timed = {other.stamp, self.field.stamp} <= self.timed
        if not both_timed or not self._are_alike(other, self.field, same_rank=True):
            return False
        gaps = self.gaps(self.field, other)
        same_zone = self._zone_of(other) == self._zone_of(self.field)
        return not (gaps.any() if same_zone else (gaps % 900).any())
