"""One city's turn. `groups[i]` is 0 if city i is not served, and else 1 plus the first city of its plant.

A plant stands in that one of its cities from which transport costs least, so it can move as they join.
"""

from typing import NamedTuple

import numpy as np

from ..core import stepping
from ..core.stepping import HOUR, Outcome
from ..jit.decorators import implements, inline
from .plant import IMPOSSIBLE, Economics, accounts, profit

GROUPS = 2
PASS = 0


class HydrogenTables(NamedTuple):
    money: Economics
    serve_all: bool
    levels: np.ndarray  # the shares of demand that may be served, lowest first
    demand: np.ndarray  # (cities,)
    haul: np.ndarray  # (plant, city) the cost of carrying all the city's demand
    features: np.ndarray  # (cities + 1, 4)


@inline
def load(tables: HydrogenTables, groups: np.ndarray, group: int, joining: int) -> tuple[float, float]:
    """A plant's demand and haul, with the city `joining` too unless that is -1."""
    demand, least = 0.0, np.inf
    for site in range(group - 1, len(groups)):
        if groups[site] == group or site == joining:
            demand, haul = demand + tables.demand[site], 0.0
            for city in range(group - 1, len(groups)):
                haul += tables.haul[site, city] if groups[city] == group or city == joining else 0.0
            least = min(least, haul)
    return demand, least


@inline
def _plant(
    tables: HydrogenTables, groups: np.ndarray, group: int, level: float
) -> tuple[float, float, float, float]:
    """Its accounts, and the kg that it delivers."""
    demand, haul = load(tables, groups, group, -1)
    if demand == 0:
        return 0.0, 0.0, 0.0, 0.0
    return (*accounts(tables.money, level * demand, level * haul), level * demand)


@inline
def _all_plants(
    tables: HydrogenTables, groups: np.ndarray, level: float
) -> tuple[float, float, float, float]:
    sales = equipment = subsidies = kg = 0.0
    for city in range(len(groups)):
        if groups[city] == city + 1:
            plant = _plant(tables, groups, city + 1, level)
            sales, equipment = sales + plant[0], equipment + plant[1]
            subsidies, kg = subsidies + plant[2], kg + plant[3]
    return sales, equipment, subsidies, kg


@inline
def feasible(tables: HydrogenTables, state: np.ndarray, choice: int) -> bool:
    groups, city = state[GROUPS:], state[HOUR]
    if city == len(groups) or choice == PASS:
        return choice == PASS and (city == len(groups) or not tables.serve_all)
    if choice != city + 1 and groups[choice - 1] != choice:
        return False
    demand, haul = load(tables, groups, choice, city)
    return profit(tables.money, tables.levels[0] * demand, tables.levels[0] * haul) > IMPOSSIBLE


@implements(stepping.possible, HydrogenTables)
def possible(tables: HydrogenTables, state: np.ndarray) -> bool:
    groups = state[GROUPS:]
    for city in range(len(groups)):
        served, decided = groups[city] != PASS, city < state[HOUR]
        if (served and (not decided or groups[groups[city] - 1] != groups[city])) or (
            decided and tables.serve_all and not served
        ):
            return False
    return True


@implements(stepping.clip, HydrogenTables)
def clip(tables: HydrogenTables, state: np.ndarray, action: np.ndarray) -> bool:
    if feasible(tables, state, action[0]):
        return False
    action[0] = PASS if feasible(tables, state, PASS) else state[HOUR] + 1
    return True


@implements(stepping.advance, HydrogenTables)
def advance(
    tables: HydrogenTables, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    """Plants count at the lowest level of service until the last city, and then at the best one."""
    groups, city, group, lowest = state[GROUPS:], state[HOUR], action[0], tables.levels[0]
    last = city == len(groups) - 1 and len(tables.levels) > 1
    before = after = (0.0, 0.0, 0.0, 0.0)
    if group != PASS:
        before = _all_plants(tables, groups, lowest) if last else _plant(tables, groups, group, lowest)
        groups[city] = group
        after = _all_plants(tables, groups, lowest) if last else _plant(tables, groups, group, lowest)
    for i in range(1, len(tables.levels) if last else 0):
        other = _all_plants(tables, groups, tables.levels[i])
        if other[0] + other[1] + other[2] > after[0] + after[1] + after[2]:
            after = other
    counts = (np.int64(group == city + 1), np.int64(group != PASS), round(after[3]) - round(before[3]))
    return (after[0] - before[0], after[1] - before[1], after[2] - before[2]), counts, False  # type: ignore[return-value]


@implements(stepping.end_value, HydrogenTables)
def end_value(tables: HydrogenTables, state: np.ndarray) -> float:
    return 0.0


@implements(stepping.features, HydrogenTables)
def features(tables: HydrogenTables, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    stepping.copy(tables.features[phase], out)


@implements(stepping.mask, HydrogenTables)
def mask(tables: HydrogenTables, state: np.ndarray, out: np.ndarray) -> None:
    for choice in range(len(out)):
        out[choice] = feasible(tables, state, choice)
