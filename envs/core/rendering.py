"""Pictures of a state, as pixels or in a window."""

import warnings
from collections.abc import Mapping
from typing import Any, Protocol, TypeVar

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .model import Model

FRAMES_PER_SECOND = 4
_INCHES, _DPI = (8, 4.8), 100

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


class Viewer:
    """Draws a model's states on one Matplotlib figure."""

    def __init__(self, model: Model, on_screen: bool) -> None:
        self._model, self._on_screen = model, on_screen
        if on_screen:
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=_INCHES, dpi=_DPI)
            self._has_window = self._figure.canvas.required_interactive_framework is not None
            if self._has_window:
                self._figure.show()
            else:
                warnings.warn('no window can be opened here; use render_mode="rgb_array"', stacklevel=4)
        else:
            self._figure = Figure(figsize=_INCHES, dpi=_DPI)

    def show(self, state: np.ndarray) -> np.ndarray | None:
        """Draw a state. Return its (height, width, 3) pixels, or None if it is shown on screen."""
        self._figure.clear()
        self._model.draw(self._figure, state)
        if not self._on_screen:
            canvas = FigureCanvasAgg(self._figure)
            canvas.draw()
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        if self._has_window:
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(1 / FRAMES_PER_SECOND)
        return None

    def close(self) -> None:
        if self._on_screen:
            from matplotlib import pyplot

            pyplot.close(self._figure)
