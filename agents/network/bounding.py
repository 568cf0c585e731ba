"""The tightest bound that a network's methods give for an effort, part by part."""

import math
from functools import partial
from typing import NamedTuple

from ...envs.core.identity import data_digest
from ...envs.errors import TooLargeError
from ...envs.network.model import NetworkModel
from ...envs.utils.progress import progress_bar
from ..bounds import Bound, in_reach, optimum_as_bound, remembered
from . import fluid, shipped
from .relaxation.ascent import best_multipliers
from .relaxation.dual import Relaxation, state_count, tracked_hours
from .relaxation.multipliers import Multipliers

LAGRANGIAN, FLUID = "Lagrangian relaxation", "fluid linear program"
QUICK_EFFORT = 0.05
MAX_STATES = 8e7  # about 2 GB
_STEPS, _STATES = 300, 1.5e7  # at an effort of 1


class Certificate(NamedTuple):
    """Multipliers, from which one pass of dynamic programming gives the bound again."""

    tracked: list[int]
    multipliers: Multipliers

    def bound(self, model: NetworkModel) -> float:
        return -Relaxation(model, self.tracked, whole=True).least_cost(self.multipliers)


def certificate(model: NetworkModel, effort: float, progress: bool) -> Certificate:
    tracked = tracked_hours(model, min(_STATES * effort, MAX_STATES))
    steps = math.ceil(_STEPS * effort**0.5)
    with progress_bar("Bounding", steps, show=progress) as bar:
        return Certificate(tracked, best_multipliers(Relaxation(model, tracked, whole=False), steps, bar))


def _relaxed(model: NetworkModel, effort: float, progress: bool) -> Bound:
    bounds = {FLUID: fluid.return_bound(model)}
    if (states := state_count(model, [0] * model.count)) <= MAX_STATES:
        bounds[LAGRANGIAN] = certificate(model, effort, progress).bound(model)
    found = {method: value for method, value in bounds.items() if value is not None}
    if not found:
        raise TooLargeError(
            f"a bound for this {model.env_id} needs {states:,} states, and the limit is {MAX_STATES:,.0f}; "
            "use fewer price levels or a shorter horizon, or routes that split it into parts"
        )
    method = min(found, key=found.__getitem__)
    return Bound(found[method], 0.0, method)


def tight_bound(
    model: NetworkModel,
    *,
    exact: bool = True,
    effort: float | None = None,
    cache: bool = True,
    progress: bool = True,
    quick: bool = False,
) -> Bound:
    """As `swapgym.bound`. With `quick`, a network whose bound does not ship gets little effort."""
    if effort is None and (value := shipped.bound_for(model)) is not None:
        return Bound(value, 0.0, LAGRANGIAN)
    effort = (QUICK_EFFORT if quick else 1.0) if effort is None else effort
    parts = [model.part(part) for part in model.connected_parts] if model.subproblems() else [model]
    found: dict[str, Bound] = {}
    for part in parts:
        if (key := data_digest(part)) in found:
            continue
        alone = part.station(0) if part.count == 1 else part
        if exact and in_reach(alone):
            found[key] = optimum_as_bound(alone, cache, progress)
        else:
            make = partial(_relaxed, part, effort, progress)
            found[key] = remembered(part, f"bound {effort}", make) if cache else make()
    methods = " and ".join(sorted({bound.method for bound in found.values()}, key=str.lower))
    return Bound(sum(found[data_digest(part)].value for part in parts), 0.0, methods)
