"""`swapgym.bound`: a return that no policy exceeds in expectation."""

import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import cast

from ..envs.core.identity import ProblemKey, is_built_in, problem_key
from ..envs.core.model import Model
from ..envs.core.problem_check import problem_of
from ..envs.core.problem_spec import loaded, spec_of
from ..envs.core.unwrapping import EnvLike
from ..envs.errors import SwapGymError, TooLargeError
from ..envs.utils import fields
from ..envs.utils.files import atomic_write, prepare_cache
from ..envs.utils.memory import within_memory
from .solve_cache import SLOW_SECONDS, cache_path
from .solving import check_size, return_bound, solve

OPTIMUM = "optimum"


@dataclass(frozen=True)
class Bound:
    """A return that no policy exceeds in expectation. For a cost, no policy pays less than `-value`.

    Attributes:
        value: the bound.
        margin: the half-width of its 95% interval, or 0 if nothing was sampled.
        method: how it was found, such as "optimum" or "Lagrangian relaxation".
    """

    value: float
    margin: float
    method: str

    def __str__(self) -> str:
        margin = f" +- {self.margin:,.2f}" if self.margin else ""
        return f"No policy's expected return exceeds {self.value:,.2f}{margin} ({self.method})."


def remembered(model: Model, recipe: str, make: Callable[[], Bound]) -> Bound:
    """What `make` gives, kept in the user's cache folder if it was slow. Trouble there counts as a miss."""
    path = cache_path(model, recipe, made_by=spec_of(model).tight_bound)
    if path is None:
        return make()
    path = path.with_suffix(".json")
    with suppress(OSError, ValueError, TypeError):
        found = Bound(**json.loads(path.read_bytes()))
        if math.isfinite(found.value + found.margin):
            return found
    start, found = time.perf_counter(), make()
    if time.perf_counter() - start >= SLOW_SECONDS:
        with suppress(OSError):
            prepare_cache(path.parent)
            with atomic_write(path) as file:
                file.write(json.dumps(asdict(found)).encode())
    return found


def in_reach(model: Model) -> bool:
    """Whether `solve` takes it."""
    try:
        check_size(model)
    except TooLargeError:
        return False
    return True


def optimum_as_bound(model: Model, cache: bool, progress: bool) -> Bound:
    optimum = solve(model, cache=cache, progress=progress)
    return Bound(
        float(optimum.value + optimum.error_bound), 0.0, OPTIMUM if optimum.converged else "solver's bound"
    )


def bound(
    env: EnvLike,
    *,
    exact: bool = True,
    effort: float | None = None,
    cache: bool = True,
    progress: bool = True,
) -> Bound:
    """A return that no policy exceeds in expectation: the optimum where that is in reach.

    For a larger network it is a Lagrangian relaxation. That is valid by construction, at any effort: each
    station is solved exactly by itself, and trades batteries with the others at prices that cancel out under
    any real policy. So the stations' least costs add up to no more than any policy's cost.
    `help(swapgym.agents.network.relaxation.dual)` has the whole argument.

    Args:
        env: as for `solve`.
        exact: False asks for the general method even where the optimum is in reach.
        effort: a factor on the work of the general method; more gives a tighter bound. By default it is 1,
            but a built-in scenario gets the bound that ships with swapgym, at once.
        cache: whether a slow result is read from, and kept in, the user's cache folder.
        progress: whether long work shows a bar.

    Raises:
        TooLargeError: if no method is in reach.
        SwapGymError: with `exact=False`, if the problem has no general method.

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
    effort = None if effort is None else fields.number("effort", effort, 0, 1000)
    if exact and in_reach(model):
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
    return cast(Callable[..., Bound], loaded(spec_of(model).tight_bound))(model, **options)


_latest: dict[ProblemKey, float | None] = {}


def quick_bound(model: Model) -> float | None:
    """The bound for a report, which should not take much longer than the scoring. The last is remembered."""
    if not spec_of(model).tight_bound or not is_built_in(model):
        return return_bound(model)
    if (key := problem_key(model)) not in _latest:
        _latest.clear()
        try:
            _latest[key] = _tight_bound(model, quick=True).value
        except TooLargeError:
            _latest[key] = None
    return _latest[key]
