"""Fitting a week of hourly inputs to a series, by the local clock.

An hour of the week with too few observations borrows from the same hour on like days (weekdays, or
the weekend), then from that hour on all days, and last from all hours. So a few days of data give a
sensible week, and a few months give each hour its own figures.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..utils.clock import WEEK

_MIN_FOR_MEAN, _MIN_FOR_STD = 4, 8  # observations
_MAX_PERSISTENCE = 0.99
_SLOTS = np.arange(WEEK)
# The pool of each hour of the week, narrowest first: itself, its hour on like days, on all days, everything.
_POOLS = (_SLOTS, _SLOTS % 24 + np.where(_SLOTS >= 5 * 24, 24, 0), _SLOTS % 24, _SLOTS * 0)


class PriceFit(NamedTuple):
    """The price model's fields. `gym.make("SwapStation-v0", **fit._asdict())` uses them."""

    price_mean: tuple[float, ...]
    price_std: tuple[float, ...]
    price_persistence: float


def week_hours(index: pd.DatetimeIndex) -> np.ndarray:
    """Hours since Monday 00:00 on the index's own clock."""
    return np.asarray(index.day_of_week * 24 + index.hour)


def _pooled_mean(slots: np.ndarray, values: np.ndarray, enough: int) -> tuple[np.ndarray, np.ndarray]:
    """For each hour of the week, the mean over the narrowest pool with `enough` values, and their number.

    `slots` (n,) is the hour of the week of each of `values` (n,). Both results have shape (168,).
    """
    mean, used = np.zeros(WEEK), np.zeros(WEEK)
    minimums = (enough, enough, 1 if enough == _MIN_FOR_MEAN else enough, 1)
    for pool, least in zip(_POOLS, minimums, strict=True):
        count = np.bincount(pool[slots], minlength=WEEK)[pool]
        take = (used == 0) & (count >= least)
        mean[take] = np.bincount(pool[slots], values, WEEK)[pool][take] / count[take]
        used[take] = count[take]
    return mean, used


def usual_step(series: pd.Series) -> float:
    """The commonest time from one entry of a series to the next, in hours."""
    if not isinstance(series.index, pd.DatetimeIndex):
        return 1.0
    steps = series.index.unique().sort_values().to_series().diff().mode()
    return float(steps.iloc[0] / pd.Timedelta(hours=1)) if len(steps) else 1.0


def _checked_series(series: pd.Series, what: str) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The sorted index and values of a series without its NaNs, after checking that it can be fitted."""
    if not isinstance(series, pd.Series) or not isinstance(series.index, pd.DatetimeIndex):
        raise DataError(f"a fit needs a pandas Series of {what} by time, as read_{what} returns")
    known = series.dropna().sort_index(kind="stable")
    if len(known) < 24:
        raise DataError(f"a fit needs at least 24 hours of {what}, and there are {len(known)}")
    step = usual_step(known)
    if step < 1 or (step > 1 and what == "arrivals"):
        raise DataError(
            f"a fit needs {what} by the hour, and these are {step:.3g} hours apart; see read_{what}"
        )
    return pd.DatetimeIndex(known.index), known.to_numpy(float)


def fit_prices(prices: pd.Series) -> PriceFit:
    """Fit an AR(1) model around a weekly profile to hourly prices.

    With h(t) the hour of the week, and sums over the pairs of consecutive hours:

        z[t] = (price[t] - mean[h(t)]) / std[h(t)]
        persistence = sum z[t] z[t+1] / sqrt(sum z[t]^2 * sum z[t+1]^2), clipped to [0, 0.99]

    The variance is the mean squared residual, with Bessel's correction n / (n - 1).
    """
    index, values = _checked_series(prices, "prices")
    slots = week_hours(index)
    mean, used = _pooled_mean(slots, values, _MIN_FOR_MEAN)
    residuals, counts = values - mean[slots], used[slots]
    variance, _ = _pooled_mean(slots, residuals**2 * counts / np.maximum(counts - 1, 1), _MIN_FOR_STD)
    std = np.sqrt(variance)
    z_scores = np.divide(residuals, std[slots], out=np.zeros(len(slots)), where=std[slots] > 1e-9)
    consecutive = np.asarray(index[1:] - index[:-1] == pd.Timedelta(hours=1))
    current, following = z_scores[:-1][consecutive], z_scores[1:][consecutive]
    norm = np.sqrt((current @ current) * (following @ following))
    persistence = float(np.clip(current @ following / norm, 0, _MAX_PERSISTENCE)) if norm else 0.0
    return PriceFit(tuple(mean.tolist()), tuple(std.tolist()), persistence)


def fit_demand(arrivals: pd.Series) -> tuple[float, ...]:
    """The mean arrivals in each hour of the week."""
    index, counts = _checked_series(arrivals, "arrivals")
    return tuple(_pooled_mean(week_hours(index), counts, _MIN_FOR_MEAN)[0].tolist())
