"""`swapgym.solve`: check that a problem is within reach, then hand it to the right solver."""

import inspect
from decimal import Decimal
from functools import lru_cache
from typing import Any

from ..envs import fields
from ..envs.errors import SwapGymError, TooLargeError, unknown
from ..envs.identity import ProblemKey, is_built_in, problem_key, refuse_own_rules
from ..envs.layers import peel
from ..envs.memory import within_memory
from ..envs.model import Model
from ..envs.problem_check import problem_of
from ..envs.registry import problem_module
from .backup import Backup, backup_class
from .base import Agent
from .dynamic_programming import TOLERANCE, backward_induction, kept_hours, value_iteration
from .generic_backup import GenericBackup
from .optimal import Optimum
from .solve_cache import cached
from .spot_check import agrees_with_the_env, check_odds

MAX_BYTES = 6e9
MAX_OPERATIONS = 5e12
_HOURS_TO_CONVERGE = 3 * 168


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if number < 1e12 else f"{Decimal(number):.1e}"


def _own_solver(model: Model) -> Any:
    """For a problem that is not solved by dynamic programming."""
    return getattr(problem_module("agents", model.env_id), "solve", None)


def check_size(model: Model, keep_policy: bool = True, kind: type[Backup] | None = None) -> None:
    """Raise `TooLargeError` if an exact solve is past the limits. This allocates nothing."""
    if _own_solver(model):
        return
    kind, states = kind or backup_class(model), model.state_count()
    reason = "more memory than any machine has"
    if states < 1e15:
        operations, memory = kind.cost(model)
        memory += 8 * states * (2 + (len(kept_hours(model)) if keep_policy else 2))
        memory += states * kind.code_type(model).itemsize * (model.hours if keep_policy else 1)
        operations *= model.horizon or max(3 * model.period, _HOURS_TO_CONVERGE)
        if memory <= MAX_BYTES and operations <= MAX_OPERATIONS:
            return
    if states < 1e15 and memory < 1e15:
        reason = (
            f"about {memory / 1e9:,.1f} GB and {operations:.0e} operations, "
            f"and the limits are {MAX_BYTES / 1e9:g} GB and {MAX_OPERATIONS:.0e}"
        )
    raise TooLargeError(
        f"this {model.env_id} is too large to solve exactly: {_rounded(states)} states in each of "
        f"{model.hours:,} hours need {reason}. Use {kind.instead}."
    )


def solve(
    env: Any,
    *,
    tolerance: float = TOLERANCE,
    max_cycles: int | None = None,
    seconds: float | None = None,
    cache: bool = True,
    progress: bool = True,
) -> Any:
    """The optimal agent for a swapgym env, by exact dynamic programming, or for hydrogen by branch-and-price.

    Args:
        env: a single or vector env of Gymnasium or Stable-Baselines3, wrapped or not. Rewards count as the
            innermost env gives them.
        tolerance: with `horizon=None`, the relative error of the value at which to stop.
        max_cycles: with `horizon=None`, the cycles after which to stop with a warning.
        seconds: for branch-and-price, the time after which to stop with a warning; 55 by default.
        cache: whether a slow solve is read from, and kept in, the user's cache folder.
        progress: whether a long solve shows a bar.

    Raises:
        TooLargeError: at once, with the size and what to use instead.
        SwapGymError: if a wrapper cuts the episode short, or a wrapper or a subclass changes the problem.
    """
    model = problem_of(env)
    tolerance = fields.number("tolerance", tolerance, 0, 1)
    max_cycles = None if max_cycles is None else fields.whole("max_cycles", max_cycles, 1, 10**9)
    check_size(model)

    def by_dynamic_programming(kind: type[Backup]) -> Optimum:
        if model.horizon is None:
            return value_iteration(kind(model), tolerance, max_cycles, progress)
        return backward_induction(kind(model), progress)

    def work() -> Optimum:
        if own := _own_solver(model):
            refuse_own_rules(model, f"the solver of {model.env_id}")
            return own(model, None if seconds is None else fields.number("seconds", seconds), progress)
        return by_dynamic_programming(backup_class(model))

    with within_memory(f"solving this {model.env_id}", "use a smaller scenario"):
        check_odds(model)
        agent = cached(model, f"optimal {tolerance} {max_cycles}", work) if cache else work()
        if agrees_with_the_env(agent):
            return agent
        if not _own_solver(model) and backup_class(model) is not GenericBackup:
            # The tuned backup assumes something that no longer holds.
            check_size(model, kind=GenericBackup)
            if agrees_with_the_env(agent := by_dynamic_programming(GenericBackup)):
                return agent
    raise SwapGymError(
        f"the solver's values do not agree with the transition of this {type(model).__name__}, so they are "
        "not its optimum. Its rules must depend on nothing but their arguments, and clip must leave a "
        "feasible action alone"
    )


