"""A hub's state as a picture."""

import numpy as np
from matplotlib.figure import Figure

from ..core.rendering import Drawable
from ..station.rendering import panel_above_prices
from ..utils import palette
from .config import HubConfig
from .discharge import DischargeParams, hub_params
from .dynamics import HubParams


def draw_hub(
    figure: Figure, model: Drawable[HubConfig, HubParams | DischargeParams], state: np.ndarray
) -> None:
    now, params = model.describe_one(state), hub_params(model.step_params)
    gauges = panel_above_prices(figure, params.price, now["hour"], now["price"])
    names, values = ("sun", model.config.storage, "cars"), (now["solar_kwh"], now["stored_kwh"], now["cars"])
    tops = np.array([params.solar_kwh.max(), params.held_kwh[-1], params.slots])
    gauges.barh(names, 1, color="#EEEEEE")
    shares = values / tops.clip(min=1e-9)
    bars = gauges.barh(names, shares, color=(palette.CHARGING, palette.FULL, palette.WAITING))
    units = zip(values, tops, ("kWh", "kWh", "slots"), strict=True)
    gauges.bar_label(bars, [f" {value:.0f} of {top:.0f} {unit}" for value, top, unit in units])
    if drained := now.get("drained"):
        bar = gauges.barh("cars", drained / params.slots, color=palette.OTHER)
        gauges.bar_label(bar, [f"{drained} drained"], label_type="center")
    gauges.set(xticks=[], xlim=(0, 1.2), frame_on=False)
