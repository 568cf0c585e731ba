"""A station's policy and its sizing, as pictures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...envs.core.stepping import HOUR, LEVEL
from ...envs.station.dynamics import STOCK
from ...envs.utils import palette
from ...envs.utils.charts import label_hours
from ...envs.utils.clock import WEEK
from ..base import Agent
from ..paths import sample_path


def _draw_starts(axes: Axes, agent: Agent, level: int) -> None:
    model = agent.model
    hours, stocks = (
        min(24, model.hours) if model.horizon else min(24, model.period),
        model.config.batteries + 1,
    )
    states = np.tile(model.start, (stocks, hours, 1))
    states[..., HOUR], states[..., LEVEL], states[..., STOCK] = (
        np.arange(hours),
        level,
        np.arange(stocks)[:, None],
    )
    starts = agent.act(states.reshape(hours * stocks, -1)).reshape(stocks, hours)
    extent = (0, hours, -0.5, stocks - 0.5)
    axes.imshow(
        starts, "YlOrBr", origin="lower", aspect="auto", extent=extent, vmin=0, vmax=model.config.bays or 1
    )
    axes.set_xlabel("hour of Monday")
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 6], integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def draw(figure: Figure, agent: Agent, name: str, seed: int) -> None:
    model = agent.model
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(2, 3))[:, 0]
    top.suptitle(f"The {name} policy: batteries to start when all bays are free", fontweight="bold")
    levels = {
        0: "lowest price level",
        model.levels - 1: "highest price level",
        model.levels // 2: "middle price level",
    }
    panels = top.subplots(1, len(levels), sharey=True, squeeze=False)[0]
    for axes, level in zip(panels, sorted(levels), strict=True):
        _draw_starts(axes, agent, level)
        axes.set_title(levels[level], fontsize=9)
    panels[0].set_ylabel("full batteries")
    top.colorbar(
        panels[0].images[0], ax=panels, label="started", ticks=MaxNLocator(4, integer=True), pad=0.01
    )

    path = sample_path(agent, WEEK, seed)
    edges = np.arange(len(path["hour"]) + 1)
    bottom.suptitle("A sample week" if len(edges) > WEEK else "A sample episode", fontweight="bold")
    prices, batteries = bottom.subplots(2, 1, sharex=True, height_ratios=(2, 3))
    prices.stairs(path["price"], edges, baseline=None, color=palette.PRICE)
    prices.set_ylabel("price per MWh")
    full, in_bays = np.maximum(path["stock"], 0), path["charging"].sum(axis=1) + path["started"]
    batteries.stairs(full, edges, fill=True, color=palette.FULL, label="full")
    batteries.stairs(
        full + in_bays, edges, baseline=full, fill=True, color=palette.CHARGING, label="charging"
    )
    batteries.stairs(-path["waiting"], edges, fill=True, color=palette.WAITING, label="drivers waiting")
    batteries.set_ylabel("batteries")
    batteries.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    batteries.legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=3)
    label_hours(batteries, len(edges) - 1)
