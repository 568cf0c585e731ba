"""Showing a model's scenes, as pixels or in a window, and the parts that the scenes share."""

import warnings
from collections.abc import Mapping
from typing import Any, Protocol, TypeVar

import numpy as np

from ..utils import palette
from ..utils.drawing import icons
from ..utils.drawing.canvas import HEIGHT, MARGIN, WIDTH, Box, Canvas
from .model import LastStep, Model

FRAMES_PER_SECOND = 4
_DPI = 100

ConfigT = TypeVar("ConfigT", covariant=True)
ParamsT = TypeVar("ParamsT", covariant=True)


class Drawable(Protocol[ConfigT, ParamsT]):
    """A model as its `rendering` module sees it. The model imports that module, and not the reverse."""

    hours: int
    period: int
    mean_arrivals: np.ndarray

    @property
    def config(self) -> ConfigT: ...

    @property
    def step_params(self) -> ParamsT: ...

    def describe_one(self, state: np.ndarray) -> Mapping[str, Any]: ...


def draw_outlook(
    canvas: Canvas,
    step: int,
    prices: np.ndarray,
    demand: np.ndarray,
    steps_per_hour: int = 1,
    name: str = "Mean price",
) -> None:
    """Draw the next 24 hours' mean prices and demand along the bottom. Both arrays cover one period."""
    hourly = demand * steps_per_hour
    charts = [(name, prices, palette.LIGHT_PRICE), ("Drivers/h", hourly, palette.LIGHT_DEMAND)]
    for side, (title, values, colour) in enumerate(charts):
        box = Box(MARGIN + side * 316, HEIGHT - 70, MARGIN + side * 316 + 300, HEIGHT - 8)
        ahead = values[(step + np.arange(24 * steps_per_hour)) % len(values)]
        span = ahead.min(), ahead.max()
        low, high = (f"{end:,.0f}" if abs(end) >= 10 else f"{end:.2g}" for end in span)
        canvas.bars(box, f"{title}, next 24 h: min {low}, max {high}", ahead, span, colour)


def draw_road(canvas: Canvas, waiting: int | None, served: int | None, lost: int) -> None:
    """Draw the queue of cars, if drivers wait, and the cars that left in the last step, if that is known."""
    left = MARGIN if waiting is None else 316
    if waiting is not None:
        queue = Box(MARGIN, 236, 290, 320)
        canvas.panel(
            queue, f"Drivers waiting: {waiting:,}", [(icons.WAITING, waiting)], 4, icons.ROAD, 30, True
        )
        canvas.icon((303, 278), icons.arrow(), 20)
    title = (
        "Drivers leave here"
        if served is None
        else f"Just served: {served:,}" + (f", gave up: {lost:,}" if lost else "")
    )
    cars = [(icons.SERVED, served or 0), (icons.LOST, lost)]
    canvas.panel(Box(left, 236, WIDTH - MARGIN, 320), title, cars, 4, icons.ROAD, 30)


def pixels_of(model: Model, state: np.ndarray, last: LastStep | None = None) -> np.ndarray:
    """The (height, width, 3) picture of a state: its scene, unless the model has a `draw` of its own."""
    if type(model).draw is Model.draw:
        return np.array(model.scene(state, last).image)
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    model.draw(figure := Figure(figsize=(WIDTH / _DPI, HEIGHT / _DPI), dpi=_DPI), state)
    (canvas := FigureCanvasAgg(figure)).draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


class Window:
    """A window that shows frames. `is_open` is False with no display, and once the user closes it."""

    def __init__(self, width: int = WIDTH, height: int = HEIGHT) -> None:
        from matplotlib import pyplot

        self._figure = pyplot.figure(figsize=(width / _DPI, height / _DPI), dpi=_DPI)
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(np.zeros((height, width, 3), np.uint8))
        self.is_open = self._figure.canvas.required_interactive_framework is not None
        self._figure.canvas.mpl_connect("close_event", lambda _: setattr(self, "is_open", False))
        if self.is_open:
            self._figure.show()

    def show(self, pixels: np.ndarray, seconds: float = 1 / FRAMES_PER_SECOND) -> None:
        if self.is_open:
            self._image.set_data(pixels)
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        from matplotlib import pyplot

        pyplot.close(self._figure)


class Viewer:
    """Renders an env's states."""

    def __init__(self, model: Model, on_screen: bool) -> None:
        self._model, self._window = model, Window() if on_screen else None
        if self._window and not self._window.is_open:
            warnings.warn('no window can be opened here; use render_mode="rgb_array"', stacklevel=4)

    def show(self, state: np.ndarray, last: LastStep | None = None) -> np.ndarray | None:
        """Draw a state. Return its (height, width, 3) pixels, or None if it is shown on screen."""
        pixels = pixels_of(self._model, state, last)
        if not self._window:
            return pixels
        self._window.show(pixels)
        return None

    def close(self) -> None:
        if self._window:
            self._window.close()
