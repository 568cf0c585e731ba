"""`swapgym inspect`."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .options import echo_json, given, input_file, json_option, plot_option, reader_options

if TYPE_CHECKING:
    import pandas as pd


def _read(file: Path, arrivals: bool, options: Mapping[str, object]) -> "pd.Series":
    from ..envs.data.arrival_reader import looks_like_arrivals
    from ..envs.data.reading import DataWarning
    from ..envs.data.scenario_files import hourly

    sheet, encoding = (str(options[name]) if name in options else None for name in ("sheet", "encoding"))
    arrivals = arrivals or looks_like_arrivals(file, sheet, encoding)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the notes are printed instead
        return hourly("arrivals" if arrivals else "prices", {"file": file, **options})


@click.command("inspect")
@click.argument("file", type=input_file)
@click.option("--arrivals", is_flag=True, help="Read arrivals, where the header does not show that.")
@reader_options
@json_option
@plot_option("the data and the fit")
def command(file: Path, arrivals: bool, as_json: bool, plot: Path | None, **options: object) -> None:
    """Say what is read from FILE, of prices or arrivals, and what is fitted to it."""
    from ..envs.data.fitting import fit_demand, fit_prices

    series, fit = _read(file, arrivals, given(options)), dict[str, object]()
    prices = series.name == "price"
    if len(series) >= 24:
        fit = fit_prices(series)._asdict() if prices else {"demand": fit_demand(series)}
    statistics = ("mean", "min", "max") if prices else ("mean", "min", "max", "sum")
    facts = {
        "kind": "prices" if prices else "arrivals",
        **series.attrs,
        "timezone": series.index.tz and str(series.index.tz),
        "first_hour": series.index[0].isoformat(),
        "last_hour": series.index[-1].isoformat(),
        "hours": len(series),
        **{name: float(series.agg(name)) for name in statistics},
    }
    if as_json:
        echo_json({"format": 1, **facts, "fit": fit})
    else:
        notes = facts.pop("notes")
        for name, value in given({**facts, "persistence": fit.get("price_persistence")}).items():
            shown = f"{round(value, 4):,}".removesuffix(".0") if isinstance(value, float | int) else value
            click.echo(f"{name.replace('_', ' '):14}{shown}")
        click.echo("".join(f"{note}\n" for note in notes), nl=False)
    if plot:
        from ..envs.data.plot import draw_fit

        draw_fit(series, plot)
