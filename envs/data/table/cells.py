"""Recognising and parsing the cells of a table: timestamps, numbers, blanks and names."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from swapgym.envs.errors import DataError

# Words that say when a file was made.
FILE_CREATED = (
    r"emiss?i[oó]ne?|(?:creat|updat|generat)(?:ed?|ion)|export(?:ed|iert)?|publi(?:sh(?:ed)?|ca[tc]ion)"
    r"|print(?:ed)?|issued?|erstell(?:t|ungs?)|stand"
)
_MONTH = r"[^\W\d_]{3,9}\.?"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?\.?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)\.?|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]*(?:\d{{4}}|\d\d)"
    rf"|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
)
CLOCK = r"\d\d?(?:[:.h]?\d\d(?:[:.]?\d\d(?:[.,]\d+)?)?|h)?(?:\s?[ap]\.?m\.?)?"
_ZONE = r"\s?(?:z\b|\(?(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?\)?(?=$|[\s/\[])|\(?[a-z]{3,4}\b\)?)"
TIMESTAMP = re.compile(
    rf"[\s']*(?:(?!(?:{FILE_CREATED}|total)\b){_MONTH},? )??(?P<date>{DATE})"
    rf"(?:[t_,:\s-]*(?P<clock>{CLOCK})\*?(?P<zone>{_ZONE})?)?"
    r"(?:(?<=\d) ?(?:\(.*\)|\[.*\]|(?-i:[A-Z]{3,4}))$)?"  # the name of a zone, after its offset
    r"(?:\s*(?:[-\u2013/]|(?:to|bis)(?![a-z]))\s*\w.*|\s*)$",
    re.IGNORECASE,
)
# Other spellings of a timestamp, and how each becomes one that TIMESTAMP matches.
_RESPELLINGS = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in {
        r"[\u200e\u200f]| uhr$|\s[\u0433\u0447]\.": "",
        r"^/Date\((\d+)([+-]\d{4})?\)/$": r"\1",
        rf"^(?:{_MONTH} )?({_MONTH}) +(\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{{4}})$": r"\2 \1 \4 \3",
        r"^(\d{4})\s?[年년.] ?(\d\d?)\s?[月월.] ?(\d\d?)\s?[日일.]?(\(.\))?\s?": r"\1-\2-\3 ",
        r"(\d)[時时](\d\d)分(?:(\d\d)秒)?": r"\1:\2:\3",
        r"(\d)[時时]$|:$": r"\1",
        r"(?:午前|上午|오전) ?([\d:]+)": r"\1 am",
        r"(?:午後|下午|오후) ?([\d:]+)": r"\1 pm",
        r"(?<=\d) (?:h|min) (?=\d\d)": ":",
        r"(?<=:\d\d) s$": "",
        r"^(\d\d?:\d\d(?::\d\d)?(?: [ap]m)?),? (\S+)$": r"\2 \1",
        r"\u03c0\.\u03bc\.": "am",
        r"\u03bc\.\u03bc\.": "pm",
        r"(?<=[ap]\.)\s(?=m\.)": "",
        r",? (?:at|à|um|om|klo?\.?|de|del|a las) ": " ",
    }.items()
]
EPOCH = re.compile(r"\s*[12]\d{9}(\d{3}){0,3}(\.\d*)?\s*$")  # in seconds, down to nanoseconds
# Like `FILE_CREATED`, these are patterns for `has_word`.
ARRIVAL = r"arriv(als?|e[ds]?|ees?|ing|o)|ankunfts?"
TIME_NAME = re.compile(rf"dates?|times?|datum|{ARRIVAL}|start(s|ed)?|fecha|zeit|日", re.IGNORECASE)
LOG_NAME = (
    rf"(session|transaction|charger|charge point|connector|evse|borne|vehicle)s?|plug(s|ged)?|rfid|{ARRIVAL}"
    r"|swap(s|ped|ping)?"
)
PRICE = r"prices?|pricing|prix|pris(er)?|prijs|prijzen|preise?|precios?|precos?|prezz[oi]|cena|hinta"
TOTAL = "(grand |sub)?totals?|sum(me)?|gesamt|合計|合计"
_SUMMARY = re.compile(
    r"\b((sub)?totals?|totale|sum(me|mary)?|gesamt|av(era)?ge?|mean|min(imum)?|max(imum)?|base(load)?"
    r"|(off)?peak(load)?|mittel(wert)?|durchschnitt|moyenne|medi[ao]n?|promedio|rtc|count)\b|合計|合计|小計|平均"
)
SERIAL_DATE = re.compile(r"[345]\d{4}([.,]\d+)?$")  # a spreadsheet's count of days since 1900
BLANKS = {
    "",
    "-",
    "--",
    "---",
    "\u2013",
    "\u2014",
    ".",
    "n/a",
    "n/e",
    "na",
    "nan",
    "null",
    "none",
    "#n/a",
    "#nv",
}
_LONGEST_CHOICE = 150
_UNIT_SUFFIX = re.compile(r"\s*\[|\s*\([^)]*(?:[km]wh|\beuros?\b|\b(?:eur|usd)\b|\$)", re.IGNORECASE)
_UNSPACED = re.compile("[\u0e00-\u0e7f\u3040-\ud7af]")  # scripts that do not set words apart
_DECORATION = re.compile(r"[\s'\u2019$\u20ac\u00a3\u00a5]|^(?:eur|usd|gbp|chf)|(?:eur|usd|gbp|chf|kr)$")
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?$")
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}$")
_GROUPED = {
    mark: re.compile(
        rf"[-+]?(?:\d*|\d{{1,3}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})(?:[{mark}]\d*)?(?:e.*)?$"
    )
    for mark, other in (".,", ",.")
}


def map_cells(function: Callable[[str], object], column: np.ndarray, dtype: type) -> np.ndarray:
    """Apply `function` to a column of text, calling it once for each distinct cell."""
    codes, distinct = pd.factorize(column)
    return np.array([function(cell) for cell in distinct], dtype)[codes]


def normalize_name(name: object) -> str:
    """A name as lower-case words without accents or punctuation, for comparing names."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", str(name)).lower()
    letters = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", " ", letters).strip()


