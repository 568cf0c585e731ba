"""Table 4.2 and figures 4-2 and 4-3 of the hydrogen thesis: what subsidies and regulations do."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from swapgym.envs.utils import palette
from swapgym.envs.utils.charts import saved_figure

from ..study import Study, Table
from .published import CO2_KG, COST_A_TONNE, TABLE_4_1, TABLE_4_2, TABLE_4_2_LAST_ROWS
from .readings import HOURS_A_YEAR, INFERRED, profit_text, solve_spain, spain

COLOURS = (palette.PRICE, palette.FULL, palette.CHARGING, palette.WAITING, palette.OTHER)
REGULATED_SUBSIDY = 0.2

Solution = dict[str, float]


def _prices(first: float, last: float) -> list[float]:
    return np.arange(first, last + 0.01, 0.05).round(2).tolist()


def _lowest_price(subsidy: float, **reading: object) -> list[float]:
    """The lowest price, in steps of 0.05, at which everyone is served, and its cost in millions a year."""
    for price in _prices(3.25, 5.95):
        found = solve_spain(1, **reading, hydrogen_price=price, equipment_subsidy=subsidy)
        if found["served_share"] > 0.999:
            break
    return [price, found["regulator_cost"] * HOURS_A_YEAR / 1e6]


def _both_regulations(price: float, **reading: object) -> list[Solution]:
    """The solutions under market selection, and under proportional allocation at the same coverage."""
    terms = {**reading, "hydrogen_price": price, "equipment_subsidy": REGULATED_SUBSIDY}
    market = solve_spain(1, **terms)
    level = max(market["served_share"], 1e-3)
    return [market, solve_spain(1, **terms, regulation="proportional", service_level=level)]


def _full_coverage(subsidy: float) -> list[float]:
    return _lowest_price(subsidy)


def _full_coverage_inferred(subsidy: float) -> list[float]:
    return _lowest_price(subsidy, **INFERRED)


def _regulations(price: float) -> list[Solution]:
    return _both_regulations(price)


def _regulations_inferred(price: float) -> list[Solution]:
    return _both_regulations(price, **INFERRED)


def _coverage_inferred(subsidy: float, price: float) -> float:
    return solve_spain(1, **INFERRED, hydrogen_price=price, equipment_subsidy=subsidy)["served_share"]


def _costs(study: Study) -> Table:
    thesis = TABLE_4_2 | TABLE_4_2_LAST_ROWS
    cases = [(subsidy,) for subsidy in ([0.4] if study.quick else thesis)]
    printed = study.results("Table 4.2 as printed", _full_coverage, cases)
    tonnes, rows = spain(1).config.total_demand * HOURS_A_YEAR * CO2_KG / 1000, []
    for (subsidy,), (price, cost) in study.results("Table 4.2", _full_coverage_inferred, cases).items():
        thesis_price, thesis_cost = thesis[subsidy]
        rows.append(
            [
                f"{subsidy:.0%}",
                f"{price:.2f} ({thesis_price:.2f})",
                f"{cost:.2f} ({thesis_cost:.2f})",
                f"{1e6 * cost / tonnes:.2f} ({COST_A_TONNE[subsidy]:.2f})",
                *map("{:.2f}".format, printed[subsidy,]),
            ]
        )
    header = ["equipment subsidy", "price", "million a year", "a tonne of CO2"]
    return Table(
        "Table 4.2: the regulator's cost of full coverage",
        [*header, "price as printed", "million as printed"],
        rows,
        f"The thesis's are in brackets. Full coverage avoids {tonnes:,.0f} tonnes of CO2 a year "
        "(thesis: over 780,000).",
    )


def _draw_coverage(path: Path, covered: dict[tuple[float, float], float]) -> None:
    with saved_figure(path, 7.5, 4) as figure:
        axes = figure.subplots()
        for colour, (subsidy, (full_at, _)) in zip(COLOURS, TABLE_4_2.items(), strict=True):
            if curve := {price: 100 * share for (paid, price), share in covered.items() if paid == subsidy}:
                axes.plot(list(curve), list(curve.values()), ".-", color=colour, label=f"{subsidy:.0%}")
                axes.plot(full_at, 100, "D", color=colour, markeredgecolor="black", zorder=3)
        for number in (1, 2):
            _, _, coverage, _ = TABLE_4_1[number - 1]
            point = spain(number).config.hydrogen_price, coverage
            axes.plot(*point, "D", color=COLOURS[0], markeredgecolor="black")
        axes.plot([], "D", color="white", markeredgecolor="black", label="the thesis's")
        axes.set(xlabel="price of hydrogen, euros a kg", ylabel="coverage, percent")
        axes.legend(title="equipment subsidy", loc="lower right")


def _draw_regulations(path: Path, found: dict[tuple[float], list[Solution]]) -> None:
    prices = [price for (price,) in found]
    with saved_figure(path, 8.5, 3.4) as figure:
        plants, profit = figure.subplots(1, 2)
        for side, (name, thesis) in enumerate((("market selection", 19), ("proportional allocation", 28))):
            plans, colour = [both[side] for both in found.values()], (palette.PRICE, palette.WAITING)[side]
            plants.plot(prices, [plan["plants"] for plan in plans], ".-", color=colour, label=name)
            plants.plot(3.25, thesis, "D", color=colour, markeredgecolor="black")
            profit.plot(prices, [plan["profit"] * HOURS_A_YEAR / 1e6 for plan in plans], ".-", color=colour)
        plants.plot([], "D", color="white", markeredgecolor="black", label="the thesis's")
        plants.set(xlabel="price of hydrogen, euros a kg", ylabel="plants")
        plants.legend(loc="lower right")
        profit.set(xlabel="price of hydrogen, euros a kg", ylabel="profit, million euros a year")
        profit.axhline(0, color="0.8", zorder=0)


def _contrast(market: Solution, proportional: Solution) -> list[str]:
    """The cells that compare two regulations at the market price, where only equipment is subsidised."""
    return [
        f"{market['plants']:.0f}",
        f"{proportional['plants']:.0f}",
        f"{1 - proportional['profit'] / market['profit']:.1%}",
        f"{proportional['regulator_cost'] / market['regulator_cost'] - 1:.1%}",
    ]


def tables(study: Study) -> Iterator[Table]:
    yield _costs(study)
    grid = [(0.0, 3.2), (0.0, 3.25)] if study.quick else list(product(TABLE_4_2, _prices(2.65, 4)))
    _draw_coverage(study.picture("coverage"), study.results("Figure 4-2", _coverage_inferred, grid))
    prices = [3.25] if study.quick else _prices(3, 3.55)  # at 2.95 the producer serves no one
    found = study.results("Figure 4-3", _regulations_inferred, [(price,) for price in prices])
    _draw_regulations(study.picture("regulations"), found)
    rows = []
    for (price,), (market, proportional) in found.items():
        profits = (f"{profit_text(plan)} ({plan['plants']:.0f})" for plan in (market, proportional))
        rows.append([f"{price:.2f}", f"{market['served_share']:.1%}", *profits])
    yield Table(
        "Figure 4-3: profit an hour (and plants) by regulation",
        ["price", "coverage", "market", "proportional"],
        rows,
        f"With {REGULATED_SUBSIDY:.0%} of equipment subsidised.",
    )
    yield Table(
        "Section 4.3: from market selection to proportional allocation, at a price of 3.25",
        ["reading", "plants before", "plants after", "profit falls by", "subsidy rises by"],
        [
            ["thesis", "19", "28", "37.7%", "4.9%"],
            ["inferred", *_contrast(*found[3.25,])],
            ["as printed", *_contrast(*study.result(_regulations, 3.25))],
        ],
    )
