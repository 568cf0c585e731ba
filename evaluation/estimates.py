"""A policy's expected return with little noise, and the range in which its true gap lies.

A plain mean of returns carries the luck of its episodes. The policy's *loss* against a reference on the same
episodes does not. So its expected return is estimated as the reference's, the *anchor*, less the mean loss.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .report import Anchor, Interval, Report, mean_interval, relative


class Estimate(NamedTuple):
    mean: float
    margin: float  # the half-width at 95%

    @property
    def interval(self) -> Interval:
        return self.mean - self.margin, self.mean + self.margin


def estimate_of(values: np.ndarray) -> Estimate:
    low, high = mean_interval(values)
    return Estimate(float(values.mean()), (high - low) / 2)


def anchor_of(returns: np.ndarray, seed: int) -> Anchor:
    return Anchor(*estimate_of(returns), range(seed, seed + len(returns)))


def expected_return(losses: np.ndarray, reference: np.ndarray, seed: int, anchor: Anchor) -> Estimate:
    """`reference` holds the reference's return in each episode of `losses`, the first of which has `seed`."""
    loss = estimate_of(losses)
    shared = len(range(max(seed, anchor.seeds.start), min(seed + len(losses), anchor.seeds.stop)))
    variance = anchor.margin**2 + loss.margin**2
    if shared and np.ptp(losses) and np.ptp(reference):  # the two errors are then not independent
        overlap = shared / math.sqrt(len(losses) * len(anchor.seeds))
        variance -= 2 * overlap * np.corrcoef(losses, reference)[0, 1] * anchor.margin * loss.margin
    return Estimate(anchor.mean - loss.mean, math.sqrt(max(variance, 0.0)))


def gap_range(value: float, best_known: float, bound: float) -> Interval:
    """The least and the most of `(optimum - value) / abs(optimum)`, for a policy whose return is `value`.

    The optimum is at least `best_known` and `value`, and at most `bound`. On either side of 0 the gap is
    monotone in it, though not always rising, and next to 0 it has no limit.
    """
    lowest = max(best_known, value)
    highest = max(bound, lowest)  # sampling can put an estimate above the bound
    gaps = [relative(optimum - value, optimum) for optimum in (lowest, highest)]
    return min(gaps), math.inf if lowest < 0 < highest else max(gaps)


def _gap_interval(value: Estimate, behind: Estimate, best: float, bound: float) -> Interval:
    """The low end is as noisy as the loss to the best known policy, and the high end as the return itself."""
    if not math.isfinite(value.margin + behind.margin):
        return 0.0, math.inf
    returns = [(value.mean, best), *((best - loss, best) for loss in behind.interval)]
    low = min(gap_range(*pair, bound)[0] for pair in returns)
    returns += [(end, end + behind.mean) for end in value.interval]
    return low, max(gap_range(*pair, bound)[1] for pair in returns)


def with_estimates(report: Report, anchor: Anchor, leader: Report | None = None) -> Report:
    """A sampled `report` with its expected return and true gap.

    Args:
        leader: the report of a policy that beats the reference, on these episodes and perhaps on more.
    """
    assert report.details
    losses, reference, seed = report.details.losses, report.details.reference_returns, report.details.seed
    value = expected_return(losses, reference, seed, anchor)
    low, high = value.interval
    report = replace(report, details=report.details._replace(anchor=anchor))
    if report.reference == "optimum":
        if not anchor.margin and abs(anchor.mean) > 1e-9:  # it is then the gap's interval in other units
            high, low = (anchor.mean - gap * abs(anchor.mean) for gap in report.gap_interval)
        return replace(
            report,
            expected_return=value.mean,
            expected_return_interval=(low, high),
            true_gap=(report.gap, report.gap),
            true_gap_interval=report.gap_interval,
        )
    best, behind = anchor.mean, estimate_of(losses)
    if leader and leader.details:
        lead = leader.details.losses
        best -= float(lead.mean())
        if len(lead) == len(losses):
            margin = estimate_of(losses - lead).margin
        else:
            margin = behind.margin + estimate_of(lead).margin
        behind = Estimate(best - value.mean, margin)
    report = replace(
        report,
        expected_return=value.mean,
        expected_return_interval=(low, high),
        best_known_return=max(best, value.mean),
    )
    if (bound := report.bound) is None:
        return report
    return replace(
        report,
        bound_gap=relative(bound - value.mean, bound),
        bound_gap_interval=(relative(bound - high, bound), relative(bound - low, bound)),
        true_gap=gap_range(value.mean, best, bound),
        true_gap_interval=_gap_interval(value, behind, best, bound),
    )
