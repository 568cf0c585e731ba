"""The search for the multipliers that give the highest bound, by subgradient ascent.

Nothing here bears on whether the bound is valid, only on how tight it is.
"""

import numpy as np
from tqdm import tqdm

from ...adam import Adam, blend_into
from ..scales import charge_unit
from .dual import Relaxation
from .multipliers import Multipliers

_FIRST_STEP, _DECAY = 0.024, 0.1  # as a share of a charge's cost, and what is left of it at the end
_BAY_STEP, _BATTERY_STEP, _DISPATCH_STEP = 0.6, 0.02, 0.1
# Prices move alone and in groups, since it is mostly their differences that matter. Each group is the axes of
# `Multipliers.prices` that it spans, and the length of its step.
_GROUPS = (((), 1.0), ((3,), 1.0), ((0, 1), 2.5), ((2,), 1.25), ((2, 3), 0.3))


def _adam(like: np.ndarray) -> Adam:
    return Adam(like, momentum=0.75, memory=0.85, floor=4e-5)


def best_multipliers(relaxation: Relaxation, steps: int, bar: tqdm) -> Multipliers:
    model, latest = relaxation.model, relaxation.coupling.first_guess()
    mean, unit = relaxation.coupling.first_guess(), charge_unit(model)
    groups = [(axes, length, _adam(latest.prices.sum(axes, keepdims=True))) for axes, length in _GROUPS]
    bay_rent, battery_rent, lost, dispatch = map(_adam, latest[1:])
    for step in range(steps):
        gradient, left = relaxation.gradient(latest), _DECAY ** (step / steps)
        size = _FIRST_STEP * unit * left
        for axes, length, adam in groups:
            latest.prices[:] += size * length * adam.direction(gradient.prices.sum(axes, keepdims=True))
        latest.bay_rent[:] += size * _BAY_STEP * bay_rent.direction(gradient.bay_rent)
        np.maximum(latest.bay_rent, 0, out=latest.bay_rent)
        latest.battery_rent[:] += size * _BATTERY_STEP * battery_rent.direction(gradient.battery_rent)
        latest.lost[:] += size * lost.direction(gradient.lost)
        latest.dispatch[:] += _DISPATCH_STEP * left**0.5 * dispatch.direction(gradient.dispatch)
        for average, part in zip(mean, latest, strict=True):
            blend_into(average, part, steps)
        bar.update()
    return mean
