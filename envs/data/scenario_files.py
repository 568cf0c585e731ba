"""A model's inputs from a scenario's name or file, keywords, and users' prices and arrivals."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeGuard, TypeVar

from ..errors import ConfigError, unknown
from ..utils.documents import check_keys, read_document
from ..utils.files import StrPath

if TYPE_CHECKING:
    import pandas as pd

    from .fitting import PriceFit

FORMAT = 1
DATA_KEYS = ("prices", "arrivals")
_NONE = "none"  # TOML has no word for it
_OPTIONAL = ("demand", "demand_pmf", "name", "position")


class Fittable(Protocol):
    """What this module needs of `Model`, which lies in a later layer."""

    env_id: ClassVar[str]
    default_scenario: ClassVar[str]
    scenarios: ClassVar[Mapping[str, Callable[[], Mapping[str, object]]]]
    config_class: ClassVar[Any]  # class variables are invariant, and `Config` cannot be named here

    def __init__(self, config: object) -> None: ...

    def replace(self, **changes: object) -> Self: ...

    def price_fields(self, fit: "PriceFit") -> Mapping[str, object]: ...

    def demand_fields(self, week: Sequence[float]) -> Mapping[str, object]: ...


class _Config(Protocol):
    def as_dict(self) -> Mapping[str, object]: ...


class Configured(Protocol):
    @property
    def env_id(self) -> str: ...

    @property
    def config(self) -> _Config: ...


ModelT = TypeVar("ModelT", bound=Fittable)


class Inputs(NamedTuple, Generic[ModelT]):
    """Attributes:
    base: the model before any data are fitted.
    kept: the fields that the user set, which a fit leaves alone.
    """

    base: ModelT
    prices: "pd.Series | None" = None
    arrivals: "pd.Series | None" = None
    kept: frozenset[str] = frozenset()

    def fitted(self) -> ModelT:
        model = self.base
        if self.prices is not None:
            from .fitting import fit_prices

            model = model.replace(**self._free(model.price_fields(fit_prices(self.prices))))
        if self.arrivals is not None and "demand_pmf" not in self.kept:
            from .fitting import fit_demand

            model = model.replace(**self._free(model.demand_fields(fit_demand(self.arrivals))))
        return model

    def _free(self, fields: Mapping[str, object]) -> dict[str, object]:
        return {name: value for name, value in fields.items() if name not in self.kept or name == "stations"}


def hourly(kind: str, source: object, folder: Path = Path()) -> "pd.Series | None":
    """Prices or arrivals from what a reader takes, or from a mapping of `file` and the reader's options."""
    if source is None:
        return None
    from inspect import signature

    from .arrival_reader import read_arrivals
    from .fitting import usual_step
    from .price_reader import read_prices

    # A reader's result keeps its attrs when it is resampled.
    if "missing_hours" in getattr(source, "attrs", ()) and usual_step(source) >= 1:
        return source
    read: Callable[..., pd.Series] = read_prices if kind == "prices" else read_arrivals
    options = dict(source) if isinstance(source, Mapping) else {"file": source}
    check_keys(options, kind, ["file"], list(signature(read).parameters)[1:])
    file = options.pop("file")
    return read(folder / Path(file).expanduser() if isinstance(file, str) else file, **options)


def is_file(scenario: object) -> TypeGuard[StrPath]:
    return isinstance(scenario, os.PathLike) or str(scenario).lower().endswith((".toml", ".json"))


def _table_with_nones(table: Mapping[str, object]) -> dict[str, object]:
    return {key: entry if key == "name" else _with_nones(entry) for key, entry in table.items()}


def _with_nones(value: object) -> object:
    if isinstance(value, dict):
        return _table_with_nones(value)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_with_nones(entry) for entry in value]
    return None if isinstance(value, str) and value.lower() == _NONE else value


def _site_with_data(site: object, folder: Path) -> object:
    """A network's station may have data of its own."""
    if not isinstance(site, Mapping) or not site.keys() & DATA_KEYS:
        return site
    from .fitting import fit_demand, fit_prices

    site, fitted = dict(site), dict[str, object]()
    prices, arrivals = (hourly(kind, site.pop(kind, None), folder) for kind in DATA_KEYS)
    if prices is not None:
        fitted["price_mean"], fitted["price_std"], _ = fit_prices(prices)
    if arrivals is not None:
        fitted["demand"] = fit_demand(arrivals)
    return {**site, **fitted}


