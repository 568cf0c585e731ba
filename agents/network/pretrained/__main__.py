"""Regenerate the pretrained policies and the precomputed bounds."""

import click
import numpy as np

from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.files import atomic_write

from ..adp_methods import adp
from ..bay_bound import BayRelaxation
from ..bounding import certificate
from . import BOUND, SPAR, VALUE_NET, path_of

EFFORTS = {
    BOUND: {"default": 4, "pair": 4, "towns": 1, "bay-area": 1},
    SPAR: {"default": 1},
    VALUE_NET: {"default": 6, "pair": 2},
}


@click.command()
@click.option("--kind", "kinds", type=click.Choice(list(EFFORTS)), multiple=True, help="All by default.")
@click.option("--scenario", "scenarios", type=click.Choice(list(EFFORTS[BOUND])), multiple=True)
def remake(kinds: tuple[str, ...], scenarios: tuple[str, ...]) -> None:
    """Make the bounds and the policies of the built-in networks, in place of those in the package."""
    for kind in kinds or EFFORTS:
        for scenario, effort in EFFORTS[kind].items():
            if scenarios and scenario not in scenarios:
                continue
            model, path = NetworkModel.from_scenario(scenario), path_of(scenario, kind)
            if kind != BOUND:
                adp(model, kind, effort=effort).save(path)
                click.echo(path.name)
                continue
            if (by_bay := BayRelaxation(model)).is_worth_solving(effort):
                rent, cost = by_bay.best_rent(progress=True)
                value, arrays = -cost, {"rent": np.array(rent)}
            else:
                found = certificate(model, effort, progress=True)
                value = found.bound(model, effort, progress=True)
                arrays = {"tracked": np.array(found.tracked), **found.multipliers._asdict()}
            with atomic_write(path) as file:
                np.savez_compressed(file, value=value, **arrays)  # type: ignore[arg-type]
            click.echo(f"{path.name}: {value:,.2f}")


if __name__ == "__main__":
    remake()
