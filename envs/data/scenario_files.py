"""Building a model from a scenario's name or file, keywords and users' data; and writing scenario files."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeGuard, TypeVar

from ..errors import ConfigError, unknown
from ..utils.files import StrPath
from ..utils.toml_json import check_keys, read_document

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
    """What `scenario_text` needs of a model."""

    @property
    def env_id(self) -> str: ...

    @property
    def config(self) -> _Config: ...


ModelT = TypeVar("ModelT", bound=Fittable)


class Inputs(NamedTuple, Generic[ModelT]):
    """A model, and the hourly data to fit it to.

    Attributes:
        base: the model before any data are fitted.
        kept: the fields that the user set, which a fit leaves alone.
    """

    base: ModelT
    prices: "pd.Series | None" = None
    arrivals: "pd.Series | None" = None
    kept: frozenset[str] = frozenset()

    def fitted(self) -> ModelT:
        """The base model with its price and demand fields fitted to the data."""
        model = self.base
        if self.prices is not None:
            from .fitting import fit_prices

            model = model.replace(**self._free(model.price_fields(fit_prices(self.prices))))
        if self.arrivals is not None and "demand_pmf" not in self.kept:
            from .fitting import fit_demand

            model = model.replace(**self._free(model.demand_fields(fit_demand(self.arrivals))))
        return model

    def _free(self, fields: Mapping[str, object]) -> dict[str, object]:
        """The fitted fields that the user did not set."""
        return {name: value for name, value in fields.items() if name not in self.kept or name == "stations"}


def read_series(kind: str, source: object, folder: Path = Path()) -> "pd.Series | None":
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


def is_scenario_file(scenario: object) -> TypeGuard[StrPath]:
    return isinstance(scenario, os.PathLike) or str(scenario).lower().endswith((".toml", ".json"))


def _with_nones(value: object) -> Any:
    """A parsed document with each "none" replaced by None, except as a name."""
    if isinstance(value, dict):
        return {key: entry if key == "name" else _with_nones(entry) for key, entry in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_with_nones(entry) for entry in value]
    return None if isinstance(value, str) and value.lower() == _NONE else value


def _site_with_data(site: object, folder: Path) -> object:
    """A network's station, with any prices and arrivals of its own replaced by the fields fitted to them."""
    if not isinstance(site, Mapping) or not site.keys() & DATA_KEYS:
        return site
    from .fitting import fit_demand, fit_prices

    site, fitted = dict(site), dict[str, object]()
    prices, arrivals = (read_series(kind, site.pop(kind, None), folder) for kind in DATA_KEYS)
    if prices is not None:
        fitted["price_mean"], fitted["price_std"], _ = fit_prices(prices)
    if arrivals is not None:
        fitted["demand"] = fit_demand(arrivals)
    return {**site, **fitted}


def _from_file(model_class: type[ModelT], path: Path, overrides: Mapping[str, object]) -> Inputs[ModelT]:
    """The inputs in a scenario file. Data that the keywords in `overrides` replace are not read."""
    fields = _with_nones(read_document(path, FORMAT))
    fields.pop("format", None)
    try:
        if (env_id := fields.pop("env", model_class.env_id)) != model_class.env_id:
            raise ConfigError(f"it is for {env_id}, not {model_class.env_id}")
        sources = {key: fields.pop(key, None) for key in DATA_KEYS}
        prices, arrivals = (
            None if overrides.get(key) is not None else read_series(key, sources[key], path.parent)
            for key in DATA_KEYS
        )
        if isinstance(sites := fields.get("stations"), list):
            fields["stations"] = [_site_with_data(site, path.parent) for site in sites]
        return Inputs(_built_in(model_class, fields.pop("base", None), fields, "field"), prices, arrivals)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _built_in(
    model_class: type[ModelT], scenario: object, changes: Mapping[str, object], word: str
) -> ModelT:
    """The model of a built-in scenario with `changes`. Errors call a change a `word`: field or keyword."""
    name = model_class.default_scenario if scenario in (None, "default") else scenario
    if not isinstance(name, str) or name not in model_class.scenarios:
        raise unknown("scenario", name, model_class.scenarios)
    return model_class(model_class.config_class.merge(model_class.scenarios[name](), changes, word))


def load_inputs(
    model_class: type[ModelT], scenario: object, keywords: Mapping[str, object]
) -> Inputs[ModelT]:
    """The inputs for a scenario (a name, a file or a model) and an env's keywords.

    Keywords win over data, and data over the scenario's fields.
    """
    changes = {name: value for name, value in keywords.items() if name not in DATA_KEYS}
    if isinstance(scenario, model_class):
        inputs = Inputs(scenario.replace(**changes) if changes else scenario)
    elif is_scenario_file(scenario):
        inputs = _from_file(model_class, Path(scenario), keywords)
        if changes:
            inputs = inputs._replace(base=inputs.base.replace(**changes))
    else:
        inputs = Inputs(_built_in(model_class, scenario, changes, "keyword"))
    prices, arrivals = (read_series(key, keywords.get(key)) for key in DATA_KEYS)
    return Inputs(
        inputs.base,
        inputs.prices if prices is None else prices,
        inputs.arrivals if arrivals is None else arrivals,
        kept=frozenset(changes),
    )


def env_id_in(path: StrPath) -> str | None:
    """The env that a scenario file names, if any."""
    env_id = read_document(path, FORMAT).get("env")
    return str(env_id) if env_id else None


def _given(fields: Mapping[str, object]) -> dict[str, object]:
    """The fields without the optional ones that are not set."""
    given = {name: value for name, value in fields.items() if value is not None or name not in _OPTIONAL}
    if isinstance(sites := given.get("stations"), tuple | list):
        given["stations"] = [_given(site) if isinstance(site, Mapping) else site for site in sites]
    return given


def _toml_value(value: object) -> Any:
    """A value as TOML can hold it, with "none" for None."""
    if isinstance(value, Mapping):
        # Lists take a line for each entry, so they go last, where they hide nothing.
        names = sorted(value, key=lambda name: isinstance(value[name], tuple | list))
        return {name: _toml_value(value[name]) for name in names}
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
    return "\n".join([*advice, tomli_w.dumps(_toml_value(document)).rstrip()])
