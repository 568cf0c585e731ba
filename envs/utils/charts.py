"""The style, the axes and the saving that all charts share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from ..errors import unknown
from .clock import DAYS
from .files import StrPath, atomic_write


def picture_format(path: StrPath) -> str:
    """The image format that a path's suffix names, or "png" if it has none."""
    suffix = Path(path).suffix.lower().lstrip(".") or "png"
    known = ("png", "svg", "pdf", "jpg", "jpeg", "webp")
    if suffix not in known or suffix not in FigureCanvasBase.get_supported_filetypes():
        raise unknown("picture format", suffix, known)
    return suffix


@contextmanager
def saved_figure(path: StrPath, width: float = 10, height: float = 6.5) -> Iterator[Figure]:
    """An empty figure, written to `path` once it is drawn. Users' text in it is never read as mathematics."""
    with rc_context(
        {
            "axes.spines.top": False,
            "axes.spines.right": False,
            "font.size": 9,
            "legend.frameon": False,
            "pdf.fonttype": 42,  # publishers refuse the default, Type 3
            "text.parse_math": False,
        }
    ):
        figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
        yield figure
        with atomic_write(path) as file:
            figure.savefig(file, format=picture_format(path))


def label_hours(axes: Axes, hours: int, first_day: int = 0) -> None:
    """Mark the x axis with the days of a week, or with hours if it spans a day or two or several weeks."""
    axes.set_xlim(0, hours)
    if 48 < hours <= 200:
        starts = range(0, hours, 24)
        axes.set_xticks(starts, [DAYS[(first_day + start // 24) % 7] for start in starts], ha="left")
    else:
        axes.set_xlabel("hour")


def gap_axis(axes: Axes, reference: str) -> None:
    """Give the y axis a symlog scale for gaps in percent, which can be 0 or less. Call it after plotting."""
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.yaxis.set_major_locator(FixedLocator([-10, -1, 0, 0.5, 1, 2, 5, 10, 20, 50, 100, 1000, 10_000]))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(bottom=min(axes.dataLim.ymin, 0))
    axes.set_ylabel(f"gap to {'the optimum' if reference == 'optimum' else reference}, percent")
    axes.grid(axis="y", color="0.9")
