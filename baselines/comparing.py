"""Making the reports of one table comparable, though some are exact and some ran fewer episodes than others.

All sampled rows begin with the same episodes. The reference ran those too, so it shows how lucky they were.
"""

from collections.abc import Container, Mapping
from dataclasses import replace

import numpy as np

from ..envs.core.model import SHARE_METRICS, Model
from ..evaluation.estimates import with_estimates
from ..evaluation.report import Report, relative, skewed_interval


def _on_all_episodes(report: Report, full: Report) -> Report:
    """`report`, set beside the reference's return in all the episodes of `full`."""
    assert report.details and full.details
    losses, reference = report.details.losses, full.reference_return
    low, high = report.gap_interval
    if reference != report.reference_return:
        low, high = (relative(end, reference) for end in skewed_interval(losses))
    report = replace(
        report,
        gap=relative(float(losses.mean()), reference),
        gap_interval=(max(low, 0.0) if report.reference == "optimum" else low, high),
        reference_return=reference,
    )
    return with_estimates(report, full.details.anchor)


def _metrics_by_episode(model: Model, report: Report, count: int) -> dict[str, np.ndarray]:
    assert report.details
    totals = report.details.totals
    rows = [model.metrics({name: float(totals[name][i]) for name in totals}) for i in range(count)]
    return {name: np.array([row[name] for row in rows]) for name in report.metrics}


def without_luck(model: Model, report: Report, control: Report, known: Mapping[str, float]) -> Report:
    """`report` with `expected_metrics`, from a control variate.

    Args:
        control: another policy's report on the very same episodes.
        known: that policy's metrics, exact or from more episodes.
    """
    assert report.details and control.details
    count = min(len(row.details.totals["hours"]) for row in (report, control) if row.details)
    mine, theirs = (_metrics_by_episode(model, row, count) for row in (report, control))
    expected = dict(report.metrics)
    for name, values in mine.items():
        # The control's luck says nothing of a figure that does not move with its own.
        if values.any() and np.var(values - theirs[name]) <= np.var(values):
            expected[name] += known[name] - control.metrics[name]
            if min(values.min(), theirs[name].min(), known[name]) >= 0:
                expected[name] = max(expected[name], 0.0)
            if name in SHARE_METRICS:
                expected[name] = min(expected[name], 1.0)
    return replace(report, expected_metrics=expected)


def on_one_footing(reports: Mapping[str, Report], built_in: Container[str]) -> dict[str, Report]:
    """The same reference return for rows with fewer episodes, and the same best known policy for all.

    Args:
        built_in: the names of the rows that ran on one env. A user's policy may have brought its own.
    """
    table, sampled = dict(reports), {name: row for name, row in reports.items() if row.details}
    most = max((row.episodes or 0 for row in sampled.values()), default=0)
    if full := next(
        (row for name, row in sampled.items() if name in built_in and row.episodes == most), None
    ):
        table |= {name: _on_all_episodes(row, full) for name, row in sampled.items() if row.episodes != most}
    bounded = {name: row for name, row in table.items() if row.bound is not None}
    # A row of a few episodes may lead by chance.
    contenders = [row for row in bounded.values() if row.episodes == most and row.gap < 0]
    if leader := min(contenders, key=lambda row: row.gap, default=None):
        assert leader.details
        table |= {name: with_estimates(row, leader.details.anchor, leader) for name, row in bounded.items()}
    return table
