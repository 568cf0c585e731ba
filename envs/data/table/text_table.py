"""A table of delimited text: its column names, a sample of its rows, and whole columns on demand."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from swapgym.envs.errors import DataError

from ..formats.delimited import NoTableError, to_tsv
from ..formats.unpacking import Part, Source, unpack
from .cells import (
    SERIAL_DATE,
    compact_name,
    decimal_marks,
    find_matches,
    format_choices,
    is_blank,
    is_summary,
    is_timestamp,
)
from .layout import (
    SPACES,
    Row,
    date_position,
    delimiter_of,
    filled_cells,
    first_data_row,
    header_of,
    split,
    title_dates,
    unpivot_dates,
)

_HEAD_BYTES, _HEAD_LINES, _SAMPLE = 400_000, 300, 400
# A line, or several where a quoted cell spans them.
_RECORD = re.compile(rb'(?:(?<![^,;\t\r\n])"(?:[^"]|"")*+"|[^\r\n])*+(?:\r\n?|\n|$)')
MAX_LISTED_ROWS = 20  # in one message
SHEET, TITLE_DATE = "sheet", "the title's date"
# `Table.load` also gives each row's number, and whether the row has more cells than the header.
ROW, OVERFLOW = -2, -3


class Table:
    """A table whose layout is found from its first lines. `join` must be called before it is used.

    Attributes:
        head: the first data rows, in order.
        rows: `head`, and rows sampled from the whole table, without totals and footers.
        sample: each column's non-blank cells in `rows`.
        added: columns that the file does not have, with their values in this part: `SHEET` and `TITLE_DATE`.
    """

    # Each sheet's or member's text, added cells and row numbers, which count on from the last one given.
    _parts: list[tuple[bytes, dict[str, str], np.ndarray]]

    def __init__(self, data: bytes, first_number: int = 1) -> None:
        """Find the delimiter, title and header. `first_number` is the first line's row number in messages."""
        head = _RECORD.findall(data[:_HEAD_BYTES])[: -2 if len(data) > _HEAD_BYTES else None][:_HEAD_LINES]
        kept = [i for i, line in enumerate(head) if line.strip(b' \t\r\n,;"|')]
        lines = [head[i].decode(errors="replace").rstrip("\r\n") for i in kept]
        if not lines:
            raise NoTableError("it is empty" if len(data) < _HEAD_BYTES else "it is not a table")
        self.delimiter = delimiter_of(lines)
        rows = [split(line, self.delimiter) for line in lines]
        if len(head) < _HEAD_LINES and len(data) < _HEAD_BYTES and (turned := unpivot_dates(rows)):
            long_rows, origins = turned
            Table.__init__(self, b"".join(to_tsv(long_rows)))
            numbers = np.array(kept)[origins] + first_number
            self._parts = [(body, added, numbers[start - 1 :]) for body, added, (start,) in self._parts]
            return
        first = first_data_row(rows)
        if first is None or first == len(rows):
            begins = "it begins" if lines[1:] else "it has no rows, only the line"
            raise NoTableError(f"it has no column of dates or times; {begins} {lines[0]!r:.60}")
        header, self._width = header_of(rows, first, self.delimiter)
        title = [row for row in rows[:first] if row != header]
        self.has_header, self.first_row, self.head = bool(header), rows[first], rows[first:]
        self.title = " ".join(cell for row in title for cell in row if cell)
        names = [name or f"column {i + 1}" for i, name in enumerate(self._padded(header))]
        uses = Counter(names)
        self.names = [name if uses[name] == 1 else f"{name}, column {i + 1}" for i, name in enumerate(names)]
        self.added: dict[str, str] = {}
        if date_position(self.first_row) is None and (dates := title_dates(title)):
            self.added[TITLE_DATE] = " or ".join(dates)
        body = data[sum(map(len, head[: kept[first]])) :]
        self._parts = [(body, self.added, np.array([kept[first] + first_number]))]
        self.file_format = "text"
        self.guessed_encoding: str | None = None
        self.parts_used: list[str] = []

    def _padded(self, row: Row) -> Row:
        return row[: self._width] + [""] * (self._width - len(row))

    def join(self, others: Iterable["Table"]) -> None:
        """Append the tables of other sheets or members with the same header, and sample the rows of all."""
        self._parts += [part for other in others for part in other._parts]
        self.names = [*self.names[: self._width], *self.added]
        self.head = self._data_rows(self.head, self.added)
        self.rows = list(self.head)
        for body, added, _ in self._parts[:: len(self._parts) // 20 + 1]:
            if len(body) < _HEAD_BYTES:
                every = [line.rstrip(b"\r\n") for line in _RECORD.findall(body)]
                lines = [every[i] for i in np.random.default_rng(0).permutation(len(every))[:_SAMPLE]]
            else:
                starts = np.random.default_rng(0).integers(0, len(body), _SAMPLE)
                lines = [line for at in starts for line in body[at : at + 20_000].splitlines()[1:-1][:1]]
            rows = [split(line.decode(errors="replace"), self.delimiter) for line in lines]
            self.rows += self._data_rows(rows, added)
        self.sample = [
            [cell for cell in column if not is_blank(cell)] for column in zip(*self.rows, strict=True)
        ]

    def _data_rows(self, rows: list[Row], added: dict[str, str]) -> list[Row]:
        """The rows that look like data, padded to the table's width and followed by the `added` cells."""
        rows = [row for row in rows if any(row) and self._padded(row) != self.names[: self._width]]
        kept = [row for row in rows if not any(map(is_summary, row))]
        kept = kept if 2 * len(kept) > len(rows) else rows
        dated = [row for row in kept if date_position(row) is not None or any(map(SERIAL_DATE.match, row))]
        full = [row for row in kept if 2 * filled_cells(row) >= filled_cells(self.first_row)]
        return [
            [*self._padded(row), *added.values()] for row in (dated if 4 * len(dated) > len(full) else full)
        ]

    def decimal_mark(self, column: int) -> str | None:
        """The decimal mark that the rest of the table suggests, if any."""
        others = [cell for cells in self.sample for cell in cells[:100] if not is_timestamp(cell)]
        marks = decimal_marks(others)
        if len(marks) == 1:
            return marks.pop()
        written = {"".join(re.findall("[.,]", cell)) for cell in self.sample[column]}
        if self.delimiter == ";":
            return written.pop() if written in ({","}, {"."}) else None
        return "." if written <= {"", "."} else None

    def load(self, columns: Iterable[int]) -> dict[int, np.ndarray]:
        """Whole columns as arrays of text, by index, with `ROW` and `OVERFLOW`. No other column is loaded."""
        wanted, parts = sorted(set(columns)), []
        # A header of our own tells pandas the width, whatever the first row's is, and adds a cell to it.
        names = [*range(self._width), OVERFLOW]
        header = ("  " if self.delimiter == SPACES else self.delimiter).join(map(str, names))
        for body, added, numbers in self._parts:
            try:
                frame = pd.read_csv(
                    io.BytesIO(f"{header}\n".encode() + body),
                    sep=self.delimiter,
                    engine="python" if self.delimiter == SPACES else "c",
                    usecols=[*(column for column in wanted if column < self._width), self._width],
                    index_col=False,
                    dtype=object,
                    na_filter=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                ).fillna("")
            except ValueError as error:
                raise DataError(f"it is not a regular table: {error}") from None
            cells = {int(name): frame[name].to_numpy(object) for name in frame}
            filled = np.any([texts != "" for texts in cells.values()], axis=0)
            # An unquoted 1,234.5 shifts the cells after it. With other delimiters, such cells are remarks.
            cells[OVERFLOW] = (cells[OVERFLOW] != "") & (self.delimiter == ",")
            cells[ROW] = np.append(numbers, numbers[-1] + 1 + np.arange(len(frame)))[: len(frame)]
            cells |= {
                i: np.array([text], object).repeat(len(frame))
                for i, text in enumerate(added.values(), self._width)
            }
            parts.append({i: cells[i][filled] for i in (*wanted, ROW, OVERFLOW)})
        return {i: np.concatenate([part[i] for part in parts]) for i in parts[0]}

    def rows_named(self, cells: dict[int, np.ndarray], rows: np.ndarray) -> str:
        """The marked rows of `load`'s result as a spreadsheet numbers them, such as "rows 7, 12"."""
        names = list(map(str, cells[ROW][rows]))
        if SHEET in self.added:
            sheets = cells[len(self.names) - 1][rows]
            names = [f"{number} of {sheet}" for number, sheet in zip(names, sheets, strict=True)]
        names = list(dict.fromkeys(names))
        more = f" and {len(names) - MAX_LISTED_ROWS:,} more" if len(names) > MAX_LISTED_ROWS else ""
        return f"row{'s' * (len(names) > 1)} {', '.join(names[:MAX_LISTED_ROWS])}{more}"


def _parts_named(parts: list[Part], sheet: object) -> list[Part]:
    """The parts that `sheet` names. A sheet in an archive goes by its own name, its workbook's, or both."""
    exact = [part for part in parts if part.name == str(sheet)]
    return exact or [
        part
        for part in parts
        if compact_name(sheet) in map(compact_name, (part.name, *part.name.rsplit("/", 1)))
    ]


def _tables_by_header(parts: list[Part], labelled: bool) -> list[dict[Part, Table]]:
    """The parts' tables, grouped by header. With `labelled`, each table gets a `SHEET` column."""
    groups: dict[tuple[str, ...], dict[Part, Table]] = {}
    passed_over = []
    for part in parts:
        try:
            # In other formats the header is no row, so the first record is row 1.
            table = Table(part.text, first_number=int(part.file_format in ("text", "workbook")))
        except (NoTableError, csv.Error) as error:
            passed_over.append(str(error))
            continue
        except DataError as error:
            raise DataError(f"in {part.name}, {error}" if labelled else str(error)) from None
        if labelled:
            table.added[SHEET] = part.name
        groups.setdefault((*map(compact_name, table.names), *table.added, table.delimiter), {})[part] = table
    if not groups:
        raise DataError(passed_over[0] if passed_over else "it holds no table")
    long = [group for group in groups.values() if any(len(table.head) > 3 for table in group.values())]
    return long or list(groups.values())  # a sheet of notes may hold a date too


def read_table(source: Source, sheet: str | None, encoding: str | None, zone: object = None) -> Table:
    """The one table of a source. Sheets or members with the same header are joined.

    Among sheets with different headers, `sheet` or else `zone` chooses.
    """
    parts = unpack(source, encoding)
    chosen = parts if sheet is None or len(parts) == 1 else _parts_named(parts, sheet)
    groups = _tables_by_header(chosen or parts, labelled=len(chosen) > 1)
    names = [part.name for group in groups for part in group]
    if len(groups) > 1 and zone is not None:
        found = {names[i] for i in find_matches(zone, names)}
        groups = [group for group in groups if any(part.name in found for part in group)] or groups
    if len(groups) > 1 or not chosen:
        what = "several tables" if chosen else f"no sheet {sheet!r}"
        raise DataError(f"it has {what}; pass sheet (--sheet) with one of: {format_choices(names)}")
    (part, first), *others = groups[0].items()
    first.join(table for _, table in others)
    first.file_format, first.guessed_encoding = part.file_format, part.guessed_encoding
    first.parts_used = [part.name for part in groups[0] if part.name]
    return first
