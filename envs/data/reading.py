"""What reading prices and reading arrivals share: choosing one series of a table, and its hours."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import tzinfo
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError
from ..utils import fields
from . import zones
from .cells import is_blank, listed, matching, parse_numbers, squeezed
from .column_roles import roles_of
from .data_rows import filled_down, leave_out
from .hourly import hour_index
from .moments import Moments
from .operators import UNKNOWN, operator_of
from .stamps import Stamps
from .tables import OVERFLOW, read_table
from .timeline import HOURS_ACROSS, Timeline, Times
from .unpacking import Source

AND = "; "  # between the labels of a zone that takes more than one


class DataWarning(UserWarning):
    """Something about a file that did not stop it being read."""


@contextmanager
def about(source: Source) -> Iterator[str]:
    """Name the source in any error."""
    name = Path(source).name if isinstance(source, str | Path) else f"this {type(source).__name__}"
    try:
        yield name
    except DataError as error:
        raise DataError(f"cannot read {name}: {error}") from None


def _rows_labelled(cells: np.ndarray, labels: list[str]) -> np.ndarray:
    """In any case. With other spaces or marks too if few rows have them, for then they are slips."""
    codes, spellings = pd.factorize(cells)
    lowered, bare = ({form(label) for label in labels} for form in (str.lower, squeezed))
    same = np.array([spelling.strip().lower() in lowered for spelling in spellings], bool)
    alike = np.array([squeezed(spelling) in bare for spelling in spellings], bool)
    uses = np.bincount(codes)
    return np.asarray((same | (alike & (uses < uses[same].sum() / 2)))[codes])


class Reading:
    """A table on its way to being one hourly series.

    Args:
        flag: what the command line puts before this reader's own options.

    Attributes:
        zone_columns, chargers, sheet, labels, numeric: see `Roles`.
        why: the reason for each thing that was decided.
    """

    def __init__(
        self,
        source: Source,
        flag: str,
        timezone: str | tzinfo | None,
        decimal: str | None,
        sheet: str | None,
        encoding: str | None,
        *,
        file_timezone: str | tzinfo | None = None,
        zone: object = None,
        stamps: str | None = None,
    ) -> None:
        self.flag, self.decimal = flag, decimal and fields.choice("decimal", decimal, [".", ","])
        own = getattr(source, "tz", None) or getattr(getattr(source, "index", None), "tz", None)
        self.timezone = zones.zone_named(timezone) if timezone else own
        self._file_zone = zones.zone_named(file_timezone) if file_timezone else None
        self._marks = stamps and fields.choice("stamps", stamps, ["start", "end"])
        self.table = table = read_table(source, sheet, encoding, zone)
        self.operator, self.names = operator_of(table.title, table.names), table.names
        if not table.has_header and len(self.operator.columns) == len(self.names) - len(table.added):
            self.names[: len(self.operator.columns)] = self.operator.columns
        self.zone: str | None = None
        self.chosen: list[str] = []  # the labels that the user gave as the zone
        self.why: dict[str, str] = {}
        self._pooling: Sequence[str] = ()
        self.use_timeline(self.new_timeline(intervals=True))

    def new_timeline(self, intervals: bool, first: int | None = None) -> Timeline:
        self.operator = self.operator if intervals else UNKNOWN  # no operator publishes a log
        return Timeline(
            self.table,
            self.operator,
            intervals,
            first,
            flag=self.flag,
            file_zone=self._file_zone,
            marks=self._marks,
        )

    @cached_property
    def log_times(self) -> Moments:
        """The rows' times as they would be taken if it were a log."""
        return Moments(self.table, intervals=False)

    def use_timeline(self, timeline: Timeline) -> None:
        self.timeline, self.notes = timeline, timeline.notes
        roles = roles_of(self.table, {*timeline.columns, *timeline.hour_columns})
        self.zone_columns, self.chargers, self.sheet, self.labels, self.numeric = roles

    def choose(self, what: str, option: str, choices: Sequence[object]) -> DataError:
        offer = " or ".join(f"{name} ({self.flag}{name})" for name in option.split())
        advice = f"; pass {offer} with one of: {listed(choices)}" if choices else ""
        if guessed := self.table.guessed_encoding:
            advice += f". It was read as {guessed}; if its names are garbled, pass encoding (--encoding)"
        return DataError(f"it has {what}{advice}")

    def columns_named(self, wanted: object) -> list[int]:
        """By name, or by place, as in "column 3"."""
        places = [i for i in range(len(self.names)) if squeezed(wanted) == f"column{i + 1}"]
        return places or matching(wanted, self.names)

    def load(self, value: int | None, dayfirst: bool | None, more: Sequence[int] = ()) -> None:
        """Read the times, the labels, `value` and `more`. A row of hours becomes a row for each."""
        timeline = self.timeline
        wanted = [*timeline.needed, *timeline.hour_columns, *timeline.found.clocks, *self.labels, *more]
        if value is None:  # these show that a row with no time is a session all the same
            wanted += [*timeline.stamped[:2], *self.numeric[:1]]
        self.cells = self.table.load([*wanted, value or 0])  # a log's totals say so in the first column
        if hours := timeline.hour_columns:
            values = np.column_stack([self.cells.pop(i) for i in hours]).ravel()
            times = np.resize(np.array(list(timeline.found.hours.values()), object), len(values))
            self.cells = {i: np.repeat(column, len(hours)) for i, column in self.cells.items()}
            self.cells |= {HOURS_ACROSS: times, hours[0]: values}
        dated, self.stamps = timeline.parse(self.cells, dayfirst)
        self.keep(dated)
        # A log's times are valid by now, so only the names of its places could have been shifted.
        if (shifted := self.cells[OVERFLOW]).any() and (
            value is not None or self.zone_columns or self.chargers
        ):
            self.leave_out(shifted, "a row has more cells than the header, as from a comma outside quotes")
            self.keep(~shifted)
        for column in {*self.zone_columns, *self.chargers}:
            heads = self.cells[column][self.cells[column] != ""]
            if len(heads) < len(self.cells[column]) and len(set(heads)) == len(heads):  # each heads a block
                self.cells[column] = filled_down(self.cells[column])

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            self.cells = {i: column[rows] for i, column in self.cells.items()}
            self.stamps = [Stamps(*(part[rows] for part in stamps)) for stamps in self.stamps]

    def leave_out(self, rows: np.ndarray, fault: str) -> None:
        """Warn of these impossible rows, or refuse many. The caller drops them."""
        leave_out(self.table, self.cells, rows, fault, self.notes)

    def values_of(self, column: int) -> list[str]:
        return sorted({cell.strip() for cell in pd.unique(self.cells[column])} - {""})

    def keep_label(self, wanted: object, columns: Sequence[int], loosely: bool = True) -> str | None:
        """Keep the rows that have this label in one of `columns`, and return it as the file spells it.

        NAME=LABEL looks in the column of that name alone.
        """
        found = self._keep_label(wanted, columns, loosely)
        return found[0] if found else None

    def _keep_label(self, wanted: object, columns: Sequence[int], loosely: bool) -> tuple[str, int] | None:
        """Also the column that it stands in."""
        name, equals, label = str(wanted).partition("=")
        if equals and (named := matching(name, [self.names[i] for i in columns])):
            columns, wanted = [columns[i] for i in named], label
        for column in columns:
            values = sorted({cell.strip() for cell in pd.unique(self.cells[column])})
            found = [values[i] for i in matching(wanted, [value.removesuffix(".0") for value in values])]
            found = found or [value for value in values if value == wanted]
            same = {squeezed(value.removesuffix(".0")) for value in found}
            exact = same == {squeezed(str(wanted).removesuffix(".0"))}
            if found and (exact or (loosely and (len(same) == 1 or column in self.sheet))):
                self.keep(_rows_labelled(self.cells[column], found))
                return (found[0] if len(same) == 1 else str(wanted)), column
        return None

    def keep_zone(self, zone: object, pooling: Sequence[str] = ()) -> None:
        """`pooling` is the choice that takes all zones together, where there is one."""
        self._pooling = pooling
        for label in [] if zone is None else str(zone).split(AND):
            self._keep_chosen(label.strip())
            self.chosen.append(label.strip())
        named = self.values_of(self.zone_columns[0]) if self.zone_columns else []
        if zone is None and len({" ".join(name.lower().split()) for name in named}) > 1:
            raise self.choose_zone(f"{len(named):,} zones", named)
        self.zone = self.zone or next(iter(named), None)

    def _keep_chosen(self, label: str) -> None:
        if found := self._keep_label(label, self.labels, False) or self._keep_label(label, self.labels, True):
            label, column = found
            self.why.setdefault("zone", f"it stands in column {self.names[column]!r}")
        else:
            columns = [i for i in self.labels if i in self.zone_columns + self.chargers + self.sheet]
            in_header = [name for name in self.names if name.upper().startswith("BZN|")]
            columns = columns or [i for i in self.labels if not in_header and self.values_of(i)[1:]]
            named = list(dict.fromkeys(value for column in columns for value in self.values_of(column)))
            named = named or in_header
            if named and len(matching(label, named)) != 1:
                raise self.choose_zone(f"no single zone {label!r}", named)
            if not named:
                self.notes.append(f"It names no zone, so its one series is taken for {label}.")
        self.zone = self.zone or label

    def choose_zone(self, what: str, labels: Sequence[str]) -> DataError:
        pooling = [] if self.chosen else self._pooling
        return self.choose(what, "zone", [*pooling, *(AND.join([*self.chosen, label]) for label in labels)])

    def numbers(self, column: int) -> np.ndarray:
        return parse_numbers(
            self.cells[column],
            self.names[column],
            self.decimal or self.table.usual_mark(column),
            self.leave_out,
        )

    def times(self, filled: np.ndarray | None = None) -> Times:
        return self.timeline.read(self.cells, self.stamps, self.timezone, filled)

    def intervals(self, column: int, counts: bool = False) -> tuple[pd.DataFrame, Times]:
        """One row for each interval that has a value: its `seconds`, its `value`, and which `turn` it is.

        Among `counts`, an impossible one keeps its row, as NaN, so that it is not taken for a zero.
        """
        values = self.numbers(column)
        if counts and (negative := values < 0).any():
            self.leave_out(
                negative, f"column {self.names[column]!r} has the negative count {values[negative][0]:g}"
            )
            values[negative] = np.nan
        if np.isnan(values).all():
            raise DataError(f"column {self.names[column]!r} has no values")
        times = self.times(~np.isnan(values))
        rows = pd.DataFrame({"seconds": times.seconds, "value": values})
        if (skipped := np.isnan(times.seconds) & ~np.isnan(values)).any():
            self.notes.append(
                f"Left out {skipped.sum()} values at times that the clocks skip in {self.timeline.written_in}"
                f" ({self.table.rows_named(self.cells, skipped)}); {self.timeline.other_clock}."
            )
        kept = ~np.isnan(values)
        if counts:
            kept[~kept] = [not is_blank(cell) for cell in self.cells[column][~kept]]
        rows = rows[kept].dropna(subset="seconds")
        if rows.empty:
            raise DataError(self.notes[-1])
        rows["turn"] = 0
        if times.zone is None:
            again = zones.come_again(rows.seconds.to_numpy())
            rows["turn"] = (again & zones.could_repeat(rows.seconds.to_numpy())).astype(int)
        clashing = rows.duplicated(["seconds", "turn"], keep=False)
        if clashing.any():
            distinct = rows.drop_duplicates()
            if (clash := distinct.duplicated(["seconds", "turn"])).any():
                raise self._clash(distinct.seconds[clash].iloc[0], times)
            self.notes.append(f"Left out {len(rows) - len(distinct):,} rows that repeat others.")
            rows = distinct
        return rows, times

    def _clash(self, seconds: float, times: Times) -> DataError:
        same = times.seconds == seconds
        apart = [i for i in self.labels if len({cell.strip() for cell in self.cells[i][same]}) > 1]
        if apart:
            column = min(
                apart, key=lambda i: (i not in self.zone_columns + self.sheet, len(self.values_of(i)))
            )
            values = sorted({cell.strip() for cell in pd.unique(self.cells[column])})
            elsewhere = {squeezed(value) for i in self.labels if i != column for value in self.values_of(i)}
            if "" in values or elsewhere & set(map(squeezed, values)) or any(map(str.isdigit, values)):
                values = [f"{self.names[column]}={value}" for value in values]
            return self.choose_zone(f"several series by {self.names[column]!r}", values)
        found = self.timeline.found
        if not (found.timed or found.clocks or found.hours):
            return DataError("it has different values for the same date, and no time of day")
        when = hour_index(np.array([seconds + 1]), times)[0]
        return DataError(f"it has different values for the same time, in the hour from {when:%Y-%m-%d %H:%M}")

    def finish(self, series: pd.Series, source: str, missing: int, **facts: object) -> pd.Series:
        if missing:
            self.notes.append(
                f"{missing:,} of the {len(series) + missing:,} hours that it spans are missing."
            )
        notes, timeline = list(dict.fromkeys(self.notes)), self.timeline
        for note in notes:
            warnings.warn(f"{source}: {note}", DataWarning, stacklevel=4)
        found = {"source": source, "operator": self.operator.name or None, "zone": self.zone, **facts}
        series.attrs = {
            **found,
            "file_format": self.table.file_format,
            "encoding": self.table.guessed_encoding,
            "sheets": self.values_of(self.sheet[0]) if self.sheet else self.table.parts_used,
            "time_columns": [self.names[i] for i in timeline.needed],
            "file_timezone": timeline.written_in,
            "missing_hours": missing,
            "notes": notes,
            "why": {**self.why, "time_columns": timeline.found.why, "file_timezone": timeline.why_clock},
        }
        return series.rename_axis("time")
