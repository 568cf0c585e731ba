"""The thesis's twelve scenarios for Spain, and two of our own."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

from . import source_data

# Efficiency in kg per kWh, the demand at a market share of 5% or 20%, and the price of hydrogen.
CASES = list(product((0.01871, 0.02252), (10_209.0, 40_836.0), (3.25, 3.5, 4.0)))
_CITIES: dict[str, Sequence[object]] = {
    "population": source_data.POPULATION,
    "latitude": source_data.LATITUDE,
    "longitude": source_data.LONGITUDE,
    "names": source_data.NAMES,
}


def spain(number: int) -> dict[str, object]:
    efficiency, demand, price = CASES[number - 1]
    return {
        **_CITIES,
        "total_demand": demand,
        "hydrogen_price": price,
        "market_price": 3.25,
        "equipment_subsidy": 0.0,
        "regulation": "market",
        "service_level": 1.0,
        "efficiency": efficiency,
        "processing_cost": 0.079,
        "transport_cost": 0.00743,
        "wind_kwh": 1_008_334.0,
        "wind_cost": 0.01,
        "electricity_mean": 0.039,
        "electricity_std": 0.0156,
        "fixed_cost": 80.0,
        "capacity_cost": 0.5,
        "capacity_exponent": 1.1,
    }


def proportional() -> dict[str, object]:
    return {**spain(7), "regulation": "proportional", "service_level": "chosen"}


def tiny() -> dict[str, object]:
    """Eight cities of the north."""
    cities = (7, 12, 14, 20, 25, 30, 35, 37)
    chosen = {name: [column[city] for city in cities] for name, column in _CITIES.items()}
    return {**spain(7), **chosen, "total_demand": 1100.0}


SCENARIOS: dict[str, Callable[[], dict[str, object]]] = {
    **{f"spain-{number}": partial(spain, number) for number in range(1, len(CASES) + 1)},
    "proportional": proportional,
    "tiny": tiny,
}
