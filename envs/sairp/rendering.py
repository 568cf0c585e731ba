"""A SAIRP state as a picture."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.rendering import Drawable
from ..utils import palette
from ..utils.clock import clock_time
from .config import SairpConfig
from .dynamics import SairpParams


def draw_sairp(figure: Figure, model: Drawable[SairpConfig, SairpParams], state: np.ndarray) -> None:
    now, config = model.describe_one(state), model.config
    panels = figure.subplot_mosaic("bbc;ddd", height_ratios=(3, 2))
    batteries, capacity, forecast = (panels[name] for name in "bcd")
    figure.subplots_adjust(left=0.1, right=0.97, top=0.9, bottom=0.11, hspace=0.3, wspace=0.4)
    figure.suptitle(f"{clock_time(now['hour'], config.first_day)}    hour {now['hour']} of {model.hours}")
    bars = batteries.bar(["empty", "full"], [now["empty"], now["full"]], color=[palette.EMPTY, palette.FULL])
    batteries.bar_label(bars)
    batteries.set(ylim=(0, 1.15 * config.batteries), ylabel="batteries")
    batteries.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    height = max(now["capacity"], config.min_capacity)
    bars = capacity.bar(["mean capacity"], [height], color=palette.OTHER)
    capacity.bar_label(bars, [f"{height:.3f}" if now["grade"] >= 0 else "worn out"])
    capacity.set(ylim=(config.min_capacity, 1 + 0.15 * (1 - config.min_capacity)), xlim=(-0.7, 0.7))
    capacity.set_yticks(np.linspace(config.min_capacity, 1, 3))
    demand = model.mean_arrivals[(now["hour"] + np.arange(24)) % model.period, 0]
    forecast.stairs(demand, fill=True, color=palette.PRICE, alpha=0.5)
    forecast.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="hours ahead", ylabel="mean demand")
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
