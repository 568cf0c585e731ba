"""Which of a row's times it is read by: the start of its interval, or in a log the arrival."""

import numpy as np
import pandas as pd

from . import zones
from .cells import ARRIVAL
from .periods import are_fractions, clock_times, period_number
from .stamps import DAY, HOUR, clock_seconds, sampled_seconds
from .tables import Table
from .time_columns import LEAVING, OF_THE_RECORD, REQUEST, Moment, TimeColumns
from .words import has_word

_BEFOREHAND = (
    r"reserv(ed?|ation|ierungs?|iert)|(pre)?book(ed|ing)?|regist(er|ered|ration)|install(ed|ation)?"
    r"|birth(day|date)?|commission(ed|ing)?|sign ?up|auction|trade date|trading da(y|te)"
    r"|requested (start|arrival|slot|pickup)"
)
_LONGEST_STAY = 14 * DAY


def _in_order(seconds: np.ndarray) -> bool:
    steps = np.sign(np.diff(seconds[~np.isnan(seconds)]))
    return bool(abs(steps.sum()) >= 0.95 * np.abs(steps).sum())


class Moments(TimeColumns):
    """Args:
        first: the column that the user chose.

    Attributes:
        moment: the one to read by.
        twins: columns with the same moment on another clock.
        departure: in a log, a later moment.
        undecided: in a log, moments that neither the names nor the data tell from the arrival.
        part: the column that counts minutes, or intervals within an hour.
        zone_column: one right after the moment that names each row's clock, if UTC is among them.
    """

    def __init__(self, table: Table, intervals: bool, first: int | None = None, ending: bool = False) -> None:
        super().__init__(table, intervals, ending)
        self.notes: list[str] = []
        self.moments = sorted(self._all_moments(), key=self._preference)
        self.departure: Moment | None = None
        self.undecided: list[Moment] = []
        asked_for = [moment for moment in self.moments if first is not None and first in moment]
        self.moment = asked_for[0] if asked_for else self._choose()
        self.why = "the option column names it" if first is not None else self._reason()
        self.twins = [other.stamp for other in self.moments if self._is_twin(other)][:2]
        parts = (i for i in self.clocks if self._is_part(i) and self.moment.clock not in (None, i))
        self.part = next((i for i in parts if self._rank(i) != 2 or self.rank(self.moment) == 2), None)
        after = max(column or 0 for column in self.moment) + 1
        self.zone_column = after if after < len(self.names) and "UTC" in table.sample[after] else None

    def name(self, moment: Moment) -> str:
        """The column that tells it from the row's other moments."""
        shared = moment.stamp is None or sum(other.stamp == moment.stamp for other in self.moments) > 1
        column = moment.clock if shared and moment.clock is not None else moment.stamp
        return self.table.names[self.calendar[0] if column is None else column]

    def rank(self, moment: Moment) -> int:
        ranks = [self._rank(column) for column in reversed(moment) if column is not None]
        return next((rank for rank in ranks if rank != 1), 1)

    def _words(self, moment: Moment) -> str:
        return " ".join(self.names[column] for column in moment if column is not None)

    def _is_aside(self, moment: Moment) -> bool:
        """Whether it is no time to read by. A request is the arrival, unless another time is called that."""
        aside = f"{OF_THE_RECORD}|{_BEFOREHAND}"
        if self.intervals:
            return has_word(self._words(moment), f"{aside}|creat(ed?|ion)|{LEAVING}|{REQUEST}")
        names = (self.names[i] for i in self.stamped + self.clocks if i not in moment)
        arrival = any(has_word(name, ARRIVAL) and not has_word(name, aside) for name in names)
        return has_word(self._words(moment), f"{aside}|{REQUEST}" if arrival else aside)

    def _preference(self, moment: Moment) -> tuple[bool, bool, bool, int, bool]:
        varies = any(len(set(self.table.sample[column])) > 1 for column in moment if column is not None)
        timed = moment.stamp in self.timed or moment.clock is not None
        delivery = has_word(self._words(moment), "deliver(y|ed)|liefer(ung)?")
        return not timed, self._is_aside(moment), not varies, self.rank(moment), not delivery

    def seconds(self, moment: Moment, dayfirst: bool = True) -> np.ndarray:
        """For each sampled row, roughly: enough to compare moments, and to see whether they are regular."""
        seconds = np.zeros(len(self.table.rows))
        if moment.stamp is not None:
            seconds = sampled_seconds([row[moment.stamp] for row in self.table.rows], dayfirst)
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
        """Not if it is the same time rounded down, or could be the next morning of a stay overnight."""
        theirs, ours = (self.seconds(moment)[: len(self.table.head)] for moment in (other, chosen))
        rounded = np.nansum(ours % 900) and not np.nansum(theirs % 900)
        if not self.intervals and rounded and (np.abs(self.gaps(other, chosen)) < HOUR).all():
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
        if other == self.moment or not {other.stamp, self.moment.stamp} <= self.timed:
            return False
        if self._preference(other)[:4] != self._preference(self.moment)[:4]:
            return False
        gaps = self.gaps(self.moment, other)
        same_clock = self._clock_of(other) == self._clock_of(self.moment)
        return not (gaps.any() if same_clock else (gaps % 900).any())
