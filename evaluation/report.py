"""What `evaluate` returns."""

import math
from dataclasses import asdict, dataclass, field

import numpy as np
from scipy import special

Interval = tuple[float, float]
CONFIDENCE = 0.95


def mean_interval(values: np.ndarray) -> Interval:
    """Student's interval for the mean."""
    if len(values) < 2:
        return -math.inf, math.inf
    mean = float(values.mean())
    margin = float(special.stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * values.std(ddof=1))
    return mean - margin / math.sqrt(len(values)), mean + margin / math.sqrt(len(values))


def relative(loss: float, reference: float) -> float:
    """`loss` as a share of `reference`. Against a reference of 0, any loss is infinite."""
    if abs(reference) < 1e-9:
        return 0.0 if abs(loss) < 1e-9 else math.copysign(math.inf, loss)
    return loss / abs(reference)


def finite_or_none(value: object) -> object:
    """`value` with nothing in it that JSON cannot hold."""
    if isinstance(value, dict):
        return {name: finite_or_none(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [finite_or_none(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, kw_only=True)
class Report:
    """How a policy did. Intervals are at 95%, and have no width if the evaluation was exact.

    Attributes:
        mean_return: the plain mean over the episodes, or the exact expectation.
        gap: `(reference_return - the policy's expected return) / abs(reference_return)`.
        reference: "optimum", or the name of the best known policy where no optimum is in reach.
        bound, bound_gap, bound_gap_interval: where no optimum is in reach and the problem has one, a return
            that no policy can exceed, and the gap to it. The true gap is at most that.
        episodes: None if the evaluation was exact.
        metrics: service and costs, for an episode, or for a week of an env that never ends.
        totals: likewise for each entry of `info`.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> report = swapgym.evaluate(swapgym.solve(env), env, episodes=100)
        >>> report.gap, report.reference, report.episodes
        (0.0, 'optimum', 100)
    """

    env_id: str
    mean_return: float
    return_interval: Interval
    gap: float
    gap_interval: Interval
    reference: str
    reference_return: float
    bound: float | None = None
    bound_gap: float | None = None
    bound_gap_interval: Interval | None = None
    episodes: int | None
    metrics: dict[str, float]
    totals: dict[str, float] = field(repr=False)
    returns: np.ndarray | None = field(default=None, repr=False, compare=False)

    @property
    def exact(self) -> bool:
        return self.episodes is None

    def as_dict(self) -> dict[str, object]:
        """Plain values for JSON, without the single episodes' returns."""
        plain = {name: value for name, value in asdict(self).items() if name != "returns"}
        return {name: finite_or_none(value) for name, value in plain.items()} | {"exact": self.exact}

    def __str__(self) -> str:
        low, high = self.gap_interval
        how = "exact" if self.exact else f"95% interval {low:.2%} to {high:.2%}, {self.episodes:,} episodes"
        target = "the optimum" if self.reference == "optimum" else f"{self.reference}, the best known policy,"
        bounded = (
            "" if self.bound is None else f"; gap {self.bound_gap:.2%} to the bound of {self.bound:,.2f}"
        )
        figures = ", ".join(f"{name.replace('_', ' ')} {value:,.4g}" for name, value in self.metrics.items())
        return (
            f"return {self.mean_return:,.2f}; gap {self.gap:.2%} to {target} of {self.reference_return:,.2f} "
            f"({how}){bounded}\n{figures}"
        ).rstrip()
