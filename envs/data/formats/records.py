"""Finding the tables in parsed JSON or XML. A row inherits the labels of the records around it."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from swapgym.envs.utils.progress import progress_bar

from ..table.cells import FILE_CREATED, LOG_NAME, is_number, normalize_name
from ..table.column_names import has_word
from ..timestamps.parse_timestamps import sampled_seconds
from .delimited import Chunks, NoTableError, to_tsv
from .shapes import REPEATED, Fields, FlatRecord, Flattener, Record, is_time
from .trees import Keys

_FILE_METADATA = f"{FILE_CREATED}|modifi(ed|cation)|fetch(ed)?|install(ed|ation)?"
_WITHIN_A_DAY = r"he?\b|hr|h?ora|heure|stunde|slot|block|(hour|time|period|interval)s?|periodo"
_LONGEST_LABEL, _BATCH = 80, 10_000
_FIXED_BLOCKS = "A01"  # the IEC 62325 curve type in which a missing point is a gap, and no repeat

Item = TypeVar("Item")


class _Row(NamedTuple):
    inherited: Fields
    own: Fields


def _with_progress(items: list[Item], unit: str) -> Iterator[Item]:
    if len(items) < _BATCH:  # a bar for each of many short lists would take longer than they do
        yield from items
        return
    with progress_bar("reading", len(items), unit) as bar:
        for first in range(0, len(items), _BATCH):
            yield from (batch := items[first : first + _BATCH])
            bar.update(len(batch))


def _time_keys(fields: Fields) -> list[Keys]:
    """The key paths of the fields that hold a date or a time."""
    return [path for path, value in fields.items() if is_time(value, path)]


def _are_events(records: list[FlatRecord]) -> bool:
    """Whether the records are sessions, whose inner lists are details such as meter readings."""
    fields = records[0].fields
    times = [path for path in _time_keys(fields) if not has_word(" ".join(path), _FILE_METADATA)]
    if not times:
        return False
    seconds = sampled_seconds([str(record.fields.get(times[0])) for record in records[:50]])
    if np.nansum(seconds % 300):
        return True
    timed = np.nansum(np.diff(seconds) % 86_400) and len(times) > 1
    return bool(timed and any(has_word(" ".join(path), LOG_NAME) for path in fields))


def _labels(flat: FlatRecord, inside: Keys) -> Fields:
    """The values that the list at `inside` inherits: times, names and ids, but not those of other lists."""
    branches = {path[:n] for path in flat.lists for n in range(1, len(path) + 1)}
    branches -= {inside[:n] for n in range(1, len(inside) + 1)}
    labels = {}
    for path, value in flat.fields.items():
        if value is None or any(path[:n] in branches for n in range(1, len(path))):
            continue
        if is_time(value):
            # Around a list, a request is the call to the API.
            wanted = not has_word(" ".join(path), f"{_FILE_METADATA}|request(ed)?")
        else:
            wanted = str(value).isdigit() or not (is_number(str(value)) or len(str(value)) > _LONGEST_LABEL)
        if wanted:
            labels[path] = value
    return labels


class _TableFinder:
    """Walks a tree, and collects in `tables` the rows of each list of dated records, by key path."""

    def __init__(self) -> None:
        self.tables: dict[Keys, list[_Row]] = {}
        self._flattener = Flattener()

    def visit(self, records: list[Record], path: Keys, inherited: Fields, in_dated_row: bool) -> None:
        """Collect the list of records at `path`, and then the lists inside them.

        `in_dated_row` says that the enclosing record is one of several with a time of their own.
        """
        flats = [self._flattener.flattened(record) for record in _with_progress(records, "record")]
        dated = any(_time_keys(flat.fields) for flat in flats[:20])
        keys = " ".join(key for field in flats[0].fields for key in field)
        if path and (dated or in_dated_row or (has_word(keys, _WITHIN_A_DAY) and _time_keys(inherited))):
            gaps = any(key[-1] == "curveType" and kind == _FIXED_BLOCKS for key, kind in inherited.items())
            kept = (f.fields for f in flats if not (f.fields.pop(tuple(REPEATED), False) and gaps))
            self.tables.setdefault(path, []).extend(_Row(inherited, fields) for fields in kept)
        if dated and path and any(flat.lists for flat in flats) and _are_events(flats):
            return
        for flat in flats:
            for inside, inner in flat.lists.items():
                if inner:
                    labels = {(*path, *key): value for key, value in _labels(flat, inside).items()}
                    own_time = len(flats) > 1 and bool(_time_keys(labels))
                    self.visit(inner, (*path, *inside), inherited | labels, own_time)


def _label_names(labels: Fields, taken: set[str]) -> list[str]:
    """Column names for inherited labels: the last key, or the last two if that is not unique.

    A numeric label gets the suffix "id", so that it is never taken for the value.
    """
    uses = Counter(path[-1] for path in labels) + Counter(taken)
    names = [path[-1] if uses[path[-1]] == 1 else " ".join(path[-2:]) for path in labels]
    numbers = [str(value).isdigit() and not is_time(value) for value in labels.values()]
    return [
        f"{name} id" if number and not normalize_name(name).endswith(" id") else name
        for name, number in zip(names, numbers, strict=True)
    ]


def _table_rows(rows: list[_Row]) -> Iterator[list[object]]:
    """The header, and then each row's own values followed by its inherited labels."""
    own = list(dict.fromkeys(path for row in rows for path in row.own))
    sources = list({id(row.inherited): row.inherited for row in rows}.values())
    labels = {path: value for fields in sources for path, value in fields.items()}
    own_times = [path for row in rows[:20] for path in _time_keys(row.own)]
    if any(not has_word(" ".join(path), _FILE_METADATA) for path in own_times):
        labels = {path: value for path, value in labels.items() if not is_time(value)}
    for path, value in list(labels.items()):  # a number that all rows share tells none apart
        if str(value).isdigit() and not is_time(value) and all(f.get(path) == value for f in sources):
            del labels[path]
    names = [" ".join(path) for path in own]
    yield [*names, *_label_names(labels, set(names))]
    for row in _with_progress(rows, "row"):
        yield [*map(row.own.get, own), *map(row.inherited.get, labels)]