def adp(env: Any, method: str | None = None, **options: Any) -> Any:
    """An agent trained by approximate dynamic programming.

    For SAIRP-v0, `method` is "avi", "madp", "madp-m", "avi-rb", "madp-rb" (the default) or our "coarse".
    For SwapNetwork-v0 it is "spar".

    Args:
        iterations: for SAIRP-v0, how many episodes to train on.
        effort: for SwapNetwork-v0, a factor on the usual length of training.
        step: "harmonic", "stc", "adaptive", or a rule from `swapgym.agents.stepsizes`.
        seed: for the episodes.
        progress: whether long training shows a bar.
    """
    model = problem_of(env)
    train = _offered(model, "adp", options, "has no ADP method; use swapgym.solve")
    with within_memory(f"ADP on this {model.env_id}", "use a smaller scenario or a shorter horizon"):
        return train(model, **options) if method is None else train(model, method, **options)


def size(env: Any, **options: Any) -> Any:
    """The equipment with the least total cost, over the discounted infinite horizon whatever `horizon` is.

    Args:
        battery_cost, bay_cost: each over all time, in the units of the env's other costs.
        method: for one station, "exact" or "approximate". By default it is exact where that is in reach.
        effort, seed: for a network or a charging hub, which are always sized by approximation.
        prove: False settles only the plans around the best, which is faster.
        progress: whether a long search shows a bar.

    Returns:
        A plan with `batteries`, `bays`, `total_cost`, `cost_split`, `service` and `proven`.
        A hub's has its `design` and annual `profit` instead.
    """
    model = problem_of(peel(env).core)
    if not is_built_in(model):
        raise SwapGymError(
            f"sizing knows only the built-in {model.env_id}, and this {type(model).__name__} is changed; "
            "compare swapgym.solve over the equipment that you consider"
        )
    with within_memory(f"sizing this {model.env_id}", "use a smaller scenario"):
        return _offered(model, "size", options, "has no equipment to size")(model, **options)


def _offered(model: Model, name: str, options: dict[str, Any], otherwise: str) -> Any:
    """The problem's function of that name, once `options` are known to be its keywords."""
    function = getattr(problem_module("agents", model.env_id), name, None)
    if function is None:
        raise SwapGymError(f"{model.env_id} {otherwise}")
    known = list(inspect.signature(function).parameters)[1:]
    for option in options:
        if option not in known:
            raise unknown("keyword", option, known)
    return function


@lru_cache(maxsize=4)
def _bound(kind: type[Model], config: Any) -> float | None:
    bound = getattr(problem_module("agents", kind.env_id), "return_bound", None)
    return bound(kind(config)) if bound else None  # type: ignore[call-arg]


def return_bound(model: Model) -> float | None:
    """A return that no policy can exceed in expectation, if the problem has one."""
    return _bound(type(model), model.config) if is_built_in(model) else None


def reference_agents(model: Model) -> dict[str, Agent]:
    """The problem's approximate agents that belong in its benchmark."""
    return getattr(problem_module("agents", model.env_id), "reference_agents", lambda _: {})(model)


_latest: dict[ProblemKey, Optimum] = {}


def optimum_of(model: Model) -> Any:
    """`solve`, remembering the last result, because policies are mostly scored several to an env."""
    key = problem_key(model)
    if (
        key not in _latest or problem_key(_latest[key].model) != key
    ):  # its own model may have been edited since
        _latest.clear()
        _latest[key] = solve(model)
    return _latest[key]
