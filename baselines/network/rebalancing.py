"""A tuned rule that sends empties to idle bays, and full batteries to stations that run low."""

from functools import partial
from typing import NamedTuple

import numpy as np

from swapgym.agents.policies.jit_policy import RuleAgent, choose
from swapgym.envs.core.fingerprint import same_problem
from swapgym.envs.core.stepping import HOUR, fill
from swapgym.envs.jit.decorators import implements
from swapgym.envs.network.dynamics import (
    CHARGING,
    EMPTY,
    EMPTY_DUE,
    FULL_DUE,
    STOCK,
    NetworkParams,
    batteries_held,
    max_starts,
    road_between,
    road_count,
    segment_total,
)
from swapgym.envs.network.model import NetworkModel

from ..tuning import Parameters, tune

_PARTS = 16  # levels are tuned in sixteenths of a station's batteries
# What tuning finds for the default scenario, stored to save seconds in every benchmark. A test tunes afresh.
_TUNED_FOR_DEFAULT = (7, 6, 5, 6, 19, 14, 24, 24, 3, 4)


class Rebalance(NamedTuple):
    """The parameters of the rebalancing rule. Each level is a share of the station's own batteries."""

    routes: np.ndarray  # cheapest first
    low: float  # ask for fulls below this stock, counting those on the way
    reserve: float  # give fulls only above this stock
    backlog: float  # give away the empties above this
    drift: float  # give empties to a station that holds this much less than its own
    targets: np.ndarray  # (6,) charge up to these, by four hours of the day


@implements(choose, Rebalance)
def _choose(
    rule: Rebalance,
    params: NetworkParams,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Charge up to the targets, and then match offers of batteries to wants along the cheapest routes."""
    stations = len(params.bays)
    fill(action, 0)
    wants, offers = scratch[: 2 * stations], scratch[2 * stations :]
    for i in range(stations):
        size, stock = params.most_shipped[i], state[params.layout[i, STOCK]]
        in_bays, coming = segment_total(params, state, i, CHARGING), segment_total(params, state, i, FULL_DUE)
        short = int(rule.targets[state[HOUR] % 24 // 4] * size) - stock - in_bays - coming
        action[i] = min(max(short, 0), max_starts(params, state, i))
        left, free = state[params.layout[i, EMPTY]] - action[i], params.bays[i] - in_bays - action[i]
        lacking = (1 - rule.drift) * size - batteries_held(params, state, i)
        idle = free - left - segment_total(params, state, i, EMPTY_DUE)
        wants[i], offers[i] = rule.low * size - stock - coming, stock - rule.reserve * size
        wants[stations + i] = max(idle, lacking)
        offers[stations + i] = left - rule.backlog * size if free == 0 else 0
    for route in range(len(rule.routes)):
        sender, receiver = rule.routes[route, 0], rule.routes[route, 1]
        for kind in range(2):  # full batteries, then empty ones
            offer, want = kind * stations + sender, kind * stations + receiver
            count = int(min(offers[offer], wants[want], params.most_shipped[sender]))
            if count > 0:
                action[stations + kind * road_count(params) + road_between(params, sender, receiver)] = count
                offers[offer] -= count
                wants[want] -= count


def _agent(model: NetworkModel, setting: Parameters) -> RuleAgent:
    low, reserve, backlog, drift, *targets = (part / _PARTS for part in setting)
    rule = Rebalance(model.routes, low, reserve, backlog, drift, np.array(targets))
    return RuleAgent(model, rule, 4 * model.count)


def tuned_rebalance(model: NetworkModel) -> RuleAgent:
    """The rebalancing rule, tuned by simulation for this network."""
    candidates = [(low, 10, backlog, 4, *[20] * 6) for low in (0, 3, 6) for backlog in (2, 8, 16)]
    hours = 80_000 // max(model.count // 2, 2)
    return tune(partial(_agent, model), candidates, [_PARTS] * 4 + [24] * 6, hours=hours)


def rebalance(model: NetworkModel) -> RuleAgent:
    """The tuned rebalancing rule. The default scenario uses stored parameters."""
    if same_problem(model, NetworkModel.from_scenario("default")):
        return _agent(model, _TUNED_FOR_DEFAULT)
    return tuned_rebalance(model)
