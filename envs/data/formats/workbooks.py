"""Converting Excel and OpenDocument workbooks to delimited text."""

import inspect
import io
from collections.abc import Iterator
from datetime import date, datetime, time

from python_calamine import CalamineWorkbook

from .delimited import Chunks, to_tsv

_MOST_EMPTY_ROWS = 100  # a table's header is looked for in its first lines alone


def _with_midnights(rows: list[list[object]]) -> Iterator[list[object]]:
    """The rows, with 00:00 restored in columns of timestamps, where a midnight is read as a bare date."""
    timed = {i for row in rows for i, cell in enumerate(row) if isinstance(cell, datetime)}
    for row in rows:
        yield [
            datetime.combine(cell, time()) if i in timed and type(cell) is date else cell
            for i, cell in enumerate(row)
        ]


def sheets_of(data: bytes) -> Iterator[tuple[str, Chunks]]:
    """The name and the delimited text of each sheet."""
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    # New versions of calamine warn without this keyword, and old ones do not take it.
    accepted = inspect.signature(workbook.get_sheet_by_name).parameters
    keywords = {"load_merged_cells": False} if "load_merged_cells" in accepted else {}
    for name in workbook.sheet_names:
        sheet = workbook.get_sheet_by_name(name, **keywords)
        rows: list[list[object]] = [list(row) for row in sheet.to_python()]
        if rows and sheet.start:  # with the empty rows above, so that rows keep their numbers
            rows[:0] = [[""]] * min(sheet.start[0], _MOST_EMPTY_ROWS)
        if rows and len(rows[-1]) == 1 and all(isinstance(row[0], str) for row in rows):
            # A CSV that was opened with the wrong delimiter.
            yield name, iter(["".join(f"{row[0]}\n" for row in rows).encode()])
        else:
            yield name, to_tsv(_with_midnights(rows))
