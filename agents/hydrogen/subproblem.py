"""The pricing subproblem: for each site, the set of cities whose profit most exceeds their dual prices.

A plant's profit is `D * gain(t) - cost(D / uptime(t))`, for its demand D and mean transport cost t = T / D.
Within a short range of t, `gain` lies under a line, so the first term is under a plane in (D, T). The inverse
of `uptime` is convex and rising, so it lies over its tangent and over its first value. `cost` is convex, so
it lies over its tangents. That gives planes above the profit, and each stays above it if it is tilted about
an end of the range. A plane is a sum over cities, so it can prune a depth-first search.
"""

from typing import NamedTuple

import numpy as np

from swapgym.envs.core.stepping import copy
from swapgym.envs.hydrogen.plant import Economics, equipment_cost, profit, uptime_and_gain
from swapgym.envs.jit.decorators import allocating_kernel, inline

RANGES, TANGENTS, SEARCH_PLANES = 40, 32, 12
TILTS = np.array([-1.0, -0.2, -0.04, 0.04, 0.2, 1.0, 5.0])
TOLERANCE = 1e-6
_DEMAND, _HAUL, _DUAL = range(3)  # columns of the search's sums over the items taken


class Items(NamedTuple):
    """The cities at a node of the search tree. Cities that must share a plant count as one item."""

    demand: np.ndarray  # (items,)
    haul: np.ndarray  # (sites, items)
    home: np.ndarray  # (sites,) the item that holds each
    apart: np.ndarray  # (items, items)


@inline
def _uptime(economics: Economics, transport: float) -> float:
    uptime, _ = uptime_and_gain(economics, transport)
    return uptime


@inline
def _gain(economics: Economics, transport: float) -> float:
    _, gain = uptime_and_gain(economics, transport)
    return gain


