"""A model's inputs from a scenario's name or file, keywords, and users' prices and arrivals."""

import json
import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import ConfigError, unknown
from ..utils.documents import check_keys, read_document

if TYPE_CHECKING:
    import pandas as pd

    from ..core.model import Model

FORMAT = 1
DATA_KEYS = ("prices", "arrivals")
_NONE = "none"  # TOML has no word for it


class Inputs(NamedTuple):
    """Attributes:
    base: the model before any data are fitted.
    kept: the fields that the user set, which a fit leaves alone.
    """

    base: "Model"
    prices: "pd.Series | None" = None
    arrivals: "pd.Series | None" = None
    kept: frozenset[str] = frozenset()

    def fitted(self) -> "Model":
        model = self.base
        if self.prices is not None:
            from .fitting import fit_prices

            model = model.replace(**self._free(model.price_fields(fit_prices(self.prices))))
        if self.arrivals is not None and "demand_pmf" not in self.kept:
            from .fitting import fit_demand

            model = model.replace(**self._free(model.demand_fields(fit_demand(self.arrivals))))
        return model

    def _free(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in fields.items() if name not in self.kept or name == "stations"}


def hourly(kind: str, source: Any, folder: Path = Path()) -> "pd.Series | None":
    """Prices or arrivals from what a reader takes, or from a mapping of `file` and the reader's options."""
    if source is None or "missing_hours" in getattr(source, "attrs", ()):
        return source
    from inspect import signature

    from .arrival_reader import read_arrivals
    from .price_reader import read_prices

    read: Any = read_prices if kind == "prices" else read_arrivals
    options = dict(source) if isinstance(source, Mapping) else {"file": source}
    check_keys(options, kind, ["file"], list(signature(read).parameters)[1:])
    file = options.pop("file")
    return read(folder / Path(file).expanduser() if isinstance(file, str) else file, **options)


def is_file(scenario: object) -> bool:
    return isinstance(scenario, os.PathLike) or str(scenario).lower().endswith((".toml", ".json"))


def _with_nones(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: entry if key == "name" else _with_nones(entry) for key, entry in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_with_nones(entry) for entry in value]
    return None if isinstance(value, str) and value.lower() == _NONE else value


def _site_with_data(site: Any, folder: Path) -> Any:
    """A network's station may have data of its own."""
    if not isinstance(site, Mapping) or not site.keys() & DATA_KEYS:
        return site
    from .fitting import fit_demand, fit_prices

    site, fitted = dict(site), dict[str, Any]()
    prices, arrivals = (hourly(kind, site.pop(kind, None), folder) for kind in DATA_KEYS)
    if prices is not None:
        fitted["price_mean"], fitted["price_std"], _ = fit_prices(prices)
    if arrivals is not None:
        fitted["demand"] = fit_demand(arrivals)
    return {**site, **fitted}


def _from_file(kind: "type[Model]", path: Path, skipped: Mapping[str, Any]) -> Inputs:
    fields = _with_nones(read_document(path, FORMAT))
    fields.pop("format", None)
    try:
        if (env_id := fields.pop("env", kind.env_id)) != kind.env_id:
            raise ConfigError(f"it is for {env_id}, not {kind.env_id}")
        sources = {key: fields.pop(key, None) for key in DATA_KEYS}
        data = [
            None if skipped.get(key) is not None else hourly(key, sources[key], path.parent)
            for key in DATA_KEYS
        ]
        if isinstance(fields.get("stations"), list):
            fields["stations"] = [_site_with_data(site, path.parent) for site in fields["stations"]]
        return Inputs(_built_in(kind, fields.pop("base", None), fields, "field"), data[0], data[1])
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _built_in(kind: "type[Model]", scenario: Any, changes: Mapping[str, Any], word: str) -> "Model":
    name = kind.default_scenario if scenario in (None, "default") else scenario
    if not isinstance(name, str) or name not in kind.scenarios:
        raise unknown("scenario", name, kind.scenarios)
    return kind(kind.config_class.merge(kind.scenarios[name](), changes, word))  # type: ignore[call-arg]


def gather(kind: "type[Model]", scenario: Any, keywords: Mapping[str, Any]) -> Inputs:
    """Keywords win over data, and data over the scenario's fields."""
    changes = {name: value for name, value in keywords.items() if name not in DATA_KEYS}
    if isinstance(scenario, kind) or is_file(scenario):
        found = Inputs(scenario) if isinstance(scenario, kind) else _from_file(kind, Path(scenario), keywords)
        found = found._replace(base=found.base.replace(**changes)) if changes else found
    else:
        found = Inputs(_built_in(kind, scenario, changes, "keyword"))
    given: dict[str, Any] = {
        key: hourly(key, keywords[key]) for key in DATA_KEYS if keywords.get(key) is not None
    }
    return found._replace(**given, kept=frozenset(changes))


def env_id_in(path: Any) -> Any:
    """The env that a scenario file names, if any."""
    return read_document(path, FORMAT).get("env")


def _toml_lines(fields: Mapping[str, Any]) -> list[str]:
    lines, tables = [], []
    for name, value in fields.items():
        if isinstance(value, tuple | list) and isinstance(value[0], Mapping):
            tables += [line for entry in value for line in ("", f"[[{name}]]", *_toml_lines(entry))]
        elif isinstance(value, tuple | list) and len(text := json.dumps(value, ensure_ascii=False)) > 80:
            named = [f"{json.dumps(entry, ensure_ascii=False)}," for entry in value if isinstance(entry, str)]
            rows = named or textwrap.wrap(text[1:-1], 100)
            lines += [f"{name} = [", *(f"    {row}" for row in rows), "]"]
        else:
            lines.append(f"{name} = {json.dumps(_NONE if value is None else value, ensure_ascii=False)}")
    return lines + tables


def scenario_text(model: "Model", as_json: bool) -> str:
    """A scenario file that gives exactly this model."""

    def given(fields: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: [given(entry) for entry in value] if name == "stations" else value
            for name, value in fields.items()
            if value is not None or name not in ("demand", "demand_pmf", "name", "position")
        }

    document = {"format": FORMAT, "env": model.env_id, **given(model.config.as_dict())}
    if as_json:
        return json.dumps(document, indent=2)
    advice = (
        '# A field that is left out comes from the built-in scenario `base`, as in: base = "default"',
        "# To fit your own data, with paths relative to this file:",
        '# prices = { file = "export.csv", zone = "CAPITL" }',
        '# arrivals = { file = "log.xlsx" }',
    )
    return "\n".join([*advice, *_toml_lines(document)])
