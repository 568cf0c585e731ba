"""From a file, an archive, a workbook or a pandas object to delimited text in UTF-8."""

import csv
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from ..errors import DataError
from ..utils.files import StrPath
from ..utils.text import decode_text

MAX_BYTES = 300_000_000  # unpacked
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

Source: TypeAlias = StrPath | pd.Series | pd.DataFrame | pd.Index
Parts = Iterator[tuple[str, bytes]]  # sheets or members, by name


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"it holds more than the limit of {MAX_BYTES / 1e6:g} MB; export fewer zones or years"
        )


def _utf8(data: bytes, encoding: str | None) -> bytes:
    if data.isascii() and b"\0" not in data[:2000] and not encoding:
        return data.rstrip(b"\x1a")
    try:
        text = decode_text(data, encoding)
    except LookupError:
        raise DataError(f"there is no encoding {encoding!r}") from None
    if "\0" in text[:2000]:
        raise DataError("it is not text, a workbook or a zip archive")
    return text.encode()


def _cell(value: object) -> object:
    if isinstance(value, float):  # a further 0 shows that the point in 1.234 is decimal
        return int(value) if value.is_integer() else f"{value!r}{'' if 'e' in repr(value) else '0'}"
    if isinstance(value, timedelta):  # such as 24:00
        return "{}:{:02d}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, datetime) and value.microsecond > 900_000:
        return pd.Timestamp(value).round("s")
    # A midnight can come as a bare date, which reads the same among stamps with a time.
    return value


def _sheets(data: bytes) -> Parts:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for name in workbook.sheet_names:
        rows, text = workbook.get_sheet_by_name(name).to_python(), io.StringIO()
        if rows and len(rows[0]) == 1 and all(isinstance(row[0], str) for row in rows):
            text.writelines(f"{row[0]}\n" for row in rows)  # a CSV that was opened with the wrong delimiter
        else:
            csv.writer(text, delimiter="\t").writerows(map(_cell, row) for row in rows)
        yield name, text.getvalue().encode()


def _unpacked(name: str, data: bytes, encoding: str | None, nested: bool = False) -> Parts:
    if data.startswith(b"\x1f\x8b"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        _check_size(len(data))
    if data.startswith(_OLD_EXCEL):
        yield from _sheets(data)
    elif data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(sum(member.file_size for member in archive.infolist()))
        if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            yield from _sheets(data)
        elif not nested:
            for member in sorted(archive.namelist()):
                suffix, hidden = Path(member).suffix.lower(), Path(member).name.startswith(".")
                if suffix in (".csv", ".txt", ".tsv", ".xlsx", ".xls") and not hidden:
                    yield from _unpacked(member, archive.read(member), encoding, nested=True)
    else:
        yield name, _utf8(data, encoding)


def _frame_text(source: pd.Series | pd.DataFrame | pd.Index) -> bytes:
    frame = source if isinstance(source, pd.DataFrame) else pd.Series(source).to_frame(source.name or "value")
    numbered = pd.api.types.is_integer_dtype(frame.index)
    labels = [name or "time" for name in frame.index.names]
    return frame.to_csv(sep="\t", index=not numbered, index_label=labels, float_format="%.16e").encode()


def parts_of(source: Source, encoding: str | None) -> list[tuple[str, bytes]]:
    if isinstance(source, pd.Series | pd.DataFrame | pd.Index):
        return [("", _frame_text(source))]
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise DataError(f"expected a path, a Series or a DataFrame, not {source!r:.60}")
    with open(Path(source).expanduser(), "rb") as file:
        _check_size(Path(file.name).stat().st_size)
        data = file.read(MAX_BYTES + 1)
    _check_size(len(data))
    parts, size = [], 0
    try:
        for part in _unpacked("", data, encoding):
            _check_size(size := size + len(part[1]))
            parts.append(part)
    except (zipfile.BadZipFile, zlib.error, CalamineError, EOFError, OSError, RuntimeError) as error:
        raise DataError(f"it is a damaged or locked archive or workbook: {error}") from None
    return parts
