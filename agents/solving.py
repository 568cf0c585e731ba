"""`swapgym.solve` and `swapgym.adp`, and the look-up of a problem's bound, reference agents and baselines.

`solve` takes four steps:

    1. `check_size` refuses a problem that is too large.
    2. `backup_class` picks the Bellman backup: the generic one, or a tuned (hand-optimised) one such as
       `station/backup.py`, which `envs/registry.py` names.
    3. `dp/algorithms.py` applies the backup, by backward induction or, with no horizon, value iteration.
    4. `dp/bellman_check.py` checks the values against the env's own transition. If a tuned backup fails the
       check, the generic backup solves the problem again.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, TypedDict, TypeVar, Unpack, cast, overload

from swapgym.envs.core.config import Config
from swapgym.envs.core.fingerprint import is_built_in, model_digest, problem_key, require_built_in_rules
from swapgym.envs.core.metering import note_model_access
from swapgym.envs.core.model import Model
from swapgym.envs.core.totals import Levels, limits_of
from swapgym.envs.custom.error_messages import as_model_errors
from swapgym.envs.custom.model import CustomModel
from swapgym.envs.errors import ModelError, SwapGymError, TooLargeError, unknown
from swapgym.envs.problem_spec import model_class, resolve_entry_point, spec_of
from swapgym.envs.utils import validators
from swapgym.envs.utils.progress import progress_bar
from swapgym.envs.utils.ram_limit import within_memory
from swapgym.envs.utils.source_hash import is_swapgym
from swapgym.wrappers.inspection.unwrapping import EnvLike
from swapgym.wrappers.inspection.wrapper_check import problem_of

from .base import Agent
from .check_model import check_compiled_rules
from .dp.algorithms import TOLERANCE, backward_induction, checkpoint_hours, value_iteration
from .dp.backup import Backup
from .dp.bellman_check import agrees_with_the_env, check_probabilities
from .dp.constrained import ConstrainedOptimum
from .dp.generic_backup import GenericBackup, backup_class
from .dp.independent_subproblems import SeparableOptimum, distinct_subproblems, subproblems_of
from .dp.optimal import OptimalAgent, Optimum
from .io.memo import Memo
from .io.solve_cache import cached
from .policies.random_agent import RandomAgent
from .policies.variant_adapter import InheritedAgent, variant_agent_maker

if TYPE_CHECKING:
    from swapgym.envs.hub.model import HubModel
    from swapgym.envs.hydrogen.model import HydrogenModel
    from swapgym.envs.sairp.model import SairpModel
    from swapgym.envs.station.model import StationModel

    from .adp.monotone import AdpAgent
    from .hydrogen.plan_agents import SitingAgent
    from .network.spar.agent import SparAgent
    from .network.value_net.agent import ValueNetAgent

MAX_BYTES = 6e9
MAX_OPERATIONS = 5e12
_CYCLES_TO_CONVERGE = 3  # a guess at the periods, or weeks if longer, that value iteration needs
# It needs exact evaluation, which is a layer above.
_CONSTRAINED_SOLVER = "swapgym.evaluation.tradeoffs.constrained:solve_with_limits"

Result = TypeVar("Result")
SairpMethod = Literal["avi", "madp", "madp-m", "avi-rb", "madp-rb", "coarse", "madp-scaled"]
StationMethod = Literal["avi", "madp", "avi-bays", "madp-bays"]


def _format_count(number: float) -> str:
    return f"{number:,.0f}" if number < 1e12 else f"{Decimal(number):.1e}"


def solve_cost(model: Model, keep_policy: bool, backup_type: type[Backup]) -> tuple[float, float]:
    """The bytes and the operations that an exact solve needs."""
    if (states := model.state_count()) >= 1e15:
        return math.inf, math.inf
    operations, memory = backup_type.cost(model)
    memory += 8 * states * (2 + (len(checkpoint_hours(model)) if keep_policy else 2))
    memory += states * backup_type.action_dtype(model).itemsize * (model.hours if keep_policy else 1)
    return memory, operations * (
        model.horizon or _CYCLES_TO_CONVERGE * max(model.period, model.steps_per_week)
    )


def check_size(model: Model, keep_policy: bool = True, kind: type[Backup] | None = None) -> None:
    """Raise `TooLargeError` if an exact solve is past the limits. This allocates nothing.

    Args:
        keep_policy: whether the solve stores the actions and the checkpoints of all hours.
        kind: a backup that is to solve the whole problem, even if the problem has independent parts.
    """
    if spec_of(model).solver:
        return
    parts = [] if kind else distinct_subproblems(subproblems_of(model)).values()
    kind, all_bytes = kind or backup_class(model), 0.0
    pieces = [(part.model, backup_class(part.model), f"in its part with {part.name:.80}, ") for part in parts]
    for piece, backup, where in pieces or [(model, kind, "")]:
        memory, operations = solve_cost(piece, keep_policy, backup)
        all_bytes += memory
        if memory <= MAX_BYTES and operations <= MAX_OPERATIONS:
            continue
        reason = "more memory than any machine has"
        if memory < 1e15:
            reason = (
                f"about {memory / 1e9:,.1f} GB and {operations:.0e} operations, "
                f"and the limits are {MAX_BYTES / 1e9:g} GB and {MAX_OPERATIONS:.0e}"
            )
        raise TooLargeError(
            f"this {model.env_id} is too large to solve exactly: {where}{_format_count(piece.state_count())} "
            f"states in each of {piece.hours:,} {piece.steps_name} need {reason}. Use {kind.too_large_hint}."
        )
    if all_bytes > MAX_BYTES:
        raise TooLargeError(
            f"this {model.env_id} is too large to solve exactly: its parts together need about "
            f"{all_bytes / 1e9:,.1f} GB, and the limit is {MAX_BYTES / 1e9:g} GB. Solve them one at a time, "
            f"or use {kind.too_large_hint}."
        )


class _SolveOptions(TypedDict, total=False):
    tolerance: float
    max_cycles: int | None
    seconds: float | None
    cache: bool
    progress: bool


@overload
def solve(env: "HydrogenModel", **options: Unpack[_SolveOptions]) -> "SitingAgent": ...
@overload
def solve(
    env: "StationModel | SairpModel | HubModel | CustomModel", **options: Unpack[_SolveOptions]
) -> OptimalAgent: ...
@overload
def solve(env: EnvLike, **options: Unpack[_SolveOptions]) -> Optimum: ...
@overload
def solve(
    env: EnvLike, *, at_most: Mapping[str, float], at_least: Levels = None, **options: Unpack[_SolveOptions]
) -> ConstrainedOptimum: ...
@overload
def solve(
    env: EnvLike, *, at_least: Mapping[str, float], **options: Unpack[_SolveOptions]
) -> ConstrainedOptimum: ...
def solve(
    env: EnvLike,
    *,
    at_most: Levels = None,
    at_least: Levels = None,
    tolerance: float = TOLERANCE,
    max_cycles: int | None = None,
    seconds: float | None = None,
    cache: bool = True,
    progress: bool = True,
) -> Optimum | ConstrainedOptimum:
    """Compute the optimal agent for an env.

    The method is exact dynamic programming, or branch-and-price for HydrogenSiting-v0. If a network's
    `routes` split it into unconnected parts, each part is solved separately.

    Args:
        env: the env to solve. The rewards are those of the unwrapped env.

    Keyword Args:
        at_most (dict): upper limits on expected totals, such as `{"waiting": 0.5}`. A key names a count or a
            reward part in `info`, or a metric of a `Report`. With `horizon=None`, totals are discounted.
        at_least (dict): lower limits, in the same form. A limit on a share, such as "served_at_once", is from
            0 to 1.
        tolerance: with `horizon=None`, value iteration stops at this relative error of the value.
        max_cycles: with `horizon=None`, stop with a warning after this many passes over the repeating period
            of demand and prices. The default covers 200 weeks, or 10 passes if that is more.
        seconds: branch-and-price stops with a warning after this time. The default is 55.
        cache: whether to keep slow solves in your cache folder, and reuse them.
        progress: whether to show a progress bar.

    Returns:
        An `Optimum`, or a `ConstrainedOptimum` if you gave a limit.

    Raises:
        TooLargeError: if the problem is too large. It is raised at once, and says what to use instead.
        InfeasibleLimitError: if no policy meets the limits.
        SwapGymError: if a wrapper cuts the episode short, or a wrapper or a subclass changes the problem.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> agent = swapgym.solve(env)
        >>> round(agent.value, 2)
        -45.99
        >>> action, _ = agent.predict(env.reset(seed=0)[0])
    """
    model = problem_of(env)
    tolerance = validators.as_float("tolerance", tolerance, 0, 1)
    max_cycles = None if max_cycles is None else validators.as_int("max_cycles", max_cycles, 1, 10**9)
    if limits := limits_of(model, at_most, at_least):
        with within_memory("this solve", "use a smaller scenario"), as_model_errors(type(model).__name__):
            solve_with_limits: Callable[..., ConstrainedOptimum] = resolve_entry_point(_CONSTRAINED_SOLVER)
            return solve_with_limits(model, limits, tolerance, progress)
    check_size(model)
    parts = subproblems_of(model)

    def solve_with(backup: Backup) -> Optimum:
        memory, _ = solve_cost(model, True, type(backup))
        backup.table_bytes = min(backup.table_bytes, MAX_BYTES - memory)
        if model.horizon is None:
            return value_iteration(backup, tolerance, max_cycles, progress)
        return backward_induction(backup, progress)

    def run_solver() -> Optimum:
        if parts:
            return _solve_by_parts(model, tolerance, max_cycles, progress)
        if solver := spec_of(model).solver:
            require_built_in_rules(model, f"the solver of {model.env_id}")
            limit = None if seconds is None else validators.as_float("seconds", seconds)
            return cast(Optimum, resolve_entry_point(solver)(model, limit, progress))
        return solve_with(backup_class(model)(model))

    with (
        within_memory(f"solving this {model.env_id}", "use a smaller scenario"),
        as_model_errors(type(model).__name__),
    ):
        check_probabilities(model)
        digest_before = model_digest(model) if model.has_own_rules else None
        agent = cached(model, f"optimal {tolerance} {max_cycles}", run_solver) if cache else run_solver()
        if digest_before and digest_before != model_digest(model):
            raise ModelError(
                f"{type(model).__name__} is faulty: its rules write to its tables; use the state"
            )
        check_compiled_rules(model)
        if parts or agrees_with_the_env(agent):  # each part was checked when it was solved
            return agent
        if not spec_of(model).solver and backup_class(model) is not GenericBackup:
            # The tuned backup assumes something that does not hold for this model.
            check_size(model, kind=GenericBackup)
            if agrees_with_the_env(agent := solve_with(GenericBackup(model))):
                return agent
    raise SwapGymError(
        f"the solver's values do not agree with the transition of this {type(model).__name__}, so they are "
        "not its optimum. Its rules must depend on nothing but their arguments, and clip must leave a "
        "feasible action alone"
    )


def _solve_by_parts(model: Model, tolerance: float, max_cycles: int | None, progress: bool) -> Optimum:
    """Solve each distinct independent subproblem once, and join the optima."""
    with progress_bar("Solving", len(distinct_subproblems(subproblems_of(model))), "part", progress) as bar:

        def solve_part(part: Model) -> Optimum:
            agent = solve(part, tolerance=tolerance, max_cycles=max_cycles, cache=False, progress=progress)
            bar.update()
            return agent

        return SeparableOptimum(model, solve_part)


@overload
def adp(env: EnvLike, method: SairpMethod | StationMethod, **options: object) -> "AdpAgent": ...
@overload
def adp(env: EnvLike, method: Literal["spar"], **options: object) -> "SparAgent": ...
@overload
def adp(env: EnvLike, method: Literal["value-net"], **options: object) -> "ValueNetAgent": ...
@overload
def adp(env: EnvLike, method: str | None = None, **options: object) -> Agent: ...
def adp(env: EnvLike, method: str | None = None, **options: object) -> Agent:
    """Train an agent by approximate dynamic programming, and return it.

    `method` depends on the env:

    - SwapStation-v0: "madp" (the default) is sampled backward induction with monotone projection. "madp-bays"
      is Jiang and Powell's monotone ADP with a value for each bay, and is the default if a table of all
      states does not fit. "avi" and "avi-bays" leave out the projection.
    - SAIRP-v0: "madp-rb" (the default), "madp", "madp-m", "avi" or "avi-rb". Our own "coarse" and
      "madp-scaled" come far closer to the optimum on a large station.
    - SwapNetwork-v0: "spar" (the default), or our own "value-net", whose policies cost less.

    Args:
        iterations: the number of backward passes for the station's "madp" and "avi" (default 8). Otherwise it
            is the number of episodes: by default 3,000 on the station, and 100,000 on SAIRP-v0, but 0 for
            "coarse" and at most 100 for "madp-scaled".
        share: the fraction of each hour's states that a backward pass updates (default 0.75).
        effort: for SwapNetwork-v0, a multiplier on the length of training (default 1).
        step: for SAIRP-v0, the step-size rule: "harmonic" (the default), "stc", "adaptive", or a rule from
            `swapgym.agents.adp.stepsizes`.
        seed: the random seed (default 0).
        progress: whether to show a progress bar (default True).

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SAIRP-v0", horizon=24)
        >>> swapgym.evaluate(swapgym.adp(env, iterations=200), env, exact=True).gap < 0.5
        True
    """
    model = problem_of(env)
    if (offered := spec_of(model).adp) is None:
        raise SwapGymError(f"{model.env_id} has no ADP method; use swapgym.solve")
    train = with_known_options(cast(Callable[..., Agent], resolve_entry_point(offered)), options)
    with within_memory(f"ADP on this {model.env_id}", "use a smaller scenario or a shorter horizon"):
        return train(model, **options) if method is None else train(model, method, **options)


def with_known_options(function: Callable[..., Result], options: Iterable[str]) -> Callable[..., Result]:
    """Return `function`, after checking that it has a keyword for each of `options`."""
    known = list(inspect.signature(function).parameters)[1:]
    for option in options:
        if option not in known:
            raise unknown("keyword", option, known)
    return function


@lru_cache(maxsize=4)
def _built_in_bound(env_id: str, config: Config) -> float | None:
    model = model_class(env_id)(config)  # type: ignore[call-arg]
    bound = spec_of(model).bound
    return resolve_entry_point(bound)(model) if bound else None


def return_bound(model: Model) -> float | None:
    """A return that no policy can exceed in expectation, if the problem has one."""
    if is_built_in(model):
        return _built_in_bound(model.env_id, model.config)
    # The built-in bounds know only the built-in rules, so a changed model needs a bound of the user's.
    own = resolve_entry_point(spec_of(model).bound)
    return own(model) if callable(own) and not is_swapgym(own) else None


def reference_agents(model: Model) -> dict[str, Agent]:
    """The agents that a benchmark shows beside the baselines: ADP, or the base problem's optimum."""
    return {name: agent for make in reference_makers(model) for name, agent in make(model).items()}


