"""`swapgym.bound`: a return that no policy exceeds in expectation."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import cast

from swapgym.envs.core.fingerprint import is_built_in, problem_key
from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError, TooLargeError
from swapgym.envs.problem_spec import resolve_entry_point, spec_of
from swapgym.envs.utils import validators
from swapgym.envs.utils.files import atomic_write
from swapgym.envs.utils.ram_limit import within_memory
from swapgym.wrappers.inspection.unwrapping import EnvLike
from swapgym.wrappers.inspection.wrapper_check import problem_of

from .io.memo import Memo
from .io.solve_cache import cache_path, disk_cached
from .solving import check_size, return_bound, solve

OPTIMUM = "optimum"
QUICK_EFFORT = 0.05  # for a report


@dataclass(frozen=True)
class Bound:
    """An upper bound on the expected return of any policy. So no policy's expected cost is below `-value`.

    Attributes:
        value: the bound.
        margin: the half-width of its 95% confidence interval, or 0 if nothing was sampled.
        method: how it was found, such as "optimum" or "Lagrangian relaxation".
    """

    value: float
    margin: float
    method: str

    def __str__(self) -> str:
        margin = f" +- {self.margin:,.2f}" if self.margin else ""
        return f"No policy's expected return exceeds {self.value:,.2f}{margin} ({self.method})."


def _read_bound(path: Path) -> Bound:
    stored = Bound(**json.loads(path.read_bytes()))
    if not math.isfinite(stored.value + stored.margin):
        raise ValueError(f"{path} is damaged")
    return stored


def _write_bound(bound: Bound, path: Path) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(asdict(bound)).encode())


def cached_bound(model: Model, tag: str, make: Callable[[], Bound]) -> Bound:
    """The bound that `make` gives, through the disk cache. `tag` names all its inputs besides the model."""
    path = cache_path(model, tag, made_by=spec_of(model).tight_bound)
    return disk_cached(path and path.with_suffix(".json"), make, _read_bound, _write_bound)


def is_solvable(model: Model) -> bool:
    """Whether the model is small enough for `solve`."""
    try:
        check_size(model)
    except TooLargeError:
        return False
    return True


def optimum_as_bound(model: Model, cache: bool, progress: bool) -> Bound:
    """The bound value + error_bound, from an exact solve."""
    optimum = solve(model, cache=cache, progress=progress)
    method = OPTIMUM if optimum.converged else "solver's bound"
    return Bound(float(optimum.value + optimum.error_bound), 0.0, method)


def bound(
    env: EnvLike,
    *,
    exact: bool = True,
    effort: float | None = None,
    cache: bool = True,
    progress: bool = True,
) -> Bound:
    """Return a `Bound` on the expected return of any policy. If the env can be solved, it is the optimum.

    Otherwise the bound comes from a relaxation, which splits the problem into small ones and solves each
    exactly. Any real policy is feasible in each small problem and costs no more there, so the bound is valid
    at any `effort`. Nothing is sampled.

    A station is split into its bays. A network gets the tighter of that bound and a Lagrangian relaxation, in
    which stations trade batteries at prices that cancel out. The proofs are in the docstrings of
    `swapgym.agents.station.bays.problem`, `.network.bay_bound` and `.network.relaxation.dual`.

    Args:
        exact: False uses the relaxation even if the env can be solved.
        effort: a multiplier on the relaxation's work; more gives a tighter bound. None means 1, but for a
            built-in network it loads the bound that ships with swapgym.
        cache: whether to keep slow results in your cache folder, and reuse them.

    Raises:
        TooLargeError: if the problem is too large for every method.
        SwapGymError: with `exact=False`, if the problem has no relaxation.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> print(swapgym.bound(gym.make("SwapStation-v0", scenario="tiny")))
        No policy's expected return exceeds -45.99 (optimum).
        >>> swapgym.bound(gym.make("SwapNetwork-v0")).method
        'Lagrangian relaxation'
    """
    model = problem_of(env)
    spec = spec_of(model)
    if not isinstance(exact, bool):
        raise SwapGymError(f"exact must be True or False, not {exact!r:.40}")
    effort = None if effort is None else validators.as_float("effort", effort, 0, 1000)
    if exact and is_solvable(model):
        return optimum_as_bound(model, cache, progress)
    if spec.tight_bound and is_built_in(model):
        with within_memory(f"a bound for this {model.env_id}", "use less effort or a shorter horizon"):
            return _tight_bound(model, exact=exact, effort=effort, cache=cache, progress=progress)
    if (value := return_bound(model)) is not None:
        return Bound(value, 0.0, "the problem's own bound")
    if exact:
        check_size(model)
    changed = " once its model is changed" if spec.tight_bound else ""
    raise SwapGymError(f"{model.env_id} has no bound{changed} but its optimum; leave out exact=False")


def _tight_bound(model: Model, **options: float | None) -> Bound:
    """Call the bounding method that the problem registered, such as a Lagrangian relaxation."""
    return cast(Callable[..., Bound], resolve_entry_point(spec_of(model).tight_bound))(model, **options)


_latest = Memo[float | None]()


def quick_bound(model: Model) -> float | None:
    """The bound for a report, which should not take much longer than the scoring. The latest is memoised."""
    if not spec_of(model).tight_bound or not is_built_in(model):
        return return_bound(model)

    def compute() -> float | None:
        try:
            found = _tight_bound(model, quick=True)
        except TooLargeError:
            return None
        return found.value + found.margin

    return _latest.get_or_make(problem_key(model), compute)
