"""The fluid relaxation: the network as a linear program in expected quantities, which bounds its cost.

    minimise  sum_t w_t * (charge_cost * starts + fare * shipped + wait_cost * (queue + waiting)
                           + lost_cost * lost)
    such that full and empty batteries balance at each station in each hour,
              starts within one charging time <= bays,
              waiting + m * stock >= min_x (E[(arrivals - x)+] + m * x)  for each m in CUT_SLOPES

The expected starts, shipments, stocks and lost drivers of any policy obey the same balances and limits as the
real ones, and expected waiting is at least a convex function of the expected stock. So no policy can cost
less than the program's optimum. It leaves out dispatch costs and most of the risk, so the bound is not tight.
"""

import math

import numpy as np

from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.linear_programs import Program

from .spar.agent import charge_costs

CUT_SLOPES = np.array([1, 0.6, 0.3, 0.1, 0.03, 0.005])  # of the linear cuts under E[waiting]
MAX_VARIABLES = 400_000


class FluidNetwork(Program):
    """The fluid program. Set the costs of `starts` and the limits of `cuts`, and call `set_flows`.

    Args:
        weights: (hours,) the weight w_t of each hour's costs.
        wrap: the factor with which the last hour leads into the first, or 0 if it is the end.
    """

    def __init__(self, model: NetworkModel, weights: np.ndarray, levels: int, wrap: float) -> None:
        super().__init__()
        params, shape = model.step_params, (len(weights), model.count)
        self._wrap, weights = wrap, weights[:, None]
        wait_cost, max_waiting, lost_cost = params.queues.T
        sender, receiver = model.roads.T
        travel, fare = params.travel_time[sender, receiver], weights * params.ship_cost[sender, receiver]
        hours = np.array([len(site.charge_kwh) for site in model.sites])
        # Whatever is empty or owed to a driver at the end has to be charged.
        due = np.arange(shape[0], 0, -1)[:, None]
        end = np.zeros(model.count) if wrap else model.refill_costs
        last_hour = np.where(due == 1, end, 0)

        self.starts = self.variables((levels, *shape), high=params.bays / levels)
        empty_fare = fare + np.where(travel >= due, end[receiver], 0)
        self.shipped = np.stack([self.variables(fare.shape, cost) for cost in (fare, empty_fare)])
        stock = self.variables(shape)  # after shipping
        queue = self.variables(shape, weights * wait_cost + last_hour, max_waiting)
        empty = self.variables(shape, last_hour)  # after starting and shipping
        lost = self.variables(shape, weights * lost_cost - last_hour)
        waiting = self.variables(shape, weights * wait_cost)

        self.full, self.owed, self.bays = (self.constraints(shape, high=np.inf) for _ in range(3))
        everyone = np.arange(model.count)
        fulls, empties = self.shipped
        for balance, level, sign, shipped in ((self.full, stock, -1, fulls), (self.owed, empty, 1, empties)):
            for variables, factor in ((level, 1), (queue, sign)):
                self.add(balance, variables, factor)
                self._add_lagged(balance, everyone, 1, variables, -factor)
            self._add_lagged(balance, everyone, 1, lost, sign)
            self.add(balance[:, sender], shipped)
            self._add_lagged(balance, receiver, travel, shipped, -1)
        self.add(self.owed, self.starts)
        self._add_lagged(self.full, everyone, hours, self.starts, -1)
        for lag in range(hours.max()):
            self._add_lagged(self.bays, everyone, lag, self.starts, lag < hours)
        self.cuts = self.constraints((*shape, len(CUT_SLOPES)), high=np.inf)
        self.add(self.cuts, waiting[..., None])
        self.add(self.cuts, stock[..., None], CUT_SLOPES)
        # The last hour's lost drivers show in no later balance, so they need a limit of their own.
        self.last_lost = self.constraints(model.count, high=np.inf)
        self.add(self.last_lost, lost[-1])

    def _add_lagged(
        self,
        rows: np.ndarray,
        stations: np.ndarray,
        lag: np.ndarray | int,
        variables: np.ndarray,
        factor: np.ndarray | int,
    ) -> None:
        """Add `factor * variables` to the constraints `lag` hours later, times `wrap` per cycle passed."""
        cycles, hour = np.divmod(np.arange(len(rows))[:, None] + lag, len(rows))
        self.add(rows[hour, stations], variables, factor * float(self._wrap) ** cycles)

    def set_flows(
        self, full: np.ndarray, owed: np.ndarray, demand: np.ndarray, free_bays: np.ndarray
    ) -> None:
        """Set the right-hand sides, from arrays of shape (hours, stations).

        `full` and `owed` batteries enter from outside in each hour, and `demand` leaves at each hour's end.
        """
        drivers = np.roll(demand, 1, axis=0)
        drivers[0] *= self._wrap
        self.set_limits(self.full, full - drivers, full - drivers)
        self.set_limits(self.owed, owed + drivers, owed + drivers)
        self.set_limits(self.bays, high=free_bays)
        self.set_limits(self.last_lost, high=demand[-1])


def return_bound(model: NetworkModel) -> float | None:
    """The upper bound V* <= -(the program's least cost), or None if the program would be too large.

    With no horizon, each variable is a discounted average over all the cycles, so the least cost is divided
    by 1 - discount^period.
    """
    if model.hours * (2 * len(model.roads) + model.count * (2 + model.levels)) > MAX_VARIABLES:
        return None
    wrap = 0.0 if model.horizon else model.discount**model.period
    weights, phases = model.discount ** np.arange(model.hours), np.arange(model.hours) % model.period
    program = FluidNetwork(model, weights, model.levels, wrap)
    program.set_costs(program.starts, charge_costs(model).transpose(1, 0, 2) * weights[:, None])
    initial_stock, demand = np.zeros((model.hours, model.count)), model.mean_arrivals[phases]
    initial_stock[0] = (1 - wrap) * model.step_params.most_shipped
    program.set_flows(initial_stock, 0 * initial_stock, demand, model.step_params.bays)
    counts = np.arange(model.arrival_pmf.shape[2])
    short = model.arrival_pmf @ np.subtract.outer(counts, counts).clip(min=0)  # E[(arrivals - stock)+]
    intercepts = (short[..., None] + np.outer(counts, CUT_SLOPES)).min(axis=2)
    program.set_limits(program.cuts, low=intercepts[phases])
    cost, _ = program.solve()
    if model.horizon:
        return -(cost + float(demand[-1] @ model.refill_costs))
    return cost / math.expm1(model.period * math.log(model.discount))
