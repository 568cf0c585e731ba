"""A tuned rule that sends empties to idle bays, and full batteries to stations that run low."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...agents.rules import RuleAgent, choose
from ...envs.core.identity import same_problem
from ...envs.core.stepping import HOUR, fill
from ...envs.jit.decorators import implements
from ...envs.network.dynamics import (
    CHARGING,
    EMPTY,
    EMPTY_DUE,
    FULL_DUE,
    STOCK,
    NetworkTables,
    held,
    max_starts,
    part_total,
    road_between,
    road_count,
)
from ...envs.network.model import NetworkModel
from ..tuning import Parameters, tune

_PARTS = 16  # levels are tuned in sixteenths of a station's batteries
# What tuning finds there, in seconds that every benchmark would spend again. A test tunes it afresh.
_TUNED_FOR_DEFAULT = (7, 6, 5, 6, 19, 14, 24, 24, 3, 4)


class Rebalance(NamedTuple):
    """Each level is a share of the station's own batteries."""

    routes: np.ndarray  # cheapest first
    low: float  # ask for fulls below this stock, counting those on the way
    reserve: float  # give fulls only above this stock
    backlog: float  # give away the empties above this
    drift: float  # give empties to a station that holds this much less than its own
    targets: np.ndarray  # (6,) charge up to these, by four hours of the day


@implements(choose, Rebalance)
def _choose(
    rule: Rebalance,
    tables: NetworkTables,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    stations = len(tables.bays)
    fill(action, 0)
    wants, offers = scratch[: 2 * stations], scratch[2 * stations :]
    for i in range(stations):
        size, stock = tables.most_shipped[i], state[tables.layout[i, STOCK]]
        in_bays, coming = part_total(tables, state, i, CHARGING), part_total(tables, state, i, FULL_DUE)
        short = int(rule.targets[state[HOUR] % 24 // 4] * size) - stock - in_bays - coming
        action[i] = min(max(short, 0), max_starts(tables, state, i))
        left, free = state[tables.layout[i, EMPTY]] - action[i], tables.bays[i] - in_bays - action[i]
        lacking = (1 - rule.drift) * size - held(tables, state, i)
        idle = free - left - part_total(tables, state, i, EMPTY_DUE)
        wants[i], offers[i] = rule.low * size - stock - coming, stock - rule.reserve * size
        wants[stations + i], offers[stations + i] = (
            max(idle, lacking),
            left - rule.backlog * size if free == 0 else 0,
        )
    for route in range(len(rule.routes)):
        sender, receiver = rule.routes[route, 0], rule.routes[route, 1]
        for kind in range(2):
            count = int(
                min(
                    offers[kind * stations + sender],
                    wants[kind * stations + receiver],
                    tables.most_shipped[sender],
                )
            )
            if count > 0:
                action[stations + kind * road_count(tables) + road_between(tables, sender, receiver)] = count
                offers[kind * stations + sender] -= count
                wants[kind * stations + receiver] -= count


def _agent(model: NetworkModel, setting: Parameters) -> RuleAgent:
    low, reserve, backlog, drift, *targets = (part / _PARTS for part in setting)
    return RuleAgent(
        model, Rebalance(model.routes, low, reserve, backlog, drift, np.array(targets)), 4 * model.count
    )


def tuned_rebalance(model: NetworkModel) -> RuleAgent:
    candidates = [(low, 10, backlog, 4, *[20] * 6) for low in (0, 3, 6) for backlog in (2, 8, 16)]
    hours = 80_000 // max(model.count // 2, 2)
    return tune(partial(_agent, model), candidates, [_PARTS] * 4 + [24] * 6, hours=hours)


def rebalance(model: NetworkModel) -> RuleAgent:
    if same_problem(model, NetworkModel.from_scenario("default")):
        return _agent(model, _TUNED_FOR_DEFAULT)
    return tuned_rebalance(model)
