"""The plots of a suite's report: learning curves, performance profiles and scores by task."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, PercentFormatter

from swapgym.envs.utils import palette
from swapgym.envs.utils.charts import gap_axis

from .aggregate import Aggregate, comparable_rows, performance_profile, with_margin
from .curves import median_curve, pooled, scores_at
from .job_spec import CHECKPOINT_PERCENTS
from .leaderboard import STORED_SUFFIX, Leaderboard, LeaderboardRow, usual_budget

_PAST_ONE = 1.002  # the score axis is the logarithm of the distance from this
_TICKS = (-1000, -100, -10, -1, 0, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 1)
# The leaderboard's agents have the same colour in every report. Others take the spare ones by their names.
_COLOURS = {
    "PPO": palette.PRICE,
    "MaskablePPO": "#56B4E9",
    "RecurrentPPO": "#332288",
    "A2C": palette.FULL,
    "DQN": palette.WAITING,
    "SAC": palette.CHARGING,
    "group PPO": palette.OTHER,
    "rollout": "#882255",
    "best heuristic": "#999999",
    "best ADP": "#999933",
}
_SPARE_COLOURS = ("#000000", "#E7298A", "#44AA99", "#8C510A", "#7570B3", "#66A61E")
_MARKERS = "osD^vPX<>*"
_PANELS_IN_A_ROW = 4


class Style(NamedTuple):
    """How an agent looks in every plot of a report. Lines are dashed unless its access is model-free."""

    colour: str
    marker: str
    line: str


Styles = Mapping[str, Style]


def _styles(agents: Iterable[tuple[str, str]]) -> dict[str, Style]:
    """A style for each (name, access)."""
    agents = sorted(agents, key=lambda agent: (not agent[0].endswith(STORED_SUFFIX), agent[0]))
    names = dict.fromkeys(name for name, _ in agents)
    free, colours = dict(_COLOURS), {}
    for name in names:
        colours[name] = free.pop(name.removesuffix(STORED_SUFFIX), "")
    spare = cycle([*_SPARE_COLOURS, *free.values()])
    dashed = {name for name, access in agents if access != "model-free"}
    return {
        name: Style(colours[name] or next(spare), marker, "--" if name in dashed else "-")
        for name, marker in zip(names, cycle(_MARKERS))
    }


def styles_for(board: Leaderboard) -> Styles:
    """The style of each learner, and of the best heuristic and the best ADP."""
    named = [pair for rows in board.values() for pair in comparable_rows(rows).items()]
    named += [(row.agent, row) for rows in board.values() for row in rows if row.curves]
    return _styles((name, row.access) for name, row in named)


def _legend(
    figure: Figure, names: Iterable[str], styles: Styles, markers: bool = False, below: bool = False
) -> None:
    names = list(dict.fromkeys(names))
    handles = [
        Line2D([], [], color=colour, ls="" if markers else line, marker=marker if markers else "")
        for colour, marker, line in map(styles.__getitem__, names)
    ]
    labels = [name[:30] for name in names]
    if not markers and len({styles[name].line for name in names}) > 1:
        handles, labels = [*handles, Line2D([], [], ls="")], [*labels, "dashed: not model-free"]
    if below:
        figure.legend(handles, labels, loc="outside lower center", ncols=5)
    else:
        figure.legend(handles, labels, loc="outside right upper")


def _band(axes: Axes, style: Style, x: np.ndarray, y: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Draw a line with its band. The axes' limits follow the lines alone."""
    limits = axes.dataLim.frozen()
    axes.fill_between(x, low, high, color=style.colour, alpha=0.13, lw=0)
    axes.dataLim.set(limits)
    axes.plot(x, y, style.line if len(x) > 1 else "o", color=style.colour, lw=1.3, ms=4)


def _log_axis(axes: Axes, label: str) -> None:
    def short(value: float, _: object) -> str:
        size, unit = next(
            pair for pair in ((1e9, "B"), (1e6, "M"), (1e3, "k"), (1, "")) if max(value, 1) >= pair[0]
        )
        return f"{value / size:g}{unit}"

    axes.set(xscale="log", xlabel=label)
    axes.xaxis.set_major_formatter(FuncFormatter(short))
    narrow = axes.dataLim.x1 < 10 * axes.dataLim.x0  # so it may hold no power of ten
    axes.xaxis.set_minor_formatter(
        FuncFormatter(lambda x, _: short(x, _) if narrow and f"{x:e}"[0] in "235" else "")
    )


def _gap_panel(axes: Axes, rows: list[LeaderboardRow], styles: Styles, by_time: bool) -> None:
    """Draw each learner's median gap with the range of its seeds, against steps or processor time."""
    for row in rows:
        curves = [np.array(curve, float)[:, :2] * [1, 100] for curve in row.curves]
        if by_time:
            curves = [
                np.column_stack([t, curve[:, 1]]) for t, curve in zip(row.curve_seconds, curves, strict=False)
            ]
        if curves := [curve[curve[:, 0] > 0] for curve in curves if curve[-1, 0] > 0]:
            _band(axes, styles[row.agent], *median_curve(curves))
    if not axes.lines:
        return axes.set_axis_off()
    labelled = any(row.curves and row.steps is None for row in rows)
    steps = "steps (for rollout, labelled states)" if labelled else "env steps"
    _log_axis(axes, "processor seconds" if by_time else steps)
    gap_axis(axes, rows[0].reference)
    axes.set_axisbelow(True)
    axes.set_ylim(top=1.5 * max(axes.dataLim.ymax, 0.5))