def compact_name(name: object) -> str:
    """A normalised name without its spaces."""
    return normalize_name(name).replace(" ", "")


def format_choices(choices: Sequence[object]) -> str:
    """The first 30 choices, quoted, for an error message."""
    more = f" and {len(choices) - 30:,} more" if len(choices) > 30 else ""
    return ", ".join(repr(str(choice)[:_LONGEST_CHOICE]) for choice in choices[:30]) + more


def strip_unit(name: str) -> str:
    """A column's name without its unit."""
    return _UNIT_SUFFIX.split(name)[0] or name


def find_matches(wanted: object, names: Sequence[str]) -> list[int]:
    """The indices of the names that equal `wanted`, or else of those that match it ever more loosely."""
    tests = (
        lambda name: name.strip() == str(wanted),
        lambda name: compact_name(wanted) in (compact_name(name), compact_name(strip_unit(name))),
        lambda name: f" {normalize_name(wanted)} " in f" {normalize_name(name)} ",
        lambda name: len(str(wanted)) == _LONGEST_CHOICE and name.startswith(str(wanted)),
        lambda name: bool(_UNSPACED.search(str(wanted))) and compact_name(wanted) in compact_name(name),
    )
    return next((found for test in tests if (found := [i for i, name in enumerate(names) if test(name)])), [])


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in BLANKS


def is_summary(cell: str) -> bool:
    """Whether a cell holds a word such as "total" or "average"."""
    return bool(_SUMMARY.search(cell.lower()))


def is_total(cell: str) -> bool:
    """Whether a label means all stations together. "Base" and "Total Energies" can be stations."""
    return bool(re.fullmatch(f"{TOTAL}|all|average|avg|mean", normalize_name(cell)))


def respell_timestamp(cell: str) -> str:
    """A timestamp in a local or unusual spelling, rewritten so that `TIMESTAMP` or `EPOCH` matches it."""
    cell = " ".join(unicodedata.normalize("NFKC", cell).split())
    if len(cell) < 120 and re.search(r"\d{4}", cell):
        for pattern, replacement in _RESPELLINGS:
            cell = pattern.sub(replacement, cell)
    return cell


def match_timestamp(cell: str) -> re.Match[str] | None:
    """Match a cell as a timestamp. The groups are `date`, `clock` (the time of day) and `zone`."""
    match = TIMESTAMP.match(cell)
    return match if match or _NUMBER.match(cell) else TIMESTAMP.match(respell_timestamp(cell))


def is_timestamp(cell: str) -> bool:
    return bool(match_timestamp(cell) or EPOCH.match(respell_timestamp(cell) if cell[:1] == "/" else cell))


def _bare_number(cell: str) -> str:
    """A number's text without currency or spaces, and with "(5)" and "5-" written as "-5"."""
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    text = _DECORATION.sub("", cell.strip().lower()).replace("\u2212", "-").replace("\u2013", "-")
    return f"-{text.strip('()-')}" if text.endswith(("-", ")")) else text


def is_number(cell: str) -> bool:
    return bool(_NUMBER.match(_bare_number(cell)))


def decimal_marks(cells: list[str]) -> set[str]:
    """The decimal marks that these numbers prove. 1.234 and 1,234 prove nothing."""
    marks = set()
    for text in map(_bare_number, cells):
        found = re.findall("[.,]", text)
        if found and _NUMBER.match(text) and not _AMBIGUOUS_NUMBER.match(text):
            repeated = found.count(found[-1]) > 1
            marks.add(".,".replace(found[-1], "") if repeated else found[-1])
    return marks


def parse_numbers(
    column: np.ndarray,
    name: str,
    default_mark: str | None,
    leave_out: Callable[[np.ndarray, str], None] | None = None,
) -> np.ndarray:
    """Parse a column of text to floats. Blanks and dashes give NaN.

    `default_mark` is the decimal mark where the numbers themselves do not show it. Cells that are not numbers
    are an error, or else give NaN and are passed to `leave_out` as a mask, with the reason.
    """
    codes, cells = pd.factorize(column)
    texts = ["" if is_blank(cell) else _bare_number(cell) for cell in cells]
    marked = [text for text in texts if "." in text or "," in text]
    shown = decimal_marks(marked[:: len(marked) // 2000 + 1])
    mark = next(iter(shown)) if len(shown) == 1 else default_mark
    if mark is None and marked:
        raise DataError(
            f"in column {name!r}, the mark in {marked[0]} could set off decimals or thousands; "
            'pass decimal="." or decimal="," (--decimal)'
        )
    mark = mark or "."
    values, other = np.full(len(texts), np.nan), ".,".replace(mark, "")
    for i, text in enumerate(texts):
        if not is_blank(text):
            valid = _NUMBER.match(text) and _GROUPED[mark].match(text)
            values[i] = float(text.replace(other, "").replace(",", ".")) if valid else np.inf
    if (invalid := np.isinf(values)).any():
        fault = f"column {name!r} has {cells[invalid.argmax()]!r:.40}, which is not a number like 12{mark}5"
        if leave_out is None:
            raise DataError(fault)
        leave_out(invalid[codes], fault)
    return np.where(invalid, np.nan, values)[codes]
