"""The settings of a network."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ..core.config import Config
from ..core.prices import check_chain
from ..errors import ConfigError
from ..station import scenarios
from ..station.config import Site
from ..utils import fields

MAX_STATIONS, MAX_TRAVEL_HOURS = 1_000, 168
_NO_VALUE = -1  # which is refused if the pair is given a route later

Routes = tuple[tuple[int, int], ...]


@dataclass(frozen=True, kw_only=True)
class NetworkSite(Site):
    name: str | None = None
    position: tuple[float, float] | None = None  # latitude and longitude

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.name, str | None):
            raise ConfigError(f"name must be text, not {self.name!r:.40}")
        if self.position is not None:
            position = fields.series("position", self.position, -180, 180)
            if len(position) != 2 or abs(position[0]) > 90:
                raise ConfigError(f"position must be a latitude and a longitude, not {self.position!r:.60}")
            self._store(position=position)


def check_stations(stations: object) -> tuple[NetworkSite, ...]:
    """A field that a station leaves out has the value of the default SwapStation-v0."""
    entries = fields.sequence("stations", stations, "mappings")
    if len(entries) > MAX_STATIONS:
        raise ConfigError(f"stations must have at most {MAX_STATIONS:,} entries, not {len(entries):,}")
    base = {name: value for name, value in scenarios.default().items() if name in Site.field_names()}
    checked = []
    for i, entry in enumerate(entries):
        if not isinstance(entry, NetworkSite | Mapping):
            raise ConfigError(f"stations[{i}] must be a mapping of a station's fields, not {entry!r:.40}")
        try:
            checked.append(
                entry if isinstance(entry, NetworkSite) else NetworkSite.merge(base, entry, "field")
            )
        except ConfigError as error:
            raise ConfigError(f"stations[{i}]: {error}") from None
    return tuple(checked)


def _routes(value: object, size: int) -> Routes | None:
    """Each pair once and in order, however it was given, so that equal networks have equal configs."""
    if value is None:
        return None
    if not fields.is_sequence(value):
        raise ConfigError(f"routes must be a list of pairs of stations, such as [[0, 1]], not {value!r:.60}")
    routes = set()
    for i, pair in enumerate(value):
        if not fields.is_sequence(pair) or len(pair) != 2:
            raise ConfigError(f"routes[{i}] must be a pair of stations, such as [0, 1], not {pair!r:.60}")
        try:
            low, high = sorted(fields.whole("a station", end, high=size - 1) for end in pair)
        except ConfigError as error:
            raise ConfigError(f"routes[{i}] leads to no station: {error}") from None
        if low == high:
            raise ConfigError(f"routes[{i}] leads from station {low} to itself")
        routes.add((low, high))
    return tuple(sorted(routes))


def _matrix(
    name: str, value: object, size: int, routes: Routes | None, check: Callable[[str, object], float]
) -> tuple[tuple[float, ...], ...]:
    """One number stands for every pair. The diagonal is not used, nor is a pair with no route."""
    used = set(routes or ())

    def checked(i: int, j: int, entry: object) -> float:
        try:
            return check(f"{name}[{i}][{j}]", entry)
        except ConfigError:
            if routes is None or (min(i, j), max(i, j)) in used:
                raise
            return _NO_VALUE

    given = value if fields.is_sequence(value) else [[check(name, value)] * size] * size
    if len(given) != size:
        raise ConfigError(f"{name} must have a row for each of the {size} stations, not {len(given)} rows")
    rows = []
    for i, row in enumerate(given):
        if not fields.is_sequence(row) or len(row) != size:
            raise ConfigError(
                f"{name}[{i}] must have an entry for each of the {size} stations, not {row!r:.60}"
            )
        fields.number(f"{name}[{i}][{i}]", list(row)[i])
        rows.append(tuple(0 if i == j else checked(i, j, entry) for j, entry in enumerate(row)))
    return tuple(rows)


@dataclass(frozen=True, kw_only=True)
class NetworkConfig(Config):
    stations: tuple[NetworkSite, ...]
    travel_time: tuple[tuple[int, ...], ...]
    ship_cost: tuple[tuple[float, ...], ...]
    dispatch_cost: float
    price_levels: int
    price_persistence: float
    horizon: int | None
    discount: float
    routes: Routes | None = None  # None for all pairs

    def __post_init__(self) -> None:
        stations = check_stations(self.stations)
        routes = _routes(self.routes, len(stations))
        self._store(
            stations=stations,
            routes=routes,
            travel_time=_matrix(
                "travel_time",
                self.travel_time,
                len(stations),
                routes,
                lambda name, hours: fields.whole(name, hours, 1, MAX_TRAVEL_HOURS),
            ),
            ship_cost=_matrix("ship_cost", self.ship_cost, len(stations), routes, fields.number),
            dispatch_cost=fields.number("dispatch_cost", self.dispatch_cost),
            **check_chain(self.price_levels, self.price_persistence),
            horizon=fields.horizon(self.horizon),
            discount=fields.discount(self.discount),
        )

    @classmethod
    def omitted_if_none(cls) -> set[str]:
        return {"routes"}
