"""The built-in stations."""

import numpy as np

from ..core.demand import Series, weekly_profile
from ..data.tariffs import tariff_prices
from . import source_data

BAY_AREA_MEAN_PRICE = 60.8  # fitted to the constant-price cell of table 2 in Schneider et al.
SHANGHAI_FLAT_PRICE = 700.0  # yuan per MWh; our round figure for a price that is set anew each month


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
    """A week at a small station, which is quick to solve exactly."""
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


def large() -> dict[str, object]:
    """A week at over twice the paper's station, which is too large to solve exactly."""
    return {**bay_area(), "batteries": 60, "bays": 24, "demand": trips(2.2), "horizon": 168}


def slow_chargers() -> dict[str, object]:
    """A quiet station on a weak connection, where a charge takes five hours."""
    equipment = {"batteries": 20, "bays": 7, "charge_kwh": (12.0,) * 5}
    return {**default(), **equipment, "demand": trips(0.8), "price_levels": 5}


def few_bays() -> dict[str, object]:
    """Many batteries and few bays, which on a weekday can barely keep up with the drivers."""
    return {**default(), "batteries": 30, "bays": 6}


def price_spikes() -> dict[str, object]:
    """A heat wave. From 17:00 to 21:00 the mean price is three times as high, and its spread eight times."""
    evening, normal = np.isin(np.arange(168) % 24, range(17, 21)), california(1.1)
    factors = {"price_mean": 3, "price_std": 8}
    return {
        **default(),
        **{name: np.multiply(normal[name], np.where(evening, factors[name], 1)).tolist() for name in normal},
    }


def fleet_contract() -> dict[str, object]:
    """Drivers wait for free until the hour's end. Each one who then leaves costs a large penalty."""
    return {**default(), "max_waiting": 0, "wait_cost": 0.0, "lost_cost": 500.0}


def shanghai_typical() -> dict[str, object]:
    """The median station of 45 in Shanghai, with one-hour charges and a time-of-use tariff, in yuan."""
    factors = source_data.SHANGHAI_TARIFF_FACTORS.items()
    bands = [{"hours": hours, "per_mwh": SHANGHAI_FLAT_PRICE * factor} for hours, factor in factors]
    return {
        **default(),
        "step_minutes": 15,
        "batteries": 13,
        "bays": 13,
        "grid_kw": 550.0,
        "charge_kwh": (15.6, 15.6, 15.6, 13.2),
        "demand": source_data.SHANGHAI_TYPICAL_DEMAND,
        "demand_dispersion": source_data.SHANGHAI_TYPICAL_DISPERSION,
        "price_mean": tariff_prices(bands).ravel().tolist(),
        "price_std": 0.0,
        "price_levels": 1,
        "wait_cost": 100.0,
        "max_waiting": 5,
        "lost_cost": 200.0,
    }


def shanghai_busy() -> dict[str, object]:
    """The busiest of those stations, with a larger cabinet."""
    return {
        **shanghai_typical(),
        "batteries": 21,
        "demand": source_data.SHANGHAI_BUSY_DEMAND,
        "demand_dispersion": source_data.SHANGHAI_BUSY_DISPERSION,
    }


SCENARIOS = {
    "default": default,
    "tiny": tiny,
    "bay-area": bay_area,
    "slow-chargers": slow_chargers,
    "few-bays": few_bays,
    "price-spikes": price_spikes,
    "fleet-contract": fleet_contract,
    "shanghai-typical": shanghai_typical,
    "shanghai-busy": shanghai_busy,
    "large": large,
}