@allocating_kernel
def bounding_planes(economics: Economics, farthest: float, least: float, total: float) -> np.ndarray:
    """Upper bounds on a plant's profit, as a (RANGES, planes, 3) array of (a, b, c).

        profit(D, T) <= a + b * D + c * T    for every plane of the range in which T / D lies

    `farthest` is the highest cost of transport per kg, and D lies between `least` and `total` kg.
    """
    planes = np.empty((RANGES, 2 * TANGENTS + TANGENTS // 4 * len(TILTS), 3))
    share = 1 - economics.equipment_subsidy
    while farthest > 1e-3 and least > _uptime(economics, 0.95 * farthest) * economics.most_output:
        farthest *= 0.95  # no plant can run so seldom
    for interval in range(RANGES):
        low, high = farthest * (interval / RANGES) ** 2, farthest * ((interval + 1) / RANGES) ** 2 + 1e-9
        points = np.linspace(low, high, 65)
        gains = np.array([_gain(economics, transport) for transport in points])
        slope = (gains[-1] - gains[0]) / (high - low)
        # The second difference is more than the gain can rise above a chord between two points.
        bend = np.abs(gains[2:] - 2 * gains[1:-1] + gains[:-2]).max()
        height = (gains - slope * points).max() + bend
        # A secant of a convex function is under it outside its two points, and they are next to each other.
        middle, step = points[32], 1e-6
        inverse_uptime = 1 / _uptime(economics, middle)
        rise = (1 / _uptime(economics, middle + step) - inverse_uptime) / step
        first = 1 / _uptime(economics, low)
        top = min(total * inverse_uptime, 0.999 * economics.most_output)
        for k in range(TANGENTS):
            output = top * (min(least * first, top) / top) ** (k / (TANGENTS - 1))
            cost = share * equipment_cost(economics, output)
            marginal = (cost - share * equipment_cost(economics, output * (1 - step))) / (output * step)
            constant = marginal * output - cost + 1e-8 * cost
            by_demand = height - marginal * (inverse_uptime - rise * middle)
            planes[interval, 2 * k] = constant, by_demand, slope - marginal * rise
            planes[interval, 2 * k + 1] = constant, height - marginal * first, slope
        for i in range(TANGENTS // 4 * len(TILTS)):
            tilt = TILTS[i % len(TILTS)]
            about_end = np.array([0, high if tilt > 0 else low, -1])
            planes[interval, 2 * TANGENTS + i] = planes[interval, 8 * (i // len(TILTS))] + tilt * about_end
    return planes


@allocating_kernel
def _search(
    economics: Economics,
    items: Items,
    site: int,
    duals: np.ndarray,
    planes: np.ndarray,
    cutoff: float,
    max_nodes: int,
    chosen: np.ndarray,
) -> tuple[float, float]:
    """Search depth-first for one site's best set of items, under one range's (planes, 3) `planes`.

    A set whose reduced profit exceeds `cutoff` is written to `chosen`. Returns the best reduced profit, and
    an upper bound if `max_nodes` cut the search short, or else -inf.
    """
    home, haul = items.home[site], items.haul[site]
    free = ~items.apart[home]
    free[home] = False
    constant, by_demand, by_haul = planes[:, 0], planes[:, 1].copy(), planes[:, 2].copy()
    upper_bounds = constant + by_demand * items.demand[home] + by_haul * haul[home] - duals[home]
    for item in np.flatnonzero(free):
        demand, carried, dual = items.demand[item], haul[item], duals[item]
        for k in range(len(upper_bounds)):
            upper_bounds[k] += max(by_demand[k] * demand + by_haul[k] * carried - dual, 0.0)
    root_bound, best = upper_bounds.min(), cutoff
    if root_bound <= best + TOLERANCE:
        return best, -np.inf
    tightest = np.argsort(upper_bounds)[:SEARCH_PLANES]
    upper_bounds = upper_bounds[tightest]
    gains = np.outer(items.demand, by_demand[tightest]) + np.outer(haul, by_haul[tightest])
    gains -= duals.reshape(-1, 1)
    order = np.array([i for i in np.argsort(-np.abs(gains[:, upper_bounds.argmin()])) if free[i]], np.int64)
    stack, sums = np.empty((len(order) + 1, len(upper_bounds))), np.empty((len(order) + 1, 3))
    stack[0], sums[0] = upper_bounds, (items.demand[home], haul[home], duals[home])
    tried, taken = np.zeros(len(order) + 1, np.int64), np.zeros(len(duals), np.bool_)
    taken[home], depth, guide = True, 0, upper_bounds.argmin()
    for _ in range(max_nodes):
        if depth == len(order):
            value = profit(economics, sums[depth, _DEMAND], sums[depth, _HAUL]) - sums[depth, _DUAL]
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
        upper_bound = np.inf
        for k in range(len(upper_bounds)):
            stack[depth + 1, k] = stack[depth, k] - max(-gains[item, k] if take else gains[item, k], 0)
            upper_bound = min(upper_bound, stack[depth + 1, k])
        if upper_bound > best + TOLERANCE and not (take and (items.apart[item] & taken).any()):
            sums[depth + 1, _DEMAND] = sums[depth, _DEMAND] + take * items.demand[item]
            sums[depth + 1, _HAUL] = sums[depth, _HAUL] + take * haul[item]
            sums[depth + 1, _DUAL] = sums[depth, _DUAL] + take * duals[item]
            depth += 1
    return best, root_bound


@allocating_kernel
def solve_pricing(
    economics: Economics, items: Items, duals: np.ndarray, planes: np.ndarray, max_nodes: int
) -> tuple[np.ndarray, float]:
    """Maximise the reduced profit, `profit(set) - sum(duals[set])`, at each site.

    Returns (sites, items) booleans, which are all False at a site where no set gains, and an upper bound on
    the sum of the sites' reduced profits. The bound holds even where `max_nodes` cuts a search short.
    """
    chosen, total = np.zeros((len(items.home), len(duals)), np.bool_), 0.0
    for site in range(len(items.home)):
        best, unexplored = 10 * TOLERANCE, 0.0
        for i in range(len(planes)):
            best, open_bound = _search(
                economics, items, site, duals, planes[i], best, max_nodes, chosen[site]
            )
            unexplored = max(unexplored, open_bound)
        total += max(best * chosen[site].any(), unexplored)
    return chosen, total
