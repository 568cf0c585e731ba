"""A network's state as a map."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Wedge

from ..core.rendering import Drawable
from ..utils import palette
from ..utils.clock import clock_time
from .config import NetworkConfig, NetworkSite
from .dynamics import NetworkParams
from .roads import RECEIVER, SENDER

_COLOURS = {
    "full": palette.FULL,
    "charging": palette.CHARGING,
    "empty": palette.EMPTY,
    "on the way": palette.PRICE,
}
_CROWDED = 0.1  # of the map's side: the labels of stations any closer run into each other


class Network(Drawable[NetworkConfig, NetworkParams], Protocol):
    """The members of `NetworkModel` that drawing needs."""

    sites: tuple[NetworkSite, ...]
    names: list[str]
    count: int
    connected_parts: list[list[int]]

    @property
    def routes(self) -> np.ndarray: ...


def _in_a_square(sites: Sequence[NetworkSite], first_angle: float = 0.0) -> np.ndarray:
    """Place sites in a unit square about the origin: by position, or else on a circle from `first_angle`."""
    if all(site.position for site in sites):
        latitude, longitude = np.array([site.position for site in sites]).T
        places = np.column_stack([longitude * np.cos(np.radians(latitude.mean())), latitude])
    else:
        angles = first_angle + 2 * np.pi * np.arange(len(sites)) / len(sites)
        places = np.column_stack([np.cos(angles), np.sin(angles)])
    return (places - (places.min(axis=0) + places.max(axis=0)) / 2) / (np.ptp(places, axis=0).max() or 1)


def places_of(model: Network) -> np.ndarray:
    """The (stations, 2) coordinates of the stations on the map.

    If one map is crowded and the network has several connected components, each gets a cell of a grid.
    """
    places, parts = _in_a_square(model.sites), model.connected_parts
    distances = np.linalg.norm(places[:, None] - places, axis=2)[np.triu_indices(model.count, 1)]
    if len(parts) == 1 or distances.min() >= _CROWDED:
        return places
    columns = math.ceil(math.sqrt(len(parts)))
    rows = math.ceil(len(parts) / columns)
    cell = np.array([1.6 / columns, -1.2 / rows])
    for number, part in enumerate(parts):
        centre = cell * (number % columns - (columns - 1) / 2, number // columns - (rows - 1) / 2)
        own = _in_a_square([model.sites[i] for i in part], np.pi / 4)  # tilted, so that labels are not level
        places[part] = centre + 0.45 * np.abs(cell).min() * own
    return places


def draw_map(axes: Axes, model: Network) -> np.ndarray:
    """Draw each station's two cheapest roads, and return the stations' places."""
    places = places_of(model)
    for sender in range(model.count):
        for receiver in model.routes[model.routes[:, SENDER] == sender, RECEIVER][:2]:
            axes.plot(*places[[sender, receiver]].T, color="#DDDDDD", zorder=0)
    axes.set(aspect="equal", xlim=(-0.85, 0.85), ylim=(-0.68, 0.62))
    axes.axis("off")
    return places


def draw_network(figure: Figure, model: Network, state: np.ndarray) -> None:
    """Draw each station as a pie chart of its batteries, with an area in proportion to their number."""
    now = model.describe_one(state)
    axes = figure.add_axes((0, 0, 0.85, 0.93))
    figure.suptitle(f"{clock_time(now['hour'])}    {now['price'].mean():.1f} per MWh")
    on_the_way = now["full_due"] + now["empty_due"]
    counts = np.column_stack([now["stock"].clip(min=0), now["in_bays"], now["empty"], on_the_way])
    for i, place in enumerate(draw_map(axes, model)):
        radius = 0.15 * np.sqrt(counts[i].sum() / max(counts.sum(), 1))
        angles = 90 + 360 * np.append(0, counts[i].cumsum()) / max(counts[i].sum(), 1)
        for kind, colour in enumerate(_COLOURS.values()):
            if counts[i, kind]:
                axes.add_patch(Wedge(place, radius, *angles[kind : kind + 2], color=colour, lw=0))
        waiting = f"\n{now['waiting'][i]} waiting" if now["waiting"][i] else ""
        style = {"ha": "center", "va": "top", "fontsize": 8, "color": palette.WAITING if waiting else "black"}
        (x, y), full = place, counts[i, 0]
        axes.text(x, y - radius - 0.01, f"{model.names[i]}: {full}{waiting}", style, parse_math=False)
    handles = [Patch(color=colour, label=name) for name, colour in _COLOURS.items()]
    figure.legend(handles=handles, loc="right", frameon=False)
