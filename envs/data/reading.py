"""What reading prices and reading arrivals share: choosing one series of a table, and its hours."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError
from ..utils import fields
from . import zones
from .cells import is_number, parse_numbers, plain, squeezed
from .operators import operator_of
from .stamps import HOUR, Stamps
from .tables import HOUR_NAME, read_table
from .timeline import Timeline, Times
from .unpacking import Source

_ZONE_WORDS = (
    r"(node|location|point|station|site|zone|area) ?name|^name$|settlement (point|location)$",
    r"^(p?node|location|station|site|hub)( ?id)?$|zone$|region|area\b|country|gebiet|^bzn|connection$",
)
_NOT_A_VALUE = r"\b(id|ptid|nbr|no|version|code|index|year|month|day|week|weekday|pos|group)$|^unnamed"


class DataWarning(UserWarning):
    """Something about a file that did not stop it being read."""


def listed(choices: Sequence[object]) -> str:
    more = f" and {len(choices) - 30:,} more" if len(choices) > 30 else ""
    return ", ".join(repr(str(choice)[:60]) for choice in choices[:30]) + more


def short_name(name: str) -> str:
    """A column's name without its unit."""
    return re.split(r"\s*\[|\s*\([^)]*(?:wh|eur|usd|\$)", name, flags=re.IGNORECASE)[0] or name


def matching(wanted: object, names: Sequence[str]) -> list[int]:
    """The names that are `wanted`, or else those that hold it as whole words."""
    tests = (
        lambda name: name.strip() == str(wanted),
        lambda name: squeezed(wanted) in (squeezed(name), squeezed(short_name(name))),
        lambda name: f" {plain(wanted)} " in f" {plain(name)} ",
    )
    return next((found for test in tests if (found := [i for i, name in enumerate(names) if test(name)])), [])


@contextmanager
def about(source: Source) -> Iterator[str]:
    """Name the source in any error."""
    name = Path(source).name if isinstance(source, str | Path) else f"this {type(source).__name__}"
    try:
        yield name
    except DataError as error:
        raise DataError(f"cannot read {name}: {error}") from None


