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

Why it is a bound. Take any policy of the network, and any multipliers. What the policy does at a station is a
feasible policy for both of that station's problems: the other stations' drivers are independent of its own,
so to the station they are only dice. Add up the expected costs of these policies. Every payment cancels
against a receipt, since the price level moves whatever anyone does. The shares come to at most the true
costs, and the rent to at most its refund. So the sum is at most the policy's cost. Dynamic programming finds
each problem's least cost over all its policies, which is no more than its term in that sum.

Nothing is sampled. The last pass covers every state, up to all the network's batteries at one station. Only
the search for the multipliers cuts the states off, and no choice of those can make the bound wrong.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ....envs.jit.threads import core_count, worker_pool
from ....envs.network.model import NetworkModel
from .multipliers import EMPTY, FULL, Coupling, Multipliers
from .stations import Empties, Fulls, Program, pattern_count, site_of
from .trading import Flows, Terms

Result = TypeVar("Result")


def usual_most(model: NetworkModel) -> int:
    """More batteries than a station is likely to hold."""
    return min(model.tables.batteries, int(1.5 * model.tables.most_shipped.max()) + 4)


def state_count(model: NetworkModel, tracked: list[int]) -> int:
    """Over all stations, hours and levels, while the multipliers are sought."""
    most, count = usual_most(model), 0
    for site, hours in zip(model.sites, tracked, strict=True):
        patterns = pattern_count(min(site.bays, model.tables.batteries), hours)
        count += model.hours * model.levels * (site.max_waiting + most + 1) * (patterns + 1)
    return count


def tracked_hours(model: NetworkModel, max_states: float) -> list[int]:
    """By station, how many of the last hours of a charge its state has room to track."""
    tracked = [len(site.charge_kwh) - 1 for site in model.sites]
    while any(tracked) and state_count(model, tracked) > max_states:
        sizes = [
            pattern_count(site.bays, hours) + hours for site, hours in zip(model.sites, tracked, strict=True)
        ]
        tracked[int(np.argmax(sizes))] -= 1
    return tracked


class Relaxation:
    """Args:
    tracked: see `tracked_hours`.
    whole: whether it covers every state, as a bound must. Otherwise it is faster, and gives gradients.
    """

    def __init__(self, model: NetworkModel, tracked: list[int], whole: bool) -> None:
        self.model = model
        delays = [len(site.charge_kwh) - 1 - hours for site, hours in zip(model.sites, tracked, strict=True)]
        self.coupling, most = Coupling(model, delays), model.tables.batteries if whole else usual_most(model)
        sites = [site_of(model, index, hours) for index, hours in enumerate(tracked)]
        self.programs = [
            (Fulls(model, index, site, most, not whole), Empties(model, index, site, most, not whole))
            for index, site in enumerate(sites)
        ]

    def _each(self, multipliers: Multipliers, work: Callable[[Program, Terms], Result]) -> list[list[Result]]:
        """By station, and then FULL or EMPTY."""
        waiting = sorted(
            np.ndindex(self.model.count, 2), key=lambda at: self.programs[at[0]][at[1]].values.size
        )
        done: dict[tuple[int, ...], Result] = {}

        def job(worker: int, workers: int) -> None:
            while True:
                try:
                    at = waiting.pop()
                except IndexError:
                    return
                done[at] = work(self.programs[at[0]][at[1]], self.coupling.terms(multipliers, *at))

        with worker_pool(core_count()) as run:
            run(job)
        return [[done[index, kind] for kind in (FULL, EMPTY)] for index in range(self.model.count)]

    def least_cost(self, multipliers: Multipliers) -> float:
        costs = self._each(multipliers, Program.least_cost)
        return float(np.sum(costs)) - self.coupling.refund(multipliers)

    def gradient(self, multipliers: Multipliers) -> Multipliers:
        def flows(program: Program, terms: Terms) -> Flows:
            program.sweep(terms)
            return program.flows(terms)

        return self.coupling.gradient(multipliers, self._each(multipliers, flows))
