"""Finding the table in delimited text: its delimiter, its title, its header, and where its rows begin."""

import csv
import re
from collections import Counter
from itertools import groupby, zip_longest

import numpy as np

from swapgym.envs.errors import DataError

from ..timestamps.periods import find_hour_columns
from .cells import (
    FILE_CREATED,
    SERIAL_DATE,
    TIME_NAME,
    is_blank,
    is_number,
    is_summary,
    is_timestamp,
    match_timestamp,
)
from .column_names import has_word

SPACES = r"\s{2,}"
_UNIT_CELL = re.compile(
    r".*[mk]wh[ers]?\b|[\[(].*[\])]$|(string|number|date|he|h|mw|eur|usd)$", re.IGNORECASE
)
_TIME_OF_DAY = re.compile(r"([a-z]{1,2} ?)?\d{1,3}([:h]\d\d.*| ?[-\u2013] ?\d\d?|q\d|[abx])?$", re.IGNORECASE)

Row = list[str]


def split(line: str, delimiter: str) -> Row:
    if delimiter == SPACES:
        return re.split(SPACES, line.strip())
    reader = csv.reader([" ".join(line.splitlines())], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]


def is_calendar(cells: Row) -> bool:
    """Whether three cells are a year, a month and a day."""
    return bool(re.fullmatch(r"(19|20)\d\d(\.0)?(;\d\d?(\.0)?){2}", ";".join(cells)))


def date_position(row: Row) -> int | None:
    """The index of the first cell with a date, or with a year that a month and a day follow."""
    for place, cell in enumerate(row):
        if is_timestamp(cell) or is_calendar(row[place : place + 3]):
            return place
    return None


def filled_cells(row: Row) -> int:
    return sum(map(bool, row))


def _serial_date_position(row: Row) -> int | None:
    return next((place for place, cell in enumerate(row) if SERIAL_DATE.match(cell)), None)


def _under_a_dated_title(rows: list[Row], places: list[int | None]) -> int | None:
    """The first row of a single day's table, whose rows have a time of day and no date."""
    timed = [
        len(row) if place is None and len(row) > 1 and any(map(_TIME_OF_DAY.match, row[:3])) else 0
        for row, place in zip(rows, places, strict=True)
    ]
    runs = (i for i in range(1, min(len(rows), 40)) if timed[i] and timed[i : i + 20].count(timed[i]) == 20)
    if (first := next(runs, None)) is None or has_word(" ".join(rows[first - 1]), "date|datum"):
        return None
    if places[first - 1] is not None and filled_cells(rows[first - 1]) > max(filled_cells(rows[first]), 2):
        return None  # merged cells leave the date in a day's first row alone
    return first if first - places[:first].count(None) <= 3 and title_dates(rows[:first]) else None


def unpivot_dates(rows: list[Row]) -> tuple[list[Row], list[int]] | None:
    """Rewrite a table that has a column for each date with a row for each date and time of day.

    Returns the new rows and the index in `rows` that each came from, or None for any other table.
    """
    for i, header in enumerate(rows[:40]):
        dates = [j for j, cell in enumerate(header) if match_timestamp(cell)]
        if len(dates) > 1 and dates[0] > 0 and 2 * len(dates) >= filled_cells(header):
            places = [n for n in range(i + 1, len(rows)) if date_position(rows[n]) is None]
            below = [rows[n] + [""] * len(header) for n in places]
            if any(find_hour_columns([row[j] for row in below]) for j in range(dates[0])):
                cells = [[header[j], *row[: dates[0]], row[j]] for j in dates for row in below]
                turned = [*rows[:i], ["Date", *header[: dates[0]], "Value"], *cells]
                return turned, [*range(i + 1), *places * len(dates)]
    return None


def first_data_row(rows: list[Row]) -> int | None:
    """The index of the first data row, or None if no row has a date.

    A title may hold a date too, so the data are the first long run of rows with a date in the same column.
    """
    places = [date_position(row) for row in rows]
    for i, row in enumerate(rows[:40]):
        if places[i] is None and len(row) > 20 and find_hour_columns(row):
            return i + 1
    if first := _under_a_dated_title(rows, places):
        return first
    if np.median([*map(filled_cells, rows)]) > 2:  # a date that stands alone is a title or a heading
        places = [place if filled_cells(row) > 1 else None for place, row in zip(places, rows, strict=True)]
    numbered = [_serial_date_position(row) for row in rows]
    if len(rows) - numbered.count(None) > 3 * (len(rows) - places.count(None)):
        named = any(has_word(" ".join(row), TIME_NAME.pattern) for row in rows[:40])
        places = numbered if named or places.count(None) > len(rows) - 4 else places
    if not (found := Counter(place for place in places if place is not None)):
        return None
    place = found.most_common(1)[0][0]
    runs = [list(run) for same, run in groupby(range(len(rows)), lambda i: places[i] == place) if same]
    first = next(run[0] for run in runs if len(run) >= min(max(map(len, runs)), 5))
    return _earliest_like(rows, first, place)


