"""Parsing dates. The dates of a column settle together which number is the day, the month and the year."""

import re
from datetime import date

import numpy as np
import pandas as pd

from swapgym.envs.errors import DataError

from ..table.cells import normalize_name

DAY, HOUR = 86_400, 3_600
_MONTHS = (
    "jan ene gen|feb fev|mar maa mrz mrt|apr avr abr|may mai mei maj mag|jun juin giu|jul juil lug|"
    "aug aou ago|sep set|oct okt ott out|nov|dec dez dic des"
)
NO_DATE = 0.0  # the first day of 1970, which stands here for all the dates that programs write for none
_PLACEHOLDER = re.compile(
    r"(0001|1900|1970)\D0?1\D0?1|0?1\D0?1\D(0001|1900|1970)|0000.*|.*(1899|1969|9999)\b.*"
)
_SHORT_DATE = re.compile(r"\d\d([-/.])\d\d?\1\d\d?$")


def _parse_date(text: str, order: str) -> float:
    """Seconds since 1970, or NaN. `order` ("mdy", "dmy" or "ymd") counts only for an ambiguous text."""
    digits = re.findall(r"\d+", text)
    word = re.search(r"[^\W\d]", text) and re.search("[a-z]{3,}", normalize_name(text))
    if not (numbers := [int(part) for part in digits]):
        return np.nan
    if _PLACEHOLDER.fullmatch(text):
        return NO_DATE
    if word:
        named = [any(map(word[0].startswith, month.split())) for month in _MONTHS.split("|")]
        day, month, year = numbers[0], named.index(True) + 1 if any(named) else 0, numbers[-1]
    elif len(numbers) == 1:
        year, month, day = numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100
    else:
        year, month, day = (numbers[("ymd" if len(digits[0]) == 4 else order).index(part)] for part in "ymd")
    try:
        year -= 543 if 2500 < year < 2700 else 0  # the Buddhist era, as Thai systems count
        year += 0 if year > 99 else 1900 if year > 79 else 2000
        return (date(year, month, day) - date(1970, 1, 1)).days * DAY if 1900 < year < 2200 else np.nan
    except ValueError:
        return np.nan


def _parse_in_order(texts: np.ndarray, order: str) -> np.ndarray:
    return np.array([_parse_date(text, order) for text in texts], float)


def _span(days: np.ndarray) -> float:
    return np.inf if np.isnan(days).any() else float(np.ptp(days))


def _year_comes_first(texts: np.ndarray, readings: list[np.ndarray]) -> bool:
    """Whether two-digit years come first: 24-05-14 and 24-05-15 are consecutive days, not a year apart."""
    short = np.array([bool(_SHORT_DATE.match(text)) for text in texts])
    if not short.any() or not short[texts != ""].all():
        return False
    return 5 * _span(_parse_in_order(texts[short], "ymd")) < min(_span(days[short]) for days in readings)


def parse_dates(texts: np.ndarray, dayfirst: bool | None, notes: list[str]) -> np.ndarray:
    """Parse distinct dates to seconds since 1970.

    The order of day and month is the one with fewer invalid dates, or else `dayfirst`, or else the one that
    alone gives consecutive days. Dates that stay ambiguous are an error.
    """
    mdy, dmy = _parse_in_order(texts, "mdy"), _parse_in_order(texts, "dmy")
    if _year_comes_first(texts, [mdy, dmy]):
        return _parse_in_order(texts, "ymd")
    filled = texts[(texts != "") & (mdy != NO_DATE)]
    if early := next((text for text in filled if re.search(r"^00\d\d\D|\D00\d\d$", text)), None):
        notes.append(f"Years such as that of {early} lack their century, and are taken for this one.")
    only = filled[0] if len(filled) == 1 else ""
    if _SHORT_DATE.match(only) and "." not in only and _parse_date(only, "ymd") > 0:
        notes.append(f"The year of its one date, {only}, is taken to come last.")
    invalid_mdy, invalid_dmy = np.isnan(mdy).sum(), np.isnan(dmy).sum()
    if np.array_equal(mdy, dmy, equal_nan=True) or invalid_mdy != invalid_dmy:
        return dmy if invalid_dmy < invalid_mdy else mdy
    if dayfirst is not None:
        return dmy if dayfirst else mdy
    example = texts[(np.abs(mdy - dmy) > 0).argmax()]
    mdy_consecutive, dmy_consecutive = (_count_runs(days[~np.isnan(days)]) == 1 for days in (mdy, dmy))
    if mdy_consecutive != dmy_consecutive:
        return dmy if dmy_consecutive else mdy
    if "." in example:  # no one puts the month first with dots
        return dmy
    raise DataError(
        f"{example} could have the day or the month first; "
        "pass dayfirst=True or dayfirst=False (--dayfirst or --monthfirst)"
    )


def _count_runs(days: np.ndarray) -> int:
    """The number of runs of consecutive days."""
    return int((np.diff(np.unique(days)) > DAY).sum()) + 1


def fix_swapped_dates(days: np.ndarray, notes: list[str]) -> np.ndarray:
    """The rows' days, corrected if a spreadsheet swapped day and month wherever the day was 12 or less.

    That shows in the order of the rows, or in scattered days that fall into line with the others.
    """
    codes, distinct = pd.factorize(days)
    dates = pd.DatetimeIndex(distinct.astype("datetime64[s]"))
    swappable = np.asarray(dates.day <= 12)
    months = (dates.year - 1970) * 12 + dates.day - 1
    swapped = np.asarray(months, "datetime64[M]").astype("datetime64[D]").astype(int) + dates.month - 1
    fixed = np.where(swappable, swapped * float(DAY), distinct)
    if np.array_equal(fixed, distinct):
        return days
    before, after = _count_runs(distinct), _count_runs(fixed)
    jumps, fixed_jumps = (np.abs(np.diff(option[codes[codes >= 0]])).sum() for option in (distinct, fixed))
    anchored = not swappable.all()
    by_order = 2 * fixed_jumps < jumps and (after < before or (after == before and len(distinct) > 40))
    closer = 2 * after <= before
    moved = int((fixed != distinct).argmax())
    written, meant = (f"{pd.Timestamp(option[moved], unit='s'):%d %B %Y}" for option in (distinct, fixed))
    if anchored and (by_order or (closer and before - after > 1)):
        notes.append(
            f"Day and month are swapped wherever the day is 12 or less, so {written} is read as {meant}."
        )
        return np.where(codes >= 0, fixed[codes], np.nan)
    if closer or by_order:
        notes.append(
            f"Day and month may be swapped: its scattered days would fall into line if {written} were "
            f"{meant}. They are read as written; if that is wrong, correct the dates."
        )
    return days
