"""Every baseline of an env, and any other policies, scored side by side."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from ..agents.base import Agent
from ..agents.solving import naive_rule, optimum_of, reference_agents
from ..envs.core.problem_check import check_time_limit, problem_of
from ..envs.core.unwrapping import EnvLike, model_of
from ..envs.errors import SwapGymError, TooLargeError
from ..envs.utils import fields
from ..envs.utils.progress import progress_bar
from ..evaluation.caveats import SamplingWarning
from ..evaluation.exact import parts_fit_together, transition_count
from ..evaluation.policies import PolicyLike
from ..evaluation.report import Report, normalised
from ..evaluation.rivals import affordable, forget_candidates, rivals_of
from ..evaluation.routes import can_translate_actions
from ..evaluation.scoring import evaluate
from ..evaluation.stacks import stack_of
from .catalog import make_baselines
from .comparing import on_one_footing, without_luck

_QUICK_TRANSITIONS = 1e8


def benchmark(
    env: EnvLike,
    policies: Mapping[str, PolicyLike] | None = None,
    episodes: int = 1000,
    seed: int = 0,
    *,
    exact: bool | None = None,
    deterministic: bool = True,
) -> dict[str, Report]:
    """A `Report` by name for the optimum, each baseline and each of `policies`, best first.

    Some rows may be exact, and a slow baseline runs fewer episodes. So compare their `expected_return` and
    `expected_metrics`, which do not carry the luck of a row's own episodes.

    Args:
        exact: True or False for all rows. By default a built-in policy is exact where that is quick, and
            `policies` are sampled.
        deterministic: as for `evaluate`. Like it, every row runs through the wrappers of `env`.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> reports = swapgym.benchmark(env, {"one at a time": lambda obs: 1}, episodes=50)
        >>> next(iter(reports)), reports["one at a time"].gap > reports["charge-now"].gap
        ('optimal', True)
    """
    model = model_of(env)
    episodes, seed = fields.whole("episodes", episodes, 1, 10**8), fields.whole("seed", seed, high=2**63)
    forget_candidates()
    # These come first, so that a fault in one shows before the wait for the rest.
    reports = {}
    for name, policy in (policies or {}).items():
        try:
            reports[name] = evaluate(
                policy, env, episodes, seed, exact=bool(exact), deterministic=deterministic
            )
        except SwapGymError as error:
            error.args = (f"{name}: {error}",)
            raise
    check_time_limit(env, model)
    stack = stack_of(env)
    if stack.altering and not can_translate_actions(env, model, stack):
        warnings.warn(
            "the built-in policies cannot act in the action space of this env's wrappers, so their rows are "
            "for the env without those",
            stacklevel=2,
        )
        env, stack = problem_of(env), stack_of(model)
    built_in: dict[str, Agent]
    try:
        optimum = optimum_of(model)
    except TooLargeError:
        if exact:
            raise
        optimum = None
    if optimum:
        built_in, reference = (
            {"optimal": optimum, **reference_agents(model), **make_baselines(model)},
            "optimal",
        )
    else:
        rivals = rivals_of(model, run=None if stack.altering else (episodes, seed))
        built_in, reference = rivals.agents, rivals.best
    quick = "optimal" in built_in and (model.deterministic or transition_count(model) <= _QUICK_TRANSITIONS)
    quick = quick and not stack.altering  # such a wrapper may remember, or draw
    quick = quick and parts_fit_together(model)
    many_actions = np.log(model.choices).sum() > np.log(_QUICK_TRANSITIONS / transition_count(model))
    labels = {name: f"{name} (built in)" if name in reports else name for name in built_in}
    # A built-in row's caveats are in its report, and are no fault of the caller's.
    quiet = warnings.catch_warnings(action="ignore", category=SamplingWarning)
    with progress_bar("Scoring", len(built_in), "policy") as bar, quiet:
        for name, agent in built_in.items():
            costly = agent.affordable_hours or (
                agent.stochastic and (many_actions or model.deterministic or stack.altering)
            )
            exactly = (quick if exact is None else exact) and not costly
            reports[labels[name]] = evaluate(agent, env, affordable(agent, episodes), seed, exact=exactly)
            bar.update()
    reports = on_one_footing(reports, labels.values())
    control = cache(lambda count: evaluate(built_in[reference], env, count, seed, check=False))
    known = reports[labels[reference]]
    for name, report in reports.items():
        if report.episodes and report.episodes != known.episodes and not model.deterministic:
            reports[name] = without_luck(model, report, control(report.episodes), known.metrics)
    naive = naive_rule(model)
    ends = [reports[labels[name]].expected_return for name in (naive, reference)]
    for name, report in reports.items():
        reports[name] = replace(report, score=normalised(report.expected_return, *ends), naive=naive)
    return dict(
        sorted(reports.items(), key=lambda row: (row[1].gap, row[0] != "optimal", -row[1].expected_return))
    )
