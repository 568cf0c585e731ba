"""Measuring all the results of a task against one reference: the optimum, or the best known policy.

Each job is scored alone. So two results may have run different numbers of episodes, and if they come from
different releases, they may name different best known policies and bounds.
"""

import math
from typing import NamedTuple

from swapgym.envs.utils.toml_json import Document
from swapgym.evaluation.report import Interval, relative_gap


class Reference(NamedTuple):
    """What all the gaps of one task are measured against."""

    name: str  # "optimum", or the name of the best known policy
    returns: dict[str, float]  # the expected return of each reference that a result names
    bound: float | None  # the tightest upper bound on the optimum, where the optimum is unknown


class GapEstimate(NamedTuple):
    """One result's expected return, and its gap to the task's reference with a 95% interval."""

    expected_return: float
    gap: float
    interval: Interval | None


def _reference_return(report: Document) -> float:
    """The best estimate, from one report, of the expected return of that report's own reference.

    For a best known policy it is expected_return + (reference_return - mean_return), which rests on more
    episodes than `reference_return` alone.
    """
    if report["reference"] != "optimum" and "expected_return" in report:  # this rests on more episodes
        return float(report["expected_return"] + report["reference_return"] - report["mean_return"])
    return float(report["reference_return"])


def common_reference(reports: list[Document]) -> Reference:
    """The optimum if any report has it, and otherwise the named policy with the highest expected return.

    Each policy's return is taken from the report with the most episodes.
    """
    by_length = sorted(reports, key=lambda row: (row["episodes"] or math.inf, "expected_return" in row))
    returns = {report["reference"]: _reference_return(report) for report in by_length}
    if "optimum" in returns:
        return Reference("optimum", returns, None)
    bounds = [report["bound"] for report in reports if report["bound"] is not None]
    return Reference(max(returns, key=returns.__getitem__), returns, min(bounds, default=None))


def estimate_gap(report: Document, reference: Reference) -> GapEstimate:
    """A report's expected return and gap, with its own reference policy as a control variate.

        return = E[own reference] - (mean of own reference - mean of policy)
        gap    = (E[task's reference] - return) / |E[task's reference]|

    Both means are over the same episodes (common random numbers), so their difference has little noise.
    """
    own, gap, ends = report["reference_return"], report["gap"], report["gap_interval"]
    has_interval = not report["exact"] and None not in ends
    if report["reference"] == reference.name == "optimum":
        use_mean = report["exact"] or gap is None or abs(own) < 1e-9
        value = report["mean_return"] if use_mean else own - gap * abs(own)
        return GapEstimate(value, math.inf if gap is None else gap, tuple(ends) if has_interval else None)
    value = reference.returns[report["reference"]] - (own - report["mean_return"])
    best = reference.returns[reference.name]
    if report["reference"] == reference.name:
        losses = [end * abs(own) for end in ends] if has_interval else None
    else:  # it was never paired with this reference
        low, high = report["expected_return_interval" if "expected_return" in report else "return_interval"]
        losses = None if None in (low, high) else [best - value + s * (high - low) / 2 for s in (-1, 1)]
    interval = (relative_gap(losses[0], best), relative_gap(losses[1], best)) if losses else None
    return GapEstimate(value, relative_gap(best - value, best), interval)


def learning_curve(result: Document, reference: Reference) -> list[list[float]]:
    """A result's (steps, gap, mean return) during training, with each gap converted to the task's reference.

        new gap = (best - own + gap * |own|) / |best|

    `own` and `best` are the expected returns of the result's own reference and of the task's reference.
    """
    own, best = (reference.returns[name] for name in (result["report"]["reference"], reference.name))
    return [
        [steps, gap if gap is None or own == best else relative_gap(best - own + gap * abs(own), best), mean]
        for steps, gap, mean in result["curve"]
    ]
