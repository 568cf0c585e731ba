"""One reference for all the results of a task.

Each job is scored alone. So two results may have run different numbers of episodes, and if they come from
different releases, they may name different best known policies and bounds.
"""

import math
from typing import NamedTuple

from ...envs.utils.documents import Document
from ...evaluation.report import Interval, relative


class Yardstick(NamedTuple):
    reference: str
    levels: dict[str, float]  # the expected return of each reference that a result names
    bound: float | None


class Score(NamedTuple):
    expected_return: float
    gap: float
    interval: Interval | None


def _level(report: Document) -> float:
    if report["reference"] != "optimum" and "expected_return" in report:  # this rests on more episodes
        return float(report["expected_return"] + report["reference_return"] - report["mean_return"])
    return float(report["reference_return"])


def yardstick_of(reports: list[Document]) -> Yardstick:
    by_length = sorted(reports, key=lambda row: (row["episodes"] or math.inf, "expected_return" in row))
    levels = {report["reference"]: _level(report) for report in by_length}
    if "optimum" in levels:
        return Yardstick("optimum", levels, None)
    bounds = [report["bound"] for report in reports if report["bound"] is not None]
    return Yardstick(max(levels, key=levels.__getitem__), levels, min(bounds, default=None))


def score_of(report: Document, yardstick: Yardstick) -> Score:
    """All jobs begin with the same episodes, so a result's loss to its own reference carries little luck."""
    own, gap, ends = report["reference_return"], report["gap"], report["gap_interval"]
    known = not report["exact"] and None not in ends
    if report["reference"] == yardstick.reference == "optimum":
        plain = report["exact"] or gap is None or abs(own) < 1e-9
        value = report["mean_return"] if plain else own - gap * abs(own)
        return Score(value, math.inf if gap is None else gap, (ends[0], ends[1]) if known else None)
    value = yardstick.levels[report["reference"]] - (own - report["mean_return"])
    best = yardstick.levels[yardstick.reference]
    if report["reference"] == yardstick.reference:
        losses = [end * abs(own) for end in ends] if known else None
    else:  # it was never paired with this reference
        ends = report["expected_return_interval" if "expected_return" in report else "return_interval"]
        losses = None if None in ends else [best - value + way * (ends[1] - ends[0]) / 2 for way in (-1, 1)]
    interval = (relative(losses[0], best), relative(losses[1], best)) if losses else None
    return Score(value, relative(best - value, best), interval)


def curve_of(result: Document, yardstick: Yardstick) -> list[list[float]]:
    """Its (steps, gap, mean return) during training, with the gaps to the task's reference."""
    own, best = (yardstick.levels[name] for name in (result["report"]["reference"], yardstick.reference))
    return [
        [steps, gap if gap is None or own == best else relative(best - own + gap * abs(own), best), mean]
        for steps, gap, mean in result["curve"]
    ]
