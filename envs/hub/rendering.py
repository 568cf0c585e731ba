"""A hub's scene: its solar panels, its storage, and the cars in its slots."""

import math

import numpy as np

from ..core.model import LastStep
from ..core.rendering import Drawable, draw_outlook, draw_road
from ..utils import palette
from ..utils.clock import clock_time
from ..utils.drawing import icons
from ..utils.drawing.canvas import Box, Canvas
from .config import HubConfig
from .discharge import DischargeParams, hub_params
from .dynamics import HubParams

_PANELS = 6
_DRAINED, _FREE = icons.car(palette.OTHER, "minus"), icons.car(icons.ROAD, "outline")


def hub_scene(
    model: Drawable[HubConfig, HubParams | DischargeParams], state: np.ndarray, last: LastStep | None
) -> Canvas:
    now, params, canvas = model.describe_one(state), hub_params(model.step_params), Canvas()
    canvas.header(clock_time(now["hour"]), now["hour"], f"Grid price {now['price']:,.0f} per MWh")
    lit = math.ceil(_PANELS * now["solar_kwh"] / (params.solar_kwh.max() or 1) - 0.1)
    panels = [(icons.LIT_PANEL, lit), (icons.DARK_PANEL, _PANELS - lit)]
    canvas.panel(Box(12, 46, 152, 226), f"Sun: {now['solar_kwh']:,.0f} kWh", panels)
    canvas.panel(Box(176, 46, 346, 226), f"Stored: {now['stored_kwh']:,.0f} kWh")
    canvas.icon((240, 148), icons.battery(now["stored_kwh"] / (params.held_kwh[-1] or 1)), 120)
    if move := last.action[0] - params.most_move if last else 0:
        canvas.icon((310, 140), icons.arrow(-90 if move > 0 else 90), 30)
        canvas.text((310, 158), "filled" if move > 0 else "drawn", 13, icons.MUTED, 0.5)
    drained = now.get("drained", 0)
    title = f"Cars: {now['cars']:,} of {params.slots:,}" + (f", {drained:,} drained" if drained else " slots")
    slots = [(_DRAINED, drained), (icons.WAITING, now["cars"] - drained), (_FREE, now["free_slots"])]
    canvas.panel(Box(370, 46, 628, 226), title, slots)
    for x in (164, 358):
        canvas.icon((x, 136), icons.arrow(), 20)
    counts = last.counts if last else {}
    draw_road(canvas, None, counts.get("served"), counts.get("blocked", 0))
    draw_outlook(canvas, now["hour"], params.price.mean(axis=1), model.mean_arrivals[:, 0])
    return canvas