def reference_makers(model: Model) -> list[Callable[[Model], Mapping[str, Agent]]]:
    """Independent functions that each make some of the `reference_agents`."""
    parts = spec_of(model).reference_agents or _inherited_references
    makers = [resolve_entry_point(part) for part in (parts if isinstance(parts, tuple) else (parts,))]
    return cast(list[Callable[[Model], Mapping[str, Agent]]], makers)


def _inherited_references(model: Model) -> dict[str, Agent]:
    """For a user's variant: the optimum of its base problem, or else the base's reference agents."""
    if isinstance(model, CustomModel) and model.dynamics.base:
        try:
            inherited: Mapping[str, Agent] = {"base-optimum": solve(model.base)}
        except TooLargeError:
            inherited = reference_agents(model.base)
        return {name: InheritedAgent(model, agent) for name, agent in inherited.items()}
    return {}


def baseline_makers(model: Model) -> dict[str, Callable[[Model], Agent]]:
    """By name, the function that makes each baseline: random, inherited from a base, and registered."""
    inherited = _own_baselines(model.base) if isinstance(model, CustomModel) else {}
    adapted = {name: variant_agent_maker(make) for name, make in inherited.items()}
    return {"random": RandomAgent, **adapted, **_own_baselines(model)}


def naive_rule(model: Model) -> str:
    """The name of the baseline whose normalised score is 0."""
    inherited = naive_rule(model.base) if isinstance(model, CustomModel) and model.dynamics.base else "random"
    name = spec_of(model).naive or inherited
    if name not in (known := baseline_makers(model)):
        raise unknown("naive baseline", name, known)
    return name


def _own_baselines(model: Model) -> Mapping[str, Callable[[Model], Agent]]:
    return cast(Mapping[str, Callable[[Model], Agent]], resolve_entry_point(spec_of(model).baselines))


_latest = Memo[Optimum]()


def optimum_of(model: Model) -> Optimum:
    """The result of `solve`, memoised, because several policies are mostly scored on one env."""
    note_model_access()
    key = problem_key(model)
    if (optimum := _latest.get(key)) and problem_key(optimum.model) != key:
        _latest.clear()  # the optimum's own model has been edited since
    return _latest.get_or_make(key, lambda: solve(model))
