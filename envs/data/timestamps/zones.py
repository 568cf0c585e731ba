"""Time zones, and the hours that daylight saving time (DST) skips and repeats.

Times are arrays of seconds since 1970: `instants` in UTC, and `walls` and `days` on a local wall clock.
"""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from swapgym.envs.errors import unknown

from ..table.column_names import has_word
from .parse_timestamps import DAY, HOUR, offset_seconds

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
    """The zone for an IANA name in any case, or for an offset such as "UTC+1"."""
    if isinstance(name, tzinfo):
        return name
    if found := re.fullmatch(r"(?:utc|gmt)?[+-]\d\d?(:\d\d)?", str(name).lower()):
        return timezone(timedelta(seconds=offset_seconds(found[0])))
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
    """The abbreviations of a zone in the year after `day`, each with its seconds ahead of UTC."""
    times = (datetime.fromtimestamp(day + 91 * DAY * quarter, zone) for quarter in range(4))
    return {time.tzname(): (time.utcoffset() or timedelta()).total_seconds() for time in times}


def says_utc(header: str) -> bool:
    return has_word(header, "utc|gmt") and not (zone_in(header) or offset_in(header))


def as_index(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def wall_clock(instants: np.ndarray, zone: tzinfo) -> np.ndarray:
    """The wall-clock times in `zone` of these instants."""
    return as_index(instants).tz_localize("UTC").tz_convert(zone).tz_localize(None).asi8


def zone_from_offsets(instants: np.ndarray, offsets: np.ndarray) -> tzinfo | None:
    """A zone that has these offsets from UTC at these instants, if there is one."""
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


def localize(walls: np.ndarray, zone: tzinfo, second_time: np.ndarray | bool = False) -> np.ndarray:
    """Instants for wall-clock times, NaN if DST skips them. `second_time` picks the later of a repeat."""
    index = as_index(walls)
    summer, winter = (
        index.tz_localize(zone, ambiguous=np.full(len(index), dst), nonexistent="NaT")
        for dst in (True, False)
    )
    both = np.where(summer.isna(), np.nan, [summer.asi8, winter.asi8])
    return np.where(second_time, both.max(axis=0), both.min(axis=0))


def midnights(days: np.ndarray, zone: tzinfo) -> np.ndarray:
    """The instants at which these days begin, which is at one o'clock where the clocks skip midnight."""
    first = localize(days, zone)
    return np.where(np.isnan(first), localize(days + HOUR, zone), first)


def is_second_occurrence(walls: np.ndarray) -> np.ndarray:
    """The mask of times that are the later of two equal ones, whether the rows run forwards or backwards."""
    backwards = np.sign(np.diff(walls)).sum() < 0
    return np.asarray(pd.Series(walls).duplicated(keep="last" if backwards else "first"))


def lacks_repeated_hour(walls: np.ndarray, zone: tzinfo) -> bool:
    """Whether these wall-clock times pass only once through an hour that DST repeats."""
    some = walls[walls % DAY < 4 * HOUR]
    twice = some[localize(some, zone, second_time=True) > localize(some, zone)]
    return len(twice) > 0 and len(np.unique(twice)) == len(twice)


def could_be_dst_change(walls: np.ndarray, months: tuple[int, ...]) -> np.ndarray:
    """The mask of times on a Sunday in one of `months`, when DST may start or end somewhere."""
    index = as_index(walls)
    return np.asarray(index.month.isin(months) & (index.day_of_week == 6))


def could_be_dst_start(days: np.ndarray) -> np.ndarray:
    """The mask of Sundays on which DST starts in America, Europe or Oceania."""
    index = as_index(days)
    date = np.asarray(100 * index.month + index.day)  # as MMDD
    america, europe = (date >= 308) & (date <= 314), (date >= 325) & (date <= 407)
    oceania = (date >= 924) & (date <= 1007)
    return could_be_dst_change(days, (3, 4, 9, 10)) & (america | europe | oceania)


def could_repeat(walls: np.ndarray) -> np.ndarray:
    """The mask of wall-clock times in an hour that the end of DST may repeat somewhere."""
    return could_be_dst_change(walls, (3, 4, 9, 10, 11)) & (walls % DAY >= HOUR) & (walls % DAY < 4 * HOUR)
