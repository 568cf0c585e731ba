"""Optimal returns of a small swap station and three variants, by plain recursion over every choice."""

import math
import sys
from functools import cache
from itertools import pairwise

from scipy import integrate, stats

WEEK = 168


def price_chain(levels, persistence):
    """Return the means of a standard normal's equally likely bins, and the chances of moving among them."""
    bins = list(pairwise(float(stats.norm.ppf(i / levels)) for i in range(levels + 1)))
    means = [float(levels * (stats.norm.pdf(low) - stats.norm.pdf(high))) for low, high in bins]
    spread = math.sqrt(1 - persistence**2)

    def density(z, low, high):
        return stats.norm.pdf(z) * (
            stats.norm.cdf(high, persistence * z, spread) - stats.norm.cdf(low, persistence * z, spread)
        )

    def chance(source, target):
        if spread == 0:
            return float(target == (source if persistence > 0 else levels - 1 - source))
        return levels * integrate.quad(density, *bins[source], bins[target], epsabs=1e-13, epsrel=1e-13)[0]

    return means, [[chance(source, target) for target in range(levels)] for source in range(levels)]


def poisson_pmf(mean):
    """Return the chances of 0, 1, ... arrivals, leaving out a tail of less than 1e-16."""
    last = 0
    while stats.poisson.sf(last, mean) > 1e-16:
        last += 1
    return [float(stats.poisson.pmf(count, mean)) for count in range(last + 1)]


def optimal_return(config, variant=None):
    """Return the best expected total reward from a full station; variant is None, "fee", "sell" or "peak"."""
    if variant not in (None, "fee", "sell", "peak"):
        raise ValueError(f"unknown variant {variant!r}")
    batteries, bays, horizon = config["batteries"], config["bays"], config["horizon"]
    charge_kwh, price_mean, price_std = config["charge_kwh"], config["price_mean"], config["price_std"]
    start_fee = config["start_fee"] if variant == "fee" else 0
    most_sold = config["most_sold"] if variant == "sell" else 0
    sale_kwh = sum(charge_kwh) * config["round_trip"] if variant == "sell" else 0
    z, moves = price_chain(config["price_levels"], config["price_persistence"])
    demand = config.get("demand_pmf")
    if demand is None:
        demand = [poisson_pmf(mean) for mean in config["demand"]]

    @cache
    def value(hour, level, stock, charging, peak):
        """Best return from the start of an hour; peak is the week's highest power so far."""
        if hour == horizon:
            kwh = (batteries - stock - sum(charging)) * sum(charge_kwh)
            kwh += sum(count * sum(charge_kwh[done:]) for done, count in enumerate(charging, 1))
            return -kwh * sum(price_mean) / len(price_mean) / 1000
        price = price_mean[hour % len(price_mean)] + price_std[hour % len(price_std)] * z[level]
        full = max(stock, 0)
        best = -math.inf
        for started in range(min(batteries - full, bays) - sum(charging) + 1):
            in_bays = (started, *charging)
            power = sum(count * kwh for count, kwh in zip(in_bays, charge_kwh, strict=True))
            cost = price / 1000 * power + start_fee * started
            new_peak = max(peak, power) if variant == "peak" else 0
            if variant == "peak" and ((hour + 1) % WEEK == 0 or hour + 1 == horizon):
                steps = math.ceil(new_peak / config["step_kw"] - 1e-9)  # rounding error adds no step
                cost += config["cost_per_kw"] * steps * config["step_kw"]
                new_peak = 0
            for sold in range(min(most_sold, full) + 1):
                later = after_choice(hour, level, stock - sold, in_bays, new_peak)
                best = max(best, price / 1000 * sale_kwh * sold - cost + later)
        return best

    @cache
    def after_choice(hour, level, stock, in_bays, peak):
        """Expected return from just before the hour's drivers arrive."""
        total = 0.0
        for arrivals, chance in enumerate(demand[hour % len(demand)]):
            left = stock + in_bays[-1] - arrivals
            lost = max(-left - config["max_waiting"], 0)
            total -= chance * (config["wait_cost"] * max(arrivals - stock, 0) + config["lost_cost"] * lost)
            for new_level, move in enumerate(moves[level]):
                total += chance * move * value(hour + 1, new_level, left + lost, in_bays[:-1], peak)
        return total

    idle = (0,) * (len(charge_kwh) - 1)
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + 4 * horizon)
    try:
        return float(sum(value(0, level, batteries, idle, 0) for level in range(len(z))) / len(z))
    finally:
        sys.setrecursionlimit(limit)
