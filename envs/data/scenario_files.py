"""Building a model from a scenario's name or file, keywords and users' data; and writing scenario files."""

import json
import math
import os
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeGuard, TypeVar

from ..errors import ConfigError, unknown
from ..utils.files import StrPath
from ..utils.toml_json import check_keys, read_document

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from .fitting import PriceFit

FORMAT = 1
DATA_KEYS = ("prices", "arrivals")
TARIFF = "tariff"  # like a data key, unless a user's problem has a setting of that name
_FILE_KEYS = ("base", *DATA_KEYS, TARIFF)
_DISPERSION, _FIT = "demand_dispersion", "fit"
_NONE = "none"  # TOML has no word for it
_OPTIONAL = ("demand", "demand_pmf", "name", "position")


class Fittable(Protocol):
    """What this module needs of `Model`, which lies in a later layer."""

    env_id: ClassVar[str]
    default_scenario: ClassVar[str]
    scenarios: ClassVar[Mapping[str, Callable[[], Mapping[str, object]]]]
    config_class: ClassVar[Any]  # class variables are invariant, and `Config` cannot be named here
    steps_per_hour: int
    levels: int

    def __init__(self, config: object) -> None: ...

    def replace(self, **changes: object) -> Self: ...

    def price_fields(self, fit: "PriceFit") -> Mapping[str, object]: ...

    def demand_fields(self, week: "ArrayLike") -> Mapping[str, object]: ...


class _Config(Protocol):
    def as_dict(self) -> Mapping[str, object]: ...

    def omitted_if_none(self) -> set[str]: ...


class Configured(Protocol):
    """What `scenario_text` needs of a model."""

    @property
    def env_id(self) -> str: ...

    @property
    def config(self) -> _Config: ...


ModelT = TypeVar("ModelT", bound=Fittable)


class Inputs(NamedTuple, Generic[ModelT]):
    """A model, and the data to fit it to.

    Attributes:
        base: the model before any data are fitted.
        kept: the fields that the user set, which a fit leaves alone.
        fits_dispersion: whether the user asked for `demand_dispersion` to be fitted too.
    """

    base: ModelT
    prices: "pd.Series | None" = None
    arrivals: "pd.Series | None" = None
    kept: frozenset[str] = frozenset()
    fits_dispersion: bool = False

    def fitted(self) -> ModelT:
        """The base model with its price and demand fields fitted to the data."""
        model = self.base
        if self.prices is not None:
            from .fitting import fit_prices

            fields = self._free(model.price_fields(fit_prices(self.prices)))
            if model.levels == 1 and "price_std" in fields and "price_levels" not in self.kept:
                warnings.warn(
                    "this scenario has one price level, so only mean prices are used; set price_levels",
                    stacklevel=2,
                )
            model = model.replace(**fields)
        if self.arrivals is not None and "demand_pmf" not in self.kept:
            from .fitting import fit_demand, fit_dispersion

            model = model.replace(**self._free(model.demand_fields(fit_demand(self.arrivals))))
            if self.fits_dispersion:
                model = model.replace(demand_dispersion=fit_dispersion(self.arrivals))
        return model

    def _free(self, fields: Mapping[str, object]) -> dict[str, object]:
        """The fitted fields that the user did not set."""
        return {name: value for name, value in fields.items() if name not in self.kept or name == "stations"}


def read_series(
    kind: str, source: object, folder: Path = Path(), step_minutes: int = 60
) -> "pd.Series | None":
    """Prices or arrivals from what a reader takes, or from a mapping of `file` and the reader's options."""
    if source is None:
        return None
    from inspect import signature

    from .arrival_reader import read_arrivals
    from .fitting import usual_step
    from .price_reader import read_prices

    # A reader's result keeps its attrs when it is resampled.
    attrs = getattr(source, "attrs", {})
    minutes = round(60 * usual_step(source)) if "missing_hours" in attrs else None
    if minutes and (minutes >= 60 or minutes % step_minutes == 0):
        if math.lcm(attrs.get("file_minutes", 60), step_minutes) < min(minutes, 60):
            warnings.warn(
                f"these {kind} are in intervals of {minutes} minutes, and their file has shorter ones; "
                f"to use those, pass step_minutes={step_minutes} to read_{kind}",
                stacklevel=2,
            )
        return source
    read: Callable[..., pd.Series] = read_prices if kind == "prices" else read_arrivals
    options = dict(source) if isinstance(source, Mapping) else {"file": source}
    check_keys(options, kind, ["file"], list(signature(read).parameters)[1:-1])  # the step is the model's
    file = options.pop("file")
    path = folder / Path(file).expanduser() if isinstance(file, str) else file
    return read(path, **options, step_minutes=step_minutes)


def _tariff_fit(bands: object, steps_per_hour: int = 1) -> "PriceFit":
    """A tariff as a price model with no variance."""
    from .fitting import PriceFit, as_week
    from .tariffs import tariff_prices

    return PriceFit(as_week(tariff_prices(bands, steps_per_hour)), (0.0,), 0.0)


def _with_tariff(model: ModelT, bands: object, kept: frozenset[str]) -> ModelT:
    """The model at a tariff's prices, which are certain and so need one price level."""
    fields = dict(model.price_fields(_tariff_fit(bands, model.steps_per_hour)))
    if "price_levels" in model.config_class.field_names() and "price_std" not in kept:
        fields["price_levels"] = 1
    fields.pop("price_persistence", None)
    return model.replace(**{name: value for name, value in fields.items() if name not in kept - {"stations"}})


