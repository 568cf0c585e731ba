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


def _matrix(
    name: str, value: object, size: int, check: Callable[[str, object], float]
) -> tuple[tuple[float, ...], ...]:
    """One number stands for every pair. The diagonal is not used."""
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
        rows.append(tuple(0 if i == j else check(f"{name}[{i}][{j}]", entry) for j, entry in enumerate(row)))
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

    def __post_init__(self) -> None:
        stations = check_stations(self.stations)
        self._store(
            stations=stations,
            travel_time=_matrix(
                "travel_time",
                self.travel_time,
                len(stations),
                lambda name, hours: fields.whole(name, hours, 1, MAX_TRAVEL_HOURS),
            ),
            ship_cost=_matrix("ship_cost", self.ship_cost, len(stations), fields.number),
            dispatch_cost=fields.number("dispatch_cost", self.dispatch_cost),
            **check_chain(self.price_levels, self.price_persistence),
            horizon=fields.horizon(self.horizon),
            discount=fields.discount(self.discount),
        )
