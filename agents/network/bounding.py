"""Upper bounds on a network's optimal return, summed over its connected parts.

    V*(network) = sum_p V*(p) <= sum_p bound(p)

A part's bound is its exact optimum where that is in reach, and otherwise the tightest of a fluid
linear program, a Lagrangian relaxation and a decomposition by bay.
"""

import math
from functools import partial
from typing import NamedTuple

from swapgym.envs.core.fingerprint import model_digest
from swapgym.envs.errors import TooLargeError
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.progress import progress_bar

from ..bounds import QUICK_EFFORT, Bound, cached_bound, is_solvable, optimum_as_bound
from ..station.bays.bound import BY_BAY
from . import fluid_bound, pretrained
from .bay_bound import BayRelaxation
from .relaxation import whole_station
from .relaxation.ascent import best_multipliers
from .relaxation.dual import Relaxation, state_count, tracked_hours
from .relaxation.multipliers import Multipliers

LAGRANGIAN, FLUID = "Lagrangian relaxation", "fluid linear program"
MAX_STATES = 8e7  # about 2 GB
_STEPS, _STATES, _WHOLE_STATES = 300, 1.5e7, 3e8  # at an effort of 1


class Certificate(NamedTuple):
    """Lagrange multipliers, from which one pass of dynamic programming reproduces a bound."""

    tracked: list[int]
    multipliers: Multipliers

    def bound(self, model: NetworkModel, effort: float = 0.0, progress: bool = False) -> float:
        """The upper bound V* <= -g(multipliers), where g is the dual function of `relaxation.dual`.

        If `effort` pays for it, g is the tighter one of `relaxation.whole_station`.
        """
        states = whole_station.state_counts(model)
        is_paid_for = max(states) <= MAX_STATES / 4 and sum(states) * model.hours <= _WHOLE_STATES * effort
        if is_paid_for and model.horizon and self.tracked == tracked_hours(model, math.inf):
            with progress_bar("Bounding", model.count * model.hours, show=progress) as bar:
                return -whole_station.least_cost(model, self.multipliers, bar.update)
        return -Relaxation(model, self.tracked, all_states=True).least_cost(self.multipliers)


def certificate(model: NetworkModel, effort: float, progress: bool) -> Certificate:
    """Search for good multipliers. More effort buys more tracked states and more subgradient steps."""
    tracked = tracked_hours(model, min(_STATES * effort, MAX_STATES))
    steps = math.ceil(_STEPS * effort**0.5)
    with progress_bar("Bounding", steps, show=progress) as bar:
        relaxation = Relaxation(model, tracked, all_states=False)
        return Certificate(tracked, best_multipliers(relaxation, steps, bar))


def _relaxed(model: NetworkModel, effort: float, progress: bool) -> Bound:
    """The tightest of the bounds that fit in memory."""
    bounds = {FLUID: fluid_bound.return_bound(model)}
    if (states := state_count(model, [0] * model.count)) <= MAX_STATES:
        bounds[LAGRANGIAN] = certificate(model, effort, progress).bound(model, effort, progress)
    if (by_bay := BayRelaxation(model)).is_worth_solving(effort):
        bounds[BY_BAY] = -by_bay.best_rent(progress)[1]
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
    if effort is None and (stored := pretrained.bound_arrays(model)):
        return Bound(float(stored["value"]), 0.0, BY_BAY if "rent" in stored else LAGRANGIAN)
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
