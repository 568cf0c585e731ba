"""The thesis's heuristics. Three of them pick the cities of one plant, so here they run plant after plant."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...agents.hydrogen.siting import PlanAgent
from ...envs.hydrogen.model import HydrogenModel
from ...envs.hydrogen.plant import IMPOSSIBLE, profits
from ...envs.utils.linear_programs import Program
from ...envs.utils.progress import progress_bar
from ..tuning import spread


class Site(NamedTuple):
    model: HydrogenModel
    level: float
    city: int

    def worth(self, members: np.ndarray) -> np.ndarray:
        """A plant's profit here, for rows of booleans."""
        tables = self.model.tables
        return profits(
            tables.money,
            self.level * (members @ tables.demand),
            self.level * (members @ tables.haul[self.city]),
        )


Former = Callable[[Site, np.ndarray], np.ndarray]  # from the cities on offer to those chosen


def nearest_node(site: Site, offered: np.ndarray) -> np.ndarray:
    """Add cities by their distance, until the profit falls."""
    distance = np.where(offered, site.model.tables.haul[site.city] / site.model.tables.demand, np.inf)
    distance[site.city] = -1
    nested = distance.argsort(kind="stable").argsort() <= np.arange(offered.sum())[:, None]
    return nested[np.append(np.diff(site.worth(nested)) < 0, True).argmax()]


def greedy(site: Site, offered: np.ndarray) -> np.ndarray:
    """Add the city that gains most until none is left, and keep the best set on the way."""
    singles = np.eye(len(offered), dtype=bool)
    sets = [singles[site.city]]
    while (left := offered & ~sets[-1]).any():
        grown = sets[-1] | singles[left]
        sets.append(grown[site.worth(grown).argmax()])
    return sets[site.worth(np.array(sets)).argmax()]


def hybrid(site: Site, offered: np.ndarray) -> np.ndarray:
    """From the nearest nodes, add, drop or exchange one city while that gains."""
    members, singles = nearest_node(site, offered), np.eye(len(offered) + 1, len(offered), dtype=bool)
    while True:
        dropped = singles[np.append(members & ~singles[site.city], True)]
        neighbours = ((members & ~dropped)[:, None] | singles[np.append(offered & ~members, True)]).reshape(
            -1, len(members)
        )
        worth = site.worth(neighbours)
        if worth.max() <= worth[-1] + 1e-9:
            return members
        members = neighbours[worth.argmax()]


def _best(model: HydrogenModel, plans: list[np.ndarray]) -> PlanAgent:
    return PlanAgent(model, max(plans, key=model.best_level))


def _plants(former: Former, model: HydrogenModel, level: float) -> np.ndarray:
    offered, built, sets = np.ones(model.hours, bool), [], dict[int, np.ndarray]()
    while offered.any():
        sites = [Site(model, level, city) for city in np.flatnonzero(offered).tolist()]
        for site in sites:
            if site.city not in sets or (sets[site.city] & ~offered).any():
                sets[site.city] = former(site, offered)
        worth, city = max((site.worth(sets[site.city][None])[0], site.city) for site in sites)
        if worth <= 0 and not model.tables.serve_all:
            break
        built.append(sets[city])
        offered &= ~sets[city]
    return model.groups(np.array(built, bool).reshape(-1, model.hours))


def plant_by_plant(former: Former, model: HydrogenModel) -> PlanAgent:
    """Build the best single plant for the cities left, while that pays or the regulation demands it."""
    return _best(model, [_plants(former, model, level) for level in model.tables.levels])


def _allocated(model: HydrogenModel, medians: np.ndarray) -> np.ndarray:
    """A city that several plants want goes to the one that would lose most. The largest are settled first."""
    own = np.eye(model.hours, dtype=bool)
    if model.tables.serve_all:
        members = model.tables.haul[medians].argmin(axis=0) == np.arange(len(medians))[:, None]
        possible = model.plant_profits(members, model.tables.levels[0]) > IMPOSSIBLE
        return model.groups(np.vstack([members[possible], own[members[~possible].any(axis=0)]]))
    sites = [Site(model, 1.0, city) for city in medians]
    members = np.array([hybrid(site, own[site.city] | ~own[medians].any(axis=0)) for site in sites])
    for city in np.argsort(-model.tables.demand):
        if len(rivals := np.flatnonzero(members[:, city])) > 1:
            losses = [
                np.diff(sites[i].worth(np.array([members[i] & ~own[city], members[i]]))) for i in rivals
            ]
            members[:, city] = np.arange(len(sites)) == rivals[np.argmax(losses)]
    return model.groups(members[model.plant_profits(members, 1.0) > 0])


def p_median(model: HydrogenModel) -> PlanAgent:
    """Plants at the p places with the least transport, for the best p of a coarse and then a local search."""
    program, count = Program(), model.hours
    opened, serves = (
        program.variables(count, high=1, whole=True),
        program.variables((count, count), model.tables.haul),
    )
    program.add(program.constraints(count, 1, 1), serves)
    links, total = program.constraints((count, count), high=0), program.constraints(1)
    program.add(links, serves)
    program.add(links, opened[:, None], -1)
    program.add(total, opened)
    with progress_bar("Solving p-medians", None, "program") as bar:

        @cache
        def plan(plants: int) -> np.ndarray:
            program.set_limits(total, plants, plants)
            bar.update()
            return _allocated(model, np.flatnonzero(program.solve()[1][opened] > 0.5))

        best = max(
            (plants + 1 for plants in spread(count - 1, 7)), key=lambda plants: model.best_level(plan(plants))
        )
        for step in (4, 2, 1):
            best = max(
                (plants for plants in (best, best - step, best + step) if 0 < plants <= count),
                key=lambda plants: model.best_level(plan(plants)),
            )
    return PlanAgent(model, plan(best))
