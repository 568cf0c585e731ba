"""`swapgym scenario`: prints a scenario as a file."""

import codecs
import re
import sys

import click

from swapgym.envs.data.scenario_files import is_scenario_file, scenario_text
from swapgym.envs.errors import unknown
from swapgym.envs.problem_spec import PROBLEMS, model_class

from .options import change_options, gather_inputs, json_option


@click.command("scenario")
@click.argument("name", default="default")
@click.option("--env", metavar="ENV", help="By default the first env that has a scenario of this name.")
@change_options
@json_option
def command(name: str, env: str | None, as_json: bool, **changes: object) -> None:
    """Print the scenario NAME as a TOML file to start from."""
    if name in PROBLEMS:
        env, name = name, "default"
    if not env and not is_scenario_file(name):
        owners = {known: env_id for env_id in reversed(PROBLEMS) for known in model_class(env_id).scenarios}
        if name not in owners:
            raise unknown("scenario", name, owners)
        env = owners[name]
    text = scenario_text(gather_inputs(env, name, **changes).fitted(), as_json)  # type: ignore[arg-type]
    if codecs.lookup(sys.stdout.encoding or "utf-8").name != "utf-8":
        # Nothing would say which code page the file is in, so names go as TOML's escapes.
        text = re.sub(r"[^\x00-\x7f]", lambda found: f"\\U{ord(found[0]):08X}", text)
    click.echo(text)
