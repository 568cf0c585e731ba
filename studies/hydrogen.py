"""Tables 4.1 and 4.2 and figures 4-1 and 4-3 of Barnett's thesis: hydrogen plants in Spain."""

import time
from collections.abc import Iterator

import numpy as np

from ..agents.hydrogen.plot import draw
from ..agents.hydrogen.siting import PlanAgent
from ..agents.solving import solve
from ..baselines.catalog import make_baselines
from ..envs.hydrogen.model import HydrogenModel
from ..envs.utils.charts import saved_figure
from ..evaluation.scoring import evaluate
from .study import Study, Table

# fmt: off
TABLE_4_1 = (  # profit, plants, percent of demand covered, seconds
    (51.3, 4, 23.0, 333), (1602.6, 17, 81.6, 3397), (6232.0, 29, 100, 5396), (508.9, 34, 54.8, 761),
    (8344.0, 48, 100, 727), (28140.7, 48, 100, 725), (2377.0, 19, 86.5, 4077), (4726.6, 28, 99.2, 5534),
    (9807.9, 29, 100, 4885), (12088.0, 48, 100, 739), (22171.0, 48, 100, 727), (42526.8, 48, 100, 732),
)
# fmt: on
# The price, and million a year, by the share of equipment subsidised. Shares and prices are worked
# out from the table's costs: its last three are 40%, 39% and 38% of one sum, and the price subsidy
# is paid on 89.4 million kg.
TABLE_4_2 = {0.0: (3.9, 58.13), 0.1: (3.75, 55.23), 0.2: (3.55, 47.94), 0.3: (3.4, 45.25), 0.4: (3.25, 43.0)}
HEURISTICS = ("nearest-node", "greedy", "hybrid", "p-median")
HOURS_A_YEAR = 8760


def _solved(number: int, **changes: object) -> dict[str, float]:
    model, start = HydrogenModel.from_scenario(f"spain-{number}", **changes), time.perf_counter()
    agent = solve(model, cache=False)
    seconds, metrics = time.perf_counter() - start, evaluate(agent, model, exact=True).metrics
    return {"profit": agent.value, "gap": agent.error_bound, "seconds": seconds, **metrics}


def _scenario(number: int) -> dict[str, float]:
    return {**_solved(number), "unlimited": _solved(number, wind_kwh=1e12)["profit"]}


def _heuristics(number: int) -> list[float]:
    model = HydrogenModel.from_scenario(f"spain-{number}")
    return [evaluate(agent, model, exact=True).gap for agent in make_baselines(model, HEURISTICS).values()]


def _full_coverage(subsidy: float) -> list[float]:
    """At the lowest price, in steps of 0.05, at which the producer serves everyone."""
    for price in np.arange(3.25, 6, 0.05).round(2).tolist():
        if (found := _solved(1, hydrogen_price=price, equipment_subsidy=subsidy))["served_share"] > 0.999:
            break
    return [price, found["regulator_cost"] * HOURS_A_YEAR / 1e6]


def _regulations(price: float) -> list[dict[str, float]]:
    terms = {"hydrogen_price": price, "equipment_subsidy": 0.2}
    market = _solved(1, **terms)
    return [
        market,
        _solved(1, **terms, regulation="proportional", service_level=max(market["served_share"], 1e-3)),
    ]


def reproduce(study: Study) -> Iterator[Table]:
    _solved(1)  # compiles, so that the times are those of solving
    solved = study.results("Table 4.1", _scenario, [(number,) for number in range(1, 13)]).values()
    rows = [
        [
            str(number),
            f"{ours['profit']:,.1f}{f' (up to {gap:,.1f} more)' if (gap := ours['gap']) else ''}",
            f"{paper[0]:,.1f}",
            f"{ours['unlimited']:,.1f}",
            f"{ours['plants']:.0f} ({paper[1]})",
            f"{100 * ours['served_share']:.1f} ({paper[2]})",
            f"{ours['seconds']:.2f} ({paper[3]:,})",
        ]
        for number, (ours, paper) in enumerate(zip(solved, TABLE_4_1, strict=True), 1)
    ]
    header = ["scenario", "optimum", "thesis", "with endless wind", "plants", "covered, %", "seconds"]
    yield Table(
        "Table 4.1: profit an hour under market selection", header, rows, "The thesis's are in brackets."
    )
    heuristics = study.results(
        "Heuristics", _heuristics, [(number,) for number in ((7,) if study.quick else (2, 3, 7, 8, 9))]
    )
    rows = [[str(case[0]), *(f"{gap:.2%}" for gap in gaps)] for case, gaps in heuristics.items()]
    yield Table("The heuristics' gaps", ["scenario", *HEURISTICS], rows)
    covered = study.results(
        "Table 4.2", _full_coverage, [(subsidy,) for subsidy in list(TABLE_4_2)[-1 if study.quick else 0 :]]
    )
    rows = [
        [f"{case[0]:.0%}", f"{price:.2f}", f"{cost:.2f}", *map("{:.2f}".format, TABLE_4_2[case[0]])]
        for case, (price, cost) in covered.items()
    ]
    header = ["equipment subsidy", "price", "million a year", "thesis price", "thesis million"]
    yield Table("Table 4.2: the regulator's cost of full coverage", header, rows)
    regulated = study.results(
        "Figure 4-3",
        _regulations,
        [(price,) for price in ((3.25,) if study.quick else (3.15, 3.25, 3.35, 3.55))],
    )
    rows = [
        [
            str(case[0]),
            f"{both[0]['served_share']:.1%}",
            *(f"{plan['profit']:,.1f} ({plan['plants']:.0f})" for plan in both),
        ]
        for case, both in regulated.items()
    ]
    note = "With 20% of equipment subsidised. At 3.25 the thesis has 19 and 28 plants, and 37.7% less profit."
    yield Table(
        "Figure 4-3: profit (and plants) by regulation",
        ["price", "covered", "market", "proportional"],
        rows,
        note,
    )
    optimum = solve(HydrogenModel.from_scenario())
    assert isinstance(optimum, PlanAgent)
    with saved_figure(study.picture("map"), 7.5, 5.6) as figure:
        draw(figure, optimum, "optimal", 0)
