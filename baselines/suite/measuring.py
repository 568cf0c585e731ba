"""Training and scoring the agent of one job."""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
import numpy as np

from ...agents.base import Agent
from ...agents.solving import baseline_makers, naive_rule
from ...envs.core.layers import call_each, is_container, peel
from ...envs.core.model import Model
from ...envs.core.unwrapping import EnvLike, model_of
from ...envs.errors import SwapGymError, TooLargeError
from ...envs.utils.documents import Document
from ...evaluation.policies import PolicyLike
from ...evaluation.report import Report, with_score
from ...evaluation.rivals import affordable
from ...evaluation.scoring import evaluate
from ...evaluation.stacks import hidden_names
from ...wrappers import hide_observations
from ...wrappers.family import StationFamily
from ..catalog import built_in_agent
from ..learning.training import train
from ..loading import find_object
from .definition import Job


def _shown_env(job: Job, model: Model) -> gym.Env[np.ndarray, Any]:
    env = gym.make(job.env_id, scenario=model)
    return StationFamily(env) if job.family else hide_observations(env, job.hidden) if job.hidden else env


def _trained(job: Job, env: EnvLike, folder: Path) -> tuple[PolicyLike, Document]:
    """The policy, and what its result says of the training."""
    if job.code:
        start = time.perf_counter()
        policy = cast(Callable[..., PolicyLike], find_object(job.code))(env, job.seed)
        return policy, {"seconds": time.perf_counter() - start}
    # A recipe without an edition is of the first.
    changes = {"edition": 1, **(job.recipe or {}), **job.shown}
    run = train(env, job.algorithm or "", folder, job.seed or 0, **changes)
    record: Document = dict(run.record)
    names = ("seconds", "curve", "resumed_at", "processor_seconds")
    return run.agent(), {name: record[name] for name in names if name in record}


def _report(policy: PolicyLike, env: EnvLike, episodes: int, built_in: bool) -> Report:
    exact = built_in
    if isinstance(policy, Agent) and policy.affordable_hours and built_in:
        episodes, exact = affordable(policy, episodes), False  # too slow to ask about every state
    try:
        return evaluate(policy, env, episodes, exact=exact)
    except TooLargeError:
        return evaluate(policy, env, episodes)


def _is_our_file(file: str) -> bool:
    ours = (module for name, module in list(sys.modules.items()) if name.partition(".")[0] == "swapgym")
    return any(vars(module).get("__file__") == file for module in ours)


def _scored(job: Job, policy: PolicyLike, env: EnvLike) -> Document:
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", module=r"swapgym\.")
        model, report = model_of(env), _report(policy, env, job.episodes, not job.code)
    for warning in caught:
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    name = naive_rule(model)
    naive = _report(built_in_agent(model, name), model, job.episodes, True)
    figures: Document = with_score(report, naive, name).as_dict()
    # Few will read the job's log, so swapgym's own warnings go into the report.
    doubts = [str(warning.message).rstrip(".") for warning in caught if _is_our_file(warning.filename)]
    figures["caveats"] = list(dict.fromkeys([*figures.get("caveats", ()), *doubts]))
    return {"report": figures, "naive_return": naive.expected_return}


def _stay_at(env: object, station: str) -> None:
    """For a family under any wrappers, or a vector env of such."""
    wrappers, core = peel(env)
    if families := [layer for layer in wrappers if isinstance(layer, StationFamily)]:
        families[0].stay_at(station)
    elif is_container(core) and all(call_each(core, "has_wrapper_attr", "stay_at")):
        call_each(core, "stay_at", station)
    else:
        raise SwapGymError(
            "on a family, the env that train returns must wrap the one it was given, or copies"
        )


def _check_hidden(job: Job, own_env: object) -> None:
    if not set(hidden_names(own_env)) >= set(job.hidden):
        raise SwapGymError(
            "this task hides observations, so the env that train returns must wrap the one it was given, "
            "or copies"
        )


def measure(job: Job, model: Model, folder: Path) -> Document:
    env, policy, measured = _shown_env(job, model), None, Document(seconds=0.0, curve=[], resumed_at=[])
    if job.algorithm or job.code:
        policy, training = _trained(job, env, folder)
        measured |= {"kind": "learner", **training}
    else:
        measured["kind"] = "heuristic" if job.agent in baseline_makers(model) else "ADP"
    own_envs = [policy[1]] if isinstance(policy, tuple) and len(policy) == 2 else []
    for own in own_envs if job.hidden else []:
        _check_hidden(job, own)

    def scored() -> Document:
        if policy is not None or job.code:
            return _scored(job, cast(PolicyLike, policy), env)
        start = time.perf_counter()
        agent = built_in_agent(model_of(env), job.agent)
        measured["seconds"] += time.perf_counter() - start
        return _scored(job, agent, env)

    if not isinstance(env, StationFamily):
        return {**scored(), **measured}
    cases = {}
    for station in env.test_stations:
        for each in (env, *own_envs):
            _stay_at(each, station)
        cases[station] = scored()
    return {"cases": cases, **measured}
