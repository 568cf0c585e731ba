"""The SAIRP's scene: its batteries, their wear, and the cars that came."""

import numpy as np

from ..core.model import LastStep
from ..core.rendering import Drawable, draw_outlook, draw_road
from ..utils import palette
from ..utils.clock import clock_time
from ..utils.drawing import icons
from ..utils.drawing.canvas import Box, Canvas
from .config import SairpConfig
from .dynamics import CHARGE_COST, SairpParams


def _draw_capacity(canvas: Canvas, box: Box, capacity: float | None, least: float) -> None:
    """Draw a gauge from the least capacity to that of new batteries. None stands for worn out."""
    canvas.panel(box, "Worn out" if capacity is None else f"Mean capacity: {capacity:.1%}")
    left, right, top = box.left + 10, box.right - 10, box.top + 31
    share = 0 if capacity is None else (capacity - least) / (1 - least)
    canvas.draw.rectangle((left, top, right, top + 12), "white", icons.MUTED)
    canvas.draw.rectangle((left, top, left + round(share * (right - left)), top + 12), palette.OTHER)
    canvas.text((left, top + 14), f"worn out below {least:.0%}", 12, icons.MUTED)
    canvas.text((right, top + 14), "new", 12, icons.MUTED, 1)


def sairp_scene(
    model: Drawable[SairpConfig, SairpParams], state: np.ndarray, last: LastStep | None
) -> Canvas:
    now, config, canvas = model.describe_one(state), model.config, Canvas()
    canvas.header(
        clock_time(now["hour"], config.first_day), now["hour"], f"A charge costs {now['charge_cost']:.3g}"
    )
    counts = last.counts if last else {}
    for left, name, icon in ((12, "empty", icons.EMPTY), (442, "full", icons.FULL)):
        canvas.panel(
            Box(left, 46, left + 186, 226),
            f"{name.title()}: {now[name]:,}",
            [(icon, now[name])],
            config.batteries,
        )
    _draw_capacity(
        canvas, Box(208, 46, 432, 112), now["capacity"] if now["grade"] >= 0 else None, config.min_capacity
    )
    flows = [
        ("charged", "just charged", 0),
        ("replaced", "replaced by new", 0),
        ("discharged", "energy sold", 180),
    ]
    for row, (name, words, degrees) in enumerate(flows):
        colour = icons.INK if counts.get(name) else icons.ROAD
        canvas.icon((236, 137 + 34 * row), icons.arrow(degrees, colour), 24)
        text = f"{words}: {counts[name]:,}" if counts else words
        canvas.text(
            (256, 128 + 34 * row), text, colour=icons.INK if counts.get(name) else icons.MUTED, width=180
        )
    draw_road(canvas, None, counts.get("served"), counts.get("arrivals", 0) - counts.get("served", 0))
    costs = model.step_params.costs[:, CHARGE_COST]
    draw_outlook(canvas, now["hour"], costs, model.mean_arrivals[:, 0], name="Charge cost")
    return canvas
