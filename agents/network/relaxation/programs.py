"""A station's two dynamic programs: one for its full batteries, and one for its empty ones.

The first has the stock and the batteries in the bays as its state. The second has the batteries *owed* a
charge: the empty ones, and one for each driver who waits. Each has a pass backwards for its least cost, and a
pass forwards for the flows of the policy that reaches it.
"""

from typing import NamedTuple

import numpy as np

from ....envs.jit.decorators import allocating_kernel, optimised_inline
from .trading import (
    NEGLIGIBLE,
    Flows,
    Terms,
    best_purchase,
    best_sale,
    buy,
    is_outbid,
    mix_levels,
    note_purchase,
    note_sale,
    sell,
)


class Site(NamedTuple):
    """A *pattern* numbers the batteries in the last hours of their charge."""

    pmf: np.ndarray  # (hours, counts) of arrivals
    support: np.ndarray  # (hours,)
    moves: np.ndarray  # (levels, levels) the price chain, times the discount
    max_waiting: int
    wait_cost: float
    bays: int
    in_bays: np.ndarray  # (patterns,)
    following: np.ndarray  # (patterns, starts) the next pattern
    finishing: np.ndarray  # (patterns, starts)


class Stages(NamedTuple):
    """Costs within each hour, as (hours, levels, patterns, counts). With one row, the hours share it."""

    decided: np.ndarray  # before the drivers come
    started: np.ndarray  # before buying
    sold: np.ndarray  # before starting


