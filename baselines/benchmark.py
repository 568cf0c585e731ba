"""Every baseline of an env, and any other policies, scored side by side."""

import warnings
from collections.abc import Mapping

import numpy as np

from ..agents.base import Agent
from ..agents.solving import optimum_of, reference_agents
from ..envs.core.problem_check import check_time_limit, problem_of
from ..envs.core.unwrapping import EnvLike, model_of
from ..envs.errors import TooLargeError
from ..envs.utils.progress import progress_bar
from ..evaluation.exact import parts_fit_together, transition_count
from ..evaluation.policies import PolicyLike
from ..evaluation.report import Report
from ..evaluation.routes import can_translate_actions
from ..evaluation.scoring import affordable, best_known, evaluate
from ..evaluation.stacks import stack_of
from .catalog import make_baselines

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
    # These come first, so that a fault in one shows before the wait for the rest.
    reports = {
        name: evaluate(policy, env, episodes, seed, exact=bool(exact), deterministic=deterministic)
        for name, policy in (policies or {}).items()
    }
    check_time_limit(env, model)
    stack = stack_of(env)
    if stack.altering and not can_translate_actions(env, model, stack):
        warnings.warn(
            "the built-in policies cannot act in the action space of this env's wrappers, so their rows are "
            "for the env without those",
            stacklevel=2,
        )
        env, stack = problem_of(env), stack_of(model)
    built_in: dict[str, Agent] = {**reference_agents(model), **make_baselines(model)}
    try:
        built_in = {"optimal": optimum_of(model), **built_in}
    except TooLargeError:
        if exact:
            raise
        best_known(model, built_in)
    quick = "optimal" in built_in and (model.deterministic or transition_count(model) <= _QUICK_TRANSITIONS)
    quick = quick and not stack.altering  # such a wrapper may remember, or draw
    quick = quick and parts_fit_together(model)
    many_actions = np.log(model.choices).sum() > np.log(_QUICK_TRANSITIONS / transition_count(model))
    with progress_bar("Scoring", len(built_in), "policy") as bar:
        for name, agent in built_in.items():
            costly = agent.affordable_hours or (
                agent.stochastic and (many_actions or model.deterministic or stack.altering)
            )
            exactly = (quick if exact is None else exact) and not costly
            report = evaluate(agent, env, affordable(agent, episodes), seed, exact=exactly)
            reports[name if name not in reports else f"{name} (built in)"] = report
            bar.update()
    return dict(
        sorted(reports.items(), key=lambda row: (row[1].gap, row[0] != "optimal", -row[1].mean_return))
    )
