"""The kernels of a station's two subproblems: one for its full batteries, and one for its empty ones.

The state of the first is the stock and the batteries in the bays. The state of the second is the batteries
*owed* a charge: the empty ones, and one for each driver who waits. Each has a backward pass for its
cost-to-go J, and a forward pass for the flows of its optimal policy.

In the equations, d is the hour's arrivals, and J' = discount * sum_l' P(l' | l) * J_{t+1}(l', ...) is the
next hour's cost-to-go. `buy_sell_stages.py` defines `buy` and `sell`.
"""

from typing import NamedTuple

import numpy as np

from swapgym.envs.jit.decorators import allocating_kernel, optimised_inline

from .buy_sell_stages import (
    NEGLIGIBLE,
    Flows,
    StageCosts,
    best_purchase,
    best_sale,
    buy,
    expect_over_levels,
    is_dominated,
    record_purchase,
    record_sale,
    sell,
)


class SiteParams(NamedTuple):
    """One station's constants. A *pattern* indexes the batteries in the last hours of their charge."""

    pmf: np.ndarray  # (hours, counts) of arrivals
    support: np.ndarray  # (hours,) how many entries of `pmf` are in use
    chain: np.ndarray  # (levels, levels) the price chain, times the discount
    max_waiting: int
    wait_cost: float
    bays: int
    in_bays: np.ndarray  # (patterns,)
    next_pattern: np.ndarray  # (patterns, starts)
    finishing: np.ndarray  # (patterns, starts) the batteries that become full


class StageValues(NamedTuple):
    """Costs-to-go within each hour, as (hours, levels, patterns, counts). All hours may share one row."""

    decided: np.ndarray  # before the drivers come
    started: np.ndarray  # before buying
    sold: np.ndarray  # before starting


@optimised_inline
def _axpy(factor: float, source: np.ndarray, out: np.ndarray) -> None:
    """out += factor * source."""
    for n in range(len(out)):
        out[n] += factor * source[n]


@optimised_inline
def _minimum(extra: float, source: np.ndarray, out: np.ndarray) -> None:
    """out = min(out, source + extra)."""
    for n in range(len(out)):
        cost = source[n] + extra
        out[n] = cost if cost < out[n] else out[n]


@allocating_kernel
def waiting_costs(site: SiteParams, hour: int, size: int) -> np.ndarray:
    """wait_cost * E[(d - stock)+] after shipping, (size,), indexed by stock + max_waiting."""
    costs = np.zeros(size)
    for arrivals in range(site.support[hour]):
        for n in range(min(arrivals + site.max_waiting, size)):
            costs[n] += site.pmf[hour, arrivals] * site.wait_cost * (arrivals + site.max_waiting - n)
    return costs


