"""Drawing the picture that goes with each handout."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from swapgym.envs.core.model import Model
from swapgym.envs.utils.charts import saved_figure
from swapgym.envs.utils.palette import CHARGING, EMPTY, FULL, OTHER, PRICE, WAITING

Point = tuple[float, float]


class _Diagram:
    """A diagram of boxes and arrows, in coordinates from 0 to 1."""

    def __init__(self, axes: Axes) -> None:
        axes.set_axis_off()
        self._axes = axes

    def box(self, at: Point, text: str, colour: str = EMPTY) -> None:
        style = {"boxstyle": "round,pad=0.6", "facecolor": to_rgba(colour, 0.25), "edgecolor": colour}
        self._axes.text(*at, text, ha="center", va="center", size=11, bbox=style)

    def arrow(self, start: Point, end: Point, label: str = "", colour: str = "0.25") -> None:
        self._axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour, "lw": 1.4})
        middle = ((start[0] + end[0]) / 2, (start[1] + end[1]) / 2)
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 2}
        self._axes.text(*middle, label, ha="center", va="center", size=10, color=colour, bbox=backing)


def _station(figure: Figure, model: Model) -> None:
    panels = figure.subplot_mosaic([["flow", "price"], ["flow", "demand"]], width_ratios=[1.2, 1])
    diagram = _Diagram(panels["flow"])
    diagram.box((0.16, 0.84), "empty\nbatteries")
    diagram.box((0.82, 0.84), "charging\nin bays", CHARGING)
    diagram.box((0.82, 0.18), "full\nbatteries", FULL)
    diagram.box((0.16, 0.18), "drivers\n(they may wait)", WAITING)
    diagram.arrow((0.27, 0.84), (0.71, 0.84), "your choice", PRICE)
    diagram.arrow((0.82, 0.74), (0.82, 0.28), "hours pass")
    diagram.arrow((0.71, 0.18), (0.32, 0.18), "take one")
    diagram.arrow((0.16, 0.28), (0.16, 0.74), "leave one")
    hours = np.arange(min(model.hours, 24))
    prices = model.level_prices()[hours % model.period]
    panels["price"].fill_between(hours, prices.min(axis=1), prices.max(axis=1), color=PRICE, alpha=0.15, lw=0)
    panels["price"].plot(hours, prices.mean(axis=1), color=PRICE)
    panels["price"].set(ylabel="price per MWh", title="The mean price, and its lowest and highest level")
    panels["demand"].bar(hours, model.mean_arrivals[hours % model.period, 0], color=WAITING)
    panels["demand"].set(xlabel="hour", ylabel="drivers expected")
    panels["demand"].sharex(panels["price"])


def _backup(figure: Figure, model: Model) -> None:
    diagram = _Diagram(figure.subplots())
    diagram.box((0.08, 0.5), "battery empty\nvalue −8")
    idle = [("no driver: reward 0", False), ("a driver: reward −10", False)]
    charging = [("no driver: reward −3", True), ("a driver: reward −7", False)]
    branches = [
        (0.76, "start 0", "Q-value −10", EMPTY, idle),
        (0.24, "start 1", "Q-value −8", PRICE, charging),
    ]
    for height, action, q_value, colour, outcomes in branches:
        diagram.arrow((0.155, 0.5 + (height - 0.5) / 5), (0.32, height), action)
        diagram.box((0.39, height), q_value, colour)
        for side, (label, full) in zip((1, -1), outcomes, strict=True):
            diagram.arrow((0.46, height + 0.02 * side), (0.79, height + 0.14 * side), label)
            next_state = ("full: value −1", FULL) if full else ("empty: value −5", EMPTY)
            diagram.box((0.88, height + 0.14 * side), *next_state)


def _targets(figure: Figure, model: Model) -> None:
    diagram = _Diagram(figure.subplots())
    diagram.box((0.07, 0.5), "state s,\naction a\nguess −10")
    diagram.arrow((0.13, 0.5), (0.29, 0.5), "reward −6")
    diagram.box((0.34, 0.5), "next\nstate s'")
    rows = [
        (0.84, "guess −9\nis taken", OTHER, "SARSA's target\n−6 − 9 = −15"),
        (0.5, "guess −5\nis the best", PRICE, "Q-learning's target\n−6 − 5 = −11"),
        (0.16, "guess −7", EMPTY, ""),
    ]
    for action, (height, guess, colour, target) in enumerate(rows):
        diagram.arrow((0.39, 0.5 + (height - 0.5) / 5), (0.57, height), f"action {action}")
        diagram.box((0.64, height), guess, colour)
        if target:
            diagram.arrow((0.71, height), (0.79, height), colour=colour)
            diagram.box((0.89, height), target, colour)


def _projection(figure: Figure, model: Model) -> None:
    before = np.array([[12, 15, 17, 19], [16, 18, 20, 22], [19, 21, 23, 27], [22, 26, 28, 31]])
    visited_row, visited_full = 1, 2
    after = before.copy()
    after[1:, 2:] = after[1:, 2:].clip(min=25)
    titles = ("Before the visit", "After it, with the projection")
    for axes, values, title in zip(figure.subplots(1, 2), (before, after), titles, strict=True):
        for (row, full), value in np.ndenumerate(values):
            colour = to_rgba(CHARGING if value != before[row, full] else EMPTY, 0.35)
            axes.add_patch(
                Rectangle((full - 0.5, row - 0.5), 1, 1, facecolor=colour, edgecolor="white", lw=2)
            )
            axes.text(full, row, str(value), ha="center", va="center", size=12)
        axes.add_patch(Rectangle((visited_full - 0.5, visited_row - 0.5), 1, 1, fill=False, ec=PRICE, lw=2.5))
        axes.set(xlim=(-0.5, 3.5), ylim=(-0.5, 3.5), title=title, xlabel="full batteries", ylabel="capacity")
        axes.set_xticks(range(4))
        axes.set_yticks(range(4), ["0.91", "0.92", "0.93", "0.94"])


def _agent_and_network(figure: Figure, model: Model) -> None:
    loop, pair = map(_Diagram, figure.subplots(1, 2))
    loop.box((0.48, 0.86), "agent: a neural network\nwith an actor and a critic", PRICE)
    loop.box((0.48, 0.14), "env: the station, with\nits drivers and prices", CHARGING)
    loop.arrow((0.68, 0.76), (0.68, 0.24), "action")
    loop.arrow((0.28, 0.24), (0.28, 0.76), "observation\nand reward")
    pair.box((0.5, 0.86), "station 0, the depot\nthree bays, cheap power", FULL)
    pair.box((0.5, 0.14), "station 1, downtown\none bay, more drivers", WAITING)
    pair.arrow((0.68, 0.76), (0.68, 0.24), "full\nbatteries")
    pair.arrow((0.32, 0.24), (0.32, 0.76), "empty\nbatteries")


def _traces(figure: Figure, model: Model) -> None:
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (lam, name) in zip(
        panels, [(0, "TD(0)"), (0.7, "TD(λ)"), (1, "like Monte Carlo")], strict=True
    ):
        axes.bar(range(6), float(lam) ** np.arange(5, -1, -1), color=[CHARGING] * 5 + [PRICE])
        axes.set(title=f"λ = {lam}: {name}", xlabel="hour in which the state was visited")
    panels[0].set(ylabel="trace: its share of hour 5's TD error")


def _policy_step(figure: Figure, model: Model) -> None:
    before, actions = np.array([0.5, 0.25, 0.25]), np.arange(3)
    after = before * np.exp(0.4 * (np.eye(3)[1] - before))
    grad, probs = figure.subplots(1, 2)
    grad.bar(actions, np.eye(3)[1] - before, color=[EMPTY, PRICE, EMPTY])
    grad.axhline(0, color="0.25", lw=1)
    grad.set(title="Gradient of log π(action 1)", xlabel="logit of action", xticks=actions)
    probs.bar(actions - 0.2, before, 0.4, color=EMPTY, label="before")
    probs.bar(actions + 0.2, after / after.sum(), 0.4, color=PRICE, label="after the update")
    probs.set(title="Action 1 beat the baseline", xlabel="action", ylabel="probability", xticks=actions)
    probs.legend()


def _weights(figure: Figure, model: Model) -> None:
    diagram = _Diagram(figure.subplots())
    rows = [
        (0.84, EMPTY, "behaviour\npolicy b", "probability 0.5", "probability 0.4"),
        (0.5, CHARGING, "target\npolicy π", "probability 0.75", "probability 0.8"),
        (0.16, PRICE, "importance\nweight", "0.75 / 0.5 = 1.5", "1.5 × 0.8 / 0.4 = 3"),
    ]
    for height, colour, *texts in rows:
        diagram.box((0.1, height), texts[0], "white")
        for hour in (0, 1):
            diagram.box((0.38 + 0.4 * hour, height), f"hour {hour}\n{texts[1 + hour]}", colour)
    diagram.arrow((0.49, 0.16), (0.66, 0.16), "times")


_PICTURES: dict[str, Callable[[Figure, Model], None]] = {
    "explore": _station,
    "planning": _backup,
    "q-learning": _targets,
    "monotone-adp": _projection,
    "deep-rl": _agent_and_network,
    "prediction": _traces,
    "policy-gradients": _policy_step,
    "off-policy-evaluation": _weights,
}


def draw_picture(assignment: str, model: Model, path: Path) -> None:
    with saved_figure(path, 9, 3.6) as figure:
        _PICTURES[assignment](figure, model)


def picture_png(assignment: str, model: Model) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        draw_picture(assignment, model, path := Path(folder, "picture.png"))
        return path.read_bytes()
