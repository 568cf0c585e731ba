"""Reading learning curves: the score at a lower budget, the area under the curve, and bands over seeds.

A curve is a step function: at any time a run has the policy that it last reported.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .aggregate import Aggregate, pooled_interquartile_mean, with_margin
from .leaderboard import LeaderboardRow


def values_at(curves: Sequence[np.ndarray], places: np.ndarray) -> np.ndarray:
    """The (places, curves) values of (points, 2) curves of x and y; NaN before a curve's first point."""
    columns = [
        np.append(np.nan, y)[np.searchsorted(x, places, side="right")] for x, y in map(np.transpose, curves)
    ]
    return np.column_stack(columns)


def scores_at(row: LeaderboardRow, steps: int) -> np.ndarray | None:
    """Each seed's score with its last policy within `steps`, or None if a seed had reported none by then."""
    if not row.score_curves:
        return None
    scores = values_at(row.score_curves, np.array([steps]))[0]
    return None if np.isnan(scores).any() else scores


def areas_under_curves(row: LeaderboardRow) -> np.ndarray | None:
    """Each seed's area under its learning curve, or None without a budget and checkpoints.

        area = (1 / budget) * integral from 0 to budget of max(score(t), 0) dt

    The score is 0 before the first checkpoint. So leaving out a poor early policy gains nothing.
    """
    if not row.budget or min(map(len, row.score_curves), default=0) < 2:
        return None
    areas = [np.diff(x, append=row.budget) @ np.fmax(y, 0) for x, y in map(np.transpose, row.score_curves)]
    return np.array(areas) / row.budget


def pooled(
    agent: Aggregate, read: Callable[[LeaderboardRow], np.ndarray | None]
) -> tuple[float, float | None] | None:
    """The IQM of a reading of all runs' curves, and its 95% margin; or None if a task lacks the reading."""
    readings = [reading for row in agent.rows if (reading := read(row)) is not None]
    if len(readings) < len(agent.rows):
        return None
    value, margin = with_margin(pooled_interquartile_mean, readings, agent.same_runs)
    return float(value), None if margin is None else float(margin)


def median_curve(curves: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """For several seeds' (points, 2) curves: x, and the median, the lowest and the highest y.

    Early gaps are too skewed for Student's t. The range of n seeds covers their distribution's median with
    probability 1 - 2^(1 - n), which is 94% for five.
    """
    places = np.unique(np.concatenate([curve[:, 0] for curve in curves]))
    values = values_at(curves, places)
    known = ~np.isnan(values).any(axis=1)
    return places[known], *np.quantile(values[known], [0.5, 0, 1], axis=1)
