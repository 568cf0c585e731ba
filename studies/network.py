"""Tables 5 to 7 and figures 6 and 9 of Schneider, Thonemann and Klabjan: sizing a network."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..agents.network.sizing import size_batteries
from ..agents.sizing import size
from ..agents.solving import solve
from ..envs.network.model import NetworkModel
from ..envs.network.scenarios import bay_area
from ..envs.station.model import StationModel
from ..envs.station.scenarios import trips
from ..envs.utils import palette
from ..envs.utils.charts import saved_figure
from .study import Study, Table

# The paper's (batteries, bays, total cost in thousands).
NO_SHIPPING = (270, 110, 7_607)
# fmt: off
BY_DEMAND = {
    1: (268, 90, 7_133), 2: (482, 178, 13_490), 3: (682, 271, 19_875), 4: (881, 360, 26_142),
    5: (1073, 453, 32_335), 6: (1269, 538, 38_599), 7: (1455, 622, 44_446), 8: (1648, 714, 50_376),
    9: (1836, 809, 56_716), 10: (2016, 898, 62_897),
}
BY_FARE = {
    10: (240, 78, 6_514), 20: (245, 78, 6_558), 30: (246, 80, 6_602), 40: (247, 81, 6_625),
    50: (250, 82, 6_675), 60: (253, 84, 6_749), 70: (255, 86, 6_836), 80: (260, 89, 6_981),
    90: (264, 90, 7_070), 100: (268, 90, 7_133),
}
# fmt: on
FULL: dict[str, Any] = {
    "effort": 0.3,
    "demands": (1, 2, 5, 10),
    "fares": (10, 30, 60, 100),
    "counts": (1, 2, 4, 7, 10),
    "bays": (9, 10, 11, 12, 13),
}
QUICK: dict[str, Any] = {
    "effort": 0.05,
    "demands": (1, 2),
    "fares": (10, 100),
    "counts": (1, 10),
    "bays": (10, 11),
}
HEADER = ["batteries", "bays", "total, thousands", "paper batteries", "paper bays", "paper total"]


def _station(**changes: Any) -> StationModel:
    return StationModel.from_scenario("bay-area", price_levels=1, **changes)


def _alone() -> list[float]:
    plan = size(_station())
    return [10 * int(np.sum(plan.batteries)), 10 * int(np.sum(plan.bays)), 10 * plan.total_cost, 0]


def _network(count: int, demand: int, fare: int, effort: float) -> list[float]:
    base = NetworkModel.from_scenario(**bay_area(count))
    model = base.replace(
        stations=[site.replace(demand=trips(demand)) for site in base.sites],
        ship_cost=np.multiply(base.config.ship_cost, fare / 100),
        dispatch_cost=base.config.dispatch_cost * fare / 100,
        price_levels=1,
    )
    plan = size(model, effort=effort, progress=False)
    return [int(np.sum(plan.batteries)), int(np.sum(plan.bays)), plan.total_cost, plan.margin]


def _batteries_for(bays: int, effort: float) -> list[int]:
    """Exactly, walking downhill from the approximation's answer, and by that approximation."""
    best = approximate = size_batteries(NetworkModel.of_station(_station()), bays, effort)
    totals: dict[int, float] = {}
    while best - 1 not in totals or best + 1 not in totals:
        for batteries in {best - 1, best, best + 1} - set(totals):
            totals[batteries] = (
                12_500 * batteries
                - solve(_station(batteries=batteries, bays=bays), tolerance=1e-4, cache=False).value
            )
        best = min(totals, key=totals.__getitem__)
    return [best, approximate]


def _row(label: str, ours: list[float], paper: tuple[int, int, int]) -> list[str]:
    total = f"{ours[2] / 1000:,.0f}" + (f" +- {ours[3] / 1000:,.0f}" if ours[3] else "")
    return [label, f"{ours[0]:,}", f"{ours[1]:,}", total, *(f"{figure:,}" for figure in paper)]


def _draw(study: Study, by_bays: dict[Any, Any], by_count: dict[Any, Any]) -> None:
    with saved_figure(study.picture("figures"), height=3.4) as figure:
        left, *right = figure.subplots(1, 3)
        bays, (exact, approximate) = [case[0] for case in by_bays], np.transpose(list(by_bays.values()))
        left.plot(bays, exact, "o-", color=palette.PRICE, label="exact")
        left.plot(bays, approximate, "x--", color=palette.WAITING, label="algorithm 4")
        left.set(
            title="Figure 6: the best batteries for fixed bays",
            xlabel="bays",
            ylabel="batteries",
            xticks=bays,
        )
        left.legend()
        counts, plans = np.array([case[0] for case in by_count]), np.array(list(by_count.values()))
        for axes, name, column in zip(right, ("batteries", "bays"), plans.T, strict=False):
            axes.plot(counts, column / counts, "o-", color=palette.PRICE)
            axes.set(title=f"Figure 9: {name} for each station", xlabel="stations", xticks=counts)
            axes.set_ylim(0, 1.15 * (column / counts).max())


def reproduce(study: Study) -> Iterator[Table]:
    scope = QUICK if study.quick else FULL
    effort = scope["effort"]

    def networks(label: str, cases: list[tuple[int, int, int]]) -> dict[Any, Any]:
        return study.results(label, _network, [(*case, effort) for case in cases], threads=True)

    note = f"Deterministic prices, effort {effort}. Margins are 95% intervals of the simulation."
    by_demand = networks("Table 6", [(10, demand, 100) for demand in scope["demands"]])
    rows = [
        _row("no shipping, exact", study.result(_alone), NO_SHIPPING),
        _row("with shipping", by_demand[10, 1, 100, effort], BY_DEMAND[1]),
    ]
    yield Table("Table 5: ten stations", ["", *HEADER], rows, note)
    rows = [_row(str(case[1]), ours, BY_DEMAND[case[1]]) for case, ours in by_demand.items()]
    yield Table("Table 6: by mean demand at each station", ["demand", *HEADER], rows)
    by_fare = networks("Table 7", [(10, 1, fare) for fare in scope["fares"]])
    rows = [_row(f"{case[2]}%", ours, BY_FARE[case[2]]) for case, ours in by_fare.items()]
    yield Table("Table 7: by the cost of shipping", ["share of taxi fares", *HEADER], rows)
    by_count = networks("Figure 9", [(count, 1, 100) for count in scope["counts"]])
    _draw(
        study, study.results("Figure 6", _batteries_for, [(bays, effort) for bays in scope["bays"]]), by_count
    )
