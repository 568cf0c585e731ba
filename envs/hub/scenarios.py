"""The built-in hubs. The paper does not give its prices and arrivals, so we chose them."""

from ..station import scenarios as station
from . import source_data


def default() -> dict[str, object]:
    """A July week with a battery."""
    return {
        "slots": 6,
        "demand": station.trips(2.0),
        "car_kwh": 40.0,
        "car_price": 0.3,
        "wait_cost": 1.0,
        "solar_area": 600.0,
        "solar_efficiency": 0.2,
        "sunlight": source_data.JULY_SUN,
        "sun_levels": 3,
        "storage": "battery",
        "storage_kw": 100.0,
        "storage_steps": 20,
        "grid_kw": 200.0,
        "sell_share": 0.6,
        **station.california(3.5),
        "price_levels": 5,
        "price_persistence": station.default()["price_persistence"],
        "horizon": 168,
    }


def glides() -> dict[str, object]:
    return {**default(), "storage": "glides"}


def tiny() -> dict[str, object]:
    """One day with a few thousand states."""
    size = {"slots": 2, "solar_area": 300.0, "storage_kw": 40.0, "storage_steps": 8, "grid_kw": 80.0}
    return {
        **default(),
        **size,
        "demand": station.trips(0.7),
        "sun_levels": 2,
        "price_levels": 2,
        "horizon": 24,
    }


def paper() -> dict[str, object]:
    """The summer day of the paper's section 4.2. No real panel has that section's efficiency of 0.75."""
    design = {"solar_area": 897.0, "storage_kw": 385.0, "slots": 14, "demand": station.trips(90 / 24)}
    return {
        **glides(),
        **design,
        "solar_efficiency": 0.75,
        "grid_kw": 1000.0,
        "sell_share": 1.0,
        "horizon": 24,
    }


def trader() -> dict[str, object]:
    """Twice the storage and a stronger connection, and the grid pays its full price for what it is sold."""
    return {**default(), "storage_kw": 200.0, "grid_kw": 300.0, "sell_share": 1.0}


SCENARIOS = {"default": default, "glides": glides, "tiny": tiny, "paper": paper, "trader": trader}