def _earliest_like(rows: list[Row], first: int, place: int) -> int:
    """Move `first` up over data rows that lack a date, have a broken one, or are cut off by a subtotal."""
    model = rows[first]
    dated = {i for i, cell in enumerate(model) if i == place or is_timestamp(cell) or SERIAL_DATE.match(cell)}

    def numbers(row: Row) -> set[int]:
        return {i for i, cell in enumerate(row) if is_number(cell)} - dated

    for i, row in reversed(list(enumerate(rows[:first]))):
        if not len(model) / 2 < len(row) <= len(model):
            break
        times = [row[j] for j in dated if j < len(row) and row[j]]
        same_numbers = i > 0 and filled_cells(row) > 2 and numbers(row) and numbers(row) == numbers(model)
        if same_numbers or any(cell[:1].isdigit() or is_timestamp(cell) for cell in times):
            first = i
        elif not numbers(row) or (times and not is_summary(" ".join(row))):
            named = not numbers(row) and filled_cells(row) >= filled_cells(model)
            return i + 1 if named and all(map(numbers, rows[i + 1 : first])) else first
    return first


def delimiter_of(lines: list[str]) -> str:
    """The delimiter that gives rows of one width, with the most cells that are dates or numbers."""
    body = lines[len(lines) // 2 :][:40]

    def score(delimiter: str) -> tuple[bool, float]:
        rows = [split(line, delimiter) for line in body]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        dated = any(date_position(row) is not None for row in rows)
        if delimiter in (",", ";", "\t") and width > 1:  # under a fitting header, dates may be unreadable
            dated |= any(len(split(x, delimiter)) == width for x in lines[:5] if not re.search(r"\d", x))
        cells = [cell for row in rows for cell in row]
        parsable = np.mean([is_blank(cell) or is_number(cell) or is_timestamp(cell) for cell in cells])
        trusted = {"\t": 3, ";": 3, ",": 1.5, "|": 1}.get(delimiter, 0)
        if width <= 1:
            trusted = 0.1 if width else 0
        return dated, float(parsable) + (trusted if count > len(rows) / 2 else 0)

    return max((",", ";", "\t", "|", SPACES, " "), key=score)


def _gives_units(row: Row, names: Row) -> bool:
    """Whether a row under the column names only adds units. Its first cell may be a mark such as "H"."""
    only_units = all(_UNIT_CELL.match(cell) for cell in row if not is_blank(cell))
    sparse = is_blank(row[0]) and filled_cells(row) < filled_cells(names) and not any(map(is_number, names))
    brief = all(len(cell) <= 4 or _UNIT_CELL.match(cell) for cell in row)
    return (sparse and brief) or (only_units and (not row[0][1:] or row[0][0] in "(["))


def header_of(rows: list[Row], first: int, delimiter: str) -> tuple[Row, int]:
    """The header, which is empty if there is none, and the number of columns."""
    widths = [max(i + 1 for i, cell in enumerate(row) if cell or not i) for row in rows]
    width = Counter(widths[first:]).most_common(1)[0][0]
    above = [i for i in range(first) if 2 * filled_cells(rows[i]) > width or widths[i] >= width]
    header = list(rows[above[-1]]) if above else []
    if len(above) > 1 and widths[above[-2]] >= width and _gives_units(header, rows[above[-2]]):
        units = [
            f" ({unit})" if has_word(unit, "[a-z]*[km]wh[ers]?|utc|gmt|[cew]et") else "" for unit in header
        ]
        header = [name + unit for name, unit in zip_longest(rows[above[-2]], units, fillvalue="")]
    if header and delimiter == "," and width > len(header):
        raise DataError(
            f"its header has {len(header)} columns and its rows have {width}; "
            "numbers with a decimal comma need quotes, or semicolons between the columns"
        )
    return header, max(len(header), width) if header else max(widths[first:])


def title_dates(title: list[Row]) -> list[str]:
    """The dates that a title gives for the data, as against the day on which the file was made."""
    dates = []
    for row in title:
        for before, cell in zip(["", *row], row, strict=False):
            if not has_word(cell if re.search(r"\d", before) else f"{before} {cell}", FILE_CREATED):
                after_label = re.sub(r"^[^\d:]*:\s*", "", cell)
                whole = match_timestamp(after_label) and not re.search(r"\s(to|bis|[-\u2013])\s", cell)
                words = [after_label] if whole else cell.split()
                dates += [found["date"] for word in words if (found := match_timestamp(word.strip("(),")))]
    return list(dict.fromkeys(dates))
