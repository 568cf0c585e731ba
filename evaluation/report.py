"""The `Report` that `evaluate` returns, with the confidence intervals and ratios in it."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from swapgym.envs.core.totals import limit_text

Interval = tuple[float, float]
CONFIDENCE = 0.95
_MIN_EPISODES_FOR_SKEWNESS = 10
ABSURD_GAP = 10.0  # past this, a gap mostly shows how near 0 the optimum is


def mean_interval(values: np.ndarray) -> Interval:
    """Student's 95% interval for the mean: mean +- t(n - 1) s / sqrt(n)."""
    if len(values) < 2:
        return -math.inf, math.inf
    mean = float(values.mean())
    margin = float(special.stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * values.std(ddof=1))
    return mean - margin / math.sqrt(len(values)), mean + margin / math.sqrt(len(values))


def skewness(values: np.ndarray) -> float:
    """The sample skewness m_3 / m_2^(3/2), from the central moments. It is 0 for constant values."""
    deviations = values - values.mean()
    spread = float(np.sqrt(np.mean(deviations**2)))
    return float(np.mean((deviations / spread) ** 3)) if spread > 1e-9 * max(abs(values.mean()), 1) else 0.0


def skewed_interval(values: np.ndarray) -> Interval:
    """Student's interval for the mean, extended on the side of the long tail by Hall's transformation (1992).

    With skewness g, T = (mean - mu) / s is skewed too, but T + g T^2 / 3 + g^2 T^3 / 27 + g / (6 n) is not.
    """
    (low, high), count = mean_interval(values), len(values)
    if count < _MIN_EPISODES_FOR_SKEWNESS or abs(g := skewness(values)) < 1e-6:
        return low, high
    mean, s = float(values.mean()), float(values.std(ddof=1))
    quantile = math.copysign((high - mean) / s, -g)
    end = mean - s * 3 / g * (math.cbrt(1 + g * (quantile - g / (6 * count))) - 1)
    return min(low, end), max(high, end)


def margin_of(estimate: float, interval: Interval) -> float:
    """The margin of error: the distance to the farther end of the interval."""
    return max(abs(end - estimate) for end in interval)


def _estimate_text(estimate: float, interval: Interval) -> str:
    margin = margin_of(estimate, interval)
    return f"{estimate:,.2f}" + (f" +- {margin:,.2f}" if 0.005 <= margin < math.inf else "")


def relative_gap(loss: float, reference: float) -> float:
    """The ratio loss / |reference|. Against a reference of 0, any loss is infinite."""
    if abs(reference) < 1e-9:
        return 0.0 if abs(loss) < 1e-9 else math.copysign(math.inf, loss)
    return loss / abs(reference)


def normalised_score(value: float, naive: float, best: float) -> float | None:
    """The normalised score (value - naive) / (best - naive), or None where the naive rule loses nothing."""
    return (value - naive) / (best - naive) if best - naive > 1e-9 * max(abs(best), 1) else None


def gap_text(gap: float) -> str:
    return f"{gap:z.2%}" if not gap > ABSURD_GAP else f"over {ABSURD_GAP:,.0%}"