@optimised_inline
def _add_times(factor: float, source: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        out[n] += factor * source[n]


@optimised_inline
def _lower_to(extra: float, source: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        cost = source[n] + extra
        out[n] = cost if cost < out[n] else out[n]


@allocating_kernel
def waiting_costs(site: Site, hour: int, size: int) -> np.ndarray:
    """By the stock once the shipments have left."""
    costs = np.zeros(size)
    for arrivals in range(site.support[hour]):
        for n in range(min(arrivals + site.max_waiting, size)):
            costs[n] += site.pmf[hour, arrivals] * site.wait_cost * (arrivals + site.max_waiting - n)
    return costs


@allocating_kernel
def fulls_backward(site: Site, terms: Terms, values: np.ndarray, stages: Stages) -> None:
    """Turn the `values` after the last hour into those before the first."""
    (levels, patterns, size), most, empty_shelf = values.shape, site.pmf.shape[1], site.max_waiting
    later = np.empty(most + size)  # it goes on below the longest queue, where drivers leave
    for hour in range(len(site.pmf) - 1, -1, -1):
        row, waiting = hour % len(stages.decided), waiting_costs(site, hour, size)
        for level in range(levels):
            for pattern in range(patterns):
                mix_levels(site.moves[level], values, pattern, later[most:])
                for lost in range(1, most + 1):
                    later[most - lost] = later[most] + terms.lost * lost
                decided = stages.decided[row, level, pattern]
                decided[:] = 0.0
                for arrivals in range(site.support[hour]):
                    _add_times(site.pmf[hour, arrivals], later[most - arrivals :], decided)
                buy(terms.buy[hour, level], terms.buy_fixed, decided, stages.started[row, level, pattern])
        for level in range(levels):
            prices = terms.sell[hour, level]
            roads = [road for road in range(len(prices)) if not is_outbid(prices, terms.sell_fixed, road)]
            for pattern in range(patterns):
                sold, before = stages.sold[row, level, pattern], values[level, pattern]
                sold[:] = np.inf
                for starts in range(site.bays - site.in_bays[pattern] + 1):
                    started = stages.started[row, level, site.following[pattern, starts]]
                    joining, cost = (
                        min(site.finishing[pattern, starts], size),
                        terms.start[hour, level] * starts,
                    )
                    _lower_to(cost, started[joining:], sold[: size - joining])
                    for n in range(size - joining, size):
                        sold[n] = min(sold[n], cost + started[size - 1])
                for n in range(size):
                    before[n] = sold[n] = sold[n] + waiting[n]
                for road in roads:
                    sell(prices[road], terms.sell_fixed[road], sold[empty_shelf:], before[empty_shelf:])
                for n in range(size):
                    before[n] += terms.rent * (n - empty_shelf + site.in_bays[pattern])


@allocating_kernel
def _move_levels(site: Site, source: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0.0
    for level in range(len(source)):
        for after in range(len(source)):
            _add_times(site.moves[level, after], source[level].ravel(), out[after].ravel())


@allocating_kernel
def fulls_forward(site: Site, terms: Terms, stages: Stages, chances: np.ndarray, flows: Flows) -> None:
    """Turn the `chances` of the states before the first hour into the discounted ones after the last."""
    (levels, patterns, size), served = chances.shape, np.empty_like(chances)
    started = np.empty((patterns, size))
    for hour in range(len(site.pmf)):
        served[:] = 0.0
        for level in range(levels):
            started[:] = 0.0
            for pattern, n in np.ndindex(patterns, size):
                weight = float(chances[level, pattern, n])
                if weight < NEGLIGIBLE:
                    continue
                flows.held[0] += weight * (n - site.max_waiting + site.in_bays[pattern])
                sold = stages.sold[hour, level, pattern]
                left, road = best_sale(terms.sell[hour, level], terms.sell_fixed, sold, site.max_waiting, n)
                note_sale(flows, hour, level, road, n - left, weight)
                choice, best = 0, np.inf
                for starts in range(site.bays - site.in_bays[pattern] + 1):
                    total = min(left + site.finishing[pattern, starts], size - 1)
                    cost = stages.started[hour, level, site.following[pattern, starts], total]
                    if cost + terms.start[hour, level] * starts < best:
                        choice, best = starts, cost + terms.start[hour, level] * starts
                flows.started[hour, level] += weight * choice
                total = min(left + site.finishing[pattern, choice], size - 1)
                started[site.following[pattern, choice], total] += weight
            for pattern, n in np.ndindex(patterns, size):
                weight = float(started[pattern, n])
                if weight:
                    decided = stages.decided[hour, level, pattern]
                    total = best_purchase(terms.buy[hour, level], terms.buy_fixed, decided, n)
                    note_purchase(flows, hour, level, total - n, weight)
                    for arrivals in range(site.support[hour]):
                        served[level, pattern, max(total - arrivals, 0)] += weight * site.pmf[hour, arrivals]
                        flows.lost[0] += weight * site.pmf[hour, arrivals] * max(arrivals - total, 0)
        _move_levels(site, served, chances)


@allocating_kernel
def _after_drivers(
    site: Site, terms: Terms, values: np.ndarray, level: int, later: np.ndarray, kept: np.ndarray
) -> None:
    """By what is owed once drivers have come, fill in the cost, and what is owed once some have left."""
    later[:], kept[0] = np.inf, 0
    mix_levels(site.moves[level], values, 0, later[: values.shape[2]])
    for n in range(1, len(later)):
        kept[n] = n
        if later[n - 1] + terms.lost < later[n]:
            later[n], kept[n] = later[n - 1] + terms.lost, kept[n - 1]


@allocating_kernel
def empties_backward(site: Site, terms: Terms, values: np.ndarray, stages: Stages, kept: np.ndarray) -> None:
    levels, size, later = len(values), values.shape[2], np.empty(kept.shape[2])
    for hour in range(len(site.pmf) - 1, -1, -1):
        row = hour % len(stages.decided)
        for level in range(levels):
            _after_drivers(site, terms, values, level, later, kept[row, level])
            decided = stages.decided[row, level, 0]
            decided[:] = 0.0
            for arrivals in range(site.support[hour]):
                _add_times(site.pmf[hour, arrivals], later[arrivals:], decided)
        for level in range(levels):
            started, sold = stages.started[row, level, 0], stages.sold[row, level, 0]
            buy(terms.buy[hour, level], terms.buy_fixed, stages.decided[row, level, 0], started)
            sold[:] = np.inf
            for starts in range(min(site.bays + 1, size)):
                _lower_to(terms.start[hour, level] * starts, started, sold[starts:])
            before = values[level, 0]
            for n in range(size):
                before[n] = sold[n]
            for road in range(len(terms.sell_fixed)):
                sell(terms.sell[hour, level, road], terms.sell_fixed[road], sold, before)
            for n in range(size):
                before[n] += terms.rent * n


@allocating_kernel
def empties_forward(
    site: Site, terms: Terms, stages: Stages, kept: np.ndarray, chances: np.ndarray, flows: Flows
) -> None:
    served = np.empty_like(chances)
    for hour in range(len(site.pmf)):
        served[:] = 0.0
        for level, n in np.ndindex(len(chances), chances.shape[2]):
            weight = chances[level, 0, n]
            if weight < NEGLIGIBLE:
                continue
            flows.held[0] += weight * n
            left, road = best_sale(
                terms.sell[hour, level], terms.sell_fixed, stages.sold[hour, level, 0], 0, n
            )
            note_sale(flows, hour, level, road, n - left, weight)
            started, choice, price = stages.started[hour, level, 0], 0, terms.start[hour, level]
            for starts in range(1, min(site.bays, left) + 1):
                if started[left - starts] + price * starts < started[left - choice] + price * choice:
                    choice = starts
            flows.started[hour, level] += weight * choice
            decided = stages.decided[hour, level, 0]
            total = best_purchase(terms.buy[hour, level], terms.buy_fixed, decided, left - choice)
            note_purchase(flows, hour, level, total - left + choice, weight)
            for arrivals in range(site.support[hour]):
                owed = kept[hour, level, total + arrivals]
                served[level, 0, owed] += weight * site.pmf[hour, arrivals]
                flows.lost[0] += weight * site.pmf[hour, arrivals] * (total + arrivals - owed)
        _move_levels(site, served, chances)
