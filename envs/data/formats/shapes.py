"""Normalising the ways in which JSON and XML hold a list of records.

A record is a dict for one row. `Flattener` gives a record's own values, and the lists of records inside it.
"""

import re
from itertools import islice
from typing import NamedTuple

import pandas as pd

from swapgym.envs.errors import DataError

from ..table.cells import SERIAL_DATE, TIME_NAME, is_number, is_timestamp
from ..table.column_names import has_word
from .trees import Keys

MAX_POINTS = 5_000_000  # the most that the periods of one file may expand to

Record = dict[str, object]
Fields = dict[Keys, object]

REPEATED: Record = {"#repeated": True}  # marks a point that was filled in
_POINTS = re.compile("points?", re.IGNORECASE)
_COLUMN_NAMES = re.compile("columns?|fields|headers?|keys|(column_?)?names", re.IGNORECASE)
_FEWEST_IN_A_DAY = 23


class FlatRecord(NamedTuple):
    """A record's scalar values and its inner lists of records, both by key path."""

    fields: Fields
    lists: dict[Keys, list[Record]]


def is_time(value: object, path: Keys = ()) -> bool:
    """Whether a value is a timestamp. A serial date counts if its key or its many decimals suggest it."""
    if not isinstance(value, str | int | float):
        return False
    if path and (day := SERIAL_DATE.match(str(value))):
        return has_word(path[-1], TIME_NAME.pattern) or len(day[1] or "") > 4
    return is_timestamp(str(value))


def _are_times(values: list[object], path: Keys = ()) -> bool:
    filled = [value for value in values[:20] if value is not None]
    return 2 * sum(is_time(value, path) for value in filled) > len(filled)


def _keyed_records(node: Record, name: str) -> list[Record] | None:
    """The records in a dict whose keys are times, row numbers or ids, or None for any other dict."""
    if not node:
        return None
    first, value = next(iter(node.items()))
    if first[:1].isdigit() and all(map(is_time, islice(node, 20))):
        return [
            {"time": key, **(entry if isinstance(entry, dict) else {name: entry})}
            for key, entry in node.items()
        ]
    if not isinstance(value, dict) or not value:
        return None
    columns = [entry for entry in node.values() if isinstance(entry, dict)]
    if len(columns) < len(node):
        return None
    if all(column.keys() == value.keys() for column in columns):
        dated = _are_times(list(value))
        numbered = all(map(str.isdigit, value)) and any(_are_times(list(c.values())) for c in columns)
        if (dated or numbered) and not any(isinstance(cell, dict | list) for cell in value.values()):
            # A dict for each column, as pandas writes them.
            rows = {key: dict(zip(node, (c[key] for c in columns), strict=True)) for key in value}
            return [{"time": key, **row} if dated else row for key, row in rows.items()]
    if len(node) > 4 and all(any(map(is_time, record.values())) for record in columns[:20]):
        return [{"key": key, **record} for key, record in zip(node, columns, strict=True)]
    return None


def _row_records(rows: list[list[object]], others: dict[Keys, list[object]]) -> list[Record]:
    """Records from rows that are lists. The column names are in a sibling list, the first row, or absent."""
    width = len(rows[0])
    named = (names for path, names in others.items() if _COLUMN_NAMES.fullmatch(path[-1]))
    names = next((names for names in named if len(names) == width), None)
    if names is None and all(isinstance(cell, str) and not is_time(cell) for cell in rows[0]):
        names, *rows = rows
    names = [name.get("name", name.get("id")) if isinstance(name, dict) else name for name in names or []]
    keys = [str(name) for name in names] or [f"column {i + 1}" for i in range(width)]
    records: list[Record] = [dict(zip(keys, row, strict=False)) for row in rows]
    for path, index in others.items():
        if path[-1] == "index" and len(index) == len(rows) and _are_times(index):
            return [{"time": time, **record} for time, record in zip(index, records, strict=True)]
    return records


def _column_records(columns: dict[Keys, list[object]], fields: Fields) -> dict[Keys, list[Record]]:
    """Records from lists of scalars: columns beside a list of times, or else a day's values in order."""
    times = next((values for path, values in columns.items() if _are_times(values, path)), None)
    if times is not None:
        same = {path: values for path, values in columns.items() if len(values) == len(times)}
        rows = zip(*same.values(), strict=True)
        return {next(iter(same))[:-1]: [dict(zip(map(" ".join, same), row, strict=True)) for row in rows]}
    named = {path[-1].lower(): value for path, value in fields.items()}
    step = next((named[key] for key in ("resolution", "interval", "step") if key in named), None)
    starts = (value for path, value in fields.items() if has_word(path[-1], "starts?") and is_time(value))
    start = next(starts, None)
    found = {}
    for path, values in columns.items():
        if all(value is None or is_number(str(value)) for value in values[:20]):
            if step is not None and start is not None:
                stamps = _start_times(start, step, len(values))
                found[path] = [{"start": t, "value": v} for t, v in zip(stamps, values, strict=True)]
            elif len(values) >= _FEWEST_IN_A_DAY:
                found[path] = [{"period": i + 1, "value": value} for i, value in enumerate(values)]
    return found


