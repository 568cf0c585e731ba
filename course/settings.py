"""What a teacher may change about an assignment, and the file that holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import tomli_w

from swapgym.envs.data.scenario_files import DATA_KEYS, is_scenario_file
from swapgym.envs.errors import ConfigError
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils import validators
from swapgym.envs.utils.toml_json import check_keys

if TYPE_CHECKING:
    from swapgym.envs.core.model import Model

FORMAT = 1
FILE_NAME = "assignment.toml"
_TABLES = ("scenario", "points", "thresholds")
_MAX_SHOWN_LENGTH = 12  # the longest list that is worth showing for a teacher to change


@dataclass(frozen=True, eq=False)
class Settings:
    """The settings of an assignment that a teacher may change.

    Attributes:
        model: the problem that students practise on. The graded problems are made from it.
        points: the points of each question.
        thresholds: by question, the share of a baseline's gap that must be closed for full credit.
        budget: steps or iterations, where the assignment has them.
        seed: the teacher's secret seed, which no handout holds.
    """

    model: "Model"
    points: Mapping[str, float]
    thresholds: Mapping[str, float] = field(default_factory=dict)
    budget: int = 0
    seed: int | None = None


def _changed_model(default: "Model", scenario: Mapping[str, object], folder: Path) -> "Model":
    """The default model with the changes of a file's [scenario], whose paths are relative to `folder`."""
    changes = dict(scenario)
    base = changes.pop("base", default)
    for key in changes.keys() & DATA_KEYS:
        source = changes[key]
        options = dict(source) if isinstance(source, Mapping) else {"file": source}
        changes[key] = {**options, "file": folder / str(options.get("file", ""))}
    model = type(default).from_scenario(folder / base if is_scenario_file(base) else base, **changes)
    if isinstance(model, StationModel) and (model.steps_per_hour > 1 or model.config.grid_kw):
        raise ConfigError("the handouts have hourly steps and no grid limit; remove step_minutes and grid_kw")
    if model.horizon is None or model.horizon < 3:
        raise ConfigError(
            f"an assignment needs a horizon of 3 hours or more, not {model.horizon}; set it in [scenario]"
        )
    return model


def changed_settings(default: Settings, document: Mapping[str, object], folder: Path) -> Settings:
    """The settings in a teacher's file, which lies in `folder`. What it leaves out stays as in `default`."""
    optional = ["format", "seed", "seconds", *_TABLES, *(["budget"] if default.budget else [])]
    check_keys(document, "the file", ["assignment"], optional)
    known = ["base", *DATA_KEYS, *default.model.config.field_names()], default.points, default.thresholds
    tables = []
    for name, keys in zip(_TABLES, known, strict=True):
        check_keys(table := document.get(name, {}), f"[{name}]", optional=list(keys))
        assert isinstance(table, Mapping)
        tables.append(table)
    scenario, points, thresholds = tables
    points = {
        k: validators.as_float(f"points.{k}", v, high=1e4) for k, v in {**default.points, **points}.items()
    }
    if not any(points.values()):
        raise ConfigError("at least one question must have points")
    shares = {**default.thresholds, **thresholds}
    model = _changed_model(default.model, scenario, folder)
    shares = {k: validators.as_float(f"thresholds.{k}", v, 0.01, 1) for k, v in shares.items()}
    budget = validators.as_int("budget", document["budget"], 100) if "budget" in document else default.budget
    seed = validators.as_int("seed", document["seed"], high=2**63 - 1) if "seed" in document else None
    return Settings(model, points, shares, budget, seed)


def _toml_table(name: str, comment: str, values: Mapping[str, object]) -> str:
    # A list is written here so that it takes one line, where tomli_w would give each entry its own.
    lines = [
        f"{key} = {str(value).replace(',)', ')').replace('(', '[').replace(')', ']')}\n"
        if isinstance(value, tuple)
        else tomli_w.dumps({key: int(value) if isinstance(value, float) and value.is_integer() else value})
        for key, value in values.items()
    ]
    return f"\n# {comment}\n[{name}]\n{''.join(lines)}" if lines else ""


def settings_text(
    name: str, seconds: float, settings: Settings, default: Settings, brief: bool = False
) -> str:
    """The text of a TOML file with these settings, which needs no other. `brief` omits unchanged entries."""

    def shown(own: Mapping[str, object], usual: Mapping[str, object]) -> dict[str, object]:
        return {key: value for key, value in own.items() if not brief or value != usual[key]}

    own, defaults = settings.model.config.as_dict(), default.model.config.as_dict()
    scenario = {
        key: value
        for key, value in own.items()
        if value is not None
        and (value != defaults[key] or not isinstance(value, tuple) or len(value) <= _MAX_SHOWN_LENGTH)
    }
    lines = [f"format = {FORMAT}", f'assignment = "{name}"', f"seconds = {seconds:g}  # for each question"]
    if settings.budget:
        lines.append(f"budget = {settings.budget}  # of steps, passes or episodes")
    if settings.seed is not None:
        lines.append(f"seed = {settings.seed}  # draws the marked problems")
    share = "The share of a baseline's gap or error that must be removed for full marks."
    tables = [
        _toml_table("scenario", f"Any keyword of {settings.model.env_id}.", shown(scenario, defaults)),
        _toml_table(
            "points", "A question with 0 points is not graded.", shown(settings.points, default.points)
        ),
        _toml_table("thresholds", share, shown(settings.thresholds, default.thresholds)),
    ]
    return "\n".join([*lines, "".join(tables)])
