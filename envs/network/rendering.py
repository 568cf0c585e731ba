"""A network's scene: a map of its stations, and the batteries on the roads between them."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..core.model import LastStep
from ..core.rendering import Drawable
from ..utils import palette
from ..utils.clock import clock_time
from ..utils.drawing import icons
from ..utils.drawing.canvas import HEIGHT, MARGIN, WIDTH, Box, Canvas
from .config import NetworkConfig, NetworkSite
from .dynamics import NetworkParams
from .roads import RECEIVER, SENDER

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ON_A_RING = 12
_CHARGING = icons.battery(0.5, in_bay=True)
_CARDS = (
    (168, 92),
    (92, 36),
    (34, 20),
    (0, 0),
)  # the sizes of a station on the map, of which the largest that fits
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


def draw_map(axes: "Axes", model: Network) -> np.ndarray:
    """Draw each station's two cheapest roads, and return the stations' places."""
    places = places_of(model)
    for sender in range(model.count):
        for receiver in model.routes[model.routes[:, SENDER] == sender, RECEIVER][:2]:
            axes.plot(*places[[sender, receiver]].T, color="#DDDDDD", zorder=0)
    axes.set(aspect="equal", xlim=(-0.85, 0.85), ylim=(-0.68, 0.62))
    axes.axis("off")
    return places


def _layout(model: Network) -> tuple[np.ndarray, tuple[int, int]]:
    """The stations' (stations, 2) pixels, stretched to fill the map, and the size of their cards."""
    places = places_of(model) * [1, -1]
    if model.count <= _MOST_ON_A_RING:  # in the order of their bearings, so that no road runs under a station
        ranks = np.arctan2(*(places - places.mean(axis=0)).T[::-1]).argsort(kind="stable").argsort()
        angles = 2 * np.pi * (ranks + 0.5 * (model.count > 2)) / model.count - np.pi
        places = np.column_stack([np.cos(angles), np.sin(angles)])
    spans = np.ptp(places, axis=0)
    centred = (places - places.min(axis=0) - spans / 2) / np.where(spans > 1e-9, spans, 1)
    for card in _CARDS:
        pixels = centred * (np.array([WIDTH - 2 * MARGIN - 16, HEIGHT - 92]) - card) + (
            WIDTH / 2,
            HEIGHT / 2 + 8,
        )
        apart = np.abs(pixels[:, None] - pixels)[np.triu_indices(model.count, 1)]
        if (apart >= np.multiply(card, 1.1)).any(axis=1).all():
            break
    return pixels, card


