"""Exact pricing: for each site, the set of cities whose profit most exceeds their dual prices.

A plant's profit is `D * gain(t) - cost(D / chance(t))`, for its demand D and mean transport cost t = T / D.
Within a short range of t, `gain` lies under a line, so the first term is under a plane in (D, T). `1 /
chance` is convex and rising, so it lies over its tangent and over its first value, and `cost` is convex, so
it lies over its tangents. That gives planes above the profit, and each stays above it if it is tilted about
an end of the range. A plane is a sum over cities, so it can prune a depth-first search.
"""

from typing import NamedTuple

import numpy as np

from ...envs.core.stepping import copy
from ...envs.hydrogen.plant import Economics, equipment_cost, profit, running
from ...envs.jit.decorators import allocating_kernel

RANGES, TANGENTS, SEARCH_PLANES = 40, 32, 12
TILTS = np.array([-1.0, -0.2, -0.04, 0.04, 0.2, 1.0, 5.0])
TOLERANCE = 1e-6


class Items(NamedTuple):
    """Cities that must share a plant count as one item."""

    demand: np.ndarray  # (items,)
    haul: np.ndarray  # (sites, items)
    home: np.ndarray  # (sites,) the item that holds each
    apart: np.ndarray  # (items, items)


@allocating_kernel
def planes(money: Economics, farthest: float, least: float, total: float) -> np.ndarray:
    """(ranges, planes, 3): a constant, and factors of demand and transport.

    A profit is under all the planes of its range.
    """
    found, share = (
        np.empty((RANGES, 2 * TANGENTS + TANGENTS // 4 * len(TILTS), 3)),
        1 - money.equipment_subsidy,
    )
    while farthest > 1e-3 and least > running(money, 0.95 * farthest)[0] * money.most_output:
        farthest *= 0.95  # no plant can run so seldom
    for part in range(RANGES):
        low, high = farthest * (part / RANGES) ** 2, farthest * ((part + 1) / RANGES) ** 2 + 1e-9
        points = np.linspace(low, high, 65)
        gains = np.array([running(money, transport)[1] for transport in points])
        slope = (gains[-1] - gains[0]) / (high - low)
        bend = np.abs(
            gains[2:] - 2 * gains[1:-1] + gains[:-2]
        ).max()  # more than it can rise between two points
        height = (gains - slope * points).max() + bend
        # A secant of a convex function is under it outside its two points, and they are next to each other.
        middle, step = points[32], 1e-6
        stretch = 1 / running(money, middle)[0]
        rise = (1 / running(money, middle + step)[0] - stretch) / step
        first = 1 / running(money, low)[0]
        top = min(total * stretch, 0.999 * money.most_output)
        for k in range(TANGENTS):
            output = top * (min(least * first, top) / top) ** (k / (TANGENTS - 1))
            cost = share * equipment_cost(money, output)
            marginal = (cost - share * equipment_cost(money, output * (1 - step))) / (output * step)
            constant = marginal * output - cost + 1e-8 * cost
            found[part, 2 * k] = (
                constant,
                height - marginal * (stretch - rise * middle),
                slope - marginal * rise,
            )
            found[part, 2 * k + 1] = constant, height - marginal * first, slope
        for i in range(TANGENTS // 4 * len(TILTS)):
            tilt = TILTS[i % len(TILTS)]
            found[part, 2 * TANGENTS + i] = found[part, 8 * (i // len(TILTS))] + tilt * np.array(
                [0, high if tilt > 0 else low, -1]
            )
    return found


@allocating_kernel
def _search(
    money: Economics,
    items: Items,
    site: int,
    duals: np.ndarray,
    bounds: np.ndarray,
    floor: float,
    nodes: int,
    chosen: np.ndarray,
) -> tuple[float, float]:
    """Set `chosen` to the best set above `floor`. Return its value, and a bound if this was cut short."""
    home, haul = items.home[site], items.haul[site]
    free = ~items.apart[home]
    free[home] = False
    hopes = bounds[:, 0] + bounds[:, 1] * items.demand[home] + bounds[:, 2] * haul[home] - duals[home]
    by_demand, by_haul = bounds[:, 1].copy(), bounds[:, 2].copy()
    for item in np.flatnonzero(free):
        demand, carried, dual = items.demand[item], haul[item], duals[item]
        for k in range(len(hopes)):
            hopes[k] += max(by_demand[k] * demand + by_haul[k] * carried - dual, 0.0)
    root, best = hopes.min(), floor
    if root <= best + TOLERANCE:
        return best, -np.inf
    tightest = np.argsort(hopes)[:SEARCH_PLANES]
    hopes = hopes[tightest]
    gains = (
        np.outer(items.demand, by_demand[tightest]) + np.outer(haul, by_haul[tightest]) - duals.reshape(-1, 1)
    )
    order = np.array([i for i in np.argsort(-np.abs(gains[:, hopes.argmin()])) if free[i]], np.int64)
    stack, sums = np.empty((len(order) + 1, len(hopes))), np.empty((len(order) + 1, 3))
    stack[0], sums[0] = hopes, (items.demand[home], haul[home], duals[home])
    tried, taken = np.zeros(len(order) + 1, np.int64), np.zeros(len(duals), np.bool_)
    taken[home], depth, guide = True, 0, hopes.argmin()
    for _ in range(nodes):
        if depth == len(order):
            value = profit(money, sums[depth, 0], sums[depth, 1]) - sums[depth, 2]
            if value > best:
                best = value
                copy(taken, chosen)
            depth -= 1
        while depth >= 0 and tried[depth] == 2:
            tried[depth], taken[order[depth]] = 0, False
            depth -= 1
        if depth < 0:
            return best, -np.inf
        item = order[depth]
        taken[item] = take = (gains[item, guide] > 0) == (tried[depth] == 0)
        tried[depth] += 1
        hope = np.inf
        for k in range(len(hopes)):
            stack[depth + 1, k] = stack[depth, k] - max(-gains[item, k] if take else gains[item, k], 0)
            hope = min(hope, stack[depth + 1, k])
        if hope > best + TOLERANCE and not (take and (items.apart[item] & taken).any()):
            sums[depth + 1, 0] = sums[depth, 0] + take * items.demand[item]
            sums[depth + 1, 1] = sums[depth, 1] + take * haul[item]
            sums[depth + 1, 2] = sums[depth, 2] + take * duals[item]
            depth += 1
    return best, root


@allocating_kernel
def price(
    money: Economics, items: Items, duals: np.ndarray, bounds: np.ndarray, nodes: int
) -> tuple[np.ndarray, float]:
    """By site the best set of items, empty if none gains; and the most that all sites can gain together.

    Each site and range gets at most `nodes` of search. The second result is a true bound all the same.
    """
    chosen, total = np.zeros((len(items.home), len(duals)), np.bool_), 0.0
    for site in range(len(items.home)):
        best, unseen = 10 * TOLERANCE, 0.0
        for part in range(len(bounds)):
            best, cut = _search(money, items, site, duals, bounds[part], best, nodes, chosen[site])
            unseen = max(unseen, cut)
        total += max(best * chosen[site].any(), unseen)
    return chosen, total
