"""The icons of the scenes. Each kind has a shape of its own, so that none is told apart by colour alone."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from PIL import Image, ImageDraw

from .. import palette

INK, MUTED, PANEL, ROAD = "#22272E", "#5C6670", "#F1F3F5", "#D5D9DE"
_GRID = 120  # an icon is drawn this many pixels high, and then scaled down, which smooths it


class Icon(NamedTuple):
    """A function that draws on a grid `_GRID` high and `aspect` times as wide, and its arguments."""

    paint: Callable[..., None]
    aspect: float
    arguments: tuple[object, ...] = ()


@lru_cache(maxsize=512)
def sprite(icon: Icon, height: int) -> Image.Image:
    """The icon as an RGBA image of this height."""
    image = Image.new("RGBA", (round(_GRID * icon.aspect), _GRID))
    icon.paint(ImageDraw.Draw(image), *icon.arguments)
    return image.resize((max(round(height * icon.aspect), 1), height), Image.Resampling.LANCZOS)


def _battery(draw: ImageDraw.ImageDraw, level: float, in_bay: bool) -> None:
    edge = INK if level or in_bay else MUTED
    draw.rounded_rectangle((24, 0, 48, 16), 4, edge)
    draw.rounded_rectangle((2, 11, 70, 118), 12, "white", edge, 6)
    if level:
        draw.rectangle((13, 107 - 85 * level, 59, 107), palette.CHARGING if in_bay else palette.FULL)
    if in_bay:
        draw.polygon([(43, 30), (20, 70), (34, 70), (29, 100), (53, 58), (38, 58)], INK)


def _free_bay(draw: ImageDraw.ImageDraw) -> None:
    draw.rounded_rectangle((2, 11, 70, 118), 12, ROAD)
    for x in (23, 41):  # a socket
        draw.rounded_rectangle((x, 52, x + 8, 76), 3, "white")


def _car(draw: ImageDraw.ImageDraw, colour: str, mark: str) -> None:
    draw.polygon([(40, 58), (68, 14), (158, 14), (196, 58)], colour)
    draw.rounded_rectangle((2, 52, 238, 100), 18, colour)
    draw.polygon([(60, 52), (78, 25), (108, 25), (108, 52)], "white")
    draw.polygon([(118, 52), (118, 25), (150, 25), (174, 52)], "white")
    for x in (56, 184) if mark != "outline" else ():
        draw.ellipse((x - 22, 76, x + 22, 119), INK)
        draw.ellipse((x - 8, 90, x + 8, 106), "white")
    strokes = {
        "tick": [[(100, 76), (114, 90), (142, 62)]],
        "cross": [[(106, 62), (134, 92)], [(134, 62), (106, 92)]],
    }
    strokes["minus"] = [[(98, 77), (142, 77)]]
    for points in strokes.get(mark, []):
        draw.line(points, "white", 10)


def _sun(draw: ImageDraw.ImageDraw) -> None:
    draw.ellipse((32, 32, 88, 88), palette.CHARGING)
    for angle in (k * math.pi / 4 for k in range(8)):
        ends = [(60 + r * math.cos(angle), 60 + r * math.sin(angle)) for r in (39, 58)]
        draw.line(ends, palette.CHARGING, 9)


def _moon(draw: ImageDraw.ImageDraw) -> None:
    draw.ellipse((14, 14, 106, 106), MUTED)
    draw.ellipse((44, 0, 128, 84), (0, 0, 0, 0))


def _arrow(draw: ImageDraw.ImageDraw, colour: str, degrees: int) -> None:
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    points = [(-52, -14), (0, -14), (0, -42), (56, 0), (0, 42), (0, 14), (-52, 14)]
    draw.polygon([(60 + x * cos - y * sin, 60 + x * sin + y * cos) for x, y in points], colour)


def _solar_panel(draw: ImageDraw.ImageDraw, lit: bool) -> None:
    draw.rectangle((70, 80, 80, 119), MUTED)
    draw.polygon([(26, 6), (124, 6), (148, 88), (2, 88)], palette.PRICE if lit else None, MUTED, 5)
    for ends in ([(58, 6), (50, 88)], [(92, 6), (100, 88)], [(14, 46), (136, 46)]):
        draw.line(ends, "white" if lit else MUTED, 4)


def _turbine(draw: ImageDraw.ImageDraw) -> None:
    draw.polygon([(45, 44), (51, 44), (55, 119), (41, 119)], INK)
    for tip in ((48, 0), (92, 70), (4, 70)):
        draw.line([(48, 46), tip], palette.FULL, 11)
    draw.ellipse((39, 37, 57, 55), INK)


def _disc(draw: ImageDraw.ImageDraw, fill: str, edge: str, crossed: bool) -> None:
    draw.ellipse((2, 2, 118, 118), fill, edge, 16)
    for ends in [[(24, 24), (96, 96)], [(96, 24), (24, 96)]] if crossed else []:
        draw.line(ends, edge, 16)


def battery(level: float, in_bay: bool = False) -> Icon:
    """A battery that is charged to `level`, from 0 to 1. One in a bay has a lightning bolt."""
    return Icon(_battery, 0.6, (round(level, 2), in_bay))


def car(colour: str, mark: str = "") -> Icon:
    """A car that heads right, with a "tick", a "cross" or a "minus" on its door, or as a mere "outline"."""
    return Icon(_car, 2, (colour, mark))


def arrow(degrees: float = 0, colour: str = MUTED) -> Icon:
    """An arrow, turned clockwise from pointing right."""
    return Icon(_arrow, 1, (colour, round(degrees / 5) * 5))


def disc(fill: str, edge: str, crossed: bool = False) -> Icon:
    return Icon(_disc, 1, (fill, edge, crossed))


FULL, EMPTY, FREE_BAY = battery(1), battery(0), Icon(_free_bay, 0.6)
WAITING, SERVED, LOST = car(palette.WAITING), car(palette.PRICE, "tick"), car(MUTED, "cross")
SUN, MOON, TURBINE = Icon(_sun, 1), Icon(_moon, 1), Icon(_turbine, 0.8)
LIT_PANEL, DARK_PANEL = Icon(_solar_panel, 1.25, (True,)), Icon(_solar_panel, 1.25, (False,))
