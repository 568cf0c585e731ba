"""Upper bounds on a network's optimal return, summed over its connected parts.

    V*(network) = sum_p V*(p) <= sum_p bound(p)

A part's bound is its exact optimum where that is in reach, and otherwise min(fluid, Lagrangian).
"""

import math
from functools import partial
from typing import NamedTuple

from swapgym.envs.core.fingerprint import model_digest
from swapgym.envs.errors import TooLargeError
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.progress import progress_bar

from ..bounds import Bound, cached_bound, is_solvable, optimum_as_bound
from . import fluid_bound, pretrained
from .relaxation.ascent import best_multipliers
from .relaxation.dual import Relaxation, state_count, tracked_hours
from .relaxation.multipliers import Multipliers

LAGRANGIAN, FLUID = "Lagrangian relaxation", "fluid linear program"
QUICK_EFFORT = 0.05
MAX_STATES = 8e7  # about 2 GB
_STEPS, _STATES = 300, 1.5e7  # at an effort of 1


class Certificate(NamedTuple):
    """Lagrange multipliers, from which one pass of dynamic programming reproduces a bound."""

    tracked: list[int]
    multipliers: Multipliers

    def bound(self, model: NetworkModel) -> float:
        """The upper bound V* <= -g(multipliers), where g is the dual function of `relaxation.dual`."""
        return -Relaxation(model, self.tracked, all_states=True).least_cost(self.multipliers)


def certificate(model: NetworkModel, effort: float, progress: bool) -> Certificate:
    """Search for good multipliers. More effort buys more tracked states and more subgradient steps."""
    tracked = tracked_hours(model, min(_STATES * effort, MAX_STATES))
    steps = math.ceil(_STEPS * effort**0.5)
    with progress_bar("Bounding", steps, show=progress) as bar:
        relaxation = Relaxation(model, tracked, all_states=False)
        return Certificate(tracked, best_multipliers(relaxation, steps, bar))


def _relaxed(model: NetworkModel, effort: float, progress: bool) -> Bound:
    """The tighter of the fluid and the Lagrangian bound, among those that fit in memory."""
    bounds = {FLUID: fluid_bound.return_bound(model)}
    if (states := state_count(model, [0] * model.count)) <= MAX_STATES:
        bounds[LAGRANGIAN] = certificate(model, effort, progress).bound(model)
    available = {method: value for method, value in bounds.items() if value is not None}
    if not available:
        raise TooLargeError(
            f"a bound for this {model.env_id} needs {states:,} states, and the limit is {MAX_STATES:,.0f}; "
            "use fewer price levels or a shorter horizon, or routes that split it into parts"
        )
    method = min(available, key=available.__getitem__)
    return Bound(available[method], 0.0, method)


def tight_bound(
    model: NetworkModel,
    *,
    exact: bool = True,
    effort: float | None = None,
    cache: bool = True,
    progress: bool = True,
    quick: bool = False,
) -> Bound:
    """A network's `swapgym.bound`. With `quick`, one with no precomputed bound gets little effort."""
    if effort is None and (value := pretrained.bound_for(model)) is not None:
        return Bound(value, 0.0, LAGRANGIAN)
    effort = (QUICK_EFFORT if quick else 1.0) if effort is None else effort
    parts = [model.part(part) for part in model.connected_parts] if model.subproblems() else [model]
    bounds: dict[str, Bound] = {}
    for part in parts:
        if (key := model_digest(part)) in bounds:
            continue
        problem = part.station(0) if part.count == 1 else part
        if exact and is_solvable(problem):
            bounds[key] = optimum_as_bound(problem, cache, progress)
        else:
            make = partial(_relaxed, part, effort, progress)
            bounds[key] = cached_bound(part, f"bound {effort}", make) if cache else make()
    methods = " and ".join(sorted({bound.method for bound in bounds.values()}, key=str.lower))
    return Bound(sum(bounds[model_digest(part)].value for part in parts), 0.0, methods)
