"""Plants and the cities that they serve, as a map."""

from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure

from ..core.rendering import Drawable
from ..utils import palette
from .config import HydrogenConfig
from .dynamics import HydrogenParams

_LABEL_STYLE: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": 7, "parse_math": False}


class Siting(Drawable[HydrogenConfig, HydrogenParams], Protocol):
    """The members of `HydrogenModel` that drawing needs."""

    names: tuple[str, ...]

    def sites(self, groups: np.ndarray) -> np.ndarray: ...


def draw_map(figure: Figure, model: Siting, groups: np.ndarray, decided: int) -> None:
    """Draw a plan whose first `decided` cities have had their turn. A city's area stands for its demand."""
    axes, sites, cities = figure.subplots(), model.sites(groups), np.arange(len(groups))
    north = np.array(model.config.latitude)
    places = np.column_stack([np.multiply(model.config.longitude, np.cos(np.radians(north.mean()))), north])
    areas = 12 + 300 * model.step_params.demand / model.step_params.demand.max()
    for city in np.flatnonzero(sites >= 0):
        axes.plot(*places[[city, sites[city]]].T, color=palette.PRICE, lw=1, zorder=0)
    kinds = (
        ("plant", sites == cities, palette.FULL),
        ("served", (sites >= 0) & (sites != cities), palette.PRICE),
        ("not served", (sites < 0) & (cities < decided), palette.WAITING),
        ("deciding", cities == decided, palette.CHARGING),
        ("to come", cities > decided, palette.EMPTY),
    )
    for label, which, colour in (kind for kind in kinds if kind[1].any()):
        x, y = places[which].T
        axes.scatter(x, y, s=areas[which], c=colour, edgecolors="white", linewidths=0.5)
        axes.plot([], "o", color=colour, label=label)
    named: list[int] = []  # the largest cities whose labels do not overlap
    for city in np.argsort(-areas):
        apart = np.abs(places[named] - places[city]) / (np.ptp(places, axis=0).max() or 1)
        if ((apart[:, 0] > 0.16) | (apart[:, 1] > 0.04)).all():
            named.append(city)
            offset = (0, -2 - areas[city] ** 0.5 / 2)
            axes.annotate(model.names[city], places[city], offset, textcoords="offset points", **_LABEL_STYLE)
    axes.set_aspect("equal", "datalim")
    axes.axis("off")
    axes.legend(loc="lower right", frameon=False, fontsize=8)
