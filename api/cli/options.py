"""The arguments that pick an env, and others that several commands share."""

import ast
import json
from collections.abc import Callable, Mapping
from functools import reduce, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click.core import ParameterSource

from swapgym.envs.data.scenario_files import Inputs, env_id_in, is_scenario_file, load_inputs
from swapgym.envs.errors import ConfigError, unknown
from swapgym.envs.problem_files import named_problem
from swapgym.envs.problem_spec import PROBLEMS, model_class

from .. import __version__

if TYPE_CHECKING:
    import gymnasium as gym

    from swapgym.envs.core.model import Model
    from swapgym.evaluation.user_policy import PolicyLike

DEFAULT_ENV = "SwapStation-v0"
_WORDS = {"none": None, "null": None, "nan": float("nan"), "inf": float("inf"), "true": True, "false": False}
_FOR_EACH = ("zone", "column", "file_timezone", "stamps")  # with "arrivals_" before them for the arrivals
_FOR_PRICES, _FOR_BOTH = (*_FOR_EACH, "unit"), ("timezone", "dayfirst", "decimal", "sheet", "encoding")
_FILES = ("prices", "arrivals", "max_silence", "since", *(f"arrivals_{name}" for name in _FOR_EACH))
_ENV_PARAMETERS = ("env", "scenario", "settings", *_FILES, *_FOR_PRICES, *_FOR_BOTH)

Value = TypeVar("Value")
Command = Callable[..., object]


def parse_settings(pairs: tuple[str, ...], flag: str = "--set") -> dict[str, Any]:
    """Parse `key=value` pairs, whose values are numbers, lists, None or plain words."""
    settings = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise ConfigError(f"{flag} takes key=value, not {pair!r}")
        try:
            settings[key] = _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
        except (ValueError, SyntaxError):
            settings[key] = text
    return settings


def env_id_of(name: str) -> str:
    """The registered id, which may be typed in any case and without its version, or follow a file's name."""
    name = named_problem(name).env_id
    for env_id in PROBLEMS:
        if name.lower() in (env_id.lower(), env_id.lower().rpartition("-")[0]):
            return env_id
    if is_scenario_file(name):
        raise ConfigError(f"{name} is not an env; give a scenario file as --scenario {name}")
    raise unknown("environment", name, PROBLEMS)


def given(options: Mapping[str, Value | None]) -> dict[str, Value]:
    """The options that the user gave, which are those that are not None."""
    return {name: value for name, value in options.items() if value is not None}


