"""The transition and reward of one city's turn in hydrogen siting. Nothing is random.

The state is `(city, price level, groups[0], ..., groups[cities - 1])`, where the city takes the place of the
hour. `groups[i]` is 0 if city i is not served, and else 1 plus the first city of its plant. With the `profit`
of `plant.py`, and the share `level` of demand served:

    groups'[city] = action
    demand(plant) = sum of demand[i] over the plant's cities i
    haul(plant)   = min over the plant's cities s of the sum of haul[s, i] over its cities i
    value(groups) = sum over plants of profit(level * demand(plant), level * haul(plant))
    reward        = value(groups') - value(groups)

So a plant stands in that one of its cities from which transport costs least, and can move as cities join.
`level` is the lowest service level, except that the last city's `value(groups')` takes the best level.
"""

from typing import NamedTuple

import numpy as np

from ..core import stepping
from ..core.stepping import HOUR, Outcome
from ..jit.decorators import implements, inline
from ..jit.intrinsics import unsigned
from .plant import IMPOSSIBLE, Economics, profit, profit_parts

GROUPS = 2  # where `groups` begins in the state
PASS = 0  # the action that leaves a city unserved


class HydrogenParams(NamedTuple):
    money: Economics
    serve_all: bool  # proportional allocation, under which no city may be passed
    levels: np.ndarray  # the shares of demand that may be served, lowest first
    demand: np.ndarray  # (cities,)
    haul: np.ndarray  # (plant, city) the cost of carrying all the city's demand
    features: np.ndarray  # (cities + 1, 4)


class _Totals(NamedTuple):
    """The three parts of the profit of one or more plants, and the kg that they deliver."""

    sales: float
    equipment: float
    subsidies: float
    kg: float


@inline
def plant_load(params: HydrogenParams, groups: np.ndarray, group: int, joining: int) -> tuple[float, float]:
    """The demand and the least haul of the plant `group`, with the city `joining` too unless that is -1."""
    demand, least = 0.0, np.inf
    for site in range(group - 1, len(groups)):
        if groups[site] == group or site == joining:
            demand, haul = demand + params.demand[site], 0.0
            for city in range(group - 1, len(groups)):
                haul += params.haul[site, city] if groups[city] == group or city == joining else 0.0
            least = min(least, haul)
    return demand, least


@inline
def _one_plant(params: HydrogenParams, groups: np.ndarray, group: int, level: float) -> _Totals:
    demand, haul = plant_load(params, groups, group, -1)
    if demand == 0:
        return _Totals(0.0, 0.0, 0.0, 0.0)
    sales, equipment, subsidies = profit_parts(params.money, level * demand, level * haul)
    return _Totals(sales, equipment, subsidies, level * demand)


@inline
def _all_plants(params: HydrogenParams, groups: np.ndarray, level: float) -> _Totals:
    sales = equipment = subsidies = kg = 0.0
    for city in range(len(groups)):
        if groups[city] == city + 1:
            plant = _one_plant(params, groups, city + 1, level)
            sales, equipment = sales + plant.sales, equipment + plant.equipment
            subsidies, kg = subsidies + plant.subsidies, kg + plant.kg
    return _Totals(sales, equipment, subsidies, kg)


@inline
def feasible(params: HydrogenParams, state: np.ndarray, choice: int) -> bool:
    """Whether the city whose turn it is may pass, open a plant or join one, as `choice` says."""
    groups, city = state[GROUPS:], state[HOUR]
    if city == len(groups) or choice == PASS:
        return choice == PASS and (city == len(groups) or not params.serve_all)
    if choice != city + 1 and groups[choice - 1] != choice:
        return False
    demand, haul = plant_load(params, groups[: city + 1], choice, city)  # no later city has a plant
    return profit(params.money, params.levels[0] * demand, params.levels[0] * haul) > IMPOSSIBLE


@implements(stepping.possible, HydrogenParams)
def possible(params: HydrogenParams, state: np.ndarray) -> bool:
    groups = state[GROUPS:]
    for city in range(len(groups)):
        served, decided = groups[city] != PASS, city < state[HOUR]
        if served and (not decided or groups[groups[city] - 1] != groups[city]):
            return False
        if decided and params.serve_all and not served:
            return False
    return True


@implements(stepping.clip, HydrogenParams)
def clip(params: HydrogenParams, state: np.ndarray, action: np.ndarray) -> bool:
    if feasible(params, state, action[0]):
        return False
    action[0] = PASS if feasible(params, state, PASS) else state[HOUR] + 1
    return True


@implements(stepping.advance, HydrogenParams)
def advance(
    params: HydrogenParams, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    """Add the city to its plant. Before the last city, only that plant's profit can change."""
    city, group, lowest = state[HOUR], action[0], params.levels[0]
    groups = state[GROUPS : GROUPS + city + 1]
    last = city == len(state) - GROUPS - 1 and len(params.levels) > 1
    before = after = _Totals(0.0, 0.0, 0.0, 0.0)
    if group != PASS:
        before = _all_plants(params, groups, lowest) if last else _one_plant(params, groups, group, lowest)
        groups[city] = group
        after = _all_plants(params, groups, lowest) if last else _one_plant(params, groups, group, lowest)
    for i in range(1, len(params.levels) if last else 0):
        other = _all_plants(params, groups, params.levels[i])
        if other.sales + other.equipment + other.subsidies > after.sales + after.equipment + after.subsidies:
            after = other
    sales, equipment = after.sales - before.sales, after.equipment - before.equipment
    counts = (np.int64(group == city + 1), np.int64(group != PASS), round(after.kg) - round(before.kg))
    return (sales, equipment, after.subsidies - before.subsidies), counts, False  # type: ignore[return-value]


@implements(stepping.end_value, HydrogenParams)
def end_value(params: HydrogenParams, state: np.ndarray) -> float:
    return 0.0


@implements(stepping.features, HydrogenParams)
def features(params: HydrogenParams, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    for i in range(4):
        out[i] = params.features[unsigned(phase), i]


@implements(stepping.mask, HydrogenParams)
def mask(params: HydrogenParams, state: np.ndarray, out: np.ndarray) -> None:
    for choice in range(len(out)):
        out[choice] = feasible(params, state, choice)
