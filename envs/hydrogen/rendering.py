"""Plants and the cities that they serve, as a map."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..core.rendering import Drawable
from ..utils import palette
from ..utils.drawing import icons
from ..utils.drawing.canvas import HEIGHT, MARGIN, Canvas
from .config import HydrogenConfig
from .dynamics import HydrogenParams

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABEL_STYLE: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": 7, "parse_math": False}


class Siting(Drawable[HydrogenConfig, HydrogenParams], Protocol):
    """The members of `HydrogenModel` that drawing needs."""

    names: tuple[str, ...]

    def sites(self, groups: np.ndarray) -> np.ndarray: ...


def _places(model: Siting) -> np.ndarray:
    north = np.array(model.config.latitude)
    return np.column_stack([np.multiply(model.config.longitude, np.cos(np.radians(north.mean()))), north])


def siting_scene(model: Siting, groups: np.ndarray, decided: int) -> Canvas:
    """The map after `decided` cities have had their turn. A city's area stands for its demand."""
    canvas, sites, cities, demand = (
        Canvas(),
        model.sites(groups),
        np.arange(len(groups)),
        model.step_params.demand,
    )
    if decided < len(groups):
        canvas.header(
            f"City {decided + 1} of {len(groups)}",
            None,
            f"{model.names[decided]} needs {demand[decided]:,.0f} kg",
        )
    else:
        canvas.header("The plan is complete", None, "")
    places = _places(model) * [1, -1]
    places -= (places.min(axis=0) + places.max(axis=0)) / 2
    pixels = places / max(*np.ptp(places, axis=0) / (420, HEIGHT - 100), 1e-9) + (400, HEIGHT / 2 + 24)
    canvas.lines(pixels[np.column_stack([cities, sites])[sites >= 0]], palette.PRICE, 1.5)
    kinds = [
        ("served", sites >= 0, icons.disc(palette.PRICE, palette.PRICE)),
        ("not served", (sites < 0) & (cities < decided), icons.disc("white", palette.WAITING, True)),
        ("to come", cities > decided, icons.disc("white", palette.EMPTY)),
        ("deciding now", cities == decided, icons.disc(palette.CHARGING, icons.INK)),
    ]
    for row, (words, which, icon) in enumerate(kinds):
        for city in np.flatnonzero(which):
            canvas.icon(
                pixels[city],
                icon,
                9 + 7 * int(city == decided) + int(20 * (demand[city] / demand.max()) ** 0.5),
            )
        canvas.icon((MARGIN + 12, 112 + 28 * row), icon, 16)
        canvas.text((MARGIN + 30, 103 + 28 * row), words if row == 3 else f"{which.sum()} {words}", 14)
    for at in [(MARGIN + 12, 96), *pixels[sites == cities]]:
        canvas.icon((at[0], at[1] - 18), icons.TURBINE, 36)
    canvas.text((MARGIN + 30, 73), f"plants: {(sites == cities).sum()}", 14)
    canvas.text((MARGIN, HEIGHT - 28), "A line joins a city to its plant.", 13, icons.MUTED)
    return canvas


def draw_map(figure: "Figure", model: Siting, groups: np.ndarray, decided: int) -> None:
    """Draw, for a chart, a plan whose first `decided` cities have had their turn."""
    axes, sites, cities = figure.subplots(), model.sites(groups), np.arange(len(groups))
    places = _places(model)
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
