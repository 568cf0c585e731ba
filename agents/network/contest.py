"""Choosing the best policy for a plan on one set of random paths, and costing it on another."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special
from tqdm import tqdm

from ...envs.network.model import NetworkModel
from ..named_baseline import NamedBaseline
from ..rules import TUNING_SEED, RuleAgent
from .equipment_search import Terms, eagerness
from .spar import SparAgent, train_from

# Neither the search nor any training sees these paths.
CHOOSING_SEED, REPORTING_SEED = 2 * TUNING_SEED, 0
# Episodes, as factors on the search's. A lone station is cheap to simulate, and may stand for many.
_CHOOSING, _REPORTING, _LONE = 2, 6, 3
_AT_ONCE = 100  # times the eagerness: enough to outweigh any saving from a later charge
_TUNING_EFFORT = 0.5  # tuning a rule takes as long as all of a smaller effort's training


def margin_of(costs: np.ndarray) -> float:
    """Half the width of the 95% interval of their mean."""
    return float(special.stdtrit(len(costs) - 1, 0.975) * costs.std(ddof=1) / math.sqrt(len(costs)))


class Entry(NamedTuple):
    """A policy for some equipment."""

    policy: str
    agent: RuleAgent
    total: float  # with the equipment, on the paths for choosing


def _episodes(agent: RuleAgent, terms: Terms) -> int:
    count = agent.model.count if isinstance(agent.model, NetworkModel) else 1
    return terms.episodes(count) * (_LONE if count == 1 else 1)


def entered(policy: str, agent: RuleAgent, plan: np.ndarray, terms: Terms) -> Entry:
    returns = agent.returns(_CHOOSING * _episodes(agent, terms), CHOOSING_SEED)
    return Entry(policy, agent, terms.equipment_cost(plan) - float(returns.mean()))


def fresh_costs(agent: RuleAgent, terms: Terms, bar: tqdm) -> np.ndarray:
    """The operating cost of each episode, on paths that had no part in any choice."""
    count, costs = _episodes(agent, terms), []
    for batch in range(_REPORTING):
        costs.append(-agent.returns(count, REPORTING_SEED + batch * count))
        bar.update()
    return np.concatenate(costs)


def _policies(model: NetworkModel, terms: Terms, bar: tqdm) -> Iterator[tuple[str, RuleAgent]]:
    rule = train_from(model, terms.effort, terms.seed, bar, eagerness(model))
    settings: dict[str, object] = {"method": "spar", "effort": terms.effort, "seed": terms.seed}
    yield "SPAR", SparAgent(model, rule, settings)
    if model.count > 1:
        # The same bonus everywhere starts every charge, and is no reason to ship a full battery.
        slopes = rule.slopes.copy()
        slopes[:, :, :, rule.lead] -= _AT_ONCE * eagerness(model)
        yield "SPAR, charging at once", SparAgent(model, rule._replace(slopes=slopes), settings)
        if terms.effort >= _TUNING_EFFORT:
            yield "rebalance", NamedBaseline(model, "rebalance")


def best_policy(model: NetworkModel, terms: Terms, bar: tqdm) -> Entry:
    """Of those that may ship, for the model's own equipment."""
    plan = np.array([(site.batteries, site.bays) for site in model.sites])
    entries = (entered(policy, agent, plan, terms) for policy, agent in _policies(model, terms, bar))
    return min(entries, key=lambda entry: entry.total)
