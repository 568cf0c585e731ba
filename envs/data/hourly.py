"""Aggregating rows at any times to an hourly series."""

import numpy as np
import pandas as pd

from ..errors import DataError
from .timestamps import zones
from .timestamps.parse_timestamps import HOUR
from .timestamps.timeline import Times


def hour_starts(seconds: np.ndarray, times: Times) -> np.ndarray:
    """The start of each time's hour on the local clock, which need not be whole hours from UTC."""
    return seconds - (seconds if times.zone is None else zones.wall_clock(seconds, times.zone)) % HOUR


def hour_index(seconds: np.ndarray, times: Times) -> pd.DatetimeIndex:
    """The start of each time's hour, as an index in the zone of `times`."""
    index = zones.as_index(hour_starts(np.floor(seconds), times)).as_unit("ns")
    return index if times.zone is None else index.tz_localize("UTC").tz_convert(times.zone)


def aggregate_by_hour(rows: pd.DataFrame, times: Times, how: str) -> tuple[pd.Series, int]:
    """Aggregate the rows of `SeriesReader.intervals` by `how`, and count the hours missing within."""
    hourly = rows.value.groupby(
        [hour_starts(np.floor(rows.seconds.to_numpy()), times), rows.fold.to_numpy()]
    ).agg(how)
    starts = hourly.index.get_level_values(0).to_numpy()
    steps = np.diff(starts)
    if len(steps) and steps[steps > 0].min(initial=np.inf) > HOUR:
        raise DataError("it needs a value for each hour or less, and its times are further apart")
    jumps = (steps == 2 * HOUR) & zones.could_repeat(starts[1:] - HOUR) & (times.zone is None)
    missing = int((steps // HOUR - 1).clip(min=0).sum() - jumps.sum())
    return pd.Series(hourly.to_numpy(), hour_index(starts, times)), missing
