"""Buying and selling batteries, at a unit price and a fixed cost per lot, as stages of a dynamic program.

`before` and `after` are the costs-to-go before and after a stage, (counts,), by the number of batteries.
"""

from typing import NamedTuple

import numpy as np

from swapgym.envs.jit.decorators import inline, optimised_inline

NEGLIGIBLE = 1e-7  # a probability that the gradient leaves out


class StageCosts(NamedTuple):
    """The prices that one of a station's two subproblems pays and earns."""

    buy: np.ndarray  # (hours, levels) for a battery that arrives at the end of the hour
    buy_fixed: float
    sell: np.ndarray  # (hours, levels, roads) for one sent
    sell_fixed: np.ndarray  # (roads,)
    start: np.ndarray  # (hours, levels) for one that starts to charge
    lost: float  # for a driver who leaves
    rent: float  # for each battery in each hour


class Flows(NamedTuple):
    """The expected discounted quantities to which `StageCosts` apply, field by field."""

    bought: np.ndarray  # (hours, levels) batteries
    purchases: np.ndarray  # (1,) lots
    sold: np.ndarray  # (hours, levels, roads) batteries
    sales: np.ndarray  # (roads,) lots
    started: np.ndarray  # (hours, levels) charges
    lost: np.ndarray  # (1,) drivers
    held: np.ndarray  # (1,) battery-hours


def zero_flows(costs: StageCosts) -> Flows:
    return Flows(*(np.zeros(np.shape(cost) or 1) for cost in costs))


@optimised_inline
def buy(price: float, fixed: float, after: np.ndarray, before: np.ndarray) -> None:
    """Set before[n] = min(after[n], min_{k > 0} fixed + price * k + after[n + k])."""
    best = np.inf
    for n in range(len(after) - 1, -1, -1):
        before[n] = min(after[n], best + fixed)
        best = min(best, after[n]) + price


@inline
def best_purchase(price: float, fixed: float, after: np.ndarray, n: int) -> int:
    """The number of batteries after the purchase that attains the minimum in `buy`, starting from `n`."""
    choice, best = n, after[n] - fixed
    for more in range(n + 1, len(after)):
        cost = after[more] + price * (more - n)
        if cost < best:
            choice, best = more, cost
    return choice


@inline
def is_dominated(prices: np.ndarray, fixed: np.ndarray, road: int) -> bool:
    """Whether another road pays at least as much for no more fixed cost. The first road wins a tie."""
    for other in range(len(prices)):
        as_good = prices[other] >= prices[road] and fixed[other] <= fixed[road]
        if as_good and (other < road or prices[other] > prices[road] or fixed[other] < fixed[road]):
            return True
    return False


@optimised_inline
def sell(price: float, fixed: float, after: np.ndarray, before: np.ndarray) -> None:
    """Set before[n] = min(before[n], min_{k > 0} fixed - price * k + after[n - k]).

    With no limit on a road, one road is as good as several.
    """
    best = np.inf
    for n in range(len(after)):
        before[n] = min(before[n], best + fixed)
        best = min(best, after[n]) - price


@inline
def best_sale(
    prices: np.ndarray, fixed: np.ndarray, after: np.ndarray, least: int, n: int
) -> tuple[int, int]:
    """The batteries left after the best sale from `n`, and the sale's road, which is -1 for no sale."""
    choice, chosen_road, best = n, -1, after[n]
    for road in range(len(prices)):
        if not is_dominated(prices, fixed, road):
            for left in range(least, n):
                cost = after[left] + fixed[road] - prices[road] * (n - left)
                if cost < best:
                    choice, chosen_road, best = left, road, cost
    return choice, chosen_road


@inline
def record_sale(flows: Flows, hour: int, level: int, road: int, count: int, weight: float) -> None:
    if road >= 0:
        flows.sold[hour, level, road] += weight * count
        flows.sales[road] += weight


@inline
def record_purchase(flows: Flows, hour: int, level: int, count: int, weight: float) -> None:
    if count:
        flows.bought[hour, level] += weight * count
        flows.purchases[0] += weight


@optimised_inline
def expect_over_levels(probs: np.ndarray, values: np.ndarray, pattern: int, out: np.ndarray) -> None:
    """Set out[n] = sum_l probs[l] * values[l, pattern, n]. `values` is (levels, patterns, counts)."""
    for n in range(len(out)):
        out[n] = 0.0
    for level in range(len(probs)):
        row, prob = values[level, pattern], probs[level]
        for n in range(len(out)):
            out[n] += prob * row[n]
