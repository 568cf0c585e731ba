"""The best action in one SAIRP state, for any table of next values."""

from typing import NamedTuple

import numpy as np

from ...envs.jit.decorators import implements, inline
from ...envs.sairp.dynamics import (
    FULL,
    GRADE,
    SairpTables,
    action_rewards,
    charge_range,
    offered,
    replace_limit,
)
from ...envs.sairp.model import SairpModel
from ..adp.monotone import greedy
from .demand import Demand, demand_tables
from .maximising import Wear, wear_of


class Planner(NamedTuple):
    demand: Demand
    wear: Wear
    shape: tuple[int, int]


def planner_of(model: SairpModel) -> Planner:
    return Planner(
        demand_tables(model), wear_of(model), (model.tables.top_grade + 1, model.config.batteries + 1)
    )


@inline
def _expected(demand: Demand, phase: int, later: np.ndarray, row: int, arriving: int, on_offer: int) -> float:
    if row == 0:  # worn out
        return 0.0
    # Plain casts, because `hints.unsigned` in this file makes ADP slower.
    values, exactly = later[np.uint64(row - 1)], demand.exactly[phase]
    total = demand.at_least[phase, np.uint64(on_offer)] * values[np.uint64(arriving)]
    arrivals = 0
    while arrivals < on_offer:
        total += exactly[np.uint64(arrivals)] * values[np.uint64(arriving + on_offer - arrivals)]
        arrivals += 1
    return total


@implements(greedy, Planner)
def _greedy(
    planner: Planner,
    tables: SairpTables,
    phase: int,
    state: np.ndarray,
    later: np.ndarray,
    action: np.ndarray,
) -> float:
    demand, wear, _ = planner
    full, grade = state[FULL], np.uint64(state[GRADE])
    best, best_net, best_replaced = -np.inf, 0, 0
    for replaced in range(replace_limit(tables, full, state[GRADE]) + 1):
        least, most = charge_range(tables, full, replaced)
        for net in range(most, least - 1, -1):
            on_offer, arriving = offered(full, net), replaced + max(net, 0)
            at = (np.uint64(arriving), grade, np.uint64(arriving - net))
            value = _expected(demand, phase, later, wear.rows[at], arriving, on_offer)
            if tables.stochastic and wear.chances_up[at] > 0:
                higher = _expected(demand, phase, later, wear.rows[at] + 1, arriving, on_offer)
                value += wear.chances_up[at] * (higher - value)
            energy, replacement = action_rewards(tables, phase, net, replaced)
            value += (
                tables.revenue[grade] * demand.mean_swaps[phase, np.uint64(on_offer)] + energy + replacement
            )
            if value > best:
                best, best_net, best_replaced = value, net, replaced
    action[0], action[1] = best_net + tables.plugs, best_replaced
    return best
