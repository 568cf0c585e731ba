"""The network as a linear program in expected quantities, and the lower bound on cost that it gives.

The expected starts, shipments, stocks and lost drivers of any policy obey the same balances and limits as the
real ones, and expected waiting is at least a convex function of the expected stock. So no policy can cost
less than the program's optimum. It leaves out dispatch costs and most of the risk, so the bound is not tight.
"""

import math

import numpy as np

from ...envs.network.model import NetworkModel
from ...envs.utils.linear_programs import Program
from .spar import charge_costs

CUT_SLOPES = np.array([1, 0.6, 0.3, 0.1, 0.03, 0.005])  # of the lines under the expected waiting
MAX_VARIABLES = 400_000


class FluidNetwork(Program):
    """The caller sets the costs of `starts`, and the limits of `full`, `owed`, `bays` and `cuts`.

    Args:
        weights: what each hour's costs count for.
        wrap: the factor with which the last hour leads into the first, or 0 if it is the end.
    """

    def __init__(self, model: NetworkModel, weights: np.ndarray, levels: int, wrap: float) -> None:
        super().__init__()
        tables, shape = model.tables, (len(weights), model.count)
        self._wrap, weights = wrap, weights[:, None]
        wait_cost, max_waiting, lost_cost = tables.queues.T
        sender, receiver = model.roads.T
        travel, fare = tables.travel_time[sender, receiver], weights * tables.ship_cost[sender, receiver]
        hours = np.array([len(site.charge_kwh) for site in model.sites])
        # Whatever is empty or owed to a driver at the end has to be charged.
        due = np.arange(shape[0], 0, -1)[:, None]
        end = np.zeros(model.count) if wrap else model.refill_costs
        last_hour = np.where(due == 1, end, 0)

        self.starts = self.variables((levels, *shape), high=tables.bays / levels)
        empty_fare = fare + np.where(travel >= due, end[receiver], 0)
        self.shipped = np.stack([self.variables(fare.shape, cost) for cost in (fare, empty_fare)])
        stock = self.variables(shape)  # after shipping
        queue = self.variables(shape, weights * wait_cost + last_hour, max_waiting)
        empty = self.variables(shape, last_hour)  # after starting and shipping
        lost = self.variables(shape, weights * lost_cost - last_hour)
        waiting = self.variables(shape, weights * wait_cost)

        self.full, self.owed, self.bays = (self.constraints(shape, high=np.inf) for _ in range(3))
        everyone = np.arange(model.count)
        for balance, level, sign, shipped in (
            (self.full, stock, -1, self.shipped[0]),
            (self.owed, empty, 1, self.shipped[1]),
        ):
            for variables, factor in ((level, 1), (queue, sign)):
                self.add(balance, variables, factor)
                self._add_later(balance, everyone, 1, variables, -factor)
            self._add_later(balance, everyone, 1, lost, sign)
            self.add(balance[:, sender], shipped)
            self._add_later(balance, receiver, travel, shipped, -1)
        self.add(self.owed, self.starts)
        self._add_later(self.full, everyone, hours, self.starts, -1)
        for lag in range(hours.max()):
            self._add_later(self.bays, everyone, lag, self.starts, lag < hours)
        self.cuts = self.constraints((*shape, len(CUT_SLOPES)), high=np.inf)
        self.add(self.cuts, waiting[..., None])
        self.add(self.cuts, stock[..., None], CUT_SLOPES)
        # The last hour's lost drivers show in no later balance, so they need a limit of their own.
        self.last_lost = self.constraints(model.count, high=np.inf)
        self.add(self.last_lost, lost[-1])

    def _add_later(
        self,
        rows: np.ndarray,
        stations: np.ndarray,
        lag: np.ndarray | int,
        variables: np.ndarray,
        factor: np.ndarray | int,
    ) -> None:
        cycles, hour = np.divmod(np.arange(len(rows))[:, None] + lag, len(rows))
        self.add(rows[hour, stations], variables, factor * float(self._wrap) ** cycles)

    def set_flows(
        self, full: np.ndarray, owed: np.ndarray, demand: np.ndarray, free_bays: np.ndarray
    ) -> None:
        """`full` and `owed` enter from outside in each hour, and `demand` leaves at each hour's end."""
        drivers = np.roll(demand, 1, axis=0)
        drivers[0] *= self._wrap
        self.set_limits(self.full, full - drivers, full - drivers)
        self.set_limits(self.owed, owed + drivers, owed + drivers)
        self.set_limits(self.bays, high=free_bays)
        self.set_limits(self.last_lost, high=demand[-1])


def return_bound(model: NetworkModel) -> float | None:
    """A return that no policy's expectation exceeds, or None if the program would be too large.

    With no horizon, each variable is a discounted average over all the cycles.
    """
    if model.hours * (2 * len(model.roads) + model.count * (2 + model.levels)) > MAX_VARIABLES:
        return None
    wrap = 0.0 if model.horizon else model.discount**model.period
    weights, phases = model.discount ** np.arange(model.hours), np.arange(model.hours) % model.period
    program = FluidNetwork(model, weights, model.levels, wrap)
    program.set_costs(program.starts, charge_costs(model).transpose(1, 0, 2) * weights[:, None])
    first, demand = np.zeros((model.hours, model.count)), model.mean_arrivals[phases]
    first[0] = (1 - wrap) * model.tables.most_shipped
    program.set_flows(first, 0 * first, demand, model.tables.bays)
    counts = np.arange(model.arrival_pmf.shape[2])
    short = model.arrival_pmf @ np.subtract.outer(counts, counts).clip(min=0)  # by stock
    program.set_limits(
        program.cuts, low=(short[..., None] + np.outer(counts, CUT_SLOPES)).min(axis=2)[phases]
    )
    cost = program.solve()[0]
    if model.horizon:
        return -(cost + float(demand[-1] @ model.refill_costs))
    return cost / math.expm1(model.period * math.log(model.discount))
