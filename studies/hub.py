"""Tables 3 and 4 and figure 7 of the paper on a charging station with GLIDES."""

from collections.abc import Iterator
from typing import TypedDict

import numpy as np

from ..agents.hub.operation import Design, annual_profit, typical_days
from ..agents.hub.sizing import best_design, size
from ..envs.hub.energy_storage import TECHNOLOGIES, Vessel
from ..envs.hub.model import HubModel
from ..envs.utils.charts import saved_figure
from .study import Study, Table

ERRORS = {
    "battery": (0.0343, 0.0430, 0.0068, 0.0091, 0.0349),
    "glides": (0.0356, 0.0436, 0.0112, 0.0142, 0.0359),
}
BEST_GLIDES = {5: "724 m2, 166 kW, 20 slots: 53,200", 55: "1000 m2, 222 kW, 24 slots: 254,000"}
EXAMPLE, POWERS = Design(897, 385, 14, 90), range(100, 801, 100)


class _Figures(TypedDict):
    errors: dict[str, float]  # by surrogate
    best: list[tuple[float, Design]]  # with its profit, for each of `BEST_GLIDES`
    by_power: list[float]
    switching: float


def _plan(storage: str, effort: float) -> _Figures:
    model = HubModel.from_scenario("paper", storage=storage)
    plan, days = size(model, effort), typical_days(model, 0)
    return {
        "errors": plan.errors,
        "best": [best_design(model, plan.predict, arrivals, 0) for arrivals in BEST_GLIDES],
        "by_power": [annual_profit(model, EXAMPLE._replace(storage_kw=kw), days) for kw in POWERS],
        "switching": annual_profit(model, EXAMPLE, days, switched=True) / annual_profit(model, EXAMPLE, days)
        - 1,
    }


def reproduce(study: Study) -> Iterator[Table]:
    vessel, effort = Vessel.rated(20), 0.4 if study.quick else 2.0
    rows = [
        ["volume, m3", f"{vessel.volume:.3f}", "92.331"],
        ["water, m3", f"{vessel.water:.3f}", "37.211"],
        ["pressure when half full, kPa", f"{vessel.pressure(vessel.water / 2):,.0f}", "9,170"],
    ]
    yield Table("Table 3: a vessel of 20 kW and 4 hours", ["", "here", "paper"], rows)
    plans = {
        case[0]: plan
        for case, plan in study.results("Sizing", _plan, [(kind, effort) for kind in TECHNOLOGIES]).items()
    }
    rows = [
        [
            name,
            *(f"{error:.4f}" for kind in plans for error in (plans[kind]["errors"][name], ERRORS[kind][i])),
        ]
        for i, name in enumerate(plans["battery"]["errors"])
    ]
    note = f"From {200 * effort:.0f} designs (the paper: 2,000)."
    yield Table("Table 4: 10-fold NRMSE", ["surrogate", "battery", "paper", "GLIDES", "paper"], rows, note)
    rows = [
        [str(arrivals), f"{area:.0f} m2, {kw:.0f} kW, {slots} slots: {profit:,.0f}", paper]
        for (arrivals, paper), (profit, (area, kw, slots, _)) in zip(
            BEST_GLIDES.items(), plans["glides"]["best"], strict=True
        )
    ]
    yield Table(
        "Figure 8: the best design with GLIDES, and its annual profit", ["cars a day", "here", "paper"], rows
    )
    profits = np.array([plans[kind]["by_power"] for kind in plans])
    rows = [
        [str(kw), f"{a:,.0f}", f"{b:,.0f}", f"{b - a:+,.0f}"]
        for kw, (a, b) in zip(POWERS, profits.T, strict=True)
    ]
    changes = " and ".join(f"{plans[kind]['switching']:+.2%}" for kind in plans)
    note = f"At 897 m2, 14 slots and 90 cars a day. At 385 kW, on-off variables change them by {changes}."
    yield Table(
        "Figure 7: annual profit by storage", ["kW", "battery", "GLIDES", "GLIDES's lead"], rows, note
    )
    with saved_figure(study.picture("storage"), 6, 3.2) as figure:
        axes = figure.subplots()
        axes.plot(POWERS, profits.T / 1000, "o-", label=["battery", "GLIDES"])
        axes.set(xlabel="storage, kW", ylabel="annual profit, thousands")
        axes.legend()
