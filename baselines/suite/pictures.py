"""The plots of a suite's report: learning curves, performance profiles and scores by task."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, PercentFormatter

from swapgym.envs.utils import palette
from swapgym.envs.utils.charts import gap_axis

from .aggregate import Aggregate, performance_profile
from .leaderboard import LeaderboardRow

_PAST_ONE = 1.002  # the score axis is the logarithm of the distance from this
_TICKS = (-1000, -100, -10, -1, 0, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 1)
_COLOURS = (palette.PRICE, palette.WAITING, palette.FULL, palette.OTHER, palette.CHARGING, "0.3")
_MARKERS = "osD^vP"


def draw_gaps(figure: Figure, rows: list[LeaderboardRow]) -> None:
    """Draw the learning curves: the gap against training steps, with a line for each training seed."""
    axes, lines = figure.subplots(), {}
    for i, row in enumerate(row for row in rows if row.curves):
        for curve in row.curves:
            steps, gaps, _ = np.array(curve, float).T
            lines[row.agent[:30]] = axes.plot(steps, 100 * gaps, ".-", color=f"C{i}", lw=1, ms=3)[0]
    axes.set(xscale="log", xlabel="steps (for rollout, labelled states)")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter("")
    gap_axis(axes, rows[0].reference)
    figure.legend(lines.values(), lines.keys(), loc="outside right upper")


def _stretched(scores: np.ndarray) -> np.ndarray:
    """The position of each score on the axis: -log(_PAST_ONE - score)."""
    return -np.log(_PAST_ONE - np.minimum(scores, 1.001))


def _unstretched(places: np.ndarray) -> np.ndarray:
    return _PAST_ONE - np.exp(-places)


def _score_axis(axes: Axes, rows: list[Aggregate]) -> np.ndarray:
    """Good agents crowd near 1, so that end is stretched. Return scores that lie evenly along the axis."""
    lowest = min(0.0, *(runs.min() for row in rows for runs in row.scores.values()))
    left, right = _stretched(np.array([lowest, 1.0]))
    scores = _unstretched(np.linspace(left - 0.2, right + 0.1, 400))
    axes.set_xscale("function", functions=(_stretched, _unstretched))
    axes.set(xlim=scores[[0, -1]], xlabel="score: 0 is the naive rule, and 1 the optimum")
    axes.xaxis.set_major_locator(FixedLocator(_TICKS))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(axis="x", color="0.9")
    axes.set_axisbelow(True)
    return scores


def draw_profile(figure: Figure, rows: list[Aggregate]) -> None:
    """Draw each agent's performance profile. The bands are 95% intervals of the stratified bootstrap."""
    axes, lines = figure.subplots(), []
    thresholds = _score_axis(axes, rows)
    for i, row in enumerate(rows):
        colour = _COLOURS[i % len(_COLOURS)]
        band = np.quantile(performance_profile(row.resamples, thresholds), (0.025, 0.975), axis=0)
        axes.fill_between(thresholds, *band, color=colour, alpha=0.2, lw=0)
        lines += axes.plot(thresholds, performance_profile(row.scores.values(), thresholds), color=colour)
    axes.set_ylabel("runs that reach the score")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(lines, [row.agent[:30] for row in rows], loc="outside right upper")


def draw_strengths(figure: Figure, rows: list[Aggregate]) -> None:
    """Draw each agent's mean score on each task, with a line from its worst seed to its best."""
    axes, tasks, marks = figure.subplots(), list(rows[0].scores), []
    _score_axis(axes, rows)
    for i, row in enumerate(rows):
        places = np.arange(len(tasks)) + 0.6 * ((i + 0.5) / len(rows) - 0.5)
        low, mean, high = np.array([(runs.min(), runs.mean(), runs.max()) for runs in row.scores.values()]).T
        colour = _COLOURS[i % len(_COLOURS)]
        axes.hlines(places, low, high, color=colour, lw=1.2)
        marks += axes.plot(mean, places, _MARKERS[i % len(_MARKERS)], color=colour, ms=5)
    for place in range(0, len(tasks), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="0.96", zorder=0)
    axes.set_yticks(range(len(tasks)), [task[:40] for task in tasks])
    axes.set_ylim(len(tasks) - 0.5, -0.5)
    figure.legend(marks, [row.agent[:30] for row in rows], loc="outside right upper")
