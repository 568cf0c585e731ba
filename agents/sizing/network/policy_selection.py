"""Selecting the best policy for a plan on one set of sample paths, and costing it on another.

Costs vary far more from path to path than from policy to policy. So a policy runs on common random numbers
with a reference whose mean cost is known well, and the reference's cost serves as a control variate.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special
from tqdm import tqdm

from swapgym.agents.network.adp_methods import reference_value_net
from swapgym.agents.network.spar.agent import SparAgent, train_in_stages
from swapgym.agents.policies.estimate import Estimate
from swapgym.agents.policies.jit_policy import RuleAgent
from swapgym.agents.policies.saveable_baseline import NamedBaseline
from swapgym.envs.core.seed_ranges import REFERENCE_SEED, SELECTION_SEED
from swapgym.envs.network.model import NetworkModel

from .equipment_search import THOROUGH, SizingSettings, early_charge_bonus
from .independent_policy import IndependentAgent

REPORTING_SEED = 0
_SELECTION, _REPORTING, _REFERENCE = 3, 6, 200  # episodes, as multiples of the search's number
_AT_ONCE = 100  # times the early-charge bonus: enough to outweigh any saving from a later charge


class Candidate(NamedTuple):
    """A plan with a policy to run it, which competes in the selection."""

    plan: np.ndarray  # (stations, 2)
    policy: str
    agent: RuleAgent | IndependentAgent

    def episode_costs(self, settings: SizingSettings, factor: int, seed: int, bar: tqdm) -> np.ndarray:
        """The total cost, equipment included, of `factor` times the search's number of episodes."""
        count = settings.episodes(len(self.plan))
        # A compiled rule runs in parts to move the bar. The other kind costs by the call, not by the episode.
        batches = factor if isinstance(self.agent, RuleAgent) else 1
        size, returns = count * factor // batches, []
        for batch in range(batches):
            returns.append(self.agent.returns(size, seed + batch * size))
            bar.update()
        return settings.equipment_cost(self.plan) - np.concatenate(returns)


def simulated_cost(candidate: Candidate, settings: SizingSettings, bar: tqdm) -> Estimate:
    """The total cost of a rule that is quick enough to simulate at length, and so to be a reference."""
    return Estimate.of(candidate.episode_costs(settings, _REFERENCE, REFERENCE_SEED, bar))


def control_variate_estimate(costs: np.ndarray, control: np.ndarray, known: Estimate) -> Estimate:
    """The mean of `costs`, by regression on a `control` whose true mean is `known`. Both are (n,).

        e = mean(control) - known.mean,  beta = cov(costs, control) / var(control)
        mean = mean(costs) - beta * e
        margin^2 = t^2 * residual variance * (1 / n + e^2 / sum((control - mean(control))^2))
                   + (beta * known.margin)^2

    The plain difference, beta = 1, would be noisier than no correction: a station that never ships has rare,
    very costly backlogs, which shipping mostly clears.
    """
    centred, control_error, count = control - control.mean(), control.mean() - known.mean, len(costs)
    squares = float(centred @ centred)
    if squares <= count * (1e-9 * known.mean) ** 2:  # nothing is random, and the rest is rounding
        return Estimate.of(costs)
    beta = float(centred @ costs) / squares
    error = (costs - beta * centred).std(ddof=2) * math.sqrt(1 / count + control_error**2 / squares)
    margin = math.hypot(special.stdtrit(count - 2, 0.975) * error, beta * known.margin)
    return Estimate(float(costs.mean() - beta * control_error), margin)


def held_out_cost(
    candidate: Candidate, reference: Candidate, known: Estimate, settings: SizingSettings, bar: tqdm
) -> Estimate:
    """The candidate's total cost on held-out paths, with `reference`, of mean cost `known`, as control."""
    costs = candidate.episode_costs(settings, _REPORTING, REPORTING_SEED, bar)
    control = reference.episode_costs(settings, _REPORTING, REPORTING_SEED, bar)
    return control_variate_estimate(costs, control, known)


def candidates_for(model: NetworkModel, settings: SizingSettings, bar: tqdm) -> Iterator[Candidate]:
    """The policies that may ship, on the model's own equipment."""
    plan = np.array([(site.batteries, site.bays) for site in model.sites])
    rule = train_in_stages(model, settings.effort, settings.seed, bar, early_charge_bonus(model))
    metadata: dict[str, object] = {"method": "spar", "effort": settings.effort, "seed": settings.seed}
    yield Candidate(plan, "SPAR", SparAgent(model, rule, metadata))
    if model.count > 1:
        # The same bonus everywhere starts every charge, and is no reason to ship a full battery.
        slopes = rule.slopes.copy()
        slopes[:, :, :, rule.lead] -= _AT_ONCE * early_charge_bonus(model)
        yield Candidate(
            plan, "SPAR, charging at once", SparAgent(model, rule._replace(slopes=slopes), metadata)
        )
        if settings.effort >= THOROUGH:  # tuning takes as long as all of a smaller effort's training
            yield Candidate(plan, "rebalance", NamedBaseline(model, "rebalance"))
            for name, agent in reference_value_net(model).items():
                yield Candidate(plan, name, agent)


def best_candidate(model: NetworkModel, settings: SizingSettings, bar: tqdm) -> tuple[Candidate, np.ndarray]:
    """The cheapest of `candidates_for`, and its total cost on each of the selection paths."""
    candidates = candidates_for(model, settings, bar)
    scored = ((one, one.episode_costs(settings, _SELECTION, SELECTION_SEED, bar)) for one in candidates)
    return min(scored, key=lambda pair: pair[1].mean())


def select_policy(
    reference: Candidate, known: Estimate, model: NetworkModel, settings: SizingSettings, bar: tqdm
) -> tuple[Candidate, Estimate]:
    """The better of `reference`, whose total cost is `known`, and the best candidate, with its cost."""
    candidate, costs = best_candidate(model, settings, bar)
    control = reference.episode_costs(settings, _SELECTION, SELECTION_SEED, bar)
    total = control_variate_estimate(costs, control, Estimate(known.mean))
    if total.mean + total.margin / 2 >= known.mean:  # a lead under one standard error may well be noise
        return reference, known
    total = held_out_cost(candidate, reference, known, settings, bar)
    # The fresh paths overrule the choice only if they prove it wrong. More say would bias their estimate.
    return (reference, known) if total.mean - total.margin > known.mean else (candidate, total)
