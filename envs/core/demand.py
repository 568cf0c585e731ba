"""Hourly arrivals as probability mass functions, which the envs sample from and the solvers sum over."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..errors import ConfigError
from ..utils import validators

POISSON_TAIL = 1e-10  # a Poisson tail of less than this probability is folded into the last count
MAX_MEAN = 10_000.0
MAX_TABLE = 50_000_000

Series = tuple[float, ...]
Pmfs = tuple[tuple[float, ...], ...]


def check_demand(demand: object, demand_pmf: object) -> dict[str, object]:
    """The checked `demand` and `demand_pmf` fields, of which exactly one is set."""
    if demand_pmf is None:
        return {"demand": validators.series("demand", demand, high=MAX_MEAN), "demand_pmf": None}
    rows = validators.sequence("demand_pmf", demand_pmf, "probabilities, or of such lists by hour")
    by_hour = validators.is_sequence(rows[0])
    checked = []
    for hour, row in enumerate(rows if by_hour else [rows]):
        name = f"demand_pmf[{hour}]" if by_hour else "demand_pmf"
        pmf = validators.series(name, validators.sequence(name, row, "probabilities"), high=1.0)
        if abs(sum(pmf) - 1) > 1e-6:
            raise ConfigError(f"{name} must add up to 1, not {sum(pmf):.7g}")
        checked.append(pmf)
    return {"demand": None, "demand_pmf": tuple(checked)}


def _check_size(hours: int, counts: int) -> None:
    if hours * counts > MAX_TABLE:
        raise ConfigError(
            f"demand needs a table of {hours:,} hours by {counts:,} counts, past the limit of "
            f"{MAX_TABLE:,} entries; use series that repeat sooner"
        )


def pmf_table(demand: Series | None, demand_pmf: Pmfs | None, period: int) -> np.ndarray:
    """The (period, counts) pmf of arrivals: `table[hour, n]` is the probability of `n` arrivals.

    It is `demand_pmf` if that is given, and otherwise Poisson with the hourly means `demand`.
    """
    if demand_pmf is not None:
        width = max(map(len, demand_pmf))
        _check_size(period, width)
        table = np.array([(*row, *[0.0] * (width - len(row))) for row in demand_pmf[:period]])
        table /= table.sum(axis=1, keepdims=True)
    else:
        means = np.array(demand)[:period, None]
        counts = np.arange(int(means.max() + 8 * np.sqrt(means.max())) + 16)
        _check_size(period, len(counts))
        table = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
        last = (special.pdtrc(counts, means) < POISSON_TAIL).argmax(axis=1)
        table[counts >= last[:, None]] = 0
        table[np.arange(len(table)), last] = 1 - table.sum(axis=1)
        table = table[:, : last.max() + 1]
    return table[np.arange(period) % len(table)]


def support_sizes(pmf: np.ndarray) -> np.ndarray:
    """For each pmf along the last axis, one more than the largest count of positive probability."""
    return pmf.shape[-1] - (pmf[..., ::-1] > 0).argmax(axis=-1)


def weekly_profile(days: Sequence[Sequence[float]], day_share: Sequence[float], mean: float) -> Series:
    """168 hourly means: each day's share times its hours' shares of that day, scaled to `mean`."""
    hours = np.array(days, dtype=float)
    week = (hours / hours.sum(axis=1, keepdims=True) * np.array(day_share)[:, None]).ravel()
    return tuple((week * mean / week.mean()).tolist())


def deterministic_pmf(counts: np.ndarray) -> list[list[float]]:
    """The `demand_pmf` in which each hour has exactly its count."""
    return [[0.0] * count + [1.0] for count in counts.tolist()]
