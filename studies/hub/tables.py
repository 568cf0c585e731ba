"""Tables 3 and 4 and figures 4, 7 and 8 of the paper on a charging station with GLIDES."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypedDict

import numpy as np

from swapgym.agents.sizing.hub.annual_profit import Design, annual_profit, typical_days
from swapgym.agents.sizing.hub.search import SAMPLES, best_design, size
from swapgym.envs.hub.energy_storage import TECHNOLOGIES, Vessel
from swapgym.envs.hub.model import HubModel
from swapgym.envs.utils.charts import saved_figure

from ..study import Study, Table
from .sensitivity import EXAMPLE, POWERS, Setting, climb, compare_storage, draw, sampled_designs

ERRORS = {
    "battery": (0.0343, 0.0430, 0.0068, 0.0091, 0.0349),
    "glides": (0.0356, 0.0436, 0.0112, 0.0142, 0.0359),
}
BEST_GLIDES = {5: "724 m2, 166 kW, 20 slots: 53,200", 55: "1000 m2, 222 kW, 24 slots: 254,000"}

CHOICES = [(3.5, 1.0), (1.0, 1.0), (3.5, 0.6), (1.0, 0.6)]  # as in `paper`, without each, and without both
SETTINGS = [
    *(Setting(*choice, discharge) for discharge in (False, True) for choice in CHOICES),
    Setting(1.0, 0.0, False),
    Setting(7.0, 1.0, False),
    Setting(10.0, 1.0, False),
]
QUICK_SETTINGS = [Setting(1.0, 0.6, True)]
INFILL_SETTINGS = [Setting(3.5, 1.0, True), Setting(1.0, 0.6, True)]
TOLERANCE, FIRST_SAMPLES, MAX_SAMPLES, UNSEEN = 0.001, 50, 800, 200
_SETTING_HEADER = ["price factor", "sells at", "cars discharge"]


class _Figures(TypedDict):
    errors: dict[str, float]  # by surrogate
    best: list[tuple[float, Design]]  # with its profit, for each of `BEST_GLIDES`
    by_power: list[float]
    switching: float


def _plan(storage: str, effort: float) -> _Figures:
    """Size the hub with one kind of storage, and collect the figures for table 4 and figures 7 and 8."""
    model = HubModel.from_scenario("paper", storage=storage)
    plan, days = size(model, effort), typical_days(model, 0)
    return {
        "errors": plan.errors,
        "best": [best_design(model, plan.predict, arrivals, 0) for arrivals in BEST_GLIDES],
        "by_power": [annual_profit(model, EXAMPLE._replace(storage_kw=kw), days) for kw in POWERS],
        "switching": annual_profit(model, EXAMPLE, days, switched=True) / annual_profit(model, EXAMPLE, days)
        - 1,
    }


class _Infill(TypedDict):
    rounds: list[tuple[int, dict[str, float]]]  # the designs so far, and each surrogate's NRMSE
    unseen_error: float  # the NRMSE of the chosen surrogate, on other designs


def _infill(setting: Setting, tolerance: float, first: int, most: int, unseen: int) -> _Infill:
    """Size the hub by adaptive sampling, and test the final surrogate on `unseen` other designs.

    NRMSE = sqrt(mean((predicted - profit)^2)) / (max(profit) - min(profit))
    """
    model = setting.model("glides")
    plan, days = size(model, first / SAMPLES, tolerance=tolerance, max_samples=most), typical_days(model, 0)
    designs = sampled_designs(unseen, 1)
    profits = np.array([annual_profit(model, design, days) for design in designs])
    error = np.sqrt(np.mean((plan.predict(np.array(designs)) - profits) ** 2)) / np.ptp(profits)
    return {"rounds": list(plan.errors_by_samples.items()), "unseen_error": float(error)}


def _vessel_table() -> Table:
    vessel = Vessel.rated(20)
    rows = [
        ["volume, m3", f"{vessel.volume:.3f}", "92.331"],
        ["water, m3", f"{vessel.water:.3f}", "37.211"],
        ["pressure when half full, kPa", f"{vessel.pressure(vessel.water / 2):,.0f}", "9,170"],
    ]
    return Table("Table 3: a vessel of 20 kW and 4 hours", ["quantity", "here", "paper"], rows)


def _error_table(plans: Mapping[str, _Figures], effort: float) -> Table:
    rows = [
        [
            name,
            *(f"{error:.4f}" for kind in plans for error in (plans[kind]["errors"][name], ERRORS[kind][i])),
        ]
        for i, name in enumerate(plans["battery"]["errors"])
    ]
    note = f"From {SAMPLES * effort:.0f} designs (the paper: 2,000)."
    return Table("Table 4: 10-fold NRMSE", ["surrogate", "battery", "paper", "GLIDES", "paper"], rows, note)


def _infill_table(study: Study) -> Table:
    cases = [(setting, TOLERANCE, FIRST_SAMPLES, MAX_SAMPLES, UNSEEN) for setting in INFILL_SETTINGS]
    runs, names = study.results("Infill", _infill, cases), ["polynomial", "radial basis", "Kriging"]
    rows = [
        [*setting.cells()[:2], str(count), *(f"{errors[name]:.4f}" for name in names)]
        for (setting, *_), run in runs.items()
        for count, errors in run["rounds"]
    ]
    unseen = " and ".join(f"{run['unseen_error']:.4f}" for run in runs.values())
    note = (
        f"With GLIDES, cars that discharge and a tolerance of {TOLERANCE:g}. "
        f"On {UNSEEN} other designs, the last round's best surrogate has an NRMSE of {unseen}."
    )
    header = [*_SETTING_HEADER[:2], "designs", *names]
    return Table("Figure 4: NRMSE after each round of infill", header, rows, note)


def _profit_table(plans: Mapping[str, _Figures]) -> Table:
    rows = [
        [str(kw), f"{battery:,.0f}", f"{glides:,.0f}", f"{glides - battery:+,.0f}"]
        for kw, battery, glides in zip(
            POWERS, plans["battery"]["by_power"], plans["glides"]["by_power"], strict=True
        )
    ]
    changes = " and ".join(f"{plans[kind]['switching']:+.2%}" for kind in plans)
    note = f"At 897 m2, 14 slots and 90 cars a day. At 385 kW, on-off variables change them by {changes}."
    header = ["kW", "battery", "GLIDES", "GLIDES's lead"]
    return Table("Figure 7: annual profit by storage", header, rows, note)


def _lead_table(study: Study, settings: Sequence[Setting]) -> Table:
    samples = 2 if study.quick else 100
    cases = [(setting, samples) for setting in settings]
    results = study.results("Comparing storage", compare_storage, cases)
    comparisons = {setting: found for (setting, _), found in results.items()}
    with saved_figure(study.picture("storage"), 7.5, 3.6) as figure:
        draw(figure, dict(list(comparisons.items())[: len(CHOICES)]))
    shown = (100, 400, 800)
    rows = [
        [
            *setting.cells(),
            *(f"{found['leads'][POWERS.index(kw)]:+,.0f}" for kw in shown),
            f"{sum(lead > 0 for lead in found['sampled_leads'])} of {samples}",
        ]
        for setting, found in comparisons.items()
    ]
    header = [*_SETTING_HEADER, *(f"{kw} kW" for kw in shown), "designs led"]
    note = "The leads are at 897 m2, 14 slots and 90 cars a day. The last column is over sampled designs."
    return Table("GLIDES's lead under other settings", header, rows, note)


def _best_table(plan: _Figures) -> Table:
    rows = [
        [str(arrivals), f"{area:.0f} m2, {kw:.0f} kW, {slots} slots: {profit:,.0f}", paper]
        for (arrivals, paper), (profit, (area, kw, slots, _)) in zip(
            BEST_GLIDES.items(), plan["best"], strict=True
        )
    ]
    header = ["cars a day", "here", "paper"]
    return Table("Figure 8: the best design with GLIDES, and its annual profit", header, rows)


def _climb_tables(study: Study, settings: Sequence[Setting]) -> Iterator[Table]:
    steps = 2 if study.quick else 20
    for arrivals in [55] if study.quick else BEST_GLIDES:
        cases = [(setting, arrivals, steps) for setting in settings]
        found = study.results("Searching designs", climb, cases)
        rows = [
            [*setting.cells(), f"{area:.0f}", f"{kw:.0f}", str(slots), f"{profit:,.0f}"]
            for (setting, *_), (profit, (area, kw, slots, _)) in found.items()
        ]
        title = f"The best design for {arrivals} cars a day under other settings"
        yield Table(title, [*_SETTING_HEADER, "m2", "kW", "slots", "profit"], rows)


def reproduce(study: Study) -> Iterator[Table]:
    effort, settings = (0.4, QUICK_SETTINGS) if study.quick else (2.0, SETTINGS)
    yield _vessel_table()
    results = study.results("Sizing", _plan, [(kind, effort) for kind in TECHNOLOGIES])
    plans = {storage: plan for (storage, _), plan in results.items()}
    yield _error_table(plans, effort)
    if not study.quick:
        yield _infill_table(study)
    yield _profit_table(plans)
    yield _lead_table(study, settings)
    yield _best_table(plans["glides"])
    yield from _climb_tables(study, settings[: 2 * len(CHOICES)])
