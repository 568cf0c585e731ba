"""One record for each problem, which lists its parts. `import swapgym` loads this, so it stays light.

`ProblemSpec` describes the parts that a user's problem may want. The built-in problems also use these:

- `backup`: a subclass of `Backup` that is faster than the generic one.
- `planner`: `planner(model)` finds greedy actions for monotone ADP.
- `reference_agents`: `reference_agents(model)` returns the approximate agents of the benchmark, by name. It
  may be a tuple of such functions, the slowest first. Built-in ones then run side by side.
- `agent_notes`: a description of each reference agent, by name, for the notes under a benchmark.
- `tight_bound`: `tight_bound(model, **options)` returns a slower and tighter `Bound`, for `swapgym.bound`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Protocol, TypeVar

import gymnasium as gym

from .errors import unknown

if TYPE_CHECKING:
    import numpy as np

    from .core.model import Model

Part = TypeVar("Part")


class Policy(Protocol):
    """The part of `swapgym.Agent` that `ProblemSpec` needs, since `envs` cannot import `agents`."""

    def act(self, states: "np.ndarray") -> "np.ndarray": ...


NamedAgents = str | Callable[..., Mapping[str, Policy]]


def resolve_entry_point(part: str | Part) -> Part:
    """A part of a problem, imported if it was given as "module:name"."""
    return resolve_name(part) if isinstance(part, str) else part


@dataclass(frozen=True, kw_only=True)
class ProblemSpec:
    """The parts of a registered problem. A class or a function may be given as `"module:name"`.

    Attributes:
        id: the id for `gym.make`.
        model (type): the problem's subclass of `Model`.
        summary: a one-line description, for `swapgym list`.
        base: the id of the problem that this one changes, and whose training recipes it inherits.
        baselines (dict): for each baseline's name, a function that takes the model and returns an agent.
        naive: the name of the baseline that scores 0. The default is the naive baseline of `base`, or
            "random".
        solver (Callable): `solver(model, seconds, progress)` returns the optimal agent, in place of dynamic
            programming.
        adp (Callable): `adp(model, method, **options)` returns the agent for `swapgym.adp`.
        bound (Callable): `bound(model)` returns an upper bound on the expected return of any policy.
        sizing (Callable): `sizing(model, **options)` returns the plan for `swapgym.size`.
        plot (Callable): `plot(figure, agent, name, seed)` draws a policy.
    """

    id: str
    model: "str | type[Model]"
    summary: str = ""
    base: str | None = None
    backup: str | type | None = None
    solver: str | Callable[..., Policy] | None = None
    adp: str | Callable[..., Policy] | None = None
    planner: str | Callable[..., tuple[object, ...]] | None = None
    reference_agents: NamedAgents | tuple[NamedAgents, ...] | None = None
    bound: str | Callable[..., float | None] | None = None
    tight_bound: str | Callable[..., object] | None = None
    sizing: str | Callable[..., object] | None = None
    baselines: str | Mapping[str, Callable[..., Policy]] = field(default_factory=dict)
    naive: str | None = None
    plot: str | Callable[..., None] | None = None
    agent_notes: Mapping[str, str] = field(default_factory=dict)


PROBLEMS: dict[str, ProblemSpec] = {}


def add_problem(
    spec: ProblemSpec, entry_points: tuple[str, str] | None = None, portable_id: str = ""
) -> None:
    """Record a problem in `PROBLEMS`, and register its envs with Gymnasium.

    Args:
        entry_points: "module:name" of its single and its vector env class. By default these are `SwapEnv` and
            `SwapVectorEnv`, which are told the problem's id as the keyword `problem`.
        portable_id: the id to pass as that keyword, if it is to be a `PortableId`.
    """
    shared = ("swapgym.envs.core.env:SwapEnv", "swapgym.envs.core.vector_env:SwapVectorEnv")
    single, vector = entry_points or shared
    gym.registry.pop(spec.id, None)
    # Our envs check call order and actions themselves, at a fraction of the wrappers' cost.
    gym.register(
        spec.id,
        entry_point=single,
        vector_entry_point=vector,
        order_enforce=False,
        disable_env_checker=True,
        kwargs={} if entry_points else {"problem": portable_id or spec.id},
    )
    PROBLEMS[spec.id] = spec


def problem_spec(env_id: str) -> ProblemSpec:
    """The registered spec of an id, or an error that suggests the nearest id."""
    if env_id not in PROBLEMS:
        raise unknown("environment", env_id, PROBLEMS)
    return PROBLEMS[env_id]


def spec_of(model: "Model") -> ProblemSpec:
    """The spec of a model's problem. A model that was never registered gets a spec with no other parts."""
    return PROBLEMS.get(model.env_id) or ProblemSpec(id=model.env_id, model=type(model))


def model_class(env_id: str) -> "type[Model]":
    """The model class that is registered under an id, imported if need be."""
    return resolve_entry_point(problem_spec(env_id).model)
