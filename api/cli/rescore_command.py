"""`swapgym rescore`: checks a suite's results by scoring their saved policies again."""

from pathlib import Path

import click

from swapgym.envs.errors import SwapGymError

from .tables import print_table


@click.command("rescore")
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Score the saved policies of the suite results in FOLDER again, and compare.

    Loading a policy runs its code, so rescore only a folder that you trust.
    """
    from swapgym.baselines.suite.protocol.rescoring import rescore

    checks = list(rescore(folder))
    rows = [
        [
            check.label,
            check.verdict,
            *("" if gap is None else f"{gap:.4%}" for gap in (check.stored, check.found)),
        ]
        for check in checks
    ]
    print_table("", ("result", "verdict", "stored gap", "gap now"), rows, left=2)
    if failed := sum(not check.passed for check in checks):
        raise SwapGymError(f"{failed} of {len(checks)} results are not confirmed")
    click.echo(f"All {len(checks)} results are confirmed.")
