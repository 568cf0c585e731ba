"""A lower bound on a network's cost, by Lagrangian relaxation.

Each station becomes two small problems, one for its full batteries and one for its empty ones. They no longer
have to agree. Instead they trade at prices, the *multipliers*, which depend on the hour and the price level:

| The network requires | The relaxation charges |
| --- | --- |
| what one station sends, another receives | the receiver buys it, and the sender is paid the expected price |
| a battery that leaves the empties joins the fulls | the fulls' problem buys it from the empties' |
| a dispatch is paid for | its two ends pay shares that add up to at most its cost |
| a lost driver is paid for | the station's two problems pay shares that add up to its cost |
| the batteries add up to a fixed number | rent for each one held, less the rent of that number |
| the bays suffice, where the state cannot tell | rent for each one used, less the rent of them all |

The dual function g sums the optimal costs J* of these subproblems. By weak duality, for any multipliers m,

    g(m) = sum_i (J*_fulls,i(m) + J*_empties,i(m)) - refund(m) <= the network's optimal cost.

Why it is a bound. Take any policy of the network, and any multipliers. What the policy does at a station is a
feasible policy for both of that station's problems: the other stations' drivers are independent of its own,
so to the station they are only noise. Add up the expected costs of these policies. Every payment cancels
against a receipt, since the price level moves whatever anyone does. The shares come to at most the true
costs, and the rent to at most its refund. So the sum is at most the policy's cost. Dynamic programming finds
each problem's least cost over all its policies, which is no more than its term in that sum.

Nothing is sampled. The last pass covers every state, up to all the network's batteries at one station. Only
the search for the multipliers cuts the states off, and no choice of those can make the bound wrong.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from swapgym.envs.jit.threads import core_count, worker_pool
from swapgym.envs.network.model import NetworkModel

from .buy_sell_stages import Flows, StageCosts
from .multipliers import EMPTY, FULL, Coupling, Multipliers
from .stations import EmptiesSubproblem, FullsSubproblem, Subproblem, pattern_count, site_params

Result = TypeVar("Result")
_KINDS = FullsSubproblem, EmptiesSubproblem  # by FULL or EMPTY


def typical_max_held(model: NetworkModel) -> int:
    """More batteries than a station is likely to hold. The ascent truncates the states there."""
    return min(model.step_params.batteries, int(1.5 * model.step_params.most_shipped.max()) + 4)


def state_count(model: NetworkModel, tracked: list[int]) -> int:
    """The number of states in all subproblems, hours and levels during the ascent."""
    max_held, count = typical_max_held(model), 0
    for site, hours in zip(model.sites, tracked, strict=True):
        patterns = pattern_count(min(site.bays, model.step_params.batteries), hours)
        count += model.hours * model.levels * (site.max_waiting + max_held + 1) * (patterns + 1)
    return count


def tracked_hours(model: NetworkModel, max_states: float) -> list[int]:
    """By station, how many of the last hours of a charge its state can track within `max_states`."""
    tracked = [len(site.charge_kwh) - 1 for site in model.sites]
    while any(tracked) and state_count(model, tracked) > max_states:
        sizes = [
            pattern_count(site.bays, hours) + hours for site, hours in zip(model.sites, tracked, strict=True)
        ]
        tracked[int(np.argmax(sizes))] -= 1
    return tracked


class Relaxation:
    """The dual function of a network, and its subgradient.

    Args:
        tracked: see `tracked_hours`.
        all_states: whether it covers every state, as a bound must. Otherwise it is faster, and has
            `gradient`.
    """

    def __init__(self, model: NetworkModel, tracked: list[int], all_states: bool) -> None:
        self.model = model
        delays = [len(site.charge_kwh) - 1 - hours for site, hours in zip(model.sites, tracked, strict=True)]
        self.coupling = Coupling(model, delays)
        max_held = model.step_params.batteries if all_states else typical_max_held(model)
        self.programs: list[list[Subproblem]] = []  # by station, then FULL or EMPTY
        for index, hours in enumerate(tracked):
            site = site_params(model, index, hours)
            self.programs.append([kind(model, index, site, max_held, not all_states) for kind in _KINDS])

    def _map(
        self, multipliers: Multipliers, work: Callable[[Subproblem, StageCosts], Result]
    ) -> list[list[Result]]:
        """Apply `work` to every subproblem on threads. Results are by station, then FULL or EMPTY."""
        programs = {(i, kind): self.programs[i][kind] for i, kind in np.ndindex(self.model.count, 2)}
        pending = sorted(programs, key=lambda at: programs[at].values.size)  # the largest is popped first
        done: dict[tuple[int, ...], Result] = {}

        def job(worker: int, workers: int) -> None:
            while True:
                try:
                    at = pending.pop()
                except IndexError:
                    return
                done[at] = work(programs[at], self.coupling.stage_costs(multipliers, *at))

        with worker_pool(core_count()) as run:
            run(job)
        return [[done[index, kind] for kind in (FULL, EMPTY)] for index in range(self.model.count)]

    def least_cost(self, multipliers: Multipliers) -> float:
        """The dual function g(multipliers). With `all_states`, it is a lower bound on the optimal cost."""
        costs = self._map(multipliers, Subproblem.least_cost)
        return float(np.sum(costs)) - self.coupling.refund(multipliers)

    def gradient(self, multipliers: Multipliers) -> Multipliers:
        """A subgradient of g at `multipliers`, from the flows of each subproblem's greedy policy."""

        def flows(subproblem: Subproblem, costs: StageCosts) -> Flows:
            subproblem.sweep(costs)
            return subproblem.flows(costs)

        return self.coupling.gradient(multipliers, self._map(multipliers, flows))
