"""`swapgym list`: prints the envs and their scenarios, or one env's keywords."""

import reprlib
from dataclasses import asdict
from itertools import groupby

import click

from swapgym.envs.problem_spec import PROBLEMS, model_class

from .options import echo_json, env_id_of, json_option
from .tables import print_table


def _scenario_summary(names: list[str]) -> str:
    """The scenarios' names on one line, with runs of numbered scenarios shortened to a range."""
    groups = [list(group) for _, group in groupby(names, lambda name: name.rstrip("0123456789"))]
    return ", ".join(f"{group[0]} to {group[-1]}" if len(group) > 2 else ", ".join(group) for group in groups)


def _brief(value: object) -> str:
    if isinstance(value, tuple) and (len(value) > 8 or not all(isinstance(v, int | float) for v in value)):
        return f"a list of {len(value)}"
    return ", ".join(f"{entry:g}" for entry in value) if isinstance(value, tuple) else reprlib.repr(value)


@click.command("list")
@click.argument("env", required=False)
@json_option
def command(env: str | None, as_json: bool) -> None:
    """List the envs and scenarios, or the keywords of ENV."""
    if env:
        fields = asdict(model_class(env_id_of(env)).from_scenario().config)
        if as_json:
            return echo_json(fields)
        rows = [(name, _brief(value)) for name, value in fields.items()]
        return print_table("", ["keyword", "default"], rows, left=2)
    scenarios = {env_id: list(model_class(env_id).scenarios) for env_id in PROBLEMS}
    if as_json:
        return echo_json(
            {key: {"summary": PROBLEMS[key].summary, "scenarios": scenarios[key]} for key in PROBLEMS}
        )
    for env_id, problem in PROBLEMS.items():
        click.echo(f"{click.style(env_id, bold=True)}: {problem.summary}")
        click.echo(f"  scenarios: {_scenario_summary(scenarios[env_id])}")
