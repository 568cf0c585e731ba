"""Tables 5 to 7 and figures 6 and 9 of Schneider, Thonemann and Klabjan: sizing a network."""

from collections.abc import Iterator, Sequence
from typing import TypedDict

import numpy as np

from swapgym.agents.sizing.network.equipment_search import SizingSettings
from swapgym.agents.sizing.network.policy_selection import best_candidate, held_out_cost
from swapgym.agents.sizing.network.search import size, size_batteries, without_shipping
from swapgym.agents.sizing.network.single_station_sizing import best_charge_now, size_each_station
from swapgym.agents.sizing.station.search import BATTERY_COST, BAY_COST
from swapgym.agents.solving import solve
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.network.scenarios import bay_area
from swapgym.envs.station.model import StationModel
from swapgym.envs.station.scenarios import trips
from swapgym.envs.utils import palette
from swapgym.envs.utils.charts import saved_figure
from swapgym.envs.utils.progress import progress_bar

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

# The paper's tables for one station need a charge of 8 hours, and its text says 7.
CHARGE_HOURS = (8, 7)
BATTERY_KWH = 22.0
TRAVEL_HOURS = (4, 6)  # the paper's shortest and longest


class _Scope(TypedDict):
    effort: float
    base_effort: float  # for table 5, whose row is also in tables 6 and 7
    demands: tuple[int, ...]
    fares: tuple[int, ...]  # in percent
    counts: tuple[int, ...]  # of stations
    bays: tuple[int, ...]


FULL: _Scope = {
    "effort": 0.1,
    "base_effort": 0.3,
    "demands": tuple(BY_DEMAND),
    "fares": tuple(BY_FARE),
    "counts": (1, 2, 4, 7, 10),
    "bays": (9, 10, 11, 12, 13),
}
QUICK: _Scope = {
    "effort": 0.05,
    "base_effort": 0.05,
    "demands": (1, 2),
    "fares": (10, 100),
    "counts": (1, 10),
    "bays": (10, 11),
}
HEADER = ["our plan", "our total", "paper's plan", "paper's total"]


class _Sized(TypedDict):
    batteries: int
    bays: int
    total: float
    margin: float
    policy: str


def _charge(hours: int) -> tuple[float, ...]:
    """The kWh that a battery draws in each hour of a charge."""
    return (BATTERY_KWH / hours,) * hours


def _station(hours: int, demand: int = 1, **changes: object) -> StationModel:
    fields = {"charge_kwh": _charge(hours), "demand": trips(demand), **changes}
    return StationModel.from_scenario("bay-area", price_levels=1, **fields)


def _travel_times(count: int) -> np.ndarray:
    """The (count, count) travel times in hours. The paper gives only a range, which we spread by fare."""
    fares = np.array(bay_area()["ship_cost"])
    return np.interp(fares, (fares[fares > 0].min(), fares.max()), TRAVEL_HOURS).round()[:count, :count]


def _network(hours: int, count: int, demand: int, fare: int) -> NetworkModel:
    """The paper's network of `count` stations, with shipping at `fare` percent of the usual cost."""
    base = NetworkModel.from_scenario(**bay_area(count))
    return base.replace(
        stations=[site.replace(demand=trips(demand), charge_kwh=_charge(hours)) for site in base.sites],
        travel_time=_travel_times(count).astype(int),
        ship_cost=np.multiply(base.config.ship_cost, fare / 100),
        dispatch_cost=base.config.dispatch_cost * fare / 100,
        price_levels=1,
    )


def _record(plan: np.ndarray, total: float, margin: float, policy: str) -> _Sized:
    batteries, bays = plan.sum(axis=0).tolist()
    return {"batteries": batteries, "bays": bays, "total": total, "margin": margin, "policy": policy}


# A ledger files each result under its job's name. The names `alone`, `network` and `batteries_for` hold those
# of an earlier method on other travel times, and must not be used again.


