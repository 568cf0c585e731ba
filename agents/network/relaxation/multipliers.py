"""The Lagrange multipliers, the terms that they give each program, and their gradient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ....envs.network.model import NetworkModel
from ..spar import charge_costs
from .trading import Flows, Terms

FULL, EMPTY, STARTING = range(3)
RECEIVER, SENDER = range(2)


class Multipliers(NamedTuple):
    prices: np.ndarray  # (FULL EMPTY or STARTING, stations, hours, levels)
    bay_rent: np.ndarray  # (stations, hours, levels), at least 0
    battery_rent: np.ndarray  # (1,) for an hour
    lost: np.ndarray  # (stations,) the part of a lost driver's cost that the empties' program pays
    dispatch: np.ndarray  # (receivers, RECEIVER or SENDER, FULL or EMPTY) logits of the shares of its cost


class Coupling:
    """Args:
    delays: by station, the first hours of a charge, which its state does not track.
    """

    def __init__(self, model: NetworkModel, delays: Sequence[int]) -> None:
        self.model, self.delays = model, delays
        self.charge_costs = charge_costs(model).transpose(2, 0, 1)
        self.roads_from = [model.roads[model.roads[:, 0] == index, 1] for index in range(model.count)]
        longest = max(model.tables.charge_kwh.shape[1], int(model.tables.travel_time.max()))
        moves = model.discount * model.chain
        self._moves = [np.linalg.matrix_power(moves, hours) for hours in range(longest + 1)]
        # The discounted chance of each hour and level. The levels are equally likely at every hour.
        self.weights = np.outer(
            model.discount ** np.arange(model.hours), np.full(model.levels, 1 / model.levels)
        )
        always = np.ones_like(self.weights)
        self._hours_within = np.cumsum(
            [0 * always, *(self.ahead(always, n) for n in range(1, longest))], axis=0
        )

    def ahead(self, table: np.ndarray, hours: int, beyond: float = 0.0) -> np.ndarray:
        """For a table by hour and level, its expected and discounted entry `hours` later."""
        later = np.roll(table, -hours, axis=0) @ self._moves[hours].T
        if self.model.horizon:
            later[max(len(later) - hours, 0) :] = beyond
        return later

    def _carried(self, flow: np.ndarray, hours: int) -> np.ndarray:
        """The transpose of `ahead`."""
        moved = np.roll(flow @ self._moves[hours], hours, axis=0)
        if self.model.horizon:
            moved[:hours] = 0
        return moved

    def first_guess(self) -> Multipliers:
        model = self.model
        refill, prices = model.refill_costs[:, None, None], np.zeros((3, *self.charge_costs.shape))
        prices[EMPTY], prices[STARTING] = -refill, self.charge_costs - refill
        dearest = model.config.dispatch_cost + model.tables.ship_cost.max()
        lost = 3 * np.abs(model.refill_costs) + dearest
        return Multipliers(prices, 0 * prices[0], np.zeros(1), lost, np.zeros((model.count, 2, 2)))

    def _dispatch_costs(self, multipliers: Multipliers) -> np.ndarray:
        return self.model.config.dispatch_cost * special.softmax(multipliers.dispatch, axis=(1, 2))

    def terms(self, multipliers: Multipliers, index: int, kind: int) -> Terms:
        model, prices, rent = self.model, multipliers.prices, float(multipliers.battery_rent[0])
        receivers, dispatch, delay = (
            self.roads_from[index],
            self._dispatch_costs(multipliers),
            self.delays[index],
        )
        sell = np.empty((*self.weights.shape, len(receivers)))
        for road, receiver in enumerate(receivers):
            lag = model.tables.travel_time[index, receiver] - 1
            worth = self.ahead(
                prices[kind, receiver], lag, -model.refill_costs[receiver] if kind == EMPTY else 0
            )
            sell[..., road] = worth - model.tables.ship_cost[index, receiver] - rent * self._hours_within[lag]
        start, lost = prices[STARTING, index], model.sites[index].lost_cost - multipliers.lost[index]
        if kind == EMPTY:
            start = self.charge_costs[index] + rent * self._hours_within[delay] - self.ahead(start, delay)
            for hours in range(len(model.sites[index].charge_kwh) if delay else 0):
                start += self.ahead(multipliers.bay_rent[index], hours)
            lost = multipliers.lost[index]
        buy_fixed, sell_fixed = dispatch[index, RECEIVER, kind], dispatch[receivers, SENDER, kind]
        return Terms(prices[kind, index], float(buy_fixed), sell, sell_fixed, start, float(lost), rent)

    def refund(self, multipliers: Multipliers) -> float:
        """The rent of all the batteries, and of the bays for which rent is charged."""
        model = self.model
        bays = [site.bays if delay else 0 for site, delay in zip(model.sites, self.delays, strict=True)]
        rents = multipliers.battery_rent[0] * model.tables.batteries + np.tensordot(
            bays, multipliers.bay_rent, 1
        )
        cycles = 1.0 if model.horizon else 1 / (1 - model.discount**model.period)
        return cycles * float((self.weights * rents).sum())

    def gradient(self, multipliers: Multipliers, flows: Sequence[Sequence[Flows]]) -> Multipliers:
        """By how much each relaxed constraint is missed. `flows` is by station, and then FULL or EMPTY."""
        model, out = self.model, Multipliers(*map(np.zeros_like, multipliers))
        out.battery_rent[0] = -model.tables.batteries * self.weights.sum()
        for index, (fulls, empties) in enumerate(flows):
            for kind, flow in ((FULL, fulls), (EMPTY, empties)):
                out.prices[kind, index] += flow.bought
                out.dispatch[index, RECEIVER, kind] += flow.purchases[0]
                out.dispatch[self.roads_from[index], SENDER, kind] += flow.sales
                out.battery_rent[0] += flow.held[0]
                for road, receiver in enumerate(self.roads_from[index]):
                    lag = model.tables.travel_time[index, receiver] - 1
                    out.prices[kind, receiver] -= self._carried(flow.sold[..., road], lag)
                    out.battery_rent[0] += (flow.sold[..., road] * self._hours_within[lag]).sum()
            delay, site = self.delays[index], model.sites[index]
            out.prices[STARTING, index] = fulls.started - self._carried(empties.started, delay)
            out.battery_rent[0] += (empties.started * self._hours_within[delay]).sum()
            out.lost[index] = empties.lost[0] - fulls.lost[0]
            if delay:
                taken = sum(self._carried(empties.started, hours) for hours in range(len(site.charge_kwh)))
                out.bay_rent[index] = taken - site.bays * self.weights
        shares = special.softmax(multipliers.dispatch, axis=(1, 2))
        out.dispatch[:] = shares * (out.dispatch - (shares * out.dispatch).sum(axis=(1, 2), keepdims=True))
        return out
