"""Time zones, and the two hours a year in which a clock is not enough."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from ..errors import unknown
from .stamps import DAY, HOUR
from .words import has_word

_BY_WORD = {
    "cet|cest|mez|mesz": "Europe/Brussels",
    "eet|eest": "Europe/Helsinki",
    "wet|bst": "Europe/London",
    "ept|edt": "America/New_York",
    "cpt|cdt": "America/Chicago",
    "mpt|mdt": "America/Denver",
    "ppt|pdt": "America/Los_Angeles",
}


def zone_named(name: object) -> tzinfo:
    if isinstance(name, tzinfo):
        return name
    if found := re.fullmatch(r"(?:utc|gmt)?([+-]\d\d?)(?::(\d\d))?", str(name).lower()):
        return timezone(
            int(f"{found[1][0]}1") * timedelta(hours=abs(int(found[1])), minutes=int(found[2] or 0))
        )
    known = {zone.lower(): zone for zone in available_timezones()}
    if str(name).lower() not in known:
        raise unknown("timezone", name, known.values())
    return ZoneInfo(known[str(name).lower()])


def is_known(name: str) -> bool:
    return name in available_timezones()


def zone_in(text: str) -> tzinfo | None:
    """The zone that an abbreviation in a header stands for."""
    return next((ZoneInfo(zone) for word, zone in _BY_WORD.items() if has_word(text, word)), None)


def offset_in(header: str) -> tzinfo | None:
    """The fixed offset in a header such as "Time (UTC+1)"."""
    found = re.search(r"(?:utc|gmt) ?([+-]\d\d?):?(\d\d)?\b", header.lower())
    return zone_named(f"{found[1]}:{found[2] or '00'}") if found and abs(int(found[1])) <= 14 else None


def abbreviations(zone: tzinfo, day: float) -> dict[str | None, float]:
    """The names of a zone's clock in the year after `day`, each with its seconds from UTC."""
    times = (datetime.fromtimestamp(day + 91 * DAY * quarter, zone) for quarter in range(4))
    return {time.tzname(): (time.utcoffset() or timedelta()).total_seconds() for time in times}


def says_utc(header: str) -> bool:
    return has_word(header, "utc|gmt") and not (zone_in(header) or offset_in(header))


def as_index(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def wall_clock(instants: np.ndarray, zone: tzinfo) -> np.ndarray:
    return as_index(instants).tz_localize("UTC").tz_convert(zone).tz_localize(None).asi8


def zone_with(instants: np.ndarray, offsets: np.ndarray) -> tzinfo | None:
    """A zone whose clocks agree with all these offsets from UTC."""
    if offsets.min() == offsets.max():
        return timezone(timedelta(seconds=int(offsets[0])))
    some = slice(None, None, len(instants) // 500 + 1)
    for names in (_BY_WORD.values(), None):
        for zone in map(ZoneInfo, names or sorted(available_timezones())):
            if all(
                (wall_clock(instants[s], zone) - instants[s] == offsets[s]).all() for s in (some, slice(None))
            ):
                return zone
    return None


def localise(walls: np.ndarray, zone: tzinfo, second_time: np.ndarray) -> np.ndarray:
    """Instants for clock times, or NaN for a time that the clocks skip."""
    index = as_index(walls)
    readings = [
        index.tz_localize(zone, ambiguous=np.full(len(index), flag), nonexistent="NaT")
        for flag in (True, False)
    ]
    both = np.where(readings[0].isna(), np.nan, [reading.asi8 for reading in readings])
    return np.where(second_time, both.max(axis=0), both.min(axis=0))


def midnights(days: np.ndarray, zone: tzinfo) -> np.ndarray:
    """The instants at which these days begin, which is at one o'clock where the clocks skip midnight."""
    first = localise(days, zone, np.zeros(1, bool))
    return np.where(np.isnan(first), localise(days + HOUR, zone, np.zeros(1, bool)), first)


def come_again(walls: np.ndarray) -> np.ndarray:
    """Which clock times are the later of two that are equal, whether the rows run forwards or backwards."""
    backwards = np.sign(np.diff(walls)).sum() < 0
    return np.asarray(pd.Series(walls).duplicated(keep="last" if backwards else "first"))


def lack_the_repeat(walls: np.ndarray, zone: tzinfo) -> bool:
    """Whether these clock times pass only once through an hour that the clocks pass twice."""
    some = walls[walls % DAY < 4 * HOUR]
    twice = some[localise(some, zone, np.ones(1, bool)) > localise(some, zone, np.zeros(1, bool))]
    return len(twice) > 0 and len(np.unique(twice)) == len(twice)


def could_change(walls: np.ndarray, months: tuple[int, ...]) -> np.ndarray:
    """Whether these are days on which clocks change somewhere."""
    index = as_index(walls)
    return np.asarray(index.month.isin(months) & (index.day_of_week == 6))


def could_be_short(days: np.ndarray) -> np.ndarray:
    """Whether these are Sundays on which clocks go forward in America, Europe or Oceania."""
    index = as_index(days)
    date = np.asarray(100 * index.month + index.day)
    spring = (
        ((date >= 308) & (date <= 314)) | ((date >= 325) & (date <= 407)) | ((date >= 924) & (date <= 1007))
    )
    return could_change(days, (3, 4, 9, 10)) & spring


def could_repeat(walls: np.ndarray) -> np.ndarray:
    return could_change(walls, (3, 4, 9, 10, 11)) & (walls % DAY >= HOUR) & (walls % DAY < 4 * HOUR)
