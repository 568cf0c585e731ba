"""What one plant earns in expectation: equation 2.7 of Barnett's thesis.

The wind is uniform and the price of electricity normal. A plant runs while that price is below what a kWh
earns as hydrogen, and is built just large enough to meet its demand on average. Its profit is what it adds to
selling all the wind as electricity. For a demand D in kg, a total cost of transport `haul`, and a price P:

    threshold = efficiency * (margin - haul / D)
    uptime    = Pr(P < threshold)
    gain      = (E[max(threshold - P, 0)] - E[max(wind_cost - P, 0)]) / (efficiency * uptime)
    profit    = D * gain - (1 - equipment_subsidy) * equipment_cost(D / uptime)

Sections 3.3.1 and 4.2 state the profit without the share of hours in which the plant runs. Such a plant would
meet its demand only if it never stood idle, and earns nothing while it does. That is `ignores_idle_hours`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit.decorators import inline, kernel

IMPOSSIBLE = -1e18  # the profit of a plant that the wind cannot supply


class Economics(NamedTuple):
    """The prices and costs that all plants share. Money and amounts are for one hour."""

    margin: float  # per kg, before electricity and transport
    efficiency: float  # kg per kWh
    wind_cost: float  # per kWh
    mean: float  # of the price of electricity, per kWh
    std: float
    most_output: float  # in kg, with capacity for the strongest wind
    fixed_cost: float
    capacity_cost: float
    exponent: float  # of the capacity, in its cost
    price_subsidy: float  # per kg
    equipment_subsidy: float  # the share of the equipment's cost
    ignores_idle_hours: bool = False


@inline
def _cdf_and_shortfall(economics: Economics, price: float) -> tuple[float, float]:
    """Return Pr(P < price) and E[max(price - P, 0)], for the normal price of electricity P."""
    z = (price - economics.mean) / economics.std
    cdf = 0.5 * math.erfc(-z / math.sqrt(2))
    return cdf, economics.std * (z * cdf + math.exp(-z * z / 2) / math.sqrt(2 * math.pi))


@inline
def _shortfall_at_wind_cost(economics: Economics) -> float:
    _, shortfall = _cdf_and_shortfall(economics, economics.wind_cost)
    return shortfall


@inline
def uptime_and_gain(economics: Economics, transport: float) -> tuple[float, float]:
    """The share of hours in which a plant runs, and its gain per kg, at this cost of transport per kg."""
    threshold = economics.efficiency * (economics.margin - transport)
    uptime, shortfall = _cdf_and_shortfall(economics, threshold)
    if economics.ignores_idle_hours:
        return 1.0, (shortfall - _shortfall_at_wind_cost(economics)) / economics.efficiency
    if threshold <= economics.wind_cost or uptime < 1e-12:
        return max(uptime, 1e-12), min(threshold - economics.wind_cost, 0.0) / economics.efficiency
    return uptime, (shortfall - _shortfall_at_wind_cost(economics)) / (economics.efficiency * uptime)


@inline
def capacity(economics: Economics, output: float) -> float:
    """The capacity in kg an hour that gives this mean `output` while running, under uniform wind."""
    return 2 * output / (1 + math.sqrt(1 - output / economics.most_output))


@inline
def equipment_cost(economics: Economics, output: float) -> float:
    return economics.fixed_cost + economics.capacity_cost * capacity(economics, output) ** economics.exponent


@inline
def profit_parts(economics: Economics, demand: float, haul: float) -> tuple[float, float, float]:
    """A plant's (sales, equipment, subsidies), which add up to its profit.

    `demand` is in kg, and `haul` is the cost of transporting all of it.
    """
    uptime, gain = uptime_and_gain(economics, haul / demand)
    if demand > uptime * economics.most_output:
        return IMPOSSIBLE, 0.0, 0.0
    equipment, per_kg = equipment_cost(economics, demand / uptime), economics.price_subsidy
    return demand * (gain - per_kg), -equipment, demand * per_kg + equipment * economics.equipment_subsidy


@inline
def profit(economics: Economics, demand: float, haul: float) -> float:
    sales, equipment, subsidies = profit_parts(economics, demand, haul)
    return sales + equipment + subsidies


@kernel
def _fill_profits(economics: Economics, demand: np.ndarray, haul: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = profit(economics, demand[i], haul[i]) if demand[i] > 1e-9 else 0.0


def profits(economics: Economics, demand: np.ndarray, haul: np.ndarray) -> np.ndarray:
    """The `profit` of each plant, for arrays of one shape. No demand means no plant, and a profit of 0."""
    out = np.empty(np.shape(demand))
    _fill_profits(economics, np.ravel(demand), np.ravel(haul), out.reshape(-1))
    return out
