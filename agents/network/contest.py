"""Choosing the best policy for a plan on one set of random paths, and costing it on another.

Costs vary far more from path to path than from policy to policy. So a policy is run beside a reference whose
cost is known well, on the same paths, and the reference's luck there corrects its figure: a control variate.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special
from tqdm import tqdm

from ...envs.network.model import NetworkModel
from ..named_baseline import NamedBaseline
from ..rules import TUNING_SEED, RuleAgent
from .apart import StationsApart
from .equipment_search import THOROUGH, Terms, eagerness
from .methods import reference_value_net
from .spar import SparAgent, train_from

# The search and the training use other multiples of TUNING_SEED, so no two of these share a path.
CHOOSING_SEED, REPORTING_SEED, REFERENCE_SEED = 2 * TUNING_SEED, 0, TUNING_SEED // 2
_CHOOSING, _REPORTING, _REFERENCE = 3, 6, 200  # episodes, as factors on the search's
_AT_ONCE = 100  # times the eagerness: enough to outweigh any saving from a later charge


class Estimate(NamedTuple):
    mean: float
    margin: float = 0.0  # half the width of its 95% interval, or 0 if it is exact

    @classmethod
    def of(cls, samples: np.ndarray) -> "Estimate":
        error = samples.std(ddof=1) / math.sqrt(len(samples))
        return cls(float(samples.mean()), float(special.stdtrit(len(samples) - 1, 0.975) * error))


class Entry(NamedTuple):
    """A policy on some equipment."""

    plan: np.ndarray  # (stations, 2)
    policy: str
    agent: RuleAgent | StationsApart

    def totals(self, terms: Terms, factor: int, seed: int, bar: tqdm) -> np.ndarray:
        """The cost of each episode, with the equipment."""
        count = terms.episodes(len(self.plan))
        # A compiled rule runs in parts to move the bar. The other kind costs by the call, not by the episode.
        batches = factor if isinstance(self.agent, RuleAgent) else 1
        size, returns = count * factor // batches, []
        for batch in range(batches):
            returns.append(self.agent.returns(size, seed + batch * size))
            bar.update()
        return terms.equipment_cost(self.plan) - np.concatenate(returns)


def simulated_cost(entry: Entry, terms: Terms, bar: tqdm) -> Estimate:
    """The total cost of a rule that is quick enough to simulate at length, and so to be a reference."""
    return Estimate.of(entry.totals(terms, _REFERENCE, REFERENCE_SEED, bar))


def controlled(ours: np.ndarray, theirs: np.ndarray, known: Estimate) -> Estimate:
    """The mean of `ours`, by regression on `theirs`, whose true mean is `known`.

    The plain difference would be noisier than no correction: a station that never ships has rare, very dear
    backlogs, which shipping mostly clears.
    """
    spread, luck, count = theirs - theirs.mean(), theirs.mean() - known.mean, len(ours)
    squares = float(spread @ spread)
    if squares <= count * (1e-9 * known.mean) ** 2:  # nothing is random, and the rest is rounding
        return Estimate.of(ours)
    slope = float(spread @ ours) / squares
    error = (ours - slope * spread).std(ddof=2) * math.sqrt(1 / count + luck**2 / squares)
    margin = math.hypot(special.stdtrit(count - 2, 0.975) * error, slope * known.margin)
    return Estimate(float(ours.mean() - slope * luck), margin)


def fresh_cost(entry: Entry, reference: Entry, known: Estimate, terms: Terms, bar: tqdm) -> Estimate:
    """The total cost of `entry` on paths that had no part in any choice. That of `reference` is `known`."""
    ours, theirs = (one.totals(terms, _REPORTING, REPORTING_SEED, bar) for one in (entry, reference))
    return controlled(ours, theirs, known)


def entries_for(model: NetworkModel, terms: Terms, bar: tqdm) -> Iterator[Entry]:
    """The policies that may ship, on the model's own equipment."""
    plan = np.array([(site.batteries, site.bays) for site in model.sites])
    rule = train_from(model, terms.effort, terms.seed, bar, eagerness(model))
    settings: dict[str, object] = {"method": "spar", "effort": terms.effort, "seed": terms.seed}
    yield Entry(plan, "SPAR", SparAgent(model, rule, settings))
    if model.count > 1:
        # The same bonus everywhere starts every charge, and is no reason to ship a full battery.
        slopes = rule.slopes.copy()
        slopes[:, :, :, rule.lead] -= _AT_ONCE * eagerness(model)
        yield Entry(plan, "SPAR, charging at once", SparAgent(model, rule._replace(slopes=slopes), settings))
        if terms.effort >= THOROUGH:  # tuning takes as long as all of a smaller effort's training
            yield Entry(plan, "rebalance", NamedBaseline(model, "rebalance"))
            for name, agent in reference_value_net(model).items():
                yield Entry(plan, name, agent)


def best_entry(model: NetworkModel, terms: Terms, bar: tqdm) -> tuple[Entry, np.ndarray]:
    """The cheapest of `entries_for`, and its total cost on each of the paths for choosing."""
    entries = entries_for(model, terms, bar)
    scored = ((entry, entry.totals(terms, _CHOOSING, CHOOSING_SEED, bar)) for entry in entries)
    return min(scored, key=lambda pair: pair[1].mean())


def winner(
    reference: Entry, known: Estimate, model: NetworkModel, terms: Terms, bar: tqdm
) -> tuple[Entry, Estimate]:
    """`reference`, whose total cost is `known`, or a policy on the model's equipment that beats it."""
    entry, totals = best_entry(model, terms, bar)
    total = controlled(totals, reference.totals(terms, _CHOOSING, CHOOSING_SEED, bar), Estimate(known.mean))
    if total.mean + total.margin / 2 >= known.mean:  # a lead of less than a standard error may well be luck
        return reference, known
    total = fresh_cost(entry, reference, known, terms, bar)
    # The fresh paths overrule the choice only if they prove it wrong. More say would bias their figure.
    return (reference, known) if total.mean - total.margin > known.mean else (entry, total)
