"""Barnett Lawton's thesis on hydrogen plants in Spain: table 4.1 and figure 4-1, and then the rest."""

import time
from collections.abc import Iterator

import numpy as np

from swapgym.agents.plots.hydrogen import draw
from swapgym.agents.solving import solve
from swapgym.baselines.catalog import make_baselines
from swapgym.envs.utils.charts import saved_figure
from swapgym.evaluation.evaluate import evaluate

from ..study import Study, Table
from . import service_levels, subsets, subsidies
from .published import TABLE_4_1
from .published import TABLE_4_2 as TABLE_4_2
from .readings import HOURS_A_YEAR as HOURS_A_YEAR
from .readings import IDLE_IGNORED, INFERRED, TENFOLD_WIND, profit_text, solve_spain, spain

HEURISTICS = ("nearest-node", "greedy", "hybrid", "p-median")
FAR_SHORT = (5, 6, 10, 11, 12)  # the scenarios in which the thesis serves all of the larger demand
MADRID = 0


def _scenario(number: int) -> dict[str, float]:
    """A scenario's solution as printed, with the profit that unlimited wind would give."""
    return {**solve_spain(number), "unlimited": solve_spain(number, wind_kwh=1e12)["profit"]}


def _inferred(number: int) -> dict[str, float]:
    """A scenario's solution under the inferred reading, with its processor time."""
    start = time.process_time()
    return {**solve_spain(number, **INFERRED), "cpu_seconds": time.process_time() - start}


def _one_change(number: int) -> list[dict[str, float]]:
    """A scenario's solutions under each of the two changes that make up the inferred reading."""
    return [solve_spain(number, **TENFOLD_WIND), solve_spain(number, **IDLE_IGNORED)]


def _heuristics(number: int) -> list[float]:
    """The exact gap of each of `HEURISTICS` in one scenario."""
    model = spain(number)
    return [evaluate(agent, model, exact=True).gap for agent in make_baselines(model, HEURISTICS).values()]


def _optima(study: Study) -> Iterator[Table]:
    cases = [(number,) for number in ((1, 4, *FAR_SHORT) if study.quick else range(1, 13))]
    inferred = study.results("Table 4.1", _inferred, cases)
    printed = study.results("Table 4.1 as printed", _scenario, cases)
    changed = study.results("One change at a time", _one_change, cases)
    comparison, by_reading = [], []
    for (number,), ours in inferred.items():
        profit, plants, covered, seconds = TABLE_4_1[number - 1]
        comparison.append(
            [
                str(number),
                profit_text(ours),
                f"{profit:,.1f}",
                f"{ours['profit'] / profit - 1:+.1%}",
                f"{ours['plants']:.0f} ({plants})",
                f"{100 * ours['served_share']:.1f} ({covered})",
                f"{ours['cpu_seconds']:.2f} ({seconds:,})",
            ]
        )
        as_printed = profit_text(printed[number,]), f"{printed[number,]['unlimited']:,.1f}"
        readings = map(profit_text, [*changed[number,], ours])
        by_reading.append([str(number), f"{profit:,.1f}", *as_printed, *readings])
    yield Table(
        "Table 4.1: profit an hour under market selection",
        ["scenario", "inferred", "thesis", "difference", "plants", "coverage, %", "CPU s"],
        comparison,
        "The thesis's are in brackets.",
    )
    yield Table(
        "Table 4.1 under each reading",
        ["scenario", "thesis", "as printed", "endless wind", "tenfold wind", "idle ignored", "inferred"],
        by_reading,
    )


def _madrid() -> Table:
    rows = []
    for number in FAR_SHORT:
        model = spain(number)
        optimum, alone = solve(model, cache=False), np.eye(model.hours, dtype=bool)[[MADRID]]
        unserved, (thesis_profit, *_) = optimum.sites < 0, TABLE_4_1[number - 1]
        rows.append(
            [
                str(number),
                ", ".join(np.array(model.names)[unserved]) or "none",
                f"{100 * np.average(~unserved, weights=model.step_params.demand):.1f}",
                f"{thesis_profit - optimum.value:,.0f}",
                *(f"{each.plant_profits(alone, 1.0)[0]:,.0f}" for each in (model, spain(number, **INFERRED))),
            ]
        )
    return Table(
        "Madrid: the optimum as printed, and the profit of a plant for Madrid alone",
        ["scenario", "left out", "coverage, %", "short of thesis", "Madrid as printed", "Madrid inferred"],
        rows,
    )


def reproduce(study: Study) -> Iterator[Table]:
    solve_spain(1)  # compiles, so that the times are those of solving
    yield from _optima(study)
    yield _madrid()
    with saved_figure(study.picture("map"), 7.5, 5.6) as figure:
        draw(figure, solve(spain(7, **INFERRED)), "optimal", 0)
    yield from subsidies.tables(study)
    yield from subsets.tables(study)
    yield service_levels.table(study)
    cases = [(number,) for number in ((7,) if study.quick else (2, 3, 7, 8, 9))]
    heuristics = study.results("Heuristics", _heuristics, cases)
    rows = [[str(number), *(f"{gap:.2%}" for gap in gaps)] for (number,), gaps in heuristics.items()]
    yield Table("The heuristics' gaps", ["scenario", *HEURISTICS], rows)