def is_scenario_file(scenario: object) -> TypeGuard[StrPath]:
    return isinstance(scenario, os.PathLike) or str(scenario).lower().endswith((".toml", ".json"))


def with_nones(value: object) -> Any:
    """A parsed document with each "none" replaced by None, except as a name."""
    if isinstance(value, dict):
        return {key: entry if key == "name" else with_nones(entry) for key, entry in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [with_nones(entry) for entry in value]
    return None if isinstance(value, str) and value.lower() == _NONE else value


def _site_with_data(site: object, folder: Path) -> object:
    """A network's station, with any data or tariff of its own replaced by the fields that they give."""
    if not isinstance(site, Mapping) or not site.keys() & {*DATA_KEYS, TARIFF}:
        return site
    from .fitting import fit_demand, fit_prices

    site, fitted = dict(site), dict[str, object]()
    _check_one_price_source(site)
    prices, arrivals = (read_series(kind, site.pop(kind, None), folder) for kind in DATA_KEYS)
    if prices is not None:
        fitted["price_mean"], fitted["price_std"], _ = fit_prices(prices)
    if (bands := site.pop(TARIFF, None)) is not None:
        fitted["price_mean"], fitted["price_std"], _ = _tariff_fit(bands)
    if arrivals is not None:
        fitted["demand"] = fit_demand(arrivals)
    return {**site, **fitted}


def _check_one_price_source(sources: Mapping[str, object]) -> None:
    if sources.get("prices") is not None and sources.get(TARIFF) is not None:
        raise ConfigError("give prices or a tariff, not both")


def _take_sources(model_class: type[ModelT], fields: dict[str, Any]) -> dict[str, Any]:
    """Remove from `fields` any data, tariff or request to fit the dispersion, and return them."""
    config = model_class.config_class
    keys = [*DATA_KEYS] if TARIFF in config.field_names() else [*DATA_KEYS, TARIFF]
    if _DISPERSION in config.shadowable_fields() and isinstance(asked := fields.get(_DISPERSION), str):
        keys += [_DISPERSION] if asked.lower() == _FIT else []
    sources = {key: source for key in keys if (source := fields.pop(key, None)) is not None}
    _check_one_price_source(sources)
    return sources


def _with_sources(
    inputs: Inputs[ModelT], sources: Mapping[str, object], folder: Path = Path()
) -> Inputs[ModelT]:
    """The inputs with what `_take_sources` gave. Data are read in intervals that suit the step."""
    step_minutes = 60 // inputs.base.steps_per_hour
    read: dict[str, Any] = {
        key: read_series(key, sources[key], folder, step_minutes) for key in DATA_KEYS if key in sources
    }
    base = _with_tariff(inputs.base, sources[TARIFF], inputs.kept) if TARIFF in sources else inputs.base
    return inputs._replace(
        base=base, fits_dispersion=inputs.fits_dispersion or _DISPERSION in sources, **read
    )


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _from_file(
    model_class: type[ModelT], path: Path, changes: Mapping[str, object], replaced: Collection[str]
) -> Inputs[ModelT]:
    """The inputs in a scenario file, with `changes`. Sources that keywords have `replaced` are not read."""
    fields = with_nones(read_document(path, FORMAT))
    fields.pop("format", None)
    with _naming(path):
        if (env_id := fields.pop("env", model_class.env_id)) != model_class.env_id:
            raise ConfigError(f"it is for {env_id}, not {model_class.env_id}")
        sources = {key: one for key, one in _take_sources(model_class, fields).items() if key not in replaced}
        for name in fields.keys() - {"base", *model_class.config_class.field_names()}:
            if get_close_matches(name, _FILE_KEYS, cutoff=0.8):
                raise unknown("field", name, _FILE_KEYS)
        if isinstance(sites := fields.get("stations"), list):
            fields["stations"] = [_site_with_data(site, path.parent) for site in sites]
        model = _built_in(model_class, fields.pop("base", None), fields, "field")
    inputs = Inputs(model.replace(**changes) if changes else model, kept=frozenset(changes))
    with _naming(path):
        return _with_sources(inputs, sources, path.parent)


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

    Keywords win over data and tariffs, and those over the scenario's fields.
    """
    changes = dict(keywords)
    sources = _take_sources(model_class, changes)
    if isinstance(scenario, model_class):
        inputs = Inputs(scenario.replace(**changes) if changes else scenario)
    elif is_scenario_file(scenario):
        prices = {"prices", TARIFF} if sources.keys() & {"prices", TARIFF} else set()
        inputs = _from_file(model_class, Path(scenario), changes, {*sources, *changes, *prices})
    else:
        inputs = Inputs(_built_in(model_class, scenario, changes, "keyword"))
    inputs = _with_sources(inputs._replace(kept=frozenset(changes)), sources)
    if inputs.fits_dispersion and inputs.arrivals is None:
        raise ConfigError(f'{_DISPERSION}="{_FIT}" needs arrivals to fit it to')
    return inputs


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
    unset = {
        name: getattr(model.config, name) for name in sorted(model.config.omitted_if_none() - document.keys())
    }
    defaults = [f"# {line}" for line in tomli_w.dumps(_toml_value(unset)).splitlines()]
    heading = ["# These fields are at their defaults:"] if unset else []
    return "\n".join([*advice, *heading, *defaults, tomli_w.dumps(_toml_value(document)).rstrip()])
