"""How the hub's results depend on the level of prices, the selling price and the discharging of cars."""

from collections.abc import Mapping
from functools import cache
from itertools import product
from typing import NamedTuple, TypedDict

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import qmc

from swapgym.agents.sizing.hub.annual_profit import CAR_BATTERY_KWH, Design, annual_profit, typical_days
from swapgym.agents.sizing.hub.search import HIGH, LOW, design_at
from swapgym.envs.hub.model import HubModel
from swapgym.envs.station.scenarios import california
from swapgym.envs.utils import palette

EXAMPLE, POWERS = Design(897, 385, 14, 90), range(100, 801, 100)


class Setting(NamedTuple):
    """A variant of the hub's scenario. The scenario `paper` is (3.5, 1, False).

    Its repr is part of the keys of stored ledgers, so the class and its fields keep their names.
    """

    price_factor: float
    sell_share: float
    discharge: bool

    def model(self, storage: str) -> HubModel:
        return HubModel.from_scenario(
            "paper",
            storage=storage,
            sell_share=self.sell_share,
            discharge_kwh=CAR_BATTERY_KWH if self.discharge else None,  # the limit of equation 12
            **california(self.price_factor),
        )

    def cells(self) -> list[str]:
        return [f"{self.price_factor:g}", f"{self.sell_share:.0%}", "yes" if self.discharge else "no"]


class Comparison(TypedDict):
    glides: list[float]  # annual profit for each of `POWERS`
    leads: list[float]  # profit with GLIDES minus profit with a battery, for each of `POWERS`
    sampled_leads: list[float]


def sampled_designs(count: int, seed: int) -> list[Design]:
    """A Latin hypercube sample of designs."""
    return [*map(design_at, qmc.scale(qmc.LatinHypercube(4, rng=seed).random(count), LOW, HIGH))]


def compare_storage(setting: Setting, samples: int) -> Comparison:
    """Compare GLIDES with a battery, on the paper's example at each power and on sampled designs."""
    designs = [*(EXAMPLE._replace(storage_kw=kw) for kw in POWERS), *sampled_designs(samples, 0)]
    days = typical_days(setting.model("glides"), 0)
    battery, glides = (
        np.array([annual_profit(model, design, days) for design in designs])
        for model in map(setting.model, ("battery", "glides"))
    )
    leads, count = (glides - battery).tolist(), len(POWERS)
    return {"glides": glides[:count].tolist(), "leads": leads[:count], "sampled_leads": leads[count:]}


def climb(setting: Setting, arrivals: float, steps: int) -> tuple[float, Design]:
    """The best (profit, design) with GLIDES, by hill climbing on a grid and without a surrogate.

    For given slots the profit is concave in the area and the power, so there are no separate peaks to miss.
    """
    model = setting.model("glides")
    days = typical_days(model, 0)

    @cache
    def profit_at(cell: tuple[int, ...]) -> tuple[float, Design]:
        design = design_at(np.append(LOW[:3] + (HIGH - LOW)[:3] * cell / steps, arrivals))
        return annual_profit(model, design, days), design

    current: tuple[int, ...] = (steps // 2, steps // 2, steps // 4)
    while True:
        neighbours = product(*(range(max(index - 1, 0), min(index + 1, steps) + 1) for index in current))
        if (best := max(neighbours, key=profit_at)) == current:
            return profit_at(current)
        current = best


def draw(figure: Figure, comparisons: Mapping[Setting, Comparison]) -> None:
    profit_axes, lead_axes = figure.subplots(1, 2)
    colours = (palette.PRICE, palette.CHARGING, palette.FULL, palette.OTHER)
    for (setting, found), colour in zip(comparisons.items(), colours, strict=False):
        label = f"price factor {setting.price_factor:g}, sells at {setting.sell_share:.0%}"
        profit_axes.plot(POWERS, np.array(found["glides"]) / 1000, "o-", color=colour, label=label)
        lead_axes.plot(POWERS, np.array(found["leads"]) / 1000, "o-", color=colour)
    profit_axes.set(xlabel="storage, kW", ylabel="thousands a year", title="Profit with GLIDES")
    lead_axes.set(xlabel="storage, kW", ylabel="thousands a year", title="GLIDES's lead over the battery")
    lead_axes.set_ylim(bottom=0)
    figure.legend(loc="outside lower center", ncols=2)
