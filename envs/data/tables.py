"""Finding the table in delimited text: its delimiter, its header, and where its rows begin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import groupby

import numpy as np
import pandas as pd

from ..errors import DataError
from .cells import DAY_NUMBER, TIME_NAME, decimal_marks, is_blank, is_number, is_stamp, plain, squeezed
from .unpacking import Source, parts_of

_HEAD_BYTES, _HEAD_LINES, _SAMPLE = 400_000, 300, 400
# A line, or several where a quoted cell spans them.
_RECORD = re.compile(rb'(?:(?<![^,;\t\r\n])"(?:[^"]|"")*+"|[^\r\n])*+(?:\r\n?|\n|$)')
_SPACES = r"\s{2,}"
_UNIT_CELL = re.compile(r".*[mk]wh|[\[(].*[\])]$|(string|number|date|he|h|mw|eur|usd)$", re.IGNORECASE)
HOUR_NAME = re.compile(
    r"(?:h|he|hr|hour|hour ending|stunde|ora|hora)? ?(\d\d?)(?: 00){0,2}(?: (?:\d\d?(?: 00)?|h))? ?([abx]?)$"
)

Row = list[str]


def _split(line: str, delimiter: str) -> Row:
    if delimiter == _SPACES:
        return re.split(_SPACES, line.strip())
    return [
        cell.strip()
        for cell in next(
            csv.reader([" ".join(line.splitlines())], delimiter=delimiter, skipinitialspace=True), []
        )
    ]


def _time_place(row: Row) -> int | None:
    """The first cell with a date, or with a year that a month and a day follow."""
    for place, cell in enumerate(row):
        if is_stamp(cell) or re.fullmatch(r"(19|20)\d\d;\d\d?;\d\d?", ";".join(row[place : place + 3])):
            return place
    return None


def _first_data_row(rows: list[Row]) -> int | None:
    """A title may hold a date too, so the data are the first long run of rows with a date in one place."""
    places = [_time_place(row) for row in rows]
    found = Counter(place for place in places if place is not None)
    if not found:  # the dates may be a spreadsheet's day numbers, or stand in the title
        named = (i + 1 for i, row in enumerate(rows[:-1]) if TIME_NAME.search(" ".join(row)))
        return next((i for i in named if any(map(DAY_NUMBER.match, rows[i]))), None)
    hourly = [sum(bool(HOUR_NAME.match(plain(cell))) for cell in row if cell[:1].isalpha()) for row in rows]
    if max(hourly) >= 24:
        return hourly.index(max(hourly)) + 1
    place = found.most_common(1)[0][0]
    runs = [list(run) for same, run in groupby(range(len(rows)), lambda i: places[i] == place) if same]
    first = next(run[0] for run in runs if len(run) >= min(max(map(len, runs)), 5))
    while first and len(rows[first - 1]) == len(rows[first]) and rows[first - 1][place][:1].isdigit():
        first -= 1  # a row with a broken date, which must not pass for the header
    return first


def _delimiter(lines: list[str]) -> str:
    """The one that gives rows of one width, with the most cells that are dates or numbers."""
    body = lines[len(lines) // 2 :][:40]

    def merit(delimiter: str) -> tuple[bool, float]:
        rows = [_split(line, delimiter) for line in body]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        dated = any(_time_place(row) is not None for row in rows)
        sense = np.mean([is_blank(cell) or is_number(cell) or is_stamp(cell) for row in rows for cell in row])
        trusted = {"\t": 3, ";": 3, ",": 1.5, "|": 1}.get(delimiter, 0)
        if width <= 1:
            trusted = 0.1 if width else 0
        return dated, float(sense) + (trusted if count > len(rows) / 2 else 0)

    return max((",", ";", "\t", "|", _SPACES, " "), key=merit)


class Table:
    """Attributes:
    sample: each column's filled cells, from rows spread over the whole table.
    """

    def __init__(self, data: bytes) -> None:
        head = _RECORD.findall(data[:_HEAD_BYTES])[:_HEAD_LINES]
        kept = [i for i, line in enumerate(head) if line.strip(b' \t\r\n,;"|')]
        lines = [head[i].decode(errors="replace").rstrip("\r\n") for i in kept]
        if not lines:
            raise DataError("it is empty")
        self.delimiter = _delimiter(lines)
        rows = [_split(line, self.delimiter) for line in lines]
        first = _first_data_row(rows)
        if first is None or first == len(rows):
            raise DataError(f"it has no column of dates or times; it begins {lines[0]!r:.60}")
        self._find_header(rows, first)
        self._bodies = [data[sum(map(len, head[: kept[first]])) :]]

    def _find_header(self, rows: list[Row], first: int) -> None:
        widths = [max(i + 1 for i, cell in enumerate(row) if cell or not i) for row in rows]
        width = Counter(widths[first:]).most_common(1)[0][0]
        above = [i for i in range(first) if 2 * sum(map(bool, rows[i])) > width or widths[i] >= width]
        header = list(rows[above[-1]]) if above else []
        only_units = all(_UNIT_CELL.match(cell) for cell in header if cell) and not (header and header[0][1:])
        if len(above) > 1 and only_units and widths[above[-2]] >= width:
            names = rows[above[-2]]
            units = [f" ({unit})" if "wh" in unit.lower() else "" for unit in header] + [""] * len(names)
            header = [name + unit for name, unit in zip(names, units, strict=False)]
        if header and self.delimiter == "," and width > len(header):
            raise DataError(
                f"its header has {len(header)} columns and its rows have {width}; "
                "numbers with a decimal comma need quotes, or semicolons between the columns"
            )
        self.has_header, self.first_row = bool(header), rows[first]
        header += [""] * (max(widths[first:] if not header else [width]) - len(header))
        self.names = [name or f"column {i + 1}" for i, name in enumerate(header)]
        self.title = " ".join(cell for row in rows[:first] if row != header for cell in row if cell)

    def join(self, others: Iterable["Table"]) -> None:
        self._bodies += [body for other in others for body in other._bodies]
        lines = []
        for body in self._bodies[:: len(self._bodies) // 20 + 1]:
            if len(body) < _HEAD_BYTES:
                every = [line.rstrip(b"\r\n") for line in _RECORD.findall(body)]
                lines += [every[i] for i in np.random.default_rng(0).permutation(len(every))[:_SAMPLE]]
            else:
                starts = np.linspace(0, len(body), _SAMPLE, endpoint=False).astype(int)
                lines += [line for at in starts for line in body[at : at + 20_000].splitlines()[1:-1][:1]]
        rows = [_split(line.decode(errors="replace"), self.delimiter) for line in lines]
        rows = [row for row in rows if _time_place(row) is not None] or rows
        self.sample = [
            [row[i] for row in rows if i < len(row) and not is_blank(row[i])] for i in range(len(self.names))
        ]

    def usual_mark(self, column: int) -> str | None:
        """The decimal mark that the rest of the table suggests, if any."""
        marks = decimal_marks([cell for cells in self.sample for cell in cells[:100] if not is_stamp(cell)])
        if len(marks) == 1:
            return marks.pop()
        written = {"".join(re.findall("[.,]", cell)) for cell in self.sample[column]}
        if self.delimiter == ";":
            return written.pop() if written in ({","}, {"."}) else None
        return "." if written <= {"", "."} else None

    def load(self, columns: Iterable[int]) -> dict[int, np.ndarray]:
        """Whole columns as text. A large table's other columns are never held in memory."""
        wanted, frames = sorted(set(columns)), []
        # A header of our own tells pandas the width, whatever the first row's is.
        header = ("  " if self.delimiter == _SPACES else self.delimiter).join(
            map(str, range(len(self.names)))
        )
        for body in self._bodies:
            if self.delimiter in (",", _SPACES):
                self._check_widths(body)
            try:
                frames.append(
                    pd.read_csv(
                        io.BytesIO(f"{header}\n".encode() + body),
                        sep=self.delimiter,
                        engine="python" if self.delimiter == _SPACES else "c",
                        usecols=wanted,
                        index_col=False,
                        dtype=object,
                        na_filter=False,
                        skipinitialspace=True,
                    ).fillna("")
                )
            except ValueError as error:
                raise DataError(f"it is not a regular table: {error}") from None
        whole = pd.concat(frames)
        return {column: whole[str(column)].to_numpy(object) for column in wanted}

    def _check_widths(self, body: bytes) -> None:
        """An unquoted 1,234.5 would shift the cells after it without a trace."""
        if b'"' not in body and (
            line := re.search(rb"[\r\n]\d(?:[^,\r\n]*,){%d}[^,\s][^\r\n]*" % len(self.names), body)
        ):
            raise DataError(f"this row has more cells than the header: {line[0].decode().strip():.80}")


def read_table(source: Source, sheet: str | None, encoding: str | None) -> Table:
    """Sheets or members with the same header are one table."""
    parts, errors = parts_of(source, encoding), []
    groups: dict[tuple[str, ...], list[tuple[str, Table]]] = {}
    chosen = [
        part for part in parts if sheet is None or len(parts) == 1 or squeezed(part[0]) == squeezed(sheet)
    ]
    for name, data in chosen:
        try:
            table = Table(data)
            groups.setdefault((*map(squeezed, table.names), table.delimiter), []).append((name, table))
        except (DataError, csv.Error) as error:
            errors.append(str(error))
    if len(groups) > 1 or (parts and not chosen):
        names = [group[0][0] for group in groups.values()] or [name for name, _ in parts]
        raise DataError(f"it has several tables; pass sheet (--sheet) with one of: {', '.join(names)}")
    if not groups:
        raise DataError(errors[0] if errors else "it holds no CSV, text or workbook")
    first, *others = (table for _, table in groups.popitem()[1])
    first.join(others)
    return first