def _sized(hours: int, count: int, demand: int, fare: int, effort: float) -> _Sized:
    """The best plan that sizing finds for one network."""
    method = "exact" if demand == 1 else "approximate"
    model = _network(hours, count, demand, fare)
    plan = size(model, effort=effort, progress=False, method=method, prove=False)
    return _record(np.column_stack([plan.batteries, plan.bays]), plan.total_cost, plan.margin, plan.policy)


def _charge_now(hours: int, demand: int, effort: float) -> _Sized:
    """The best plan for ten stations that follow charge-now and never ship."""
    with progress_bar("", None, show=False) as bar:
        entry, total = best_charge_now(
            _station(hours, demand), SizingSettings(BATTERY_COST, BAY_COST, effort, 0), bar
        )
    return _record(10 * entry.plan, 10 * total.mean, 10 * total.margin, entry.policy)


def _yardsticks(hours: int, effort: float) -> list[_Sized]:
    """The exact plan with no shipping, and the paper's equipment under our best policy that ships."""
    model, terms = _network(hours, 10, 1, 100), SizingSettings(BATTERY_COST, BAY_COST, effort, 0)
    # The paper gives only the sums, which are spread evenly.
    batteries, bays = ((total + np.arange(model.count)) // 10 for total in BY_DEMAND[1][:2])
    with progress_bar("The paper's plan", None, "step") as bar:
        apart, exact = without_shipping(model, size_each_station(model, terms, "exact", False, bar, True))
        entry, _ = best_candidate(model.with_equipment(batteries[::-1], bays), terms, bar)
        total = held_out_cost(entry, apart, exact, terms, bar)
    return [_record(apart.plan, *exact, apart.policy), _record(entry.plan, *total, entry.policy)]


def _batteries_by_bays(bays: int, effort: float) -> list[int]:
    """The best number of batteries for fixed bays, found exactly and by approximation.

    The exact search walks downhill from the approximation's answer.
    """
    best = approximate = size_batteries(NetworkModel.of_station(_station(CHARGE_HOURS[0])), bays, effort)
    totals: dict[int, float] = {}
    while best - 1 not in totals or best + 1 not in totals:
        for batteries in {best - 1, best, best + 1} - set(totals):
            station = _station(CHARGE_HOURS[0], batteries=batteries, bays=bays)
            totals[batteries] = BATTERY_COST * batteries - solve(station, tolerance=1e-4, cache=False).value
        best = min(totals, key=totals.__getitem__)
    return [best, approximate]


def _thousands(ours: _Sized) -> str:
    return f"{ours['total'] / 1000:,.0f}" + (f" +- {ours['margin'] / 1000:,.0f}" if ours["margin"] else "")


def _row(label: str, ours: _Sized, paper: Sequence[int]) -> list[str]:
    batteries, bays, total = paper
    our_plan = f"{ours['batteries']:,} / {ours['bays']:,}"
    return [label, our_plan, _thousands(ours), f"{batteries:,} / {bays:,}", f"{total:,}"]


def _ships(ours: _Sized) -> str:
    return "no" if ours["policy"].startswith("never ship") else "yes"


def _saving_table(alone: dict[int, _Sized], shipping: dict[int, _Sized]) -> Table:
    """The savings from shipping and from a shorter charge. Both arguments are keyed by a charge's hours."""
    long, short = CHARGE_HOURS
    (*_, paper_alone), (*_, paper_shipping) = NO_SHIPPING, BY_DEMAND[1]

    def row(label: str, before: _Sized, after: _Sized) -> list[str]:
        amounts = np.array([before["total"] - after["total"], after["margin"]])
        saving, margin = 100 * amounts / alone[long]["total"]
        return [label, f"{saving:.1f}" + (f" +- {margin:.1f}" if margin else "")]

    rows = [
        row(f"shipping, at {long} hours", alone[long], shipping[long]),
        row(f"{short} hours instead of {long}, no shipping", alone[long], alone[short]),
        row(f"shipping, at {short} hours", alone[short], shipping[short]),
        row(f"{short} hours and shipping together", alone[long], shipping[short]),
        ["the paper's", f"{100 * (1 - paper_shipping / paper_alone):.1f}"],
    ]
    note = f"In percent of the cost with no shipping and charges of {long} hours."
    return Table("Where the saving comes from", ["change", "saving"], rows, note)


def _draw(study: Study, by_bays: dict[tuple[int, float], list[int]], by_count: dict[int, _Sized]) -> None:
    with saved_figure(study.picture("figures"), height=3.4) as figure:
        left, *right = figure.subplots(1, 3)
        bays, (exact, approximate) = [count for count, _ in by_bays], np.transpose(list(by_bays.values()))
        left.plot(bays, exact, "o-", color=palette.PRICE, label="exact")
        left.plot(bays, approximate, "x--", color=palette.WAITING, label="approximate")
        title = "Figure 6: the best batteries for fixed bays"
        left.set(title=title, xlabel="bays", ylabel="batteries", xticks=bays)
        left.locator_params(axis="y", integer=True)
        left.legend()
        counts = np.array(list(by_count))
        plans = np.array([(ours["batteries"], ours["bays"]) for ours in by_count.values()])
        for axes, name, column in zip(right, ("batteries", "bays"), plans.T, strict=True):
            axes.plot(counts, column / counts, "o-", color=palette.PRICE)
            axes.set(title=f"Figure 9: {name} for each station", xlabel="stations", xticks=counts)
            axes.set_ylim(0, 1.15 * (column / counts).max())


def reproduce(study: Study) -> Iterator[Table]:
    scope = QUICK if study.quick else FULL
    effort, base_effort = scope["effort"], scope["base_effort"]

    def networks(label: str, hours: int, cases: list[tuple[int, int, int]]) -> list[_Sized]:
        """Size a network for each (stations, demand, fare) of `cases`."""
        jobs = [(hours, *case, base_effort if case == (10, 1, 100) else effort) for case in cases]
        return list(study.results(f"{label}, {hours} hours", _sized, jobs, threads=True).values())

    alone, shipping, rows = {}, {}, []
    for hours in CHARGE_HOURS:
        alone[hours], papers = study.result(_yardsticks, hours, base_effort)
        [shipping[hours]] = networks("Table 5", hours, [(10, 1, 100)])
        rows += [
            _row(f"{hours} hours, no shipping", alone[hours], NO_SHIPPING),
            _row(f"{hours} hours, with shipping", shipping[hours], BY_DEMAND[1]),
            _row(f"{hours} hours, the paper's plan", papers, BY_DEMAND[1]),
        ]
    note = (
        "Plans are batteries / bays, and totals are in thousands. Prices are deterministic.\n"
        f"The effort is {base_effort} for this case and {effort} for the others.\n"
        "Margins are 95% intervals of the simulation, and a cost without one is exact."
    )
    yield Table("Table 5: ten stations", ["case", *HEADER], rows, note)
    yield _saving_table(alone, shipping)

    for hours in CHARGE_HOURS:
        demands = scope["demands"]
        sized = networks("Table 6", hours, [(10, demand, 100) for demand in demands])
        simple = study.results("Charge-now", _charge_now, [(hours, demand, effort) for demand in demands])
        rows = [
            [*_row(str(demand), ours, BY_DEMAND[demand]), _ships(ours), _thousands(rule)]
            for demand, ours, rule in zip(demands, sized, simple.values(), strict=True)
        ]
        header = ["demand", *HEADER, "we ship", "charge-now"]
        yield Table(f"Table 6, {hours} hours: by mean demand at each station", header, rows)
    for hours in CHARGE_HOURS:
        sized = networks("Table 7", hours, [(10, 1, fare) for fare in scope["fares"]])
        rows = [
            [*_row(f"{fare}%", ours, BY_FARE[fare]), _ships(ours)]
            for fare, ours in zip(scope["fares"], sized, strict=True)
        ]
        header = ["share of fare", *HEADER, "we ship"]
        yield Table(f"Table 7, {hours} hours: by the cost of shipping", header, rows)

    sized = networks("Figure 9", CHARGE_HOURS[0], [(count, 1, 100) for count in scope["counts"]])
    by_bays = study.results("Figure 6", _batteries_by_bays, [(bays, effort) for bays in scope["bays"]])
    _draw(study, by_bays, dict(zip(scope["counts"], sized, strict=True)))
