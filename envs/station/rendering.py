"""A station's scene: batteries on their way through the bays, and the queue of cars."""

from typing import TYPE_CHECKING

import numpy as np

from ..core.model import LastStep
from ..core.rendering import Drawable, draw_outlook, draw_road
from ..core.stepping import HOUR
from ..utils import palette
from ..utils.clock import clock_time
from ..utils.drawing import icons
from ..utils.drawing.canvas import Box, Canvas
from .config import StationConfig
from .dynamics import StationParams

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def station_scene(
    model: Drawable[StationConfig, StationParams], state: np.ndarray, last: LastStep | None
) -> Canvas:
    now, config, canvas = model.describe_one(state), model.config, Canvas()
    time = clock_time(now["hour"], minute=now.get("minute", 0))
    canvas.header(time, now["hour"], f"Price {now['price']:,.0f} per MWh")
    stages, in_bays, full = len(now["charging"]), int(sum(now["charging"])), max(now["stock"], 0)
    bays = [
        (icons.battery((n + 1) / (stages + 1), True), int(now["charging"][n]))
        for n in reversed(range(stages))
    ]
    title = f"Charging: {in_bays:,} of {config.bays:,}"
    if not stages and last:  # a charge of one step is over before any state shows it
        in_bays, title = last.counts["started"], f"Just charged: {last.counts['started']:,}"
        bays = [(icons.battery(1, True), in_bays)]
    canvas.panel(
        Box(12, 46, 198, 226), f"Empty: {now['empty']:,}", [(icons.EMPTY, now["empty"])], config.batteries
    )
    canvas.panel(Box(222, 46, 418, 226), title, [*bays, (icons.FREE_BAY, config.bays - in_bays)], largest=66)
    canvas.panel(Box(442, 46, 628, 226), f"Full: {full:,}", [(icons.FULL, full)], config.batteries)
    for x in (210, 430):
        canvas.icon((x, 136), icons.arrow(), 20)
    counts = last.counts if last else {}
    draw_road(canvas, now["waiting"], counts.get("served"), counts.get("lost", 0))
    prices, steps_per_hour = model.step_params.price.mean(axis=1), 60 // model.step_params.step_minutes
    draw_outlook(canvas, state[HOUR], prices, model.mean_arrivals[:, 0], steps_per_hour)
    return canvas


def draw_prices(axes: "Axes", by_level: np.ndarray, step: int, price: float, steps_per_hour: int = 1) -> None:
    """Draw the mean and the range of the next 24 hours' prices. `by_level` is (period, levels), per MWh.

    Only programs for earlier releases call this.
    """
    steps = np.arange(24 * steps_per_hour + 1)
    ahead, table = steps / steps_per_hour, by_level[(step + steps) % len(by_level)]
    axes.fill_between(ahead, table[:, 0], table[:, -1], color=palette.PRICE, alpha=0.15, lw=0)
    axes.plot(ahead, table.mean(axis=1), color=palette.PRICE, label="mean and range")
    axes.plot(0, price, "o", color=palette.WAITING, clip_on=False, label="now")
    axes.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="hours ahead", ylabel="price")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.92), ncols=2, frameon=False, fontsize=8)
    axes.spines[["top", "right"]].set_visible(False)