def _draw_station(
    canvas: Canvas, at: np.ndarray, card: tuple[int, int], name: str, own: Mapping[str, int]
) -> None:
    """Draw one station, in as much detail as its card has room for. A queue gives it a thick border."""
    (left, top), full = np.rint(at - np.divide(card, 2)).astype(int).tolist(), max(own["stock"], 0)
    box, waiting = Box(left, top, left + card[0], top + card[1]), own["waiting"]
    if card == _CARDS[3]:
        return canvas.icon(
            at,
            icons.disc("white", palette.WAITING, True)
            if waiting
            else icons.disc(palette.FULL if full else "white", icons.INK),
            11,
        )
    canvas.draw.rounded_rectangle(
        box, 6, icons.PANEL, palette.WAITING if waiting else icons.MUTED, 3 if waiting else 1
    )
    if card == _CARDS[2]:
        canvas.text((at[0], top + 2), f"{own['stock']}", 13, align=0.5, bold=True)
        return None
    size = 15 if card == _CARDS[0] else 11
    canvas.text((at[0], top + 3), name, size, align=0.5, bold=True, width=card[0] - 8)
    kinds = [(icons.FULL, full), (_CHARGING, own["in_bays"]), (icons.EMPTY, own["empty"])]
    if card == _CARDS[0]:
        canvas.icons(Box(left + 8, top + 24, box.right - 8, box.bottom - 22), kinds, largest=22)
    figures = [(icons.WAITING, waiting) if waiting else kinds[0], *kinds[1:]]
    for column, (icon, count) in enumerate(figures):
        x = left + 4 + column * (card[0] - 8) / 3 + (card == _CARDS[0]) * 10
        canvas.icon((x + 6, box.bottom - 11), icon, 9 if icon is icons.WAITING else 14)
        canvas.text((x + 15, box.bottom - 11 - size // 2), f"{count}", size - 1)
    return None


def _draw_shipments(
    canvas: Canvas, start: np.ndarray, end: np.ndarray, shipped: np.ndarray, size: int
) -> None:
    """Draw the (full, empty) batteries that have just left, on their side of the road, with an arrow."""
    along = (end - start) / (np.linalg.norm(end - start) or 1)
    middle = 0.54 * start + 0.46 * end + 0.62 * size * np.array([-along[1], along[0]])
    loads = [(icon, count) for icon, count in zip((icons.FULL, icons.EMPTY), shipped, strict=True) if count]
    for place, (icon, count) in enumerate(loads):
        at = middle - place * 1.3 * size * along
        canvas.icon(at, icon, size)
        canvas.text(at + size * np.array([0.33, -0.3]), f"{count}", size * 3 // 5, bold=True)
    canvas.icon(
        middle + 1.2 * size * along,
        icons.arrow(math.degrees(math.atan2(along[1], along[0])), palette.PRICE),
        size * 3 // 4,
    )


def network_scene(model: Network, state: np.ndarray, last: LastStep | None) -> Canvas:
    now, canvas, (pixels, card) = model.describe_one(state), Canvas(), _layout(model)
    canvas.header(clock_time(now["hour"]), now["hour"], f"Mean price {now['price'].mean():,.0f} per MWh")
    ends = model.step_params.roads.ends[:, [SENDER, RECEIVER]]
    shipped = last.action[model.count :].reshape(2, -1).T if last else np.zeros((len(ends), 2), int)
    cheapest = [model.routes[model.routes[:, SENDER] == sender][:3] for sender in range(model.count)]
    canvas.lines(
        pixels[np.concatenate([*cheapest, ends[shipped.any(axis=1)]])],
        icons.ROAD,
        5 if card == _CARDS[0] else 3,
    )
    for i, name in enumerate(model.names):
        _draw_station(
            canvas,
            pixels[i],
            card,
            name,
            {key: int(now[key][i]) for key in ("stock", "waiting", "in_bays", "empty")},
        )
    for road in np.flatnonzero(shipped.any(axis=1)):
        start, end = pixels[ends[road]]
        _draw_shipments(canvas, start, end, shipped[road], 26 if card == _CARDS[0] else 16)
    if card == _CARDS[2]:
        canvas.text(
            (WIDTH - MARGIN, HEIGHT - 46),
            "A box has the full batteries, or minus the queue",
            12,
            icons.MUTED,
            1,
        )
    x, totals = MARGIN, [now["stock"].clip(min=0), now["in_bays"], now["empty"], now["waiting"]]
    legend = zip(
        (icons.FULL, _CHARGING, icons.EMPTY, icons.WAITING),
        totals,
        ("full", "charging", "empty", "waiting"),
        strict=True,
    )
    for icon, counts, words in legend:
        canvas.icon((x + 12, HEIGHT - 16), icon, 13 if icon is icons.WAITING else 20)
        x += 40 + canvas.text((x + 29, HEIGHT - 25), f"{counts.sum():,} {words}", 14)
    due = (now["full_due"] + now["empty_due"]).sum()
    notes = (f"{shipped.sum():,} just shipped" if last else "", f"{due:,} due" if due else "")
    canvas.text((WIDTH - MARGIN, HEIGHT - 25), ", ".join(filter(None, notes)), 14, align=1)
    return canvas
