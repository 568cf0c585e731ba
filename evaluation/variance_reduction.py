"""Variance reduction for a policy's expected return, and the range in which its true gap lies.

A plain mean of returns carries the sampling noise of its episodes. Most of that noise cancels in the *loss*
against a reference policy on common random numbers, so the reference serves as a control variate:

    J(policy) = J(reference) - mean(losses)

J(reference) is exact for the optimum, and is otherwise estimated from a large sample.
"""

import math
from dataclasses import replace

import numpy as np

from swapgym.agents.policies.estimate import Estimate

from .report import Interval, ReferenceEstimate, Report, mean_interval, relative_gap


def estimate_of(values: np.ndarray) -> Estimate:
    """The sample mean, with Student's margin t s / sqrt(n)."""
    low, high = mean_interval(values)
    return Estimate(float(values.mean()), (high - low) / 2)


def reference_estimate_of(returns: np.ndarray, seed: int) -> ReferenceEstimate:
    """The estimate of a reference's return from its (episodes,) `returns`, the first of which has `seed`."""
    return ReferenceEstimate(*estimate_of(returns), range(seed, seed + len(returns)))


def expected_return(
    losses: np.ndarray, reference: np.ndarray, seed: int, estimate: ReferenceEstimate
) -> Estimate:
    """The estimate J(reference) - mean(losses), with its margin m.

        m^2 = m_ref^2 + m_loss^2 - 2 rho m_ref m_loss shared / sqrt(n_ref n_loss)

    The two samples have `shared` seeds in common, and rho is the correlation of loss and reference return.

    Args:
        losses: (episodes,) the policy's losses, the first of which has `seed`.
        reference: (episodes,) the reference's returns in those episodes.
    """
    loss = estimate_of(losses)
    shared = len(range(max(seed, estimate.seeds.start), min(seed + len(losses), estimate.seeds.stop)))
    variance = estimate.margin**2 + loss.margin**2
    if shared and np.ptp(losses) and np.ptp(reference):  # the two errors are then not independent
        overlap = shared / math.sqrt(len(losses) * len(estimate.seeds))
        variance -= 2 * overlap * np.corrcoef(losses, reference)[0, 1] * estimate.margin * loss.margin
    return Estimate(estimate.mean - loss.mean, math.sqrt(max(variance, 0.0)))


def gap_range(value: float, best_known: float, bound: float) -> Interval:
    """The least and the most of `(optimum - value) / abs(optimum)`, for a policy whose return is `value`.

    The optimum is at least `best_known` and `value`, and at most `bound`. On either side of 0 the gap is
    monotone in it, though not always rising, and next to 0 it has no limit.
    """
    lowest = max(best_known, value)
    highest = max(bound, lowest)  # sampling can put an estimate above the bound
    gaps = [relative_gap(optimum - value, optimum) for optimum in (lowest, highest)]
    return min(gaps), math.inf if lowest < 0 < highest else max(gaps)


def _gap_interval(value: Estimate, loss_to_best: Estimate, best: float, bound: float) -> Interval:
    """`gap_range`, widened for sampling noise.

    The low end is as noisy as the loss against the best known policy, and the high end as the return itself.
    """
    if not math.isfinite(value.margin + loss_to_best.margin):
        return 0.0, math.inf
    returns = [(value.mean, best), *((best - loss, best) for loss in loss_to_best.interval)]
    low = min(gap_range(*pair, bound)[0] for pair in returns)
    returns += [(end, end + loss_to_best.mean) for end in value.interval]
    return low, max(gap_range(*pair, bound)[1] for pair in returns)


def with_estimates(report: Report, estimate: ReferenceEstimate, leader: Report | None = None) -> Report:
    """A sampled `report` with its expected return and true gap.

    Args:
        leader: the report of a policy that beats the reference, on these episodes and perhaps on more.
    """
    assert report.details
    losses, reference, seed = report.details.losses, report.details.reference_returns, report.details.seed
    value = expected_return(losses, reference, seed, estimate)
    low, high = value.interval
    report = replace(report, details=report.details._replace(reference_estimate=estimate))
    if report.reference == "optimum":
        if not estimate.margin and abs(estimate.mean) > 1e-9:  # it is then the gap's interval in other units
            high, low = (estimate.mean - gap * abs(estimate.mean) for gap in report.gap_interval)
        return replace(
            report,
            expected_return=value.mean,
            expected_return_interval=(low, high),
            true_gap=(report.gap, report.gap),
            true_gap_interval=report.gap_interval,
        )
    best, loss_to_best = estimate.mean, estimate_of(losses)
    if leader and leader.details:
        lead = leader.details.losses
        best -= float(lead.mean())
        if len(lead) == len(losses):
            margin = estimate_of(losses - lead).margin
        else:
            margin = loss_to_best.margin + estimate_of(lead).margin
        loss_to_best = Estimate(best - value.mean, margin)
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
        bound_gap=relative_gap(bound - value.mean, bound),
        bound_gap_interval=(relative_gap(bound - high, bound), relative_gap(bound - low, bound)),
        true_gap=gap_range(value.mean, best, bound),
        true_gap_interval=_gap_interval(value, loss_to_best, best, bound),
    )
