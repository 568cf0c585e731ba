"""Parsing a column of dates, times or both. Each distinct date and time of day is parsed once."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..table.cells import CLOCK, EPOCH, TIMESTAMP, match_timestamp, normalize_name, respell_timestamp
from .date_order import DAY, HOUR, parse_dates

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
_CLOCK_CELL = re.compile(
    rf"\s*(?:he|h)?\s?({CLOCK})\s*(?:[abx*時时시]|uhr|(?:[-\u2013~]|to|bis).*)?\s*$", re.IGNORECASE
)
_FIRST_SPREADSHEET_DAY = -25_569


class Timestamps(NamedTuple):
    """The parts of a column of timestamps: arrays (rows,) of seconds, NaN where a cell lacks the part."""

    days: np.ndarray  # from 1970 to the date's midnight
    clocks: np.ndarray  # since midnight
    offsets: np.ndarray  # from UTC


def clock_seconds(text: str) -> float:
    """Seconds from midnight to the start of a time of day such as 13, 1:30 PM, 24:00 or 13 - 14, or NaN."""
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


def offset_seconds(text: str) -> float:
    """Seconds ahead of UTC for an offset such as +05:30 or an abbreviation such as CET, or NaN."""
    if found := re.search(r"([+-])(\d\d?):?(\d\d)?", text):
        return int(f"{found[1]}1") * (int(found[2]) * HOUR + int(found[3] or 0) * 60)
    return _OFFSETS.get(normalize_name(text), np.nan) * HOUR


def _from_numbers(column: np.ndarray, epoch: bool) -> Timestamps:
    """Parse Unix times in seconds down to nanoseconds if `epoch`, and else a spreadsheet's serial dates."""
    texts = pd.Series(column, dtype=object).str.replace(",", ".")
    values = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    if epoch:
        per_second = np.select(
            [values > 1e17, values > 1e14, values > 1e11, values > 1e8], [1e9, 1e6, 1e3, 1], np.nan
        )
        seconds = np.floor(np.round(values / per_second, 3))
    else:
        days = np.where((values > 2e4) & (values < 8e4), values, np.nan)
        seconds = days_to_seconds(days + _FIRST_SPREADSHEET_DAY, column)
    clocks = seconds % DAY if epoch or np.nansum(seconds % DAY) else seconds * np.nan
    return Timestamps(seconds // DAY * DAY, clocks, seconds * (0 if epoch else np.nan))


def days_to_seconds(days: np.ndarray, texts: np.ndarray) -> np.ndarray:
    """Convert fractional days to seconds, on the coarsest grid that the decimals in `texts` allow.

    0.0833 is two o'clock, and not 01:59:57, if all the others are as near to the hour.
    """
    written = (re.search(r"[.,](\d+)", text) for text in texts[:1000])
    error = DAY / 2 / 10 ** max((len(found[1]) for found in written if found), default=15) + 0.5
    seconds = days * DAY
    grids = (HOUR, 1800, 900, 300, 60)
    step = next((grid for grid in grids if not (distance_to_grid(seconds, grid) > error).any()), 1)
    return np.round(seconds / step) * step


def distance_to_grid(seconds: np.ndarray, step: int) -> np.ndarray:
    """The distance of each time from the nearest multiple of `step`, in seconds."""
    return np.abs((seconds + step / 2) % step - step / 2)


def _factorize_parts(cells: np.ndarray) -> tuple[list[dict[str | None, int]], np.ndarray]:
    """Split cells into date, time of day and zone, and factorize each part.

    Returns a dict from text to code for each of the three parts, and the codes, of shape (cells, 3).
    """
    known: list[dict[str | None, int]] = [{}, {}, {}]
    rows = np.empty((len(cells), 3), np.int32)
    for first in range(0, len(cells), 50_000):
        some = cells[first : first + 50_000]
        matches = (TIMESTAMP.match(cell) or match_timestamp(cell) for cell in some)
        groups = [found.groups() if found else (None,) * 3 for found in matches]
        for part, (texts, numbers) in enumerate(zip(zip(*groups, strict=True), known, strict=True)):
            rows[first : first + len(groups), part] = [
                numbers.setdefault(text, len(numbers)) for text in texts
            ]
    return known, rows


def _factorize_by_halves(cells: np.ndarray) -> tuple[list[dict[str | None, int]], np.ndarray]:
    """A faster `_factorize_parts` where every cell is a date and then a time of day, which both recur."""
    cuts = [10] * len(cells) if cells[0][10:11] == "T" else [cell.find(" ") for cell in cells]
    date_codes, dates = pd.factorize(np.array([x[:cut] for x, cut in zip(cells, cuts, strict=True)], object))
    rest_codes, rests = pd.factorize(np.array([x[cut:] for x, cut in zip(cells, cuts, strict=True)], object))
    if min(cuts) > 0 and len(dates) + len(rests) < len(cells) / 2:
        halves = [*((date, rests[0]) for date in dates), *((dates[0], rest) for rest in rests)]
        examples = ["".join(pair) for pair in halves]
        found = zip(map(TIMESTAMP.match, examples), halves, strict=True)
        if all(match and match["date"] == date for match, (date, _) in found):
            known, rows = _factorize_parts(np.array(examples, object))
            return known, np.column_stack([rows[date_codes, 0], rows[len(dates) + rest_codes, 1:]])
    return _factorize_parts(cells)


def parse_timestamps(column: np.ndarray, dayfirst: bool | None, notes: list[str] | None = None) -> Timestamps:
    """Parse a column of timestamps, Unix times or serial dates. Assumptions are added to `notes`."""
    codes, cells = pd.factorize(column)
    some = [*cells[:20], *cells[:: len(cells) // 20 + 1]]
    if any(cell.startswith("/Date") for cell in some):
        return _from_numbers(np.array([respell_timestamp(cell) for cell in column], object), epoch=True)
    if sum(bool(match_timestamp(cell)) for cell in some) <= sum(bool(EPOCH.match(cell)) for cell in some):
        numbered = _from_numbers(column, any(map(EPOCH.match, some)))
        if not any(map(match_timestamp, column[np.isnan(numbered.days)][:100])):
            return numbered
    (dates, clocks, zones), rows = _factorize_by_halves(cells)
    date_codes, clock_codes, zone_codes = rows.T
    texts = np.array([text or "" for text in dates], object)
    days = parse_dates(texts, dayfirst, [] if notes is None else notes)[date_codes]
    times = np.array([clock_seconds(text) if text else np.nan for text in clocks], float)[clock_codes]
    days[np.isnan(times) & (clock_codes != clocks.get(None, -1))] = np.nan
    offsets = np.array([offset_seconds(text or "") for text in zones], float)
    if len(zones) > 8:  # they are the ends of ranges, as in 13:00-14:00
        offsets[:] = np.nan
    if (rest := np.isnan(days)).any():  # a spreadsheet may have turned only some of them into day numbers
        days[rest], times[rest], _ = _from_numbers(cells[rest], epoch=False)
    return Timestamps(days[codes], times[codes], offsets[zone_codes][codes])


def sampled_seconds(cells: list[str], dayfirst: bool = True) -> np.ndarray:
    """Rough seconds since 1970, to compare sampled timestamps: in UTC if they have offsets, NaN if blank."""
    days, clocks, offsets = parse_timestamps(np.array(cells, object), dayfirst)
    return days + np.nan_to_num(clocks) - np.nan_to_num(offsets)
