"""Writing rows of values as the delimited text that `Table` reads."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

import pandas as pd

from ...errors import DataError

_CHUNK = 1_000_000  # characters

Chunks = Iterator[bytes]  # so that a size limit can stop the writing


class NoTableError(DataError):
    """It is no table of times. In an archive or a workbook, such a part is passed over."""


def written(value: object) -> object:
    if isinstance(value, float):  # a further 0 shows that the point in 1.234 is decimal
        text = repr(float(value))
        return text if "e" in text or "n" in text else int(value) if value.is_integer() else f"{text}0"
    if isinstance(value, timedelta):  # such as 24:00
        return "{}:{:02d}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, datetime) and value.microsecond > 900_000:
        return pd.Timestamp(value).round("s")
    return value


def delimited(rows: Iterable[Iterable[object]]) -> Chunks:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t")
    for row in rows:
        writer.writerow(map(written, row))
        if text.tell() > _CHUNK:
            yield text.getvalue().encode(errors="replace")
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode(errors="replace")
