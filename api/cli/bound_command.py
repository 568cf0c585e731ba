"""`swapgym bound`."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from .. import __version__
from .options import echo_json, env_options, json_option

if TYPE_CHECKING:
    from ..envs.core.model import Model


@click.command("bound")
@env_options
@click.option("--effort", type=float, help="For a network: a factor on the work. More is tighter.")
@click.option("--no-exact", is_flag=True, help="Use the general method even if the optimum is in reach.")
@json_option
def command(model: "Model", effort: float | None, no_exact: bool, as_json: bool) -> None:
    """Find a return that no policy exceeds."""
    from ..agents.bounds import bound

    found = bound(model, exact=not no_exact, effort=effort)
    if as_json:
        echo_json({"format": 1, "swapgym": __version__, "env_id": model.env_id, **asdict(found)})
    else:
        click.echo(found)
