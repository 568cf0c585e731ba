"""The thesis's heuristics. Three of them pick the cities of one plant, so here they run plant after plant."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from swapgym.agents.hydrogen.plan_agents import PlanAgent
from swapgym.envs.hydrogen.model import HydrogenModel
from swapgym.envs.hydrogen.plant import IMPOSSIBLE, profits
from swapgym.envs.utils.linear_programs import Program
from swapgym.envs.utils.progress import progress_bar

from ..tuning import int_grid


class Site(NamedTuple):
    """A candidate plant in one city, at one service level."""

    model: HydrogenModel
    level: float
    city: int

    def profit(self, members: np.ndarray) -> np.ndarray:
        """The plant's (sets,) profits an hour, for a (sets, cities) mask of the cities it serves."""
        params = self.model.step_params
        return profits(
            params.money,
            self.level * (members @ params.demand),
            self.level * (members @ params.haul[self.city]),
        )


# From the (cities,) mask of the cities on offer to the mask of those that the plant serves.
CitySelector = Callable[[Site, np.ndarray], np.ndarray]


def nearest_node(site: Site, offered: np.ndarray) -> np.ndarray:
    """Add cities by their distance, until the profit falls."""
    params = site.model.step_params
    distance = np.where(offered, params.haul[site.city] / params.demand, np.inf)
    distance[site.city] = -1
    nested = distance.argsort(kind="stable").argsort() <= np.arange(offered.sum())[:, None]
    return nested[np.append(np.diff(site.profit(nested)) < 0, True).argmax()]


def greedy(site: Site, offered: np.ndarray) -> np.ndarray:
    """Add the city that gains most until none is left, and keep the best set on the way."""
    singles = np.eye(len(offered), dtype=bool)
    sets = [singles[site.city]]
    while (left := offered & ~sets[-1]).any():
        grown = sets[-1] | singles[left]
        sets.append(grown[site.profit(grown).argmax()])
    return sets[site.profit(np.array(sets)).argmax()]


def hybrid(site: Site, offered: np.ndarray) -> np.ndarray:
    """Local search from the nearest nodes: add, drop or exchange one city while the profit rises."""
    members, singles = nearest_node(site, offered), np.eye(len(offered) + 1, len(offered), dtype=bool)
    while True:
        dropped = singles[np.append(members & ~singles[site.city], True)]
        added = singles[np.append(offered & ~members, True)]
        neighbours = ((members & ~dropped)[:, None] | added).reshape(-1, len(members))
        profit = site.profit(neighbours)
        if profit.max() <= profit[-1] + 1e-9:
            return members
        members = neighbours[profit.argmax()]


def _build_plants(select_cities: CitySelector, model: HydrogenModel, level: float) -> np.ndarray:
    """The plan that repeatedly builds the most profitable plant for the cities that are still unserved."""
    offered, built, sets = np.ones(model.hours, bool), [], dict[int, np.ndarray]()
    while offered.any():
        sites = [Site(model, level, city) for city in np.flatnonzero(offered).tolist()]
        for site in sites:
            if site.city not in sets or (sets[site.city] & ~offered).any():
                sets[site.city] = select_cities(site, offered)
        profit, city = max((site.profit(sets[site.city][None])[0], site.city) for site in sites)
        if profit <= 0 and not model.step_params.serve_all:
            break
        built.append(sets[city])
        offered &= ~sets[city]
    return model.groups(np.array(built, bool).reshape(-1, model.hours))


def plant_by_plant(select_cities: CitySelector, model: HydrogenModel) -> PlanAgent:
    """Build the best single plant for the cities left, while that pays or the regulation demands it."""
    plans = [_build_plants(select_cities, model, level) for level in model.step_params.levels]
    return PlanAgent(model, max(plans, key=model.best_level))


def _allocate_cities(model: HydrogenModel, medians: np.ndarray) -> np.ndarray:
    """The plan with plants in the cities `medians`.

    A city that several plants want goes to the plant that would lose most without it. The largest cities are
    settled first.
    """
    own = np.eye(model.hours, dtype=bool)
    if model.step_params.serve_all:
        members = model.step_params.haul[medians].argmin(axis=0) == np.arange(len(medians))[:, None]
        possible = model.plant_profits(members, model.step_params.levels[0]) > IMPOSSIBLE
        return model.groups(np.vstack([members[possible], own[members[~possible].any(axis=0)]]))
    sites = [Site(model, 1.0, city) for city in medians]
    members = np.array([hybrid(site, own[site.city] | ~own[medians].any(axis=0)) for site in sites])
    for city in np.argsort(-model.step_params.demand):
        if len(claims := np.flatnonzero(members[:, city])) > 1:
            losses = [
                np.diff(sites[i].profit(np.array([members[i] & ~own[city], members[i]]))) for i in claims
            ]
            members[:, city] = np.arange(len(sites)) == claims[np.argmax(losses)]
    return model.groups(members[model.plant_profits(members, 1.0) > 0])


def p_median(model: HydrogenModel) -> PlanAgent:
    """Build plants at the p-medians, for the best p of a coarse and then a local search.

    min sum_ij haul_ij x_ij   subject to   sum_i x_ij = 1,  x_ij <= y_i,  sum_i y_i = p,  y binary
    """
    program, count = Program(), model.hours
    opened = program.variables(count, high=1, integer=True)
    serves = program.variables((count, count), model.step_params.haul)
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
            return _allocate_cities(model, np.flatnonzero(program.solve()[1][opened] > 0.5))

        def best_of(counts: Iterable[int]) -> int:
            return max(counts, key=lambda plants: model.best_level(plan(plants)))

        best = best_of(plants + 1 for plants in int_grid(count - 1, 7))
        for step in (4, 2, 1):
            best = best_of(plants for plants in (best, best - step, best + step) if 0 < plants <= count)
    return PlanAgent(model, plan(best))
