"""`swapgym check`."""

from typing import TYPE_CHECKING

import click

from .options import env_options

if TYPE_CHECKING:
    from ..envs.core.model import Model


@click.command("check")
@env_options
def command(model: "Model") -> None:
    """Look for faults in your own problem: ENV is its FILE.py."""
    from ..agents.model_check import check_model

    click.echo(check_model(model))
