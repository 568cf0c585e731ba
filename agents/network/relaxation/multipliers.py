"""The Lagrange multipliers, the stage costs that they give each subproblem, and the dual's subgradient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from swapgym.envs.network.model import NetworkModel

from ..spar.agent import charge_costs
from .buy_sell_stages import Flows, StageCosts

FULL, EMPTY, STARTING = range(3)
RECEIVER, SENDER = range(2)


class Multipliers(NamedTuple):
    """The dual variables. The field names are keys of the precomputed bounds' files."""

    prices: np.ndarray  # (FULL EMPTY or STARTING, stations, hours, levels)
    bay_rent: np.ndarray  # (stations, hours, levels), at least 0
    battery_rent: np.ndarray  # (1,) for an hour
    lost: np.ndarray  # (stations,) the part of a lost driver's cost that the empties' subproblem pays
    dispatch: np.ndarray  # (receivers, RECEIVER or SENDER, FULL or EMPTY) logits of the cost's shares


class Coupling:
    """The relaxed constraints between the subproblems.

    Args:
        delays: by station, the first hours of a charge, which its state does not track.
    """

    def __init__(self, model: NetworkModel, delays: Sequence[int]) -> None:
        self.model, self.delays = model, delays
        self.charge_costs = charge_costs(model).transpose(2, 0, 1)
        senders, receivers = model.roads.T
        self.roads_from = [receivers[senders == index] for index in range(model.count)]
        longest = max(model.step_params.charge_kwh.shape[1], int(model.step_params.travel_time.max()))
        chain = model.discount * model.chain
        self._chain_powers = [np.linalg.matrix_power(chain, hours) for hours in range(longest + 1)]
        # The discounted probability of each hour and level. The levels are equally likely at every hour.
        discounts = model.discount ** np.arange(model.hours)
        self.weights = np.outer(discounts, np.full(model.levels, 1 / model.levels))
        ones = np.ones_like(self.weights)
        discounted = [self.expected(ones, n) for n in range(1, longest)]
        self._hours_within = np.cumsum([0 * ones, *discounted], axis=0)

    def expected(self, table: np.ndarray, hours: int, terminal: float = 0.0) -> np.ndarray:
        """discount^hours * E[table[t + hours, l'] | l], as (hours, levels); `terminal` past the horizon."""
        future = np.roll(table, -hours, axis=0) @ self._chain_powers[hours].T
        if self.model.horizon:
            future[max(len(future) - hours, 0) :] = terminal
        return future

    def _delayed(self, flow: np.ndarray, hours: int) -> np.ndarray:
        """A flow, (hours, levels), as it arrives `hours` later. This is the transpose of `expected`."""
        moved = np.roll(flow @ self._chain_powers[hours], hours, axis=0)
        if self.model.horizon:
            moved[:hours] = 0
        return moved

    def initial_multipliers(self) -> Multipliers:
        """The starting point of the ascent: an empty battery costs one charge, and no rent is due."""
        model = self.model
        refill, prices = model.refill_costs[:, None, None], np.zeros((3, *self.charge_costs.shape))
        prices[EMPTY], prices[STARTING] = -refill, self.charge_costs - refill
        max_fare = model.config.dispatch_cost + model.step_params.ship_cost.max()
        lost = 3 * np.abs(model.refill_costs) + max_fare
        return Multipliers(prices, 0 * prices[0], np.zeros(1), lost, np.zeros((model.count, 2, 2)))

    def _dispatch_costs(self, multipliers: Multipliers) -> np.ndarray:
        return self.model.config.dispatch_cost * special.softmax(multipliers.dispatch, axis=(1, 2))

    def stage_costs(self, multipliers: Multipliers, index: int, kind: int) -> StageCosts:
        """The prices that the FULL or EMPTY subproblem of station `index` faces."""
        model, prices, rent = self.model, multipliers.prices, float(multipliers.battery_rent[0])
        receivers, delay = self.roads_from[index], self.delays[index]
        dispatch = self._dispatch_costs(multipliers)
        sell = np.empty((*self.weights.shape, len(receivers)))
        for road, receiver in enumerate(receivers):
            lag = model.step_params.travel_time[index, receiver] - 1
            terminal = -model.refill_costs[receiver] if kind == EMPTY else 0
            price = self.expected(prices[kind, receiver], lag, terminal)
            fare = model.step_params.ship_cost[index, receiver]
            sell[..., road] = price - fare - rent * self._hours_within[lag]
        start, lost = prices[STARTING, index], model.sites[index].lost_cost - multipliers.lost[index]
        if kind == EMPTY:
            start = self.charge_costs[index] + rent * self._hours_within[delay] - self.expected(start, delay)
            for hours in range(len(model.sites[index].charge_kwh) if delay else 0):
                start += self.expected(multipliers.bay_rent[index], hours)
            lost = multipliers.lost[index]
        buy_fixed, sell_fixed = dispatch[index, RECEIVER, kind], dispatch[receivers, SENDER, kind]
        return StageCosts(prices[kind, index], float(buy_fixed), sell, sell_fixed, start, float(lost), rent)

    def refund(self, multipliers: Multipliers) -> float:
        """The dual's constant: sum_t discount^t * E[battery_rent * batteries + bay_rent_t . bays].

        Only the bays of stations with a delay are rented.
        """
        model = self.model
        bays = [site.bays if delay else 0 for site, delay in zip(model.sites, self.delays, strict=True)]
        rents = np.tensordot(bays, multipliers.bay_rent, 1)
        rents += multipliers.battery_rent[0] * model.step_params.batteries
        cycles = 1.0 if model.horizon else 1 / (1 - model.discount**model.period)
        return cycles * float((self.weights * rents).sum())

    def gradient(self, multipliers: Multipliers, flows: Sequence[Sequence[Flows]]) -> Multipliers:
        """The dual's subgradient: the expected discounted violation of each relaxed constraint.

        For a price that is bought - sold, and for a rent it is used - available. The entries of `dispatch`
        leave out the constant factor `dispatch_cost`. `flows` is by station, and then FULL or EMPTY.
        """
        model, grad = self.model, Multipliers(*map(np.zeros_like, multipliers))
        grad.battery_rent[0] = -model.step_params.batteries * self.weights.sum()
        for index, (fulls, empties) in enumerate(flows):
            for kind, flow in ((FULL, fulls), (EMPTY, empties)):
                grad.prices[kind, index] += flow.bought
                grad.dispatch[index, RECEIVER, kind] += flow.purchases[0]
                grad.dispatch[self.roads_from[index], SENDER, kind] += flow.sales
                grad.battery_rent[0] += flow.held[0]
                for road, receiver in enumerate(self.roads_from[index]):
                    lag = model.step_params.travel_time[index, receiver] - 1
                    grad.prices[kind, receiver] -= self._delayed(flow.sold[..., road], lag)
                    grad.battery_rent[0] += (flow.sold[..., road] * self._hours_within[lag]).sum()
            delay, site = self.delays[index], model.sites[index]
            grad.prices[STARTING, index] = fulls.started - self._delayed(empties.started, delay)
            grad.battery_rent[0] += (empties.started * self._hours_within[delay]).sum()
            grad.lost[index] = empties.lost[0] - fulls.lost[0]
            if delay:
                taken = sum(self._delayed(empties.started, hours) for hours in range(len(site.charge_kwh)))
                grad.bay_rent[index] = taken - site.bays * self.weights
        shares = special.softmax(multipliers.dispatch, axis=(1, 2))
        grad.dispatch[:] = shares * (grad.dispatch - (shares * grad.dispatch).sum(axis=(1, 2), keepdims=True))
        return grad
