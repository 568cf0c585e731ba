"""A lower bound on a network's cost, by Lagrangian relaxation."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from ....envs.jit.threads import core_count, worker_pool
from ....envs.network.model import NetworkModel
from ....envs.utils.progress import progress_bar
from .multipliers import EMPTY, FULL, STARTING, Coupling, Multipliers
from .stations import Empties, Fulls, Program, pattern_count, site_of
from .trading import Flows, Terms

MAX_STATES = 15e6  # over all the stations, hours and levels, while the multipliers are sought
Result = TypeVar("Result")


def usual_most(model: NetworkModel) -> int:
    """More batteries than a station is likely to hold."""
    return min(model.tables.batteries, int(1.5 * model.tables.most_shipped.max()) + 4)


def tracked_hours(model: NetworkModel, max_states: float = MAX_STATES) -> list[int]:
    """By station, how many of the last hours of a charge its state can track."""
    tracked = []
    for site in model.sites:
        rows = model.count * model.hours * model.levels * (site.max_waiting + usual_most(model) + 1)
        bays, hours = min(site.bays, model.tables.batteries), range(len(site.charge_kwh))
        tracked.append(max((n for n in hours if rows * pattern_count(bays, n) <= 2 * max_states), default=0))
    return tracked


class Relaxation:
    def __init__(self, model: NetworkModel, tracked: list[int], most: int, keep: bool = True) -> None:
        self.model = model
        self.coupling = Coupling(model, [len(s.charge_kwh) - 1 - n for s, n in zip(model.sites, tracked, strict=True)])
        sites = [site_of(model, index, hours) for index, hours in enumerate(tracked)]
        self.programs = [
            (Fulls(model, index, site, most, keep), Empties(model, index, site, most, keep))
            for index, site in enumerate(sites)
        ]

    def each(self, multipliers: Multipliers, work: Callable[[Program, Terms], Result]) -> list[list[Result]]:
        """By station, and then FULL or EMPTY."""
        waiting = sorted(np.ndindex(self.model.count, 2), key=lambda at: self.programs[at[0]][at[1]].values.size)
        done: dict[tuple[int, ...], Result] = {}

        def job(worker: int, workers: int) -> None:
            with suppress(IndexError):
                while at := waiting.pop():
                    done[at] = work(self.programs[at[0]][at[1]], self.coupling.terms(multipliers, *at))

        with worker_pool(core_count()) as run:
            run(job)
        return [[done[index, kind] for kind in (FULL, EMPTY)] for index in range(self.model.count)]

    def least_cost(self, multipliers: Multipliers) -> float:
        costs = self.each(multipliers, Program.least_cost)
        return float(np.sum(costs)) - self.coupling.refund(multipliers)

    def gradient(self, multipliers: Multipliers) -> Multipliers:
        def flows(program: Program, terms: Terms) -> Flows:
            program.sweep(terms)
            return program.flows(terms)

        return self.coupling.gradient(multipliers, self.each(multipliers, flows))
