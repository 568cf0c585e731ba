"""Recognising unsupported formats by their first bytes, so that an error can name the format."""

import re

from .delimited import NoTableError

_BINARY = {
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP": "a picture",
    rb"SQLite format 3": "an SQLite database",
    rb".{8}DUCK.\0": "a DuckDB database",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"ORC[\0-\x1f]": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file",
    rb"\x93NUMPY": "a NumPy array",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb".{257}ustar": "a tar archive",
}
_TEXT = {
    rb"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype html|html|table[^>]*>\s*<t[rhb])": "an HTML page",
    rb"\s*<.*urn:schemas-microsoft-com:office:spreadsheet": "an Excel 2003 XML workbook",
    rb"\s*<.*<office:document\b": "a flat OpenDocument file",
    rb"\{\\rtf": "a Rich Text document",
    rb"version https://git-lfs": "a Git LFS pointer to the data",
}
_MEMBERS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages file",
}


def unsupported_format(what: str) -> NoTableError:
    """The error for an unsupported format such as "a PDF", with advice."""
    if what.endswith("archive"):
        return NoTableError(f"it is {what}, which is not read; unpack it first")
    return NoTableError(f"it is {what}, which is not read; save its table as CSV or .xlsx")


def check_binary(data: bytes) -> None:
    for start, what in _BINARY.items():
        if re.match(start, data[:300], re.DOTALL):
            raise unsupported_format(f"not text but {what}")


def check_text(text: bytes) -> None:
    for start, what in _TEXT.items():
        if re.match(start, text[:2000], re.DOTALL | re.IGNORECASE):
            raise unsupported_format(what)


def check_members(names: list[str]) -> None:
    """Refuse a zip archive whose member names show it to be an office document without sheets."""
    for member in _MEMBERS.keys() & names:
        raise unsupported_format(_MEMBERS[member])