def finite_or_none(value: object) -> object:
    """`value` with nothing in it that JSON cannot hold."""
    if isinstance(value, dict):
        return {name: finite_or_none(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [finite_or_none(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def range_text(gaps: Interval) -> str:
    low, high = gaps
    if low == -math.inf:
        return "unknown"
    if low > ABSURD_GAP:
        return gap_text(low)
    return f"{100 * low:.2f} to {high:.2%}" if math.isfinite(high) else f"{low:.2%} or more"


class ReferenceEstimate(NamedTuple):
    """The reference's expected return, its 95% margin and the seeds behind it. The optimum has neither."""

    mean: float
    margin: float = 0.0
    seeds: range = range(0)


class Details(NamedTuple):
    """What it takes to pair a sampled report with another on the same episodes."""

    seed: int
    losses: np.ndarray  # (episodes,) against the reference
    reference_returns: np.ndarray  # (episodes,)
    totals: dict[str, np.ndarray]  # for each of the first episodes
    reference_estimate: ReferenceEstimate
    stretch: int = 1  # with no horizon: how many times their usual length the episodes were


class LimitReport(NamedTuple):
    """How a policy did on one limit.

    Attributes:
        name, kind, level: the limit, such as "waiting", "at_most" and 0.5.
        value: the expected value of the limited quantity. `interval` is its 95% confidence interval.
        violation: how far `value` is past `level`, or 0.
        shadow_price: the limit's shadow price at the constrained optimum, or None if that is too large to
            solve.
    """

    name: str
    kind: str
    level: float
    value: float
    interval: Interval
    violation: float
    shadow_price: float | None

    def __str__(self) -> str:
        low, high = self.interval
        interval = f" (95% interval {low:.6g} to {high:.6g})" if low < high else ""
        limit = limit_text(self.name, self.kind, self.level)
        return f"limit {limit}: {self.value:.6g}{interval}, violation {self.violation:.3g}"


@dataclass(frozen=True, kw_only=True)
class Report:
    """The result of `evaluate`. Print it for a summary.

    Confidence intervals are at 95%, and have zero width after an exact evaluation. Comparing reports with
    `==` ignores their intervals and caveats, which depend on the checks that the env's wrappers allow.

    Attributes:
        gap: `(reference_return - expected_return) / abs(reference_return)`, with its `gap_interval`.
        expected_return: the policy's expected return, estimated with variance reduction: `reference_return`
            minus the policy's mean loss against the reference. Use it to compare policies. It has an
            `expected_return_interval`.
        mean_return: the plain mean over the episodes, with its `return_interval`, or the exact expectation.
        reference: "optimum", or the name of the best known policy if the env is too large to solve.
        reference_return: the expected return of the reference.
        score: 0 for the naive baseline, which `naive` names, and 1 for the reference. It is None unless it
            comes from `benchmark` or `score=True`, and also if the naive baseline is as good as the
            reference.
        episodes: the number of episodes, or None if the evaluation was exact.
        metrics: measures of service and cost, per episode, or per week if the env never ends.
        totals: the total of each entry of `info`, over the same period.
        expected_metrics: `metrics`, corrected in a benchmark for episodes that other rows did not share.
        caveats: any reasons to doubt the figures or their intervals, each with a remedy.
        limits (tuple): a `LimitReport` for each limit. A policy can beat the constrained optimum by violating
            a limit, so with limits `score` is based on `penalised_return`.
        bound: if the env is too large to solve, an upper bound on the optimum, where the problem has one.
        bound_gap: the gap to `bound`, with its `bound_gap_interval`.
        best_known_return: if the env is too large to solve, the highest expected return of the reference,
            this policy, and any other rows of a benchmark that ran all episodes.
        true_gap (tuple | None): the lowest and the highest possible gap to the optimum, which lies between
            `best_known_return` and `bound`. If the optimum is known, both ends equal `gap`. With no optimum
            and no bound, it is None. `true_gap_interval` widens the range for sampling error.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> report = swapgym.evaluate(swapgym.solve(env), env, episodes=100)
        >>> report.gap, report.reference, report.episodes
        (0.0, 'optimum', 100)
    """

    env_id: str
    mean_return: float
    return_interval: Interval = field(compare=False)
    gap: float
    gap_interval: Interval = field(compare=False)
    reference: str
    reference_return: float
    bound: float | None = None
    bound_gap: float | None = None
    bound_gap_interval: Interval | None = None
    episodes: int | None
    metrics: dict[str, float]
    totals: dict[str, float] = field(repr=False)
    returns: np.ndarray | None = field(default=None, repr=False, compare=False)
    expected_return: float = math.nan
    expected_return_interval: Interval = field(default=(math.nan, math.nan), compare=False)
    expected_metrics: dict[str, float] = field(default_factory=dict, repr=False)
    best_known_return: float | None = None
    true_gap: Interval | None = None
    true_gap_interval: Interval | None = field(default=None, compare=False)
    score: float | None = None
    naive: str | None = None
    limits: tuple[LimitReport, ...] = ()
    caveats: tuple[str, ...] = field(default=(), compare=False)
    details: Details | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if math.isnan(self.expected_return):
            object.__setattr__(self, "expected_return", self.mean_return)
            object.__setattr__(self, "expected_return_interval", self.return_interval)
        if not self.expected_metrics:
            object.__setattr__(self, "expected_metrics", dict(self.metrics))

    def __setstate__(self, state: dict[str, object]) -> None:
        """An older pickle lacks the expected figures."""
        vars(self).update({"expected_metrics": {}, **state})
        self.__post_init__()

    @property
    def exact(self) -> bool:
        return self.episodes is None

    @property
    def penalised_return(self) -> float:
        """`expected_return` minus each violation times its shadow price.

        It never exceeds the constrained optimum.
        """
        return self.expected_return - sum(each.violation * (each.shadow_price or 0) for each in self.limits)

    @property
    def penalised_gap(self) -> float:
        """The gap of `penalised_return`, which is `gap` if no limit is violated."""
        return self.gap + relative_gap(self.expected_return - self.penalised_return, self.reference_return)

    def as_dict(self) -> dict[str, object]:
        """Return the report as a dict for JSON, without the returns of single episodes."""
        names = [entry.name for entry in fields(self) if entry.name not in ("returns", "details", "limits")]
        figures = {name: getattr(self, name) for name in names} | {"exact": self.exact}
        if self.limits:
            limits = [limit._asdict() for limit in self.limits]
            figures |= {"limits": limits, "penalised_gap": self.penalised_gap}
        return {name: finite_or_none(value) for name, value in figures.items()}

    def __str__(self) -> str:
        low, high = self.gap_interval
        interval = "" if self.gap > ABSURD_GAP else f"95% interval {low:.2%} to {high:.2%}, "
        how = "exact" if self.exact else f"{interval}{self.episodes:,} episodes"
        score = "" if self.score is None else f"; score {self.score:.3f}, where {self.naive} has 0"
        target = "the optimum" if self.reference == "optimum" else f"{self.reference}, the best known policy,"
        if any(limit.shadow_price is not None for limit in self.limits):
            target = "the constrained optimum"
        limits = "".join(f"\n{limit}" for limit in self.limits)
        returns, bounded = _estimate_text(self.expected_return, self.expected_return_interval), ""
        if f"{self.mean_return:.2f}" != f"{self.expected_return:.2f}":
            mean = _estimate_text(self.mean_return, self.return_interval)
            returns += f" with variance reduction (sample mean {mean})"
        if self.bound is not None and self.true_gap and self.best_known_return is not None:
            bounded = (
                f"\ntrue gap {range_text(self.true_gap)}: the optimum lies between the best known return of "
                f"{self.best_known_return:,.2f} and the bound of {self.bound:,.2f}"
            )
        elif self.bound is not None:
            bounded = f"; gap {self.bound_gap:.2%} to the bound of {self.bound:,.2f}"
        figures = ", ".join(f"{name.replace('_', ' ')} {value:,.4g}" for name, value in self.metrics.items())
        if figures and not self.exact:
            figures = f"sample means: {figures}"
        return (
            f"return {returns}; gap {gap_text(self.gap)} to {target} of {self.reference_return:,.2f} "
            f"({how}){score}{limits}{bounded}\n{figures}"
        ).rstrip() + "".join(f"\nCaveat: {caveat}." for caveat in self.caveats)


def with_score(report: Report, naive: Report, name: str) -> Report:
    """`report` with its normalised score against the report `naive` of the baseline called `name`.

    The score compares losses, each against its own reference. Those differ if a wrapper chose the starts.
    """
    own, best = (
        row.details.reference_estimate.mean if row.details else row.reference_return
        for row in (report, naive)
    )
    score = normalised_score(report.expected_return + (best - own), naive.expected_return, best)
    if report.limits:
        score = normalised_score(report.penalised_return, naive.penalised_return, report.reference_return)
        score = None if report.limits[0].shadow_price is None else score
    return replace(report, score=score, naive=name)
