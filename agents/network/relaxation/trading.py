"""Buying and selling batteries at a price each and a fixed cost for the lot, as steps of a dynamic program.

A row of values is a cost by the number of batteries, and runs from the fewest upwards.
"""

from typing import NamedTuple

import numpy as np

from ....envs.jit.decorators import inline, optimised_inline

NEGLIGIBLE = 1e-7  # a probability that the gradient leaves out


class Terms(NamedTuple):
    """What one of a station's two programs pays and earns."""

    buy: np.ndarray  # (hours, levels) for a battery that arrives at the end of the hour
    buy_fixed: float
    sell: np.ndarray  # (hours, levels, roads) for one sent
    sell_fixed: np.ndarray  # (roads,)
    start: np.ndarray  # (hours, levels) for one that starts to charge
    lost: float  # for a driver who leaves
    rent: float  # for each battery in each hour


class Flows(NamedTuple):
    """The expected, discounted amounts to which `Terms` apply."""

    bought: np.ndarray
    purchases: np.ndarray  # (1,)
    sold: np.ndarray
    sales: np.ndarray
    started: np.ndarray
    lost: np.ndarray  # (1,)
    held: np.ndarray  # (1,)


def no_flows(terms: Terms) -> Flows:
    return Flows(*(np.zeros(np.shape(term) or 1) for term in terms))


@optimised_inline
def buy(price: float, fixed: float, after: np.ndarray, before: np.ndarray) -> None:
    best = np.inf
    for n in range(len(after) - 1, -1, -1):
        before[n] = min(after[n], best + fixed)
        best = min(best, after[n]) + price


@inline
def best_purchase(price: float, fixed: float, after: np.ndarray, n: int) -> int:
    """How many there are after it."""
    choice, best = n, after[n] - fixed
    for more in range(n + 1, len(after)):
        cost = after[more] + price * (more - n)
        if cost < best:
            choice, best = more, cost
    return choice


@inline
def is_outbid(prices: np.ndarray, fixed: np.ndarray, road: int) -> bool:
    for other in range(len(prices)):
        as_good = prices[other] >= prices[road] and fixed[other] <= fixed[road]
        if as_good and (other < road or prices[other] > prices[road] or fixed[other] < fixed[road]):
            return True
    return False


@optimised_inline
def sell(price: float, fixed: float, after: np.ndarray, before: np.ndarray) -> None:
    """Lower `before` wherever a sale pays. With no limit on a road, one road is as good as several."""
    best = np.inf
    for n in range(len(after)):
        before[n] = min(before[n], best + fixed)
        best = min(best, after[n]) - price


@inline
def best_sale(
    prices: np.ndarray, fixed: np.ndarray, after: np.ndarray, least: int, n: int
) -> tuple[int, int]:
    """How many are left, and the road, which is -1 for no sale."""
    choice, chosen_road, best = n, -1, after[n]
    for road in range(len(prices)):
        if not is_outbid(prices, fixed, road):
            for left in range(least, n):
                cost = after[left] + fixed[road] - prices[road] * (n - left)
                if cost < best:
                    choice, chosen_road, best = left, road, cost
    return choice, chosen_road


@inline
def note_sale(flows: Flows, hour: int, level: int, road: int, count: int, weight: float) -> None:
    if road >= 0:
        flows.sold[hour, level, road] += weight * count
        flows.sales[road] += weight


@inline
def note_purchase(flows: Flows, hour: int, level: int, count: int, weight: float) -> None:
    if count:
        flows.bought[hour, level] += weight * count
        flows.purchases[0] += weight


@optimised_inline
def mix_levels(chances: np.ndarray, values: np.ndarray, pattern: int, out: np.ndarray) -> None:
    """`values` is (levels, patterns, counts)."""
    for n in range(len(out)):
        out[n] = 0.0
    for level in range(len(chances)):
        row, chance = values[level, pattern], chances[level]
        for n in range(len(out)):
            out[n] += chance * row[n]
