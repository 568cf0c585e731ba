"""Training and scoring the agent of one job."""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.solving import baseline_makers, naive_rule
from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError, TooLargeError
from swapgym.envs.utils.toml_json import Document
from swapgym.evaluation.best_known_policy import episode_budget
from swapgym.evaluation.evaluate import evaluate
from swapgym.evaluation.report import Report, with_score
from swapgym.evaluation.user_policy import PolicyLike
from swapgym.evaluation.wrapper_effects import hidden_names
from swapgym.wrappers import hide_observations
from swapgym.wrappers.family import StationFamily
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of
from swapgym.wrappers.inspection.wrapper_chain import call_each, is_container, unwrap_chain

from ..catalog import built_in_agent
from ..learning.training import train
from ..loading import find_object
from .definition import Job


def _agent_env(job: Job, model: Model) -> gym.Env[np.ndarray, Any]:
    """The env that the job's agent sees: a family, one with hidden observations, or the plain env."""
    env = gym.make(job.env_id, scenario=model)
    return StationFamily(env) if job.family else hide_observations(env, job.hidden) if job.hidden else env


def _train(job: Job, env: EnvLike, folder: Path) -> tuple[PolicyLike, Document]:
    """Train the job's agent. Return the policy, and the fields of the result that describe the training."""
    if job.code:
        start = time.perf_counter()
        policy = cast(Callable[..., PolicyLike], find_object(job.code))(env, job.seed)
        return policy, {"seconds": time.perf_counter() - start}
    # A recipe that names no version ("edition") is of version 1.
    changes = {"edition": 1, **(job.recipe or {}), **job.env_changes}
    run = train(env, job.algorithm or "", folder, job.seed or 0, **changes)
    record: Document = dict(run.record)
    names = ("seconds", "curve", "resumed_at", "processor_seconds")
    return run.agent(), {name: record[name] for name in names if name in record}


def _report(policy: PolicyLike, env: EnvLike, episodes: int, built_in: bool) -> Report:
    """Evaluate a policy: exactly if it is built in and that is within reach, and otherwise by sampling."""
    exact = built_in
    if isinstance(policy, Agent) and policy.affordable_hours and built_in:
        episodes, exact = episode_budget(policy, episodes), False  # too slow to ask about every state
    try:
        return evaluate(policy, env, episodes, exact=exact)
    except TooLargeError:
        return evaluate(policy, env, episodes)


def _is_swapgym_file(file: str) -> bool:
    ours = (module for name, module in list(sys.modules.items()) if name.partition(".")[0] == "swapgym")
    return any(vars(module).get("__file__") == file for module in ours)


def _score(job: Job, policy: PolicyLike, env: EnvLike) -> Document:
    """The result's `report` and `naive_return` for a policy on one env."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", module=r"swapgym\.")
        model, report = model_of(env), _report(policy, env, job.episodes, not job.code)
    for warning in caught:
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    name = naive_rule(model)
    naive = _report(built_in_agent(model, name), model, job.episodes, True)
    figures: Document = with_score(report, naive, name).as_dict()
    # Few will read the job's log, so swapgym's own warnings go into the report.
    caveats = [str(warning.message).rstrip(".") for warning in caught if _is_swapgym_file(warning.filename)]
    figures["caveats"] = list(dict.fromkeys([*figures.get("caveats", ()), *caveats]))
    return {"report": figures, "naive_return": naive.expected_return}


def _stay_at(env: object, station: str) -> None:
    """Fix a station family on one station. `env` may wrap the family, or be a vector env of families."""
    wrappers, base_env = unwrap_chain(env)
    if families := [layer for layer in wrappers if isinstance(layer, StationFamily)]:
        families[0].stay_at(station)
    elif is_container(base_env) and all(call_each(base_env, "has_wrapper_attr", "stay_at")):
        call_each(base_env, "stay_at", station)
    else:
        raise SwapGymError(
            "on a family, the env that train returns must wrap the one it was given, or copies"
        )


def train_and_evaluate(job: Job, model: Model, folder: Path) -> Document:
    """Train the job's agent if it learns, and score it. A family is scored on each of its test stations."""
    env, policy, measured = _agent_env(job, model), None, Document(seconds=0.0, curve=[], resumed_at=[])
    if job.algorithm or job.code:
        policy, training = _train(job, env, folder)
        measured |= {"kind": "learner", **training}
    else:
        measured["kind"] = "heuristic" if job.agent in baseline_makers(model) else "ADP"
    own_envs = policy[1:] if isinstance(policy, tuple) and len(policy) == 2 else ()  # from (model, env)
    if job.hidden and not all(set(hidden_names(own)) >= set(job.hidden) for own in own_envs):
        raise SwapGymError(
            "this task hides observations, so the env that train returns must wrap the one it was given, "
            "or copies"
        )

    def scored() -> Document:
        if policy is not None or job.code:
            return _score(job, cast(PolicyLike, policy), env)
        start = time.perf_counter()
        agent = built_in_agent(model_of(env), job.agent)
        measured["seconds"] += time.perf_counter() - start
        return _score(job, agent, env)

    if not isinstance(env, StationFamily):
        return {**scored(), **measured}
    cases = {}
    for station in env.test_stations:
        for each in (env, *own_envs):
            _stay_at(each, station)
        cases[station] = scored()
    return {"cases": cases, **measured}
