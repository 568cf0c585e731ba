"""A lower bound on a network's cost from its stations' bays. It is tight where shipping is expensive.

Each station becomes the problem of `station/bays/problem.py`, with its number of batteries in the state. It
may send or receive any battery at once, for half of its cheapest road's fare. For any rent >= 0,

    g(rent) = sum over stations of J*(rent) - rent * batteries * sum over t of discount^t

is at most the network's optimal cost. Why: what a policy of the network does at a station is feasible in
that station's problem, to which the other stations' drivers are only noise. The two halves of a fare come to
at most the fare, and dispatches are free. The stations never hold more than the network's batteries, so they
pay at most the rent that g refunds. Every step of a charge is in the state, however long it is.
"""

import math
from collections import Counter

import numpy as np
from scipy import optimize

from swapgym.envs.core.fingerprint import model_digest
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.progress import progress_bar

from ..station.bays.bound import MAX_STATES
from ..station.bays.problem import BayProblem, Trade

_WORK = 2e9  # the states over all steps and stations that an effort of 1 pays for in each trial
# Rents are multiples of what the stations cost alone, by the battery and hour. At under 1, a station would
# rather rent the `Trade.most` batteries that free it of all costs.
_TRIALS, _RENT_RANGE = 5, (0.8, 2.5)
_TRIAL_CYCLES, _LAST_CYCLES = 2, 6  # of value iteration, with no horizon


class BayRelaxation:
    """The dual function g. Stations that are alike and have the same fares share a problem."""

    def __init__(self, model: NetworkModel) -> None:
        self.model, self.problems = model, Counter[BayProblem]()
        self._hours = model.horizon or 1 / (1 - model.discount)  # discounted
        params, distinct = model.step_params, dict[tuple[str, Trade], BayProblem]()
        fares = np.where(params.travel_time > 0, params.ship_cost, np.inf) / 2
        for index, site in enumerate(model.sites):
            most = min(2 * max(site.batteries, site.bays, 1), params.batteries)
            trade = Trade(fares[:, index].min(), fares[index].min(), 0.0, most, params.batteries)
            station = model.station(index)
            key = (model_digest(station), trade)
            self.problems[distinct.setdefault(key, BayProblem(station, trade))] += 1

    def is_worth_solving(self, effort: float) -> bool:
        """Whether `effort` pays for it, and a full battery costs more to receive than to charge."""
        return (
            all(p.trade and p.trade.fare_in > p.model.arrival_cost for p in self.problems)
            and max(math.prod(problem.shape) for problem in self.problems) <= MAX_STATES
            and sum(problem.work() for problem in self.problems) <= _WORK * effort
        )

    def least_cost(self, rent: float, cycles: int, progress: bool = False) -> float:
        """g(rent), less the most that refilling at a negative end price could earn."""
        model, cost = self.model, 0.0
        with progress_bar("Bounding by bay", None, show=progress) as bar:
            for problem, count in self.problems.items():
                problem.trade = problem.trade and problem.trade._replace(rent=rent)
                cost += count * problem.least_cost(bar.update, cycles)
        batteries = model.step_params.batteries
        owed = batteries + sum(site.max_waiting for site in model.sites) if model.horizon else 0
        return cost - rent * batteries * self._hours + min(float(model.refill_costs.min()), 0) * owed

    def best_rent(self, progress: bool) -> tuple[float, float]:
        """The rent that maximises g, which is concave, and g there."""
        model = self.model
        alone = sum(
            count * BayProblem(problem.model).least_cost() for problem, count in self.problems.items()
        )
        usual = abs(alone) / (self._hours * max(model.step_params.batteries, 1))
        found = optimize.minimize_scalar(
            lambda log_factor: -self.least_cost(usual * math.exp(log_factor), _TRIAL_CYCLES, progress),
            bounds=np.log(_RENT_RANGE),
            options={"maxiter": _TRIALS},
        )
        rent = usual * math.exp(found.x)
        return rent, self.least_cost(rent, _LAST_CYCLES, progress)
