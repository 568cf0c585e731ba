"""Control variates that make the rows of a benchmark comparable, though their numbers of episodes differ.

All sampled rows begin with the same episodes (common random numbers). The reference policy ran those too, so
its error on them measures their sampling noise.
"""

from collections.abc import Container, Mapping
from dataclasses import replace

import numpy as np

from swapgym.envs.core.model import SHARE_METRICS, Model
from swapgym.evaluation.report import Report, relative_gap, skewed_interval
from swapgym.evaluation.variance_reduction import with_estimates


def _on_all_episodes(report: Report, full: Report) -> Report:
    """`report`, with its gap taken against the reference's return over all the episodes of `full`.

    gap = mean(loss against the reference, over the episodes of `report`) / |reference return of `full`|
    """
    assert report.details and full.details
    losses, reference = report.details.losses, full.reference_return
    low, high = report.gap_interval
    if reference != report.reference_return:
        low, high = (relative_gap(end, reference) for end in skewed_interval(losses))
    report = replace(
        report,
        gap=relative_gap(float(losses.mean()), reference),
        gap_interval=(max(low, 0.0) if report.reference == "optimum" else low, high),
        reference_return=reference,
    )
    return with_estimates(report, full.details.reference_estimate)


def _metrics_by_episode(model: Model, report: Report, count: int) -> dict[str, np.ndarray]:
    """Each metric's values in the first `count` episodes, as a (count,) array."""
    assert report.details
    totals = report.details.totals
    rows = [model.metrics({name: float(totals[name][i]) for name in totals}) for i in range(count)]
    return {name: np.array([row[name] for row in rows]) for name in report.metrics}


def control_variate_adjust(
    model: Model, report: Report, control: Report, known: Mapping[str, float]
) -> Report:
    """`report` with `expected_metrics`, corrected by a control variate with coefficient 1.

        E[X] ~= mean(X) - (mean(C) - E[C])

    X is a metric of the policy, and C is the same metric of the control policy on the same episodes. A metric
    is corrected only if Var(X - C) <= Var(X), and is then clipped to its possible range.

    Args:
        control: another policy's report on the very same episodes.
        known: E[C] by metric, exact or from more episodes.
    """
    assert report.details and control.details
    count = min(len(row.details.totals["hours"]) for row in (report, control) if row.details)
    own, controls = (_metrics_by_episode(model, row, count) for row in (report, control))
    expected = dict(report.metrics)
    for name, values in own.items():
        # A control that is too weakly correlated with the metric would add variance.
        if values.any() and np.var(values - controls[name]) <= np.var(values):
            expected[name] += known[name] - control.metrics[name]
            if min(values.min(), controls[name].min(), known[name]) >= 0:
                expected[name] = max(expected[name], 0.0)
            if name in SHARE_METRICS:
                expected[name] = min(expected[name], 1.0)
    return replace(report, expected_metrics=expected)


def align_reports(reports: Mapping[str, Report], built_in: Container[str]) -> dict[str, Report]:
    """The reports, all measured against one reference return and one best known policy.

    Args:
        built_in: the names of the rows that ran on one env. A user's policy may have brought its own env.
    """
    table, sampled = dict(reports), {name: row for name, row in reports.items() if row.details}
    most = max((row.episodes or 0 for row in sampled.values()), default=0)
    if full := next(
        (row for name, row in sampled.items() if name in built_in and row.episodes == most), None
    ):
        table |= {name: _on_all_episodes(row, full) for name, row in sampled.items() if row.episodes != most}
    bounded = {name: row for name, row in table.items() if row.bound is not None}
    # A row of a few episodes may lead by chance.
    ahead = [row for row in bounded.values() if row.episodes == most and row.gap < 0]
    if leader := min(ahead, key=lambda row: row.gap, default=None):
        assert leader.details
        table |= {
            name: with_estimates(row, leader.details.reference_estimate, leader)
            for name, row in bounded.items()
        }
    return table
