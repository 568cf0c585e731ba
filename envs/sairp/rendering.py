"""A SAIRP state as a picture."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.viewer import Drawable
from ..utils import palette
from ..utils.clock import clock_time
from .config import SairpConfig
from .dynamics import SairpTables


def draw_sairp(figure: Figure, model: Drawable[SairpConfig, SairpTables], state: np.ndarray) -> None:
    now, config = model.describe_one(state), model.config
    panels = figure.subplot_mosaic("bbc;ddd", height_ratios=(3, 2))
    figure.subplots_adjust(left=0.1, right=0.97, top=0.9, bottom=0.11, hspace=0.3, wspace=0.4)
    figure.suptitle(f"{clock_time(now['hour'], config.first_day)}    hour {now['hour']} of {model.hours}")
    bars = panels["b"].bar(
        ["empty", "full"], [now["empty"], now["full"]], color=[palette.EMPTY, palette.FULL]
    )
    panels["b"].bar_label(bars)
    panels["b"].set(ylim=(0, 1.15 * config.batteries), ylabel="batteries")
    panels["b"].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    height = max(now["capacity"], config.min_capacity)
    bars = panels["c"].bar(["mean capacity"], [height], color=palette.OTHER)
    panels["c"].bar_label(bars, [f"{height:.3f}" if now["grade"] >= 0 else "worn out"])
    panels["c"].set(ylim=(config.min_capacity, 1 + 0.15 * (1 - config.min_capacity)), xlim=(-0.7, 0.7))
    panels["c"].set_yticks(np.linspace(config.min_capacity, 1, 3))
    demand = model.mean_arrivals[(now["hour"] + np.arange(24)) % model.period, 0]
    panels["d"].stairs(demand, fill=True, color=palette.PRICE, alpha=0.5)
    panels["d"].set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="hours ahead", ylabel="mean demand")
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