@allocating_kernel
def fulls_backward(site: SiteParams, costs: StageCosts, values: np.ndarray, stages: StageValues) -> None:
    """Back up `values`, (levels, patterns, counts), from after the last hour to before the first.

    With n = stock + max_waiting and pattern p, each hour computes

        decided(p, n) = E[J'(p, (n - d)+) + lost * (d - n)+]
        started(p, n) = buy(decided(p, .))(n)
        sold(p, n) = waiting(n) + min_k start * k + started(next_pattern(p, k), n + finishing(p, k))
        J(p, n) = sell(sold(p, .))(n) + rent * (stock + in_bays(p))
    """
    (levels, patterns, size), max_arrivals, empty_shelf = values.shape, site.pmf.shape[1], site.max_waiting
    next_values = np.empty(max_arrivals + size)  # extends below the longest queue, where drivers leave
    for hour in range(len(site.pmf) - 1, -1, -1):
        row, waiting = hour % len(stages.decided), waiting_costs(site, hour, size)
        for level in range(levels):
            for pattern in range(patterns):
                expect_over_levels(site.chain[level], values, pattern, next_values[max_arrivals:])
                for lost in range(1, max_arrivals + 1):
                    next_values[max_arrivals - lost] = next_values[max_arrivals] + costs.lost * lost
                decided = stages.decided[row, level, pattern]
                decided[:] = 0.0
                for arrivals in range(site.support[hour]):
                    _axpy(site.pmf[hour, arrivals], next_values[max_arrivals - arrivals :], decided)
                buy(costs.buy[hour, level], costs.buy_fixed, decided, stages.started[row, level, pattern])
        for level in range(levels):
            prices = costs.sell[hour, level]
            roads = [road for road in range(len(prices)) if not is_dominated(prices, costs.sell_fixed, road)]
            for pattern in range(patterns):
                sold, before = stages.sold[row, level, pattern], values[level, pattern]
                sold[:] = np.inf
                for starts in range(site.bays - site.in_bays[pattern] + 1):
                    started = stages.started[row, level, site.next_pattern[pattern, starts]]
                    joining = min(site.finishing[pattern, starts], size)
                    cost = costs.start[hour, level] * starts
                    _minimum(cost, started[joining:], sold[: size - joining])
                    for n in range(size - joining, size):
                        sold[n] = min(sold[n], cost + started[size - 1])
                for n in range(size):
                    before[n] = sold[n] = sold[n] + waiting[n]
                for road in roads:
                    sell(prices[road], costs.sell_fixed[road], sold[empty_shelf:], before[empty_shelf:])
                for n in range(size):
                    before[n] += costs.rent * (n - empty_shelf + site.in_bays[pattern])


@allocating_kernel
def _advance_levels(site: SiteParams, source: np.ndarray, out: np.ndarray) -> None:
    """Set out[l'] = discount * sum_l P(l' | l) * source[l]."""
    out[:] = 0.0
    for level in range(len(source)):
        for after in range(len(source)):
            _axpy(site.chain[level, after], source[level].ravel(), out[after].ravel())


@allocating_kernel
def fulls_forward(
    site: SiteParams, costs: StageCosts, stages: StageValues, probs: np.ndarray, flows: Flows
) -> None:
    """Propagate the discounted state distribution `probs` through all hours, and add up the `flows`.

    `probs` is (levels, patterns, counts). The policy is greedy in `stages`.
    """
    (levels, patterns, size), served = probs.shape, np.empty_like(probs)
    started = np.empty((patterns, size))
    for hour in range(len(site.pmf)):
        served[:] = 0.0
        for level in range(levels):
            started[:] = 0.0
            for pattern, n in np.ndindex(patterns, size):
                weight = float(probs[level, pattern, n])
                if weight < NEGLIGIBLE:
                    continue
                flows.held[0] += weight * (n - site.max_waiting + site.in_bays[pattern])
                sold = stages.sold[hour, level, pattern]
                left, road = best_sale(costs.sell[hour, level], costs.sell_fixed, sold, site.max_waiting, n)
                record_sale(flows, hour, level, road, n - left, weight)
                choice, best = 0, np.inf
                for starts in range(site.bays - site.in_bays[pattern] + 1):
                    total = min(left + site.finishing[pattern, starts], size - 1)
                    cost = stages.started[hour, level, site.next_pattern[pattern, starts], total]
                    if cost + costs.start[hour, level] * starts < best:
                        choice, best = starts, cost + costs.start[hour, level] * starts
                flows.started[hour, level] += weight * choice
                total = min(left + site.finishing[pattern, choice], size - 1)
                started[site.next_pattern[pattern, choice], total] += weight
            for pattern, n in np.ndindex(patterns, size):
                weight = float(started[pattern, n])
                if weight:
                    decided = stages.decided[hour, level, pattern]
                    total = best_purchase(costs.buy[hour, level], costs.buy_fixed, decided, n)
                    record_purchase(flows, hour, level, total - n, weight)
                    for arrivals in range(site.support[hour]):
                        served[level, pattern, max(total - arrivals, 0)] += weight * site.pmf[hour, arrivals]
                        flows.lost[0] += weight * site.pmf[hour, arrivals] * max(arrivals - total, 0)
        _advance_levels(site, served, probs)