class Reading:
    """A table on its way to being one hourly series.

    Args:
        flag: what the command line puts before this reader's zone and column options.
    """

    def __init__(
        self,
        source: Source,
        flag: str,
        timezone: str | tzinfo | None,
        decimal: str | None,
        sheet: str | None,
        encoding: str | None,
    ) -> None:
        self.flag, self.decimal = flag, decimal and fields.choice("decimal", decimal, [".", ","])
        own = getattr(source, "tz", None) or getattr(getattr(source, "index", None), "tz", None)
        self.timezone = zones.zone_named(timezone) if timezone else own
        self.table = table = read_table(source, sheet, encoding)
        self.operator, self.names = operator_of(table.title, table.names), table.names
        self.zone: str | None = None
        self.use_timeline(Timeline(table, self.operator, intervals=True))

    def use_timeline(self, timeline: Timeline) -> None:
        self.timeline, self.notes, sample = timeline, timeline.notes, self.table.sample
        rest = [
            i
            for i, cells in enumerate(sample)
            if cells and i not in {*timeline.columns, *timeline.hour_columns}
        ]
        numeric = [i for i in rest if sum(map(is_number, sample[i])) > len(sample[i]) / 2]
        zoned = [i for words in _ZONE_WORDS for i in rest if re.search(words, plain(self.names[i]))]
        self.zone_columns = [
            i for i in dict.fromkeys(zoned) if i not in numeric or all(map(str.isdigit, sample[i]))
        ]
        self.labels = self.zone_columns + [i for i in rest if i not in numeric + self.zone_columns]
        self.numeric = [
            i for i in numeric if i not in self.labels and not re.search(_NOT_A_VALUE, plain(self.names[i]))
        ]

    def choose(self, what: str, option: str, choices: Sequence[object]) -> DataError:
        return DataError(f"it has {what}; pass {option} ({self.flag}{option}) with one of: {listed(choices)}")

    def load(self, value: int | None, dayfirst: bool | None) -> None:
        """Read the times, the labels and the column `value`. A row of hours becomes a row for each."""
        timeline = self.timeline
        wanted = [*timeline.needed, *timeline.hour_columns, *self.labels]
        self.cells = self.table.load(wanted if value is None else [*wanted, value])
        if hours := timeline.hour_columns:
            values = np.column_stack([self.cells.pop(i) for i in hours]).ravel()
            names = [plain(self.names[i]) for i in hours]
            numbers = [":".join(name.split()[:2]) if ":" in self.names[i] else HOUR_NAME.match(name)[1]  # type: ignore[index]
                       for i, name in zip(hours, names, strict=True)]  # fmt: skip
            self.cells = {i: np.repeat(column, len(hours)) for i, column in self.cells.items()}
            self.cells |= {-1: np.resize(np.array(numbers, object), len(values)), hours[0]: values}
        dated, self.stamps = timeline.parse(self.cells, dayfirst)
        self.keep(dated)

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            self.cells = {i: column[rows] for i, column in self.cells.items()}
            self.stamps = [Stamps(*(part[rows] for part in stamps)) for stamps in self.stamps]

    def values_of(self, column: int) -> list[str]:
        return sorted({cell.strip() for cell in pd.unique(self.cells[column])} - {""})

    def keep_label(self, wanted: object, columns: Sequence[int], loosely: bool = True) -> str | None:
        """Keep the rows that have this label in one of `columns`, and return it as the file spells it."""
        for column in columns:
            values = self.values_of(column)
            found = [values[i] for i in matching(wanted, values)]
            if len({squeezed(value) for value in found}) == 1 and (
                loosely or squeezed(found[0]) == squeezed(wanted)
            ):
                spellings = [cell for cell in pd.unique(self.cells[column]) if cell.strip() in found]
                self.keep(pd.Series(self.cells[column], dtype=object).isin(spellings).to_numpy())
                return found[0]
        return None

    def keep_zone(self, zone: object) -> None:
        named = self.values_of(self.zone_columns[0]) if self.zone_columns else []
        if zone is None:
            if len({name.lower() for name in named}) > 1:
                raise self.choose(f"{len(named):,} zones", "zone", named)
            self.zone = self.zone or next(iter(named), None)
            return
        self.zone = self.keep_label(zone, self.labels, loosely=False) or self.keep_label(zone, self.labels)
        if self.zone is None:
            named = named or [name for name in self.names if name.upper().startswith("BZN|")]
            named = named or [
                value for column in self.labels if (values := self.values_of(column))[1:] for value in values
            ]
            if named and len(matching(zone, named)) != 1:
                raise self.choose(f"no single zone {zone!r}", "zone", named)
            self.zone = str(zone)
            if not named:
                self.notes.append(f"It names no zone, so its one series is taken for {zone}.")

    def numbers(self, column: int) -> np.ndarray:
        return parse_numbers(
            self.cells[column], self.names[column], self.decimal or self.table.usual_mark(column)
        )

    def times(self) -> Times:
        return self.timeline.read(self.cells, self.stamps, self.timezone)

    def intervals(self, column: int) -> tuple[pd.DataFrame, Times]:
        """One row for each interval that has a value: its `seconds`, its `value`, and which `turn` it is."""
        values, times = self.numbers(column), self.times()
        rows = pd.DataFrame({"seconds": times.seconds, "value": values})
        if skipped := int((rows.seconds.isna() & rows.value.notna()).sum()):
            self.notes.append(f"Left out {skipped} values at times that the clocks skip in {times.zone}.")
        rows = rows.dropna()
        if rows.empty:
            raise DataError(f"column {self.names[column]!r} has no values")
        rows["turn"] = 0
        if times.zone is None:
            again = rows.seconds.duplicated(
                keep="last" if rows.seconds.iloc[0] > rows.seconds.iloc[-1] else "first"
            )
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
        for column in self.labels:
            if len(set(self.cells[column][same])) > 1:
                option = "column" if self.zone else "zone"
                return self.choose(
                    f"several series by {self.names[column]!r}", option, self.values_of(column)
                )
        when = hour_index(np.array([seconds + 1]), times)[0]
        return DataError(f"it has different values for the same time, in the hour from {when:%Y-%m-%d %H:%M}")

    def finish(self, series: pd.Series, source: str, missing: int, **facts: object) -> pd.Series:
        if missing:
            self.notes.append(
                f"{missing:,} of the {len(series) + missing:,} hours that it spans are missing."
            )
        for note in self.notes:
            warnings.warn(f"{source}: {note}", DataWarning, stacklevel=3)
        found = {"source": source, "operator": self.operator.name or None, "zone": self.zone, **facts}
        series.attrs = {**found, "missing_hours": missing, "notes": self.notes}
        return series.rename_axis("time")


def hour_starts(seconds: np.ndarray, times: Times) -> np.ndarray:
    """By the local clock, which need not be a whole number of hours from UTC."""
    return seconds - (seconds if times.zone is None else zones.wall_clock(seconds, times.zone)) % HOUR


def hour_index(seconds: np.ndarray, times: Times) -> pd.DatetimeIndex:
    index = zones.as_index(hour_starts(np.floor(seconds), times)).as_unit("ns")
    return index if times.zone is None else index.tz_localize("UTC").tz_convert(times.zone)


def by_hour(rows: pd.DataFrame, times: Times, how: str) -> tuple[pd.Series, int]:
    """The hourly series of `Reading.intervals`, and how many hours between its ends are missing."""
    hourly = rows.value.groupby(
        [hour_starts(np.floor(rows.seconds.to_numpy()), times), rows.turn.to_numpy()]
    ).agg(how)
    starts = hourly.index.get_level_values(0).to_numpy()
    steps = np.diff(starts)
    if len(steps) and steps[steps > 0].min(initial=np.inf) > HOUR:
        raise DataError("it needs a value for each hour or less, and its times are further apart")
    jumps = (steps == 2 * HOUR) & zones.could_repeat(starts[1:] - HOUR) & (times.zone is None)
    missing = int((steps // HOUR - 1).clip(min=0).sum() - jumps.sum())
    return pd.Series(hourly.to_numpy(), hour_index(starts, times)), missing
