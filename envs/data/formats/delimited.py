"""Writing rows of values as the delimited text that `Table` reads."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

import pandas as pd

from swapgym.envs.errors import DataError

_CHUNK = 1_000_000  # characters

Chunks = Iterator[bytes]  # text in pieces, so that a size limit can stop the writing


class NoTableError(DataError):
    """A file or part that holds no table of times. In an archive or a workbook, such a part is skipped."""


def check_size(size: int, limit: int, file_format: str = "") -> None:
    """Raise a `DataError` if `size` is over `limit`, both in bytes."""
    if size > limit:
        amount = f"{limit / 1e6:g} MB{f' for {file_format}' if file_format else ''}"
        raise DataError(f"it holds more than the limit of {amount}; export fewer zones or years")


def format_cell(value: object) -> object:
    """A value as it is written in a cell, so that the text parses back without ambiguity."""
    if isinstance(value, float):  # a further 0 shows that the point in 1.234 is decimal
        text = repr(float(value))
        return text if "e" in text or "n" in text else int(value) if value.is_integer() else f"{text}0"
    if isinstance(value, timedelta):  # such as 24:00
        return "{}:{:02d}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, datetime) and value.microsecond > 900_000:
        return pd.Timestamp(value).round("s")
    return value


def to_tsv(rows: Iterable[Iterable[object]]) -> Chunks:
    """The rows as tab-separated UTF-8, in chunks of about a megabyte."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t")
    for row in rows:
        writer.writerow(map(format_cell, row))
        if text.tell() > _CHUNK:
            yield text.getvalue().encode(errors="replace")
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode(errors="replace")
