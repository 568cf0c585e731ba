"""Scoring an off-policy estimator against exact values, with the metrics of Fu et al. (2021)."""

import math
from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy import stats

from swapgym.envs.errors import SwapGymError
from swapgym.envs.utils.progress import progress_bar

from .datasets import Dataset, exact_value, load_dataset, target_behaviours
from .epsilon_greedy import EpsilonGreedy

Estimator = Callable[[Dataset, EpsilonGreedy], float]


class EstimatorScore(NamedTuple):
    """How well an estimator did on a task's target policies.

    Attributes:
        absolute_error: the mean of `abs(estimate - exact value)`, in units of the return.
        rank_correlation: Spearman's correlation between estimates and exact values, or NaN if all estimates
            are equal.
        regret: the exact value of the best target, minus the exact value of the target with the highest
            estimate. Ties for the highest estimate are averaged.
        estimates: each target's estimate, by name.
        values: each target's exact value, by name.
    """

    absolute_error: float
    rank_correlation: float
    regret: float
    estimates: dict[str, float]
    values: dict[str, float]

    def __str__(self) -> str:
        return (
            f"absolute error {self.absolute_error:,.2f}, rank correlation {self.rank_correlation:.2f}, "
            f"regret {self.regret:,.2f}"
        )


def score_estimator(estimator: Estimator, data: Dataset | str) -> EstimatorScore:
    """Score an off-policy estimator against exact values, and return an `EstimatorScore`.

    `estimator(data, target)` is called for each target policy, and must return an estimate of its value.
    `data` is a `Dataset` or its name.

    Examples:
        >>> from swapgym import offline
        >>> score = offline.score_estimator(offline.fitted_q_evaluation, "station-day/mixed-wide-medium-v0")
        >>> score.rank_correlation > 0.8
        True
    """
    data, estimates = data if isinstance(data, Dataset) else load_dataset(data), {}
    values = {}
    with progress_bar("Estimating", len(targets := data.targets()), "target") as bar:
        for name, target in targets.items():
            estimate = estimator(data, target)
            number = estimate.item() if getattr(estimate, "shape", None) == () else estimate  # type: ignore[attr-defined]
            if not isinstance(number, Real) or not math.isfinite(number):
                raise SwapGymError(
                    f"an estimate is a finite number, but that of {name!r} is {estimate!r:.60}"
                )
            estimates[name], values[name] = float(number), exact_value(data.task, *target_behaviours()[name])
            bar.update()
    found, exact = np.array([*estimates.values()]), np.array([*values.values()])
    correlation = float(stats.spearmanr(found, exact).statistic) if np.ptp(found) else math.nan
    regret = float(exact.max() - exact[found == found.max()].mean())
    return EstimatorScore(float(np.abs(found - exact).mean()), correlation, regret, estimates, values)
