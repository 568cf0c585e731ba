"""`swapgym check`: looks for faults in a user's own problem."""

import click

import swapgym

from .options import env_options


@click.command("check")
@env_options
def command(model: "swapgym.Model") -> None:
    """Look for faults in your own problem: ENV is its FILE.py."""
    from swapgym.agents.check_model import check_model

    click.echo(check_model(model))