def draw_gaps(figure: Figure, rows: list[LeaderboardRow], styles: Styles | None = None) -> None:
    """Draw a task's learning curves: the gap against steps, and beside it against processor time."""
    styles, timed = styles or styles_for({"": rows}), any(row.curve_seconds for row in rows)
    for by_time, axes in enumerate(figure.subplots(1, 1 + timed, squeeze=False)[0]):
        _gap_panel(axes, rows, styles, bool(by_time))
    _legend(figure, (row.agent for row in rows if row.curves), styles)


def panel_grid(board: Leaderboard) -> tuple[int, int]:
    """The rows and columns of `draw_gaps_by_task`."""
    count = sum(any(row.curves for row in rows) for rows in board.values())
    return -(-count // _PANELS_IN_A_ROW), min(count, _PANELS_IN_A_ROW)


def draw_gaps_by_task(figure: Figure, board: Leaderboard, by_time: bool) -> None:
    """Draw the learning curves of all tasks, in a panel each. Against steps, only for the usual budget."""
    styles, budget = styles_for(board), usual_budget(row for rows in board.values() for row in rows)
    shown = {
        task: [row for row in rows if row.curves and (by_time or row.budget == budget)]
        for task, rows in board.items()
    }
    tasks = {task: rows for task, rows in shown.items() if rows}
    for number, (task, rows) in enumerate(tasks.items(), 1):
        _gap_panel(axes := figure.add_subplot(*panel_grid(board), number), rows, styles, by_time)
        axes.yaxis.set_major_locator(FixedLocator([-10, 0, 1, 10, 100, 1000, 10_000]))
        reference = "" if rows[0].reference == "optimum" else f" to {rows[0].reference}"
        axes.set(title=task[:32], ylabel=f"gap{reference}, percent")
    _legend(figure, (row.agent for rows in tasks.values() for row in rows if row.curves), styles, below=True)


def draw_curves(figure: Figure, rows: list[Aggregate], styles: Styles) -> None:
    """Draw the IQM score against steps, with its 95% band, of each learner that has the usual budget."""
    axes, names, budget = figure.subplots(), [], usual_budget(rows) or 0

    def floored(row: LeaderboardRow, steps: int) -> np.ndarray | None:
        scores = scores_at(row, steps)
        return None if scores is None else np.maximum(scores, -1)

    for row in (row for row in rows if row.budget == budget and all(each.score_curves for each in row.rows)):
        used = max(each.steps or 0 for each in row.rows)
        places = sorted({min(budget * percent // 100, used) for percent in (*CHECKPOINT_PERCENTS, 100)})
        points = [(x, *point) for x in places if x and (point := pooled(row, partial(floored, steps=x)))]
        if points:
            x, y, margin = np.nan_to_num(np.array(points, float)).T
            _band(axes, styles[row.agent], x, y, y - margin, y + margin)
            names.append(row.agent)
    _log_axis(axes, "env steps")
    axes.set(ylim=(-1.03, 1.03), ylabel="IQM score, with runs floored at -1")
    axes.grid(color="0.9")
    axes.set_axisbelow(True)
    _legend(figure, names, styles)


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


def draw_profile(figure: Figure, rows: list[Aggregate], styles: Styles | None = None) -> None:
    """Draw each agent's performance profile, with a pointwise 95% band."""
    axes, styles = figure.subplots(), styles or _styles((row.agent, row.access) for row in rows)
    thresholds = _score_axis(axes, rows)
    for row in rows:
        profile = partial(performance_profile, thresholds=thresholds)
        shares, margin = with_margin(profile, [*row.scores.values()], row.same_runs)
        margin = 0 * shares if margin is None else margin
        _band(axes, styles[row.agent], thresholds, shares, shares - margin, shares + margin)
    axes.set(ylabel="runs above the score", ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure, (row.agent for row in rows), styles)


def draw_strengths(figure: Figure, rows: list[Aggregate], styles: Styles | None = None) -> None:
    """Draw each agent's mean score on each task, with a line from its worst seed to its best."""
    axes, tasks = figure.subplots(), list(rows[0].scores)
    styles = styles or _styles((row.agent, row.access) for row in rows)
    _score_axis(axes, rows)
    for i, row in enumerate(rows):
        places = np.arange(len(tasks)) + 0.8 * ((i + 0.5) / len(rows) - 0.5)
        low, mean, high = np.array([(runs.min(), runs.mean(), runs.max()) for runs in row.scores.values()]).T
        colour, marker, _ = styles[row.agent]
        axes.hlines(places, low, high, color=colour, lw=1.2)
        axes.plot(mean, places, marker, color=colour, ms=4.5)
    for place in range(0, len(tasks), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="0.96", zorder=0)
    axes.set_yticks(range(len(tasks)), [task[:40] for task in tasks])
    axes.set_ylim(len(tasks) - 0.5, -0.5)
    _legend(figure, (row.agent for row in rows), styles, markers=True)
