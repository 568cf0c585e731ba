"""Parsing a column of dates, times or both. Each distinct date and time of day is parsed once."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from .cells import CLOCK, EPOCH, STAMP, plain

DAY, HOUR = 86_400, 3_600
_MONTHS = (
    "jan ene gen|feb fev|mar maa mrz mrt|apr avr abr|may mai mei maj mag|jun juin giu|jul juil lug|"
    "aug aou ago|sep set|oct okt ott out|nov|dec dez dic des"
)
_OFFSETS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "bst": 1,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
}
_OFFSETS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_OFFSETS |= {"pdt": -7, "aest": 10, "aedt": 11}
_CLOCK_CELL = re.compile(rf"\s*(?:he|h)?\s?({CLOCK})\s*(?:[abx*]|uhr|[-\u2013].*)?\s*$", re.IGNORECASE)
_FIRST_SPREADSHEET_DAY = -25_569


class Stamps(NamedTuple):
    """Arrays of seconds, which are NaN where a cell has no such part."""

    days: np.ndarray  # since 1970
    clocks: np.ndarray
    offsets: np.ndarray  # from UTC


def clock_seconds(text: str) -> float:
    """The start of a time of day such as 13, 1:30 PM, 24:00 or 13 - 14."""
    if not (found := _CLOCK_CELL.match(text)):
        return np.nan
    clock = found[1].lower()
    digits = re.findall(r"\d+", clock)
    parts = re.findall("..", digits[0].zfill(len(digits[0]) + len(digits[0]) % 2)) + digits[1:]
    hour, minute, second = (*map(int, parts), 0, 0)[:3]
    if "m" in clock:
        hour = hour % 12 + (12 if "p" in clock else 0)
    seconds = hour * HOUR + minute * 60 + second
    return seconds if minute < 60 and second < 61 and hour <= 25 else np.nan


def _offset_seconds(text: str) -> float:
    if found := re.search(r"([+-])(\d\d?):?(\d\d)?", text):
        return int(f"{found[1]}1") * (int(found[2]) * HOUR + int(found[3] or 0) * 60)
    return _OFFSETS.get(plain(text), np.nan) * HOUR


def _day(text: str, dayfirst: bool) -> float:
    numbers, word = [int(part) for part in re.findall(r"\d+", text)], re.search(r"[a-z]{3,}", plain(text))
    if not numbers:
        return np.nan
    if word:
        named = [any(map(word[0].startswith, month.split())) for month in _MONTHS.split("|")]
        day, month, year = numbers[0], named.index(True) + 1 if any(named) else 0, numbers[-1]
    elif len(numbers) == 1:
        year, month, day = numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100
    elif numbers[0] > 999:
        year, month, day = numbers
    else:
        day, month, year = numbers if dayfirst else (numbers[1], numbers[0], numbers[2])
    try:
        year += 0 if year > 99 else 1900 if year > 79 else 2000
        return (date(year, month, day) - date(1970, 1, 1)).days * DAY if 1900 < year < 2200 else np.nan
    except ValueError:
        return np.nan


def _days(texts: np.ndarray, dayfirst: bool | None) -> np.ndarray:
    """The dates settle their own order if one reading is impossible, or alone gives days in a row."""
    readings = [np.array([_day(text, order) for text in texts], float) for order in (False, True)]
    invalid = [np.isnan(days).sum() for days in readings]
    if np.array_equal(readings[0], readings[1], equal_nan=True) or invalid[0] != invalid[1]:
        return readings[int(np.argmin(invalid))]
    if dayfirst is not None:
        return readings[dayfirst]
    example = texts[(np.abs(readings[0] - readings[1]) > 0).argmax()]
    in_a_row = [bool((np.diff(np.unique(days[~np.isnan(days)])) == DAY).all()) for days in readings]
    if in_a_row[0] != in_a_row[1]:
        return readings[in_a_row[1]]
    if "." in example:  # no one puts the month first with dots
        return readings[True]
    raise DataError(
        f"{example} could have the day or the month first; "
        "pass dayfirst=True or dayfirst=False (--dayfirst or --monthfirst)"
    )


def _from_numbers(column: np.ndarray, epoch: bool) -> Stamps:
    values = pd.to_numeric(pd.Series(column).str.replace(",", "."), errors="coerce").to_numpy(float)
    if epoch:
        seconds = np.where(values > 1e11, values / 1000, values)
    else:
        seconds = np.round((values + _FIRST_SPREADSHEET_DAY) * DAY)
    clocks = seconds % DAY if epoch or np.nansum(seconds % DAY) else seconds * np.nan
    return Stamps(seconds // DAY * DAY, clocks, seconds * (0 if epoch else np.nan))


def parse_stamps(column: np.ndarray, dayfirst: bool | None) -> Stamps:
    codes, cells = pd.factorize(column)
    some = cells[:: len(cells) // 20 + 1]
    if not any(map(STAMP.match, some)):
        return _from_numbers(column, any(map(EPOCH.match, some)))
    known: list[dict[str | None, int]] = [{}, {}, {}]
    dates, clocks, zones = known
    rows = np.empty((len(cells), 3), np.int32)
    for first in range(0, len(cells), 50_000):
        groups = [
            found.groups() if found else (None,) * 3 for found in map(STAMP.match, cells[first:][:50_000])
        ]
        for part, (texts, numbers) in enumerate(zip(zip(*groups, strict=True), known, strict=True)):
            rows[first : first + len(groups), part] = [
                numbers.setdefault(text, len(numbers)) for text in texts
            ]
    days = _days(np.array([text or "" for text in dates], object), dayfirst)[rows[:, 0]]
    times = np.array([clock_seconds(text) if text else np.nan for text in clocks], float)[rows[:, 1]]
    days[np.isnan(times) & (rows[:, 1] != clocks.get(None, -1))] = np.nan
    offsets = np.array([_offset_seconds(text or "") for text in zones], float)
    if len(zones) > 8:  # they are the ends of ranges, as in 13:00-14:00
        offsets[:] = np.nan
    return Stamps(days[codes], times[codes], offsets[rows[:, 2]][codes])