def _parse_iso_time(value: object) -> pd.Timestamp:
    if not re.match(r"\d{4}-\d\d-\d\d", str(value)):
        raise ValueError(f"{value!r:.40} is not an ISO 8601 time")
    return pd.Timestamp(str(value))


def _duration(value: object) -> pd.Timedelta:
    if str(value).isdigit() or not (step := pd.Timedelta(str(value))) >= pd.Timedelta(minutes=1):
        raise ValueError(f"{value!r:.40} is not a resolution like PT15M")
    return step


def _start_times(start: object, step: object, count: int) -> list[str]:
    """The ISO 8601 start times of `count` consecutive intervals of length `step`."""
    try:
        first, length = _parse_iso_time(start), _duration(step)
        return [(first + n * length).isoformat() for n in range(count)]
    except (ValueError, OverflowError) as error:
        raise DataError(f"it has a series whose times cannot be worked out: {error}") from None


class Flattener:
    """Flattens the records of one file. It caps the points filled in: a few bytes can ask for any number."""

    def __init__(self) -> None:
        self._points = 0

    def flattened(self, record: Record) -> FlatRecord:
        flat, lists = FlatRecord({}, {}), dict[Keys, list[object]]()
        self._gather(record, (), flat, lists)
        if not lists:
            return flat
        columns = {}
        for path, items in lists.items():
            if records := [item for item in items if isinstance(item, dict)]:
                flat.lists[path] = records
            elif rows := [item for item in items if isinstance(item, list) and item]:
                if isinstance(rows[0][0], dict):  # pages of records
                    flat.lists[path] = [item for row in rows for item in row if isinstance(item, dict)]
                else:
                    flat.lists[path] = _row_records(rows, lists)
            elif items:
                columns[path] = items
        if ("data",) in flat.lists and ("columns",) in lists:
            columns.pop(("index",), None)
        flat.lists.update(_column_records(columns, flat.fields))
        return flat

    def _gather(self, node: Record, path: Keys, flat: FlatRecord, lists: dict[Keys, list[object]]) -> None:
        """Put the scalars and keyed records under `node` in `flat`, and its raw lists in `lists`."""
        if "resolution" in node:
            node = self._period(node)
        for key, value in node.items():
            here = path if key == "#text" else (*path, key)
            if isinstance(value, dict):
                if records := _keyed_records(value, key):
                    flat.lists[here] = records
                else:
                    self._gather(value, here, flat, lists)
            elif isinstance(value, list):
                lists[here] = value
            else:
                flat.fields[here or ("value",)] = value

    def _period(self, node: Record) -> Record:
        """Expand an IEC 62325 period, as ENTSO-E writes it, to a point with a start time for each step.

        The file numbers its points by position, and omits those that repeat the one before.
        """
        span, key = node.get("timeInterval", node), next(filter(_POINTS.fullmatch, node), "")
        listed = points if isinstance(points := node.get(key), list) else [points]
        given = [point for point in listed if isinstance(point, dict) and "position" in point]
        if not isinstance(span, dict) or len(given) < len(listed):
            return node
        try:
            end, first = _parse_iso_time(span.get("end")), _parse_iso_time(span.get("start"))
            length = (end - first) // _duration(node["resolution"])
            by_position = {int(point["position"]): point for point in given}
        except (ValueError, TypeError, OverflowError) as error:
            raise DataError(f"it has a period whose times cannot be worked out: {error}") from None
        if outside := [position for position in by_position if not 1 <= position <= length]:
            raise DataError(f"it has a point at position {outside[0]} in a period of {length} steps")
        if len(by_position) < len(given):
            raise DataError("it has a period with two points at the same position")
        self._points += max(length, 0)
        if self._points > MAX_POINTS:
            raise DataError(f"its periods hold more than the limit of {MAX_POINTS:,} points")
        filled, values = [], None
        for position, start in enumerate(_start_times(span["start"], node["resolution"], length), 1):
            values = by_position.get(position, values)
            if values is not None:
                own = {name: value for name, value in values.items() if name != "position"}
                filled.append({"start": start, **own, **({} if position in by_position else REPEATED)})
        return {**node, key: filled}
