"""Where a policy ships batteries, and a sample week, as a picture."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from swapgym.envs.network.model import NetworkModel
from swapgym.envs.network.rendering import draw_map
from swapgym.envs.utils import palette
from swapgym.envs.utils.charts import label_hours
from swapgym.envs.utils.clock import WEEK

from ..base import Agent
from ..policies.trajectories import sample_path
from .panels import draw_inventory, legend_above

_KINDS = {"full batteries shipped": palette.FULL, "empty batteries shipped": "#777777"}
_ARROW = {"arrowstyle": "-|>", "shrinkA": 7, "shrinkB": 7}
_MOST_STATIONS = 10


def _name_stations(axes: Axes, model: NetworkModel, places: np.ndarray) -> None:
    for part in model.connected_parts:
        for i in part:
            if model.count <= _MOST_STATIONS:
                offset, style = (7, 5), dict[str, Any]()
            else:  # small, and on the side away from its part's arrows
                offset = (0, 6 if places[i, 1] > places[part, 1].mean() else -11)
                style = {"ha": "center", "fontsize": 6.5}
            axes.annotate(model.names[i], places[i], offset, textcoords="offset points", **style)


def draw(figure: Figure, agent: Agent, name: str, seed: int) -> None:
    model = agent.model
    assert isinstance(model, NetworkModel)
    path = sample_path(agent, WEEK, seed)
    figure.suptitle(f"The {name} policy in a sample of {len(path['hour'])} hours", fontweight="bold")
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    axes = left.subplots()
    places = draw_map(axes, model)
    shipped = path["action"][:, model.count :].sum(axis=0).reshape(2, -1)
    for counts, colour, bend in zip(shipped, _KINDS.values(), (0.12, 0.3), strict=True):
        style = {**_ARROW, "color": colour, "connectionstyle": f"arc3,rad={bend}"}
        for count, (sender, receiver) in zip(counts, model.roads, strict=True):
            if count:
                width = 0.5 + 4 * count / shipped.max()
                axes.annotate("", places[receiver], places[sender], arrowprops={**style, "lw": width})
    axes.scatter(*places.T, color=palette.PRICE, zorder=3)
    _name_stations(axes, model, places)
    labels = [f"{label}: {count}" for label, count in zip(_KINDS, shipped.sum(axis=1), strict=True)]
    axes.legend([Line2D([], [], color=colour, lw=3) for colour in _KINDS.values()], labels, loc="lower left")

    panels = right.subplots(min(model.count, _MOST_STATIONS), sharex=True, squeeze=False)[:, 0]
    for i, panel in enumerate(panels):
        draw_inventory(panel, path["stock"][:, i], path["in_bays"][:, i] + path["action"][:, i], "queue")
        panel.set_ylabel(model.names[i], rotation=0, ha="right", va="center")
        panel.locator_params(axis="y", integer=True, nbins=3)
    if len(panels) < model.count:
        right.supxlabel(f"the first {len(panels)} of {model.count} stations", fontsize="medium")
    legend_above(panels[0])
    label_hours(panels[-1], len(path["hour"]))
