"""`swapgym.benchmark`: scores every baseline of an env, and any other policies, side by side."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.solving import naive_rule, optimum_of, reference_agents
from swapgym.envs.core.fingerprint import is_built_in
from swapgym.envs.errors import SwapGymError, TooLargeError
from swapgym.envs.jit.threads import concurrently
from swapgym.envs.utils import validators
from swapgym.envs.utils.progress import progress_bar
from swapgym.evaluation.best_known_policy import episode_budget, find_best_known, forget_candidates
from swapgym.evaluation.caveats import SamplingWarning
from swapgym.evaluation.evaluate import evaluate
from swapgym.evaluation.exact import parts_fit_together, transition_count
from swapgym.evaluation.fast_path_selection import can_translate_actions
from swapgym.evaluation.report import Report, normalised_score
from swapgym.evaluation.user_policy import PolicyLike
from swapgym.evaluation.wrapper_effects import wrapper_effects
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of
from swapgym.wrappers.inspection.wrapper_check import check_time_limit, problem_of

from .catalog import make_baselines
from .control_variates import align_reports, control_variate_adjust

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
    """Score the optimum, the baselines and your own policies. Return a dict of `Report` by name, best first.

    Some rows may be exact, and a slow baseline runs fewer episodes. So compare rows by `expected_return` and
    `expected_metrics`, which use control variates to reduce the sampling noise. `episodes`, `seed`,
    `deterministic` and the env's wrappers work as in `evaluate`.

    Args:
        policies (dict): your own policies, by name.
        exact: True or False applies to all rows. With None, your policies are sampled, and a built-in policy
            is evaluated exactly if that is quick.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> reports = swapgym.benchmark(env, {"one at a time": lambda obs: 1}, episodes=50)
        >>> next(iter(reports)), reports["one at a time"].gap > reports["charge-now"].gap
        ('optimal', True)
    """
    model = model_of(env)
    episodes = validators.as_int("episodes", episodes, 1, 10**8)
    seed = validators.as_int("seed", seed, high=2**63)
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
    effects = wrapper_effects(env)
    if effects.altering and not can_translate_actions(env, model, effects):
        warnings.warn(
            "the built-in policies cannot act in the action space of this env's wrappers, so their rows are "
            "for the env without those",
            stacklevel=2,
        )
        env, effects = problem_of(env), wrapper_effects(model)
    built_in: dict[str, Agent]
    try:
        optimum = optimum_of(model)
    except TooLargeError:
        if exact:
            raise
        optimum = None
    if optimum:
        built_in = {"optimal": optimum, **reference_agents(model), **make_baselines(model)}
        reference = "optimal"
    else:
        candidates = find_best_known(model, run=None if effects.altering else (episodes, seed))
        built_in, reference = candidates.agents, candidates.best
    quick = "optimal" in built_in and (model.deterministic or transition_count(model) <= _QUICK_TRANSITIONS)
    quick = quick and not effects.altering  # such a wrapper may have memory, or be random
    quick = quick and parts_fit_together(model)
    many_actions = np.log(model.choices).sum() > np.log(_QUICK_TRANSITIONS / transition_count(model))
    labels = {name: f"{name} (built in)" if name in reports else name for name in built_in}
    # A built-in row's caveats are in its report, and are no fault of the caller's.
    quiet = warnings.catch_warnings(action="ignore", category=SamplingWarning)
    # Threads take turns on an env, so rows that need none of its wrappers run on the model itself.
    in_parallel = quick and is_built_in(model)

    def score_row(agent: Agent) -> Report:
        costly = agent.affordable_hours or (
            agent.stochastic and (many_actions or model.deterministic or effects.altering)
        )
        exactly = (quick if exact is None else exact) and not costly
        report = evaluate(
            agent, model if in_parallel else env, episode_budget(agent, episodes), seed, exact=exactly
        )
        bar.update()
        return report

    with progress_bar("Scoring", len(built_in), "policy") as bar, quiet:
        jobs = [partial(score_row, agent) for agent in built_in.values()]
        rows = concurrently(jobs) if in_parallel else [job() for job in jobs]
    reports |= zip(labels.values(), rows, strict=True)
    reports = align_reports(reports, labels.values())
    control = cache(lambda count: evaluate(built_in[reference], env, count, seed, check=False))
    known = reports[labels[reference]]
    for name, report in reports.items():
        if report.episodes and report.episodes != known.episodes and not model.deterministic:
            reports[name] = control_variate_adjust(model, report, control(report.episodes), known.metrics)
    naive = naive_rule(model)
    lowest, highest = (reports[labels[name]].expected_return for name in (naive, reference))
    for name, report in reports.items():
        score = normalised_score(report.expected_return, lowest, highest)
        reports[name] = replace(report, score=score, naive=naive)
    order = sorted(reports, key=lambda n: (reports[n].gap, n != "optimal", -reports[n].expected_return))
    return {name: reports[name] for name in order}
