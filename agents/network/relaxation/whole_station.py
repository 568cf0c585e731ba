"""The relaxation's last pass, with each station's full and empty batteries in one problem.

The search for the multipliers keeps them apart, which is many times faster. Together they must meet the same
drivers, and only an empty battery on hand can start. So at the same multipliers the bound is tighter, and
`dual.py` has the argument for both. The payments between the two problems cancel, and drop out here.

Costs-to-go J are (batteries n at the station, stock + max_waiting, charging patterns, levels). Each hour is

    decided(n, x, p) = E[J'(n, max(x - d, 0), p) + lost_cost * max(d - x, 0)]
    started          = min(decided, the least cost of buying some fulls and empties in one dispatch)
    sold(n, x, p)    = waiting(x) + min over k of charge_cost * k + started(n, x + finishing, next pattern)
    J                = rent * n + for each road in turn, min(sold, the least cost of selling likewise)
"""

from collections.abc import Callable

import numpy as np

from swapgym.envs.network.model import NetworkModel

from .buy_sell_stages import StageCosts
from .multipliers import EMPTY, FULL, Coupling, Multipliers
from .station_dp_kernels import waiting_costs
from .stations import pattern_count, site_params

_INFEASIBLE = 1e100  # finite, so that a probability of 0 cancels it


def state_counts(model: NetworkModel) -> list[int]:
    """By station, the states in one hour."""
    held = model.step_params.batteries + 1
    patterns = [pattern_count(min(site.bays, held - 1), len(site.charge_kwh) - 1) for site in model.sites]
    return [
        held * (held + site.max_waiting) * count * model.levels
        for site, count in zip(model.sites, patterns, strict=True)
    ]


def _trade(costs: np.ndarray, price: np.ndarray, moves_stock: bool) -> None:
    """In place, and for n ascending: costs[n, x] = min(itself, price + costs[n - 1, x - moves_stock])."""
    for n in range(1, len(costs)):
        before, after = (costs[n, 1:], costs[n - 1, :-1]) if moves_stock else (costs[n], costs[n - 1])
        np.minimum(before, after + price, out=before)


class _Station:
    def __init__(self, coupling: Coupling, multipliers: Multipliers, index: int) -> None:
        model = coupling.model
        self.site = site = site_params(model, index, len(model.sites[index].charge_kwh) - 1)
        self.lost_cost, self.charge_costs = model.sites[index].lost_cost, coupling.charge_costs[index]
        self.fulls: StageCosts = coupling.stage_costs(multipliers, index, FULL)
        self.empties: StageCosts = coupling.stage_costs(multipliers, index, EMPTY)
        most = model.step_params.batteries
        self.held, stock = np.ogrid[: most + 1, -site.max_waiting : most + 1]
        self.not_full = self.held - np.maximum(stock, 0)
        self.infeasible = self.not_full[..., None] < site.in_bays
        owed = (self.held - stock)[..., None] - site.in_bays
        self.end_costs = np.repeat(model.refill_costs[index] * owed[..., None], model.levels, axis=3)

    def _decided(self, hour: int, next_costs: np.ndarray) -> np.ndarray:
        site, shape = self.site, next_costs.shape
        pmf, stocks = site.pmf[hour], np.arange(shape[1])[:, None]
        left, moves = stocks - np.arange(len(pmf)), np.zeros((shape[1], shape[1]))
        np.add.at(moves, (stocks, left.clip(min=0)), pmf)
        expected = (next_costs.reshape(-1, shape[3]) @ site.chain.T).reshape(*shape[:2], -1)
        costs = moves @ expected
        costs += self.lost_cost * ((-left).clip(min=0) @ pmf)[:, None]
        return costs.reshape(shape)

    def _started(self, hour: int, costs: np.ndarray) -> np.ndarray:
        costs[self.infeasible] = _INFEASIBLE
        bought = costs.copy()
        _trade(bought[::-1, ::-1], self.fulls.buy[hour], moves_stock=True)
        _trade(bought[::-1], self.empties.buy[hour], moves_stock=False)
        bought += self.fulls.buy_fixed + self.empties.buy_fixed
        return np.minimum(costs, bought, out=costs)

    def _sold(self, hour: int, started: np.ndarray) -> np.ndarray:
        site, size = self.site, started.shape[1]
        started = np.ascontiguousarray(started.transpose(2, 1, 0, 3))  # so that a pattern's slice is one run
        costs, not_full = np.full_like(started, _INFEASIBLE), self.not_full.T
        for pattern, in_bays in enumerate(site.in_bays):
            for starts in range(site.bays - in_bays + 1):
                kept = size - site.finishing[pattern, starts]
                cost = started[site.next_pattern[pattern, starts], size - kept :]
                cost = cost + starts * self.charge_costs[hour]
                cost[not_full[:kept] < in_bays + starts] = _INFEASIBLE
                np.minimum(costs[pattern, :kept], cost, out=costs[pattern, :kept])
        costs += waiting_costs(site, hour, size)[:, None, None]
        return np.ascontiguousarray(costs.transpose(2, 1, 0, 3))

    def back_up(self, hour: int, next_costs: np.ndarray) -> np.ndarray:
        costs = self._sold(hour, self._started(hour, self._decided(hour, next_costs)))
        for road, fixed in enumerate(self.fulls.sell_fixed + self.empties.sell_fixed):
            sold = costs.copy()
            _trade(sold, -self.empties.sell[hour, :, road], moves_stock=False)
            _trade(sold[:, self.site.max_waiting :], -self.fulls.sell[hour, :, road], moves_stock=True)
            sold += fixed
            np.minimum(costs, sold, out=costs)
        costs += self.fulls.rent * self.held[..., None, None]
        return costs


def least_cost(model: NetworkModel, multipliers: Multipliers, on_hour: Callable[[], object]) -> float:
    """The dual function of a network that has a horizon, which is a lower bound on its optimal cost."""
    coupling = Coupling(model, [0] * model.count)
    cost = -coupling.refund(multipliers)
    for index, site in enumerate(model.sites):
        station = _Station(coupling, multipliers, index)
        costs = station.end_costs
        for hour in reversed(range(model.hours)):
            costs = station.back_up(hour, costs)
            on_hour()
        cost += float(costs[site.batteries, site.max_waiting + site.batteries, 0].mean())
    return cost