@allocating_kernel
def _after_arrivals(
    site: SiteParams,
    costs: StageCosts,
    values: np.ndarray,
    level: int,
    next_values: np.ndarray,
    remaining: np.ndarray,
) -> None:
    """Set next_values[n] = min_{m <= n} J'(m) + lost * (n - m), and remaining[n] to the best m.

    n is what is owed once drivers have come, and m what is owed once some have left.
    """
    next_values[:], remaining[0] = np.inf, 0
    expect_over_levels(site.chain[level], values, 0, next_values[: values.shape[2]])
    for n in range(1, len(next_values)):
        remaining[n] = n
        if next_values[n - 1] + costs.lost < next_values[n]:
            next_values[n], remaining[n] = next_values[n - 1] + costs.lost, remaining[n - 1]


@allocating_kernel
def empties_backward(
    site: SiteParams, costs: StageCosts, values: np.ndarray, stages: StageValues, remaining: np.ndarray
) -> None:
    """Back up `values`, (levels, 1, counts), from after the last hour to before the first.

    With n batteries owed a charge, each hour computes

        decided(n) = E[min_{m <= n + d} J'(m) + lost * (n + d - m)]
        started(n) = buy(decided)(n)
        sold(n) = min_{k <= bays} start * k + started(n - k)
        J(n) = sell(sold)(n) + rent * n
    """
    levels, size, next_values = len(values), values.shape[2], np.empty(remaining.shape[2])
    for hour in range(len(site.pmf) - 1, -1, -1):
        row = hour % len(stages.decided)
        for level in range(levels):
            _after_arrivals(site, costs, values, level, next_values, remaining[row, level])
            decided = stages.decided[row, level, 0]
            decided[:] = 0.0
            for arrivals in range(site.support[hour]):
                _axpy(site.pmf[hour, arrivals], next_values[arrivals:], decided)
        for level in range(levels):
            started, sold = stages.started[row, level, 0], stages.sold[row, level, 0]
            buy(costs.buy[hour, level], costs.buy_fixed, stages.decided[row, level, 0], started)
            sold[:] = np.inf
            for starts in range(min(site.bays + 1, size)):
                _minimum(costs.start[hour, level] * starts, started, sold[starts:])
            before = values[level, 0]
            for n in range(size):
                before[n] = sold[n]
            for road in range(len(costs.sell_fixed)):
                sell(costs.sell[hour, level, road], costs.sell_fixed[road], sold, before)
            for n in range(size):
                before[n] += costs.rent * n


@allocating_kernel
def empties_forward(
    site: SiteParams,
    costs: StageCosts,
    stages: StageValues,
    remaining: np.ndarray,
    probs: np.ndarray,
    flows: Flows,
) -> None:
    """Propagate `probs`, (levels, 1, counts), and add up the `flows`, as `fulls_forward` does."""
    served = np.empty_like(probs)
    for hour in range(len(site.pmf)):
        served[:] = 0.0
        for level, n in np.ndindex(len(probs), probs.shape[2]):
            weight = probs[level, 0, n]
            if weight < NEGLIGIBLE:
                continue
            flows.held[0] += weight * n
            sold = stages.sold[hour, level, 0]
            left, road = best_sale(costs.sell[hour, level], costs.sell_fixed, sold, 0, n)
            record_sale(flows, hour, level, road, n - left, weight)
            started, choice, price = stages.started[hour, level, 0], 0, costs.start[hour, level]
            for starts in range(1, min(site.bays, left) + 1):
                if started[left - starts] + price * starts < started[left - choice] + price * choice:
                    choice = starts
            flows.started[hour, level] += weight * choice
            decided = stages.decided[hour, level, 0]
            total = best_purchase(costs.buy[hour, level], costs.buy_fixed, decided, left - choice)
            record_purchase(flows, hour, level, total - left + choice, weight)
            for arrivals in range(site.support[hour]):
                owed = remaining[hour, level, total + arrivals]
                served[level, 0, owed] += weight * site.pmf[hour, arrivals]
                flows.lost[0] += weight * site.pmf[hour, arrivals] * (total + arrivals - owed)
        _advance_levels(site, served, probs)
