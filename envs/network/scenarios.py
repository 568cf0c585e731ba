"""The built-in networks. Their places are our own choice."""

from ..station import scenarios as station
from .config import shared_fields, site_fields
from .geography import network_from_positions

BAY_AREA_PLACES = {
    "San Francisco": (37.767, -122.406),
    "Oakland": (37.826, -122.285),
    "San Mateo": (37.553, -122.296),
    "Palo Alto": (37.448, -122.123),
    "San Jose": (37.364, -121.902),
    "Fremont": (37.530, -122.000),
    "Dublin": (37.702, -121.922),
    "Walnut Creek": (37.897, -122.071),
    "Vallejo": (38.105, -122.230),
    "San Rafael": (37.962, -122.510),
}

_TOWNS = {
    "Sacramento": (38.58, -121.49),
    "Santa Rosa": (38.44, -122.71),
    "Stockton": (37.96, -121.29),
    "Santa Cruz": (36.97, -122.03),
    "Merced": (37.30, -120.48),
    "Fresno": (36.74, -119.79),
    "Salinas": (36.68, -121.66),
    "Visalia": (36.33, -119.29),
    "Hanford": (36.33, -119.65),
    "Delano": (35.77, -119.25),
}
_STOPS = {
    "Santa Nella": (37.10, -121.02),
    "Kettleman City": (36.01, -119.96),
    "King City": (36.21, -121.13),
    "Williams": (39.15, -122.15),
}


def _site(
    name: str, position: tuple[float, float], batteries: int, bays: int, demand: float, price: float
) -> dict[str, object]:
    """A station's fields. `demand` is its mean hourly arrivals, and `price` scales California's prices."""
    equipment = {"name": name, "position": position, "batteries": batteries, "bays": bays}
    return {**equipment, "demand": station.trips(demand), **station.california(price)}


def default() -> dict[str, object]:
    """A week at a depot with spare bays and cheap power, and three busy sites that are short of bays."""
    sites = [
        _site("depot", (37.74, -122.19), 24, 12, 0.3, 0.7),
        _site("downtown", (37.80, -122.27), 20, 6, 1.4, 1.3),
        _site("airport", (37.71, -122.21), 16, 5, 1.1, 1.1),
        _site("mall", (37.65, -122.10), 12, 3, 0.7, 1.1),
    ]
    geography = network_from_positions(sites, miles_per_hour=8, cost_per_mile=0.08, handling_hours=0)
    return {**geography, "dispatch_cost": 0.5, **shared_fields(station.default())}


def pair() -> dict[str, object]:
    """Two days at two small stations, solved exactly in seconds."""
    small = {"charge_kwh": (40.0, 20.0), "max_waiting": 2}
    sites = [
        {**_site("depot", (37.74, -122.19), 4, 3, 0.1, 0.7), **small},
        {**_site("downtown", (37.80, -122.27), 4, 1, 0.3, 1.3), **small},
    ]
    return {
        **default(),
        "stations": sites,
        "travel_time": 1,
        "ship_cost": 0.5,
        "price_levels": 3,
        "horizon": 48,
    }


def bay_area(count: int = len(BAY_AREA_PLACES)) -> dict[str, object]:
    """Ten of the paper's base-case stations on the freeways, shipping at taxi fares."""
    base = station.bay_area()
    site = site_fields(base)
    sites = [{**site, "name": name, "position": position} for name, position in BAY_AREA_PLACES.items()]
    return {**network_from_positions(sites[:count]), "dispatch_cost": 3.5, **shared_fields(base)}


def _town(number: int, name: str, position: tuple[float, float]) -> list[dict[str, object]]:
    """A depot and a busy centre a few miles apart. Cycles of unlike lengths make every town different."""
    latitude, longitude = position
    depot = _site(
        f"{name} depot",
        (latitude - 0.03, longitude + 0.03),
        3 + number % 2,
        3 + number % 3 // 2,
        0.04 + 0.02 * (number % 4),
        0.6 + 0.03 * number,
    )
    centre = _site(name, position, 4 - number % 3 // 2, 1, 0.3 + 0.03 * (number % 5), 1.4 - 0.03 * number)
    return [{**site, "charge_kwh": (40.0, 20.0), "max_waiting": 2} for site in (depot, centre)]


def towns() -> dict[str, object]:
    """Ten towns of two stations and four lone highway stops. Only a town's own two may ship to each other."""
    sites = [site for i, place in enumerate(_TOWNS.items()) for site in _town(i, *place)]
    routes = [[depot, depot + 1] for depot in range(0, len(sites), 2)]
    for i, place in enumerate(_STOPS.items()):
        sites.append(_site(*place, 6 + 2 * i, 3 + i, 0.3 + 0.15 * i, 1.2 - 0.1 * i))
    return {**pair(), "stations": sites, "routes": routes, "ship_cost": 0.3}


SCENARIOS = {"default": default, "pair": pair, "towns": towns, "bay-area": bay_area}
