"""`swapgym bound`: prints an upper bound on the return of any policy."""

from dataclasses import asdict

import click

import swapgym

from .options import echo_result, env_options, json_option


@click.command("bound")
@env_options
@click.option("--effort", type=float, help="For a network: a factor on the work. More is tighter.")
@click.option("--no-exact", is_flag=True, help="Use the general method even if the optimum is in reach.")
@json_option
def command(model: "swapgym.Model", effort: float | None, no_exact: bool, as_json: bool) -> None:
    """Find a return that no policy exceeds."""
    from swapgym.agents.bounds import bound

    result = bound(model, exact=not no_exact, effort=effort)
    if as_json:
        echo_result(model, **asdict(result))
    else:
        click.echo(result)
