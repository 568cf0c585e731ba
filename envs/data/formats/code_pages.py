"""Converting text in any encoding to UTF-8."""

import codecs
import re
import unicodedata

from swapgym.envs.errors import DataError
from swapgym.envs.utils.text import decode_text

from .signatures import unsupported_format

_BOMS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
# Three accented letters in a row, or a sign that Western tables hardly have.
_NOT_WESTERN = re.compile(rb"[^\0-\x7f\xa0\x96\x97]{3}|[\x81-\x83\x86-\x90\x98\x9d]")
_WIDE_UTF8 = re.compile(rb"([\xe0-\xef][\x80-\xbf]{2}){2}")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")
_OTHER_SCRIPTS = ["cp932", "euc_jp", "gbk", "cp950", "cp949", "cp1251", "cp1253", "cp1255", "cp1256", "cp874"]


def _is_valid(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _guess_encoding(data: bytes) -> str:
    """Guess the code page from the non-ASCII cells, since digits say nothing and are most of a table."""
    words = re.findall(rb"[^,;\t\r\n]+", data[:200_000])
    foreign = b"\n".join(dict.fromkeys(word for word in words if not word.isascii()))
    if not _NOT_WESTERN.search(foreign):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(foreign, cp_isolation=[*_OTHER_SCRIPTS, "cp1250", "cp1252"]).best()
    return best.encoding if best else "cp1252"


def _repair_mixed_encodings(data: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """Convert a joined file, with some lines in UTF-8 and some in a code page, to UTF-8.

    Returns the text and the code page, or the unchanged data and None if the file is not mixed.
    """
    lines = data.splitlines(keepends=True)
    foreign = {line: _is_valid(line, "utf-8") for line in lines if not line.isascii()}
    if not any(foreign.values()):
        return data, None
    page = encoding or _guess_encoding(b"".join(line for line, valid in foreign.items() if not valid))
    # A short word in a double-byte code page can be valid UTF-8 by chance.
    by_chance = len(b"\xb0\xa1".decode(page, errors="replace")) == 1
    if by_chance and not any(_WIDE_UTF8.search(line) for line, valid in foreign.items() if valid):
        return data, None
    decoded = (line.decode("utf-8" if foreign.get(line, True) else page, errors="replace") for line in lines)
    return "".join(decoded).encode(), page


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text in UTF-8, and the code page if that had to be guessed."""
    if data.isascii() and b"\0" not in data[:2000] and not encoding:
        return data.rstrip(b"\x1a"), None
    guessed = None
    try:
        if b"\0" not in data[:2000] and not _is_valid(data, "utf-8"):
            data, page = _repair_mixed_encodings(data, encoding)
            if page:
                guessed, encoding = None if encoding else page, None
        if encoding and not _is_valid(data or b" ", encoding) and _is_valid(data, "utf-8"):
            encoding = None  # it was saved again since the option was chosen
        if data.startswith(_BOMS):
            encoding = None
        elif not encoding and b"\0" not in data[:2000] and not _is_valid(data, "utf-8"):
            declared = _DECLARED.match(data)
            encoding = guessed = declared[1].decode() if declared else _guess_encoding(data)
        text = decode_text(data, encoding)
    except LookupError:
        raise DataError(f"there is no encoding {encoding!r}") from None
    if text[:2000].count("\0") > 3:
        raise unsupported_format("not text, and of an unknown format")
    # A Mac may write an accent apart from its letter, and a joined file has a mark for each part.
    text = unicodedata.normalize("NFC", text.replace("\0", "").replace("\ufeff", ""))
    return text.encode(errors="replace"), guessed
