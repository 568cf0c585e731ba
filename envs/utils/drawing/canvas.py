"""`Canvas`: one frame, and the text, icons and charts that scenes are made of."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .icons import INK, MOON, MUTED, PANEL, SUN, Icon, sprite

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH, HEIGHT, MARGIN = 640, 400, 12
_SMALLEST_ICON = 13  # pixels high. If more are needed than fit, each icon stands for several

Point = Sequence[float] | np.ndarray
Items = Sequence[tuple[Icon, int]]  # how many of each


class Box(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


@cache
def _font(size: int, bold: bool) -> ImageFont.FreeTypeFont:
    from matplotlib.font_manager import FontProperties, findfont  # DejaVu comes with Matplotlib

    path = findfont(FontProperties(family="DejaVu Sans", weight="bold" if bold else "normal"))
    return ImageFont.truetype(str(path), size, layout_engine=ImageFont.Layout.BASIC)


@lru_cache(maxsize=2048)
def _text_mask(text: str, size: int, bold: bool, width: float) -> Image.Image:
    """The pixels of one line of text, cut short with an ellipsis if it is wider than `width`."""
    font, text = _font(size, bold), " ".join(text[:200].split())
    while len(text) > 1 and font.getlength(text) > width:
        text = f"{text[:-2]}…"
    mask = Image.new("L", (math.ceil(font.getlength(text)) + 1, size * 4 // 3))
    ImageDraw.Draw(mask).text((0, 0), text, 255, font)
    return mask


def _packing(count: int, aspect: float, box: Box, largest: int) -> tuple[int, int]:
    """The height of the largest icons of which `count` fit in the box, or 0, and how many are in a row."""
    for height in range(largest, _SMALLEST_ICON - 1, -1):
        columns = (box.right - box.left + 3) // (round(height * aspect) + 3)
        if columns * ((box.bottom - box.top + 3) // (height + 3)) >= count:
            return height, max(columns, 1)
    return 0, 1


class Canvas:
    """An RGB image to draw on. Coordinates are pixels from the top left."""

    def __init__(self, width: int = WIDTH, height: int = HEIGHT) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self.draw = ImageDraw.Draw(self.image)

    def text(
        self,
        at: Point,
        text: str,
        size: int = 15,
        colour: str = INK,
        align: float = 0,
        bold: bool = False,
        width: float = WIDTH,
    ) -> int:
        """Write a line whose top is at `at`, and return its width. `align` is 0 for left and 1 for right."""
        mask = _text_mask(text, size, bold, width)
        self.image.paste(colour, (round(at[0] - align * mask.width), round(at[1])), mask)
        return mask.width

    def icon(self, centre: Point, icon: Icon, height: int) -> None:
        image = sprite(icon, height)
        self.image.paste(image, (round(centre[0] - image.width / 2), round(centre[1] - height / 2)), image)

    def lines(self, segments: Iterable[tuple[Point, Point]], colour: str, width: float) -> None:
        """Draw smooth lines, by way of a mask of twice the size."""
        mask = Image.new("L", (2 * self.image.width, 2 * self.image.height))
        draw = ImageDraw.Draw(mask)
        for start, end in segments:
            draw.line([2 * float(x) for x in (*start, *end)], 255, round(2 * width))
        self.image.paste(colour, (0, 0), mask.reduce(2))

    def draw_on(self, figure: "Figure") -> None:
        """Show the canvas on an empty Matplotlib figure."""
        axes = figure.add_axes((0, 0, 1, 1))
        axes.imshow(np.asarray(self.image))
        axes.set_axis_off()

    def with_caption(self, text: str) -> "Canvas":
        """A taller canvas, with this one above a line of text."""
        taller = Canvas(self.image.width, self.image.height + 32)
        taller.image.paste(self.image)
        taller.text((MARGIN, self.image.height + 4), text, width=WIDTH - 2 * MARGIN)
        return taller

    def paragraphs(self, text: str) -> "Canvas":
        """Fill the canvas with wrapped text, for a model that has no scene of its own."""
        lines = [line for paragraph in text.splitlines() for line in textwrap.wrap(paragraph, 62)]
        for row, line in enumerate(lines[:16]):
            self.text((MARGIN, MARGIN + 24 * row), line, 17)
        return self

    def header(self, time: str, hour: int | None, right: str) -> None:
        """The top line: a sun or a moon for the hour, the time, and on the right the price or the like."""
        if hour is not None:
            self.icon((MARGIN + 13, 22), SUN if 6 <= hour % 24 < 19 else MOON, 26)
        used = self.text((MARGIN + 34 * (hour is not None), 9), time, 21, bold=True, width=300)
        self.text((WIDTH - MARGIN, 11), right, 18, align=1, width=WIDTH - used - 70)

    def icons(
        self, box: Box, items: Items, room: int = 0, largest: int = 46, from_right: bool = False
    ) -> int:
        """Fill the box with icons, row by row. Return how many things each icon stands for.

        The icons' size is that at which `room` of them fit, so that it does not change from frame to frame.
        """
        aspect, room = items[0][0].aspect, max(room, sum(count for _, count in items), 1)
        scales = (digit * 10**power for power in range(20) for digit in (1, 2, 5))
        each = next(
            n
            for n in scales
            if _packing(-(-room // n) + (len(items) - 1) * (n > 1), aspect, box, _SMALLEST_ICON)[0]
        )
        height, columns = _packing(-(-room // each) + (len(items) - 1) * (each > 1), aspect, box, largest)
        width, shown = (
            round(height * aspect),
            [icon for icon, count in items for _ in range(-(-count // each))],
        )
        for number, icon in enumerate(shown):
            row, column = divmod(number, columns)
            x = column * (width + 3) + width / 2
            self.icon(
                (box.right - x if from_right else box.left + x, box.top + row * (height + 3) + height / 2),
                icon,
                height,
            )
        return each

    def panel(
        self,
        box: Box,
        title: str,
        items: Items = (),
        room: int = 0,
        colour: str = PANEL,
        largest: int = 46,
        from_right: bool = False,
    ) -> None:
        """A titled panel, with `icons` in it."""
        self.draw.rounded_rectangle(box, 8, colour)
        inner = Box(box.left + 10, box.top + 31, box.right - 10, box.bottom - 8)
        each = self.icons(inner, items, room, largest, from_right) if items else 1
        note = self.text((inner.right, box.top + 9), f"icon = {each:,}", 11, MUTED, 1) if each > 1 else 0
        self.text((inner.left, box.top + 6), title, bold=True, width=inner.right - inner.left - note)

    def bars(self, box: Box, title: str, values: np.ndarray, span: Point, colour: str, now: int = 0) -> None:
        """A bar chart with no axes, scaled to the (lowest, highest) `span`. The bar `now` is darker."""
        self.text((box.left, box.top), title, 13, MUTED, width=box.right - box.left)
        low, high, top = min(span[0], 0), max(span[1], 0), box.top + 20
        ys = box.bottom - (np.append(values, 0) - low) / (high - low or 1) * (box.bottom - top)
        *heights, zero = np.rint(ys).tolist()
        edges = np.rint(np.linspace(box.left, box.right, len(values) + 1)).tolist()
        for i, y in enumerate(heights):
            right = max(edges[i + 1] - 2, edges[i])
            self.draw.rectangle((edges[i], min(y, zero), right, max(y, zero)), INK if i == now else colour)