def _from_file(kind: type[ModelT], path: Path, skipped: Mapping[str, object]) -> Inputs[ModelT]:
    fields = _table_with_nones(read_document(path, FORMAT))
    fields.pop("format", None)
    try:
        if (env_id := fields.pop("env", kind.env_id)) != kind.env_id:
            raise ConfigError(f"it is for {env_id}, not {kind.env_id}")
        sources = {key: fields.pop(key, None) for key in DATA_KEYS}
        data = [
            None if skipped.get(key) is not None else hourly(key, sources[key], path.parent)
            for key in DATA_KEYS
        ]
        if isinstance(sites := fields.get("stations"), list):
            fields["stations"] = [_site_with_data(site, path.parent) for site in sites]
        return Inputs(_built_in(kind, fields.pop("base", None), fields, "field"), data[0], data[1])
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _built_in(kind: type[ModelT], scenario: object, changes: Mapping[str, object], word: str) -> ModelT:
    name = kind.default_scenario if scenario in (None, "default") else scenario
    if not isinstance(name, str) or name not in kind.scenarios:
        raise unknown("scenario", name, kind.scenarios)
    return kind(kind.config_class.merge(kind.scenarios[name](), changes, word))


def gather(kind: type[ModelT], scenario: object, keywords: Mapping[str, object]) -> Inputs[ModelT]:
    """Keywords win over data, and data over the scenario's fields."""
    changes = {name: value for name, value in keywords.items() if name not in DATA_KEYS}
    if isinstance(scenario, kind):
        found = Inputs(scenario.replace(**changes) if changes else scenario)
    elif is_file(scenario):
        found = _from_file(kind, Path(scenario), keywords)
        if changes:
            found = found._replace(base=found.base.replace(**changes))
    else:
        found = Inputs(_built_in(kind, scenario, changes, "keyword"))
    prices, arrivals = (hourly(key, keywords.get(key)) for key in DATA_KEYS)
    return Inputs(
        found.base,
        found.prices if prices is None else prices,
        found.arrivals if arrivals is None else arrivals,
        kept=frozenset(changes),
    )


def env_id_in(path: StrPath) -> str | None:
    """The env that a scenario file names, if any."""
    env_id = read_document(path, FORMAT).get("env")
    return str(env_id) if env_id else None


def _given(fields: Mapping[str, object]) -> dict[str, object]:
    """Without the optional fields that are not set."""
    given = {name: value for name, value in fields.items() if value is not None or name not in _OPTIONAL}
    if isinstance(sites := given.get("stations"), tuple | list):
        given["stations"] = [_given(site) if isinstance(site, Mapping) else site for site in sites]
    return given


def _toml_table(fields: Mapping[str, object]) -> dict[str, object]:
    """Lists take a line for each entry, so they go last, where they hide nothing."""
    names = sorted(fields, key=lambda name: isinstance(fields[name], tuple | list))
    return {name: _toml_value(fields[name]) for name in names}


def _toml_value(value: object) -> object:
    if isinstance(value, Mapping):
        return _toml_table(value)
    if isinstance(value, tuple | list):
        return [_toml_value(entry) for entry in value]
    return _NONE if value is None else value


def scenario_text(model: Configured, as_json: bool) -> str:
    """A scenario file that gives exactly this model."""
    import tomli_w

    document = {"format": FORMAT, "env": model.env_id, **_given(model.config.as_dict())}
    if as_json:
        return json.dumps(document, indent=2)
    advice = (
        '# A field that is left out comes from the built-in scenario `base`, as in: base = "default"',
        "# To fit your own data, with paths relative to this file:",
        '# prices = { file = "export.csv", zone = "CAPITL" }',
        '# arrivals = { file = "log.xlsx" }',
    )
    return "\n".join([*advice, tomli_w.dumps(_toml_table(document)).rstrip()])
