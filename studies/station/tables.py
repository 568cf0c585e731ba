"""Tables 2 to 4 and figures 7 and 8 of Schneider, Thonemann and Klabjan: sizing one station."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import TypedDict

import numpy as np

from swapgym.agents.sizing.dispatch import size
from swapgym.envs.station.model import StationModel
from swapgym.envs.station.scenarios import BAY_AREA_MEAN_PRICE

from ..study import Study, Table
from .adp_convergence import Checkpoint, Optimum, checkpoints, draw_costs, draw_plans, equipment_cost

PRICES: dict[str, dict[str, float]] = {
    "stochastic": {},
    "deterministic": {"price_levels": 1},
    "constant": {"price_levels": 1, "price_mean": BAY_AREA_MEAN_PRICE, "price_std": 0},
}
DEMANDS: dict[str, dict[str, float]] = {"constant": {"demand": 1}, "variable": {}}

# The paper's (batteries, bays, total cost).
TABLE_2 = {
    ("stochastic", "constant"): (21, 11, 696_832),
    ("stochastic", "variable"): (27, 11, 763_280),
    ("deterministic", "constant"): (21, 11, 696_002),
    ("deterministic", "variable"): (27, 11, 762_640),
    ("constant", "constant"): (21, 11, 695_981),
    ("constant", "variable"): (27, 11, 765_951),
}
BATTERY_COSTS = (5_000, 10_000, 12_500, 15_000, 20_000, 25_000)
# fmt: off
TABLE_3 = {  # by bay cost, then by battery cost
    10_000: [(29, 11, 389_223), (27, 12, 528_164), (26, 12, 595_263),
             (26, 12, 660_263), (26, 12, 790_263), (25, 12, 916_384)],
    20_000: [(29, 11, 499_223), (27, 11, 640_140), (27, 11, 707_640),
             (27, 11, 775_140), (26, 11, 906_910), (25, 12, 1_036_384)],
    25_000: [(29, 11, 554_223), (27, 11, 695_140), (27, 11, 763_280),
             (27, 11, 830_140), (26, 11, 961_910), (26, 11, 1_091_910)],
    30_000: [(31, 10, 599_651), (27, 11, 750_140), (27, 11, 817_640),
             (27, 11, 885_140), (26, 11, 1_016_910), (26, 11, 1_146_910)],
    40_000: [(32, 10, 699_356), (30, 10, 852_382), (29, 10, 926_376),
             (27, 11, 995_140), (26, 11, 1_126_910), (26, 11, 1_256_910)],
}
TABLE_4 = {  # by wait cost
    40: (25, 11, 743_239), 60: (26, 11, 751_688), 80: (27, 11, 758_294),
    100: (27, 11, 763_280), 120: (27, 11, 766_936), 140: (28, 11, 770_272),
    160: (28, 11, 772_678), 180: (28, 11, 775_077), 200: (28, 11, 777_447),
}
# fmt: on
QUICK_BAY_COSTS, QUICK_BATTERY_COSTS, QUICK_WAIT_COSTS = (25_000,), (12_500, 20_000), (100,)
QUICK_CASES = (("constant", "constant"), ("deterministic", "variable"))
PRICES_NOTE = "Prices are deterministic. Table 2 shows how little that changes."
HEADER = ["our plan", "our total", "paper's plan", "paper's total", "difference"]

# For figures 7 and 8. The paper gives its 11,000 iterations, but no first plan and no length of a round.
FIRST_PLANS, QUICK_FIRST_PLANS = ((20, 9), (35, 15)), ((24, 12),)
SCHEDULE, QUICK_SCHEDULE = (22, 500, 0.3), (6, 200, 0.01)  # rounds, iterations in each, effort of simulation
# Its last plan, with the upper end of its interval for the operating cost.
PAPERS_LAST = (27, 12, 151_683)


class _Sized(TypedDict):
    batteries: int | list[int]  # a list if it had to be sized as a network of one
    bays: int | list[int]
    total: float
    proven: bool


def _size(prices: str, demand: str, battery_cost: int, bay_cost: int, wait_cost: int, prove: bool) -> _Sized:
    """The best plan for one station, under the given kinds of prices and demand and the given costs."""
    # A lost driver costs eight hours of waiting, as in the scenario.
    fields = {**PRICES[prices], **DEMANDS[demand], "wait_cost": wait_cost, "lost_cost": 8 * wait_cost}
    model = StationModel.from_scenario("bay-area", **fields)
    plan = size(model, battery_cost=battery_cost, bay_cost=bay_cost, prove=prove)
    return {"batteries": plan.batteries, "bays": plan.bays, "total": plan.total_cost, "proven": plan.proven}


def _cells(ours: _Sized, paper: Sequence[int]) -> list[str]:
    batteries, bays, total = paper
    our_total = f"{ours['total']:,.0f}{'' if ours['proven'] else '*'}"
    our_plan, difference = f"{ours['batteries']} / {ours['bays']}", f"{ours['total'] / total - 1:+.2%}"
    return [our_plan, our_total, f"{batteries} / {bays}", f"{total:,}", difference]


def _algorithm_4(
    prices: str, batteries: int, bays: int, rounds: int, iterations: int, effort: float
) -> list[Checkpoint]:
    station = StationModel.from_scenario("bay-area", **PRICES[prices])
    return checkpoints(station, (batteries, bays), rounds, iterations, effort)


def _convergence_table(runs: dict[str, list[Checkpoint]], optimum: Optimum) -> Table:
    def row(label: str, batteries: int, bays: int, operating: float, margin: float, best: float) -> list[str]:
        total = equipment_cost(batteries, bays) + operating
        cost = f"{operating:,.0f}" + (f" +- {margin:,.0f}" if margin else "")
        return [label, f"{batteries} / {bays}", cost, f"{total:,.0f}", f"{total / best - 1:+.1%}"]

    best = equipment_cost(optimum.batteries, optimum.bays) + optimum.operating
    rows = [row("our optimum", *optimum, 0, best)]
    for label, run in runs.items():
        last = run[-1]
        rows.append(row(label, last["batteries"], last["bays"], last["operating"], last["margin"], best))
    *_, papers_best = TABLE_2["stochastic", "variable"]
    rows.append(row("the paper's run", *PAPERS_LAST, 0, papers_best))
    note = "The paper's costs are the upper ends of its 95% intervals, and its gap is to its own optimum."
    header = ["run", "last plan", "operating cost", "total", "gap in the total"]
    return Table("Figures 7 and 8: where algorithm 4 ends", header, rows, note)


def _figures(study: Study) -> Table:
    """Draw figures 7 and 8, and return the table of where their runs end."""
    prices = "deterministic" if study.quick else "stochastic"
    firsts, schedule = (QUICK_FIRST_PLANS, QUICK_SCHEDULE) if study.quick else (FIRST_PLANS, SCHEDULE)
    cases = [(prices, batteries, bays, *schedule) for batteries, bays in firsts]
    found = study.results("Figures 7 and 8", _algorithm_4, cases, threads=True)
    runs = {f"from {batteries} / {bays}": run for (_, batteries, bays, *_), run in found.items()}

    exact = study.result(_size, prices, "variable", 12_500, 25_000, 100, True)  # from table 2
    batteries, bays = (int(np.sum(count)) for count in (exact["batteries"], exact["bays"]))
    optimum = Optimum(batteries, bays, exact["total"] - equipment_cost(batteries, bays))
    draw_plans(study.picture("figure-7"), runs, optimum)
    draw_costs(study.picture("figure-8"), runs, optimum)
    return _convergence_table(runs, optimum)


def reproduce(study: Study) -> Iterator[Table]:
    quick = study.quick
    prices = "deterministic"
    note = f"A star marks a plan that is the best among its neighbours, but not proven best.\n{PRICES_NOTE}"

    cases = sorted(QUICK_CASES if quick else TABLE_2, key=lambda case: case == (prices, "variable"))
    found = study.results("Table 2", _size, [(*case, 12_500, 25_000, 100, True) for case in cases])
    rows = [[", ".join(case[:2]), *_cells(ours, TABLE_2[case[:2]])] for case, ours in sorted(found.items())]
    yield Table("Table 2: the best plan by prices and demand", ["prices, demand", *HEADER], rows)

    # Straight after the case of table 2 whose solves these reuse.
    costs = product(QUICK_BAY_COSTS if quick else TABLE_3, QUICK_BATTERY_COSTS if quick else BATTERY_COSTS)
    cost_cases = [(prices, "variable", battery, bay, 100, False) for bay, battery in costs]
    found = study.results("Table 3", _size, cost_cases)
    rows = [
        [f"{bay:,}, {battery:,}", *_cells(ours, TABLE_3[bay][BATTERY_COSTS.index(battery)])]
        for (_, _, battery, bay, _, _), ours in found.items()
    ]
    header = ["cost of a bay, a battery", *HEADER]
    yield Table("Table 3: the best plan by equipment costs", header, rows, note)

    waits = QUICK_WAIT_COSTS if quick else TABLE_4
    wait_cases = [(prices, "variable", 12_500, 25_000, wait, True) for wait in waits]
    found = study.results("Table 4", _size, wait_cases)
    rows = [[str(wait), *_cells(ours, TABLE_4[wait])] for (*_, wait, _), ours in found.items()]
    yield Table("Table 4: the best plan by the cost of waiting", ["wait cost", *HEADER], rows, PRICES_NOTE)
    yield _figures(study)
