"""Converting a file, an archive or a pandas object to delimited text in UTF-8."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd
from python_calamine import CalamineError

from swapgym.envs.errors import DataError
from swapgym.envs.utils.files import StrPath

from . import signatures, trees
from .code_pages import as_utf8
from .delimited import Chunks, NoTableError, check_size
from .frames import frame_text, parquet_chunks
from .records import tables_in
from .workbooks import sheets_of

MAX_BYTES = 300_000_000  # unpacked
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMPRESSED = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".xlsx", ".xls")
_NOT_DATA = re.compile(r"\.|readme(?![a-z])|licen[cs]e(\.\w+)?$", re.IGNORECASE)
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, CalamineError, EOFError, OSError, RuntimeError)

Source: TypeAlias = StrPath | pd.Series | pd.DataFrame | pd.Index
Parts = Iterator[tuple[str, bytes]]  # sheets or members, by name


class Part(NamedTuple):
    """A sheet, a member of an archive, a list of records, or the whole file."""

    name: str
    text: bytes
    file_format: str
    guessed_encoding: str | None = None


def _check_size(size: int) -> None:
    check_size(size, MAX_BYTES)


def _join_chunks(chunks: Chunks) -> bytes:
    """The chunks as one text. The size limit is checked after each chunk."""
    text = io.BytesIO()
    for chunk in chunks:
        text.write(chunk)
        _check_size(text.tell())
    return text.getvalue()


def _zip_parts(archive: zipfile.ZipFile, encoding: str | None) -> Iterator[Part]:
    """The parts of a zip archive. If it has CSV files or workbooks, its other members are skipped."""
    names = [name for name in sorted(archive.namelist()) if not _NOT_DATA.match(Path(name).name)]
    names = [name for name in names if not name.endswith("/")]
    found, passed_over = False, []
    for member in [name for name in names if name.lower().endswith(_TABLE_SUFFIXES)] or names:
        try:
            for part in _file_parts(archive.read(member), encoding, nested=True):
                found = True
                yield part._replace(name=f"{member}/{part.name}".rstrip("/"))
        except NoTableError as error:
            passed_over.append(f"in {member}, {error}")
        except DataError as error:
            raise DataError(f"in {member}, {error}") from None
    if passed_over and not found:
        raise DataError(passed_over[0])


def _file_parts(data: bytes, encoding: str | None, nested: bool = False) -> Iterator[Part]:
    """The parts of a file, whose format is told by its content. `nested` marks a member of a zip archive."""
    for start, unpack in _COMPRESSED.items():
        if re.match(start, data):
            data = unpack(io.BytesIO(data)).read(MAX_BYTES + 1)  # type: ignore[operator]
            _check_size(len(data))
    workbook = data.startswith(_OLD_EXCEL)
    if data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(sum(member.file_size for member in archive.infolist()))
        signatures.check_members(archive.namelist())
        if not (workbook := bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))):
            if nested:
                raise signatures.unsupported_format("an inner zip archive")
            yield from _zip_parts(archive, encoding)
            return
    if workbook:
        yield from (Part(name, _join_chunks(chunks), "workbook") for name, chunks in sheets_of(data))
    elif data.startswith(b"PAR1"):
        yield Part("", _join_chunks(parquet_chunks(data, _check_size)), "Parquet")
    else:
        signatures.check_binary(data)
        yield from _text_parts(*as_utf8(data, encoding))


def _text_parts(text: bytes, guessed_encoding: str | None) -> Iterator[Part]:
    """The tables in JSON or XML, or else the text itself as one part."""
    signatures.check_text(text)
    formats = (("JSON", trees.JSON_START, trees.json_tree), ("XML", trees.XML_START, trees.xml_tree))
    for file_format, start, parse in formats:
        if start.match(text):
            for name, chunks in tables_in(parse(text), file_format):
                yield Part(name, _join_chunks(chunks), file_format, guessed_encoding)
            return
    yield Part("", text, "text", guessed_encoding)


def unpack(source: Source, encoding: str | None) -> list[Part]:
    """Every part of `source` as delimited text, within `MAX_BYTES` in total."""
    if isinstance(source, pd.Series | pd.DataFrame | pd.Index):
        return [Part("", frame_text(source), type(source).__name__)]
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise DataError(f"expected a path, a Series or a DataFrame, not {source!r:.60}")
    with open(Path(source).expanduser(), "rb") as file:
        _check_size(Path(file.name).stat().st_size)
        data = file.read(MAX_BYTES + 1)
    _check_size(len(data))
    parts, size = [], 0
    try:
        for part in _file_parts(data, encoding):
            _check_size(size := size + len(part.text))
            parts.append(part)
    except DataError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise DataError(f"it is a damaged or locked archive or workbook: {error}") from None
    return parts


def parts_of(source: Source, encoding: str | None) -> list[tuple[str, bytes]]:
    """The name and text of each part. Only earlier releases call this form of `unpack`."""
    return [(part.name, part.text) for part in unpack(source, encoding)]