def _api_error(fields: Fields) -> str:
    """The error message that an API sent in place of data, as a clause for our own error, or ""."""
    said = [value for path, value in fields.items() if has_word(" ".join(path), "(message|error|reason)s?")]
    return f"; it says {max(map(str, said), key=len)!r:.150}" if said else ""


def tables_in(tree: object, name: str) -> Iterator[tuple[str, Chunks]]:
    """The name and the delimited text of each table in a tree. `name` is the format, for errors.

    The tables are the longest list of dated records, and any that has its keys or is at least half as long.
    """
    finder = _TableFinder()
    finder.visit([{"records": tree}], (), {}, in_dated_row=False)
    tables = {path: rows for path, rows in finder.tables.items() if rows}
    if not tables:
        fields = Flattener().flattened(tree).fields if isinstance(tree, dict) else {}
        if (said := _api_error(fields)) or not _time_keys(fields):
            raise NoTableError(f"it is {name} with no list of records that have a time{said}")
        tables = {(): [_Row({}, fields)]}  # a single record, such as one day with a key for each hour
    main = max(tables, key=lambda path: (len(tables[path]), len(tables[path][0].own) > 1, len(path)))
    for path, rows in tables.items():
        shorter = min(len(path), len(main))
        related = path != main and path[:shorter] == main[:shorter]
        alike = rows[0].own.keys() == tables[main][0].own.keys()
        if not related and (alike or 2 * len(rows) >= len(tables[main])):
            yield ".".join(path[1:]), to_tsv(_table_rows(rows))