def _compose(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator that does what `decorators` would do if they were stacked in this order."""
    return lambda command: reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


input_file = click.Path(exists=True, dir_okay=False, path_type=Path)
stamps = click.Choice(["start", "end"])
shared_reader_options = _compose(
    click.option("--unit", help="Of the prices: MWh, kWh or ct/kWh."),
    click.option("--max-silence", type=float, metavar="DAYS", help="A longer one is a closure or a gap (3)."),
    click.option("--since", metavar="YYYY-MM-DD", help="Leave out the arrivals before this date."),
    click.option("--timezone", metavar="NAME", help="The station's clock, such as Europe/Paris."),
    click.option("--dayfirst/--monthfirst", default=None, help="For dates that do not settle it."),
    click.option("--decimal", type=click.Choice([".", ","]), help="For numbers that do not settle it."),
    click.option("--sheet", help="Of a workbook, or the member of an archive."),
    click.option("--encoding", help="Such as cp932, if names come out garbled."),
)
reader_options = _compose(
    click.option("--zone", help="Of the prices, where the file has several."),
    click.option("--column", help="Of the prices, where the file has several."),
    click.option("--file-timezone", metavar="NAME", help="The clock that the prices are written in."),
    click.option("--stamps", type=stamps, help="The end of its interval that a price's time marks."),
    shared_reader_options,
)
change_options = _compose(
    click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a field. Repeatable."),
    click.option("--prices", type=input_file, metavar="FILE", help="Fit the prices to this export."),
    click.option(
        "--arrivals", type=input_file, metavar="FILE", help="Fit demand to this log, or these counts."
    ),
    click.option("--arrivals-zone", metavar="TEXT", help="The station or charger, or all."),
    click.option("--arrivals-column", metavar="TEXT", help="That of the arrival times, or of the counts."),
    click.option("--arrivals-file-timezone", metavar="NAME", help="The clock that the log is written in."),
    click.option("--arrivals-stamps", type=stamps, help="The end of its interval that a count's time marks."),
    reader_options,
)


def gather_inputs(
    env: str | None, scenario: str | None, settings: tuple[str, ...], **data: Any
) -> "Inputs[Model]":
    """The base model and any price and arrival data, from the values of `change_options`."""
    keywords = parse_settings(settings)
    scenario = keywords.pop("scenario", scenario)
    shared = {name: data[name] for name in _FOR_BOTH}
    own = {
        "prices": {name: data.get(name) for name in _FOR_PRICES},
        "arrivals": {name: data.get(f"arrivals_{name}") for name in _FOR_EACH}
        | {name: data.get(name) for name in ("max_silence", "since")},
    }
    for kind, options in own.items():
        if data[kind]:
            keywords[kind] = {"file": data[kind], **given({**shared, **options})}
        elif given(options) or (given(shared) and not any(map(data.get, own))):
            name = next(iter(given({**options, **shared})))
            misplaced = kind == "prices" and data["arrivals"] and name in _FOR_EACH
            hint = f"; for the arrivals, pass --arrivals-{name.replace('_', '-')}" if misplaced else ""
            hint = hint or (
                f", or belongs in the scenario file's {kind}" if is_scenario_file(scenario) else ""
            )
            raise ConfigError(f"the option {name} needs --{kind} FILE{hint}")
    env = env or (env_id_in(scenario) if is_scenario_file(scenario) else None)
    inputs = load_inputs(model_class(env_id_of(str(env or DEFAULT_ENV))), scenario, keywords)
    for kind, series in (("prices", inputs.prices), ("arrivals", inputs.arrivals)):
        if series is not None:
            from swapgym.envs.data.fitting import parts_of

            source, parts = series.attrs["source"], parts_of(series)
            mean = series.mean() * (parts if kind == "arrivals" else 1)
            fine = f", in intervals of {60 // parts} minutes" if parts > 1 else ""
            click.echo(
                f"Read {len(series) // parts:,} hours of {kind} in {source}{fine}, mean {mean:.2f}.", err=True
            )
    return inputs


def input_options(command: Command) -> Command:
    """Add ENV and the options that change it. The command receives the result as `inputs`."""

    @click.argument("env", required=False)
    @click.option("--scenario", metavar="NAME", help="A built-in one (see `swapgym list`), or a file.")
    @change_options
    @wraps(command)
    def with_inputs(**options: Any) -> object:
        inputs = gather_inputs(**{name: options.pop(name) for name in _ENV_PARAMETERS})
        return command(inputs=inputs, **options)

    return with_inputs


def env_options(command: Command) -> Command:
    """Add the options of `input_options`. The command receives the fitted `model`."""
    return input_options(wraps(command)(lambda inputs, **rest: command(model=inputs.fitted(), **rest)))


def env_was_chosen(apart_from: str = "") -> bool:
    """Whether the user gave any argument that picks or changes the env, other than `apart_from`."""
    sources = map(click.get_current_context().get_parameter_source, set(_ENV_PARAMETERS) - {apart_from})
    return any(source is not ParameterSource.DEFAULT for source in sources)


def one_policy(model: "Model", spec: str) -> "tuple[PolicyLike, gym.Env, Model]":
    """The policy that `--policy` names, with its env and model. A saved agent brings a default model."""
    import gymnasium as gym

    from swapgym.baselines.catalog import built_in_agent
    from swapgym.baselines.loading import named_policy, stored_agent

    if (stored := stored_agent(spec)) and not env_was_chosen():
        model = stored.model
    env, built_in = gym.make(model.env_id, scenario=model), not stored and not {":", ".", "/"} & set(spec)
    return built_in_agent(model, spec) if built_in else named_policy(spec, stored, env), env, model


def check_output(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Refuse a bad destination before the work, not after it."""
    if path and not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {path.parent}")
    return path


def _check_picture(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    if path:
        from swapgym.envs.utils.charts import picture_format

        picture_format(path)
    return check_output(context, option, path)


def plot_option(what: str) -> Callable[[Command], Command]:
    return click.option(
        "--plot", type=output_file, metavar="FILE", callback=_check_picture, help=f"Draw {what}."
    )


def echo_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def echo_result(model: "Model", **fields: object) -> None:
    """Print a command's result as JSON, after the format, swapgym's version and the env's id."""
    echo_json({"format": 1, "swapgym": __version__, "env_id": model.env_id, **fields})


policy_option = click.option(
    "--policy",
    "specs",
    multiple=True,
    metavar="FILE.py:NAME",
    help="Add your own: also MODULE:NAME, a saved agent or SB3 model, or a run of ours or the RL Zoo.",
)
one_policy_option = click.option(
    "--policy",
    "spec",
    required=True,
    metavar="FILE.py:NAME",
    help="As for benchmark, or the name of a built-in agent.",
)
stochastic_option = click.option("--stochastic", is_flag=True, help="Let your policy draw its actions.")
output_folder = click.Path(file_okay=False, path_type=Path)
output_file = click.Path(dir_okay=False, path_type=Path)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON for machines.")
seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="The first seed."
)
