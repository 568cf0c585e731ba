"""The built-in stations."""

import numpy as np

from ..core.demand import Series, weekly_profile
from . import source_data

BAY_AREA_MEAN_PRICE = 60.8  # fitted to the constant-price cell of table 2 in Schneider et al.


def trips(mean: float) -> Series:
    """A week of demand that follows US car trips."""
    days = [source_data.TRIPS_WEEKDAY_HOURS] * 5 + [source_data.TRIPS_WEEKEND_HOURS] * 2
    return weekly_profile(days, source_data.TRIPS_DAY_SHARE, mean)


def california(factor: float = 1.0, mean: float | None = None) -> dict[str, list[float]]:
    """A week of California prices, times `factor` or scaled to `mean`."""
    means = np.array(source_data.CALIFORNIA_WEEKDAY_MEAN * 5 + source_data.CALIFORNIA_WEEKEND_MEAN * 2, float)
    stds = np.array(source_data.CALIFORNIA_WEEKDAY_STD * 5 + source_data.CALIFORNIA_WEEKEND_STD * 2, float)
    if mean is not None:
        factor = mean / float(means.mean())
    return {"price_mean": (means * factor).tolist(), "price_std": (stds * factor).tolist()}


def default() -> dict[str, object]:
    """A week at a small station, solved in a blink."""
    return {
        "batteries": 24,
        "bays": 8,
        "charge_kwh": (30.0, 20.0, 10.0),
        "demand": trips(1.5),
        **california(1.1),
        "price_persistence": source_data.CALIFORNIA_PERSISTENCE,
        "price_levels": 7,
        "wait_cost": 10.0,
        "max_waiting": 10,
        "lost_cost": 30.0,
        "horizon": 168,
        "discount": 0.99999,
    }


def tiny() -> dict[str, object]:
    """One day with a few thousand states, for tabular methods."""
    return {
        **default(),
        "batteries": 8,
        "bays": 3,
        "charge_kwh": (40.0, 20.0),
        "demand": trips(0.5)[:24],
        **{name: week[:24] for name, week in california(2.2).items()},
        "price_levels": 3,
        "max_waiting": 3,
        "horizon": 24,
    }


def bay_area() -> dict[str, object]:
    """The base case of Schneider et al.: eight-hour charging, and no end."""
    return {
        **default(),
        "batteries": 27,
        "bays": 11,
        "charge_kwh": (2.75,) * 8,
        "demand": trips(1.0),
        **california(mean=BAY_AREA_MEAN_PRICE),
        "price_persistence": 0.5,
        "price_levels": 11,
        "wait_cost": 100.0,
        "max_waiting": 20,
        "lost_cost": 800.0,
        "horizon": None,
    }


SCENARIOS = {"default": default, "tiny": tiny, "bay-area": bay_area}
