"""The built-in SAIRP instances: the paper's 40 design points at two sizes, and a tiny one."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.demand import Series, weekly_profile
from . import source_data

BATTERY_MWH = 0.4e-3
MEAN_DEMAND = 3.0  # for 7 batteries; fitted to scenario 35 of the paper's table 7
FRIDAY = 4
POINTS = range(1, 41)


def _week(batteries: int) -> Series:
    """A week of mean demand by hour, from Monday, in proportion to the batteries."""
    mean = MEAN_DEMAND * batteries / 7
    return weekly_profile([source_data.VISITS_BY_HOUR] * 7, source_data.VISITS_BY_DAY, mean)


def _scenario(point: int, batteries: int, days: slice, first_day: int) -> dict[str, object]:
    """The paper's design `point` over these `days` of December, of which the first is weekday `first_day`."""
    per_mwh = np.outer(source_data.NEW_YORK_DAY_FACTOR[days], source_data.NEW_YORK_HOUR_MEAN)
    prices = per_mwh.ravel() * BATTERY_MWH
    week = _week(batteries)
    return {
        "batteries": batteries,
        "plugs": batteries,
        "min_capacity": 0.8,
        "capacity_step": 0.001,
        "degradation": source_data.DEGRADATION[point - 1],
        "swap_revenue": source_data.SWAP_REVENUE[point - 1],
        "replacement_cost": source_data.REPLACEMENT_COST[point - 1],
        "charge_cost": prices.tolist(),
        "discharge_revenue": prices.tolist(),
        "demand": week[24 * first_day :] + week[: 24 * first_day],
        "horizon": len(prices),
        "first_day": first_day,
    }


def modest(point: int) -> dict[str, object]:
    """Seven batteries from Monday 25 to 31 December."""
    return _scenario(point, 7, slice(24, None), 0)


def realistic(point: int) -> dict[str, object]:
    """A hundred batteries through December."""
    return _scenario(point, 100, slice(None), FRIDAY)


def twenty() -> dict[str, object]:
    """The default week with twenty batteries, which gives 861 actions."""
    return _scenario(22, 20, slice(24, None), 0)


def tiny() -> dict[str, object]:
    """One day with a few thousand states, for tabular methods. Wear is fast, so that replacing matters."""
    batteries = 4
    return {
        **_scenario(22, batteries, slice(24, 25), 0),
        "demand": _week(batteries)[:24],
        "capacity_step": 0.01,
        "degradation": 0.04,
        "replacement_cost": 5.0,
    }


SCENARIOS: dict[str, Callable[[], dict[str, object]]] = {
    **{f"modest-{point}": partial(modest, point) for point in POINTS},
    **{f"realistic-{point}": partial(realistic, point) for point in POINTS},
    "tiny": tiny,
    "twenty": twenty,
}
