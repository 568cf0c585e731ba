"""The search for the multipliers that give the highest bound, by subgradient ascent.

Nothing here bears on whether the bound is valid, only on how tight it is.
"""

import numpy as np
from tqdm import tqdm

from swapgym.agents.nn.adam import Adam, ema_update

from ..scales import charge_unit
from .dual import Relaxation
from .multipliers import Multipliers

_LEARNING_RATE, _DECAY = 0.024, 0.1  # in units of a charge's cost, and the share left at the end
_BAY_STEP, _BATTERY_STEP, _DISPATCH_STEP = 0.6, 0.02, 0.1  # relative step sizes
# Prices move alone and in groups, since it is mostly their differences that matter. Each group is the axes of
# `Multipliers.prices` that it spans, and the length of its step.
_GROUPS = (((), 1.0), ((3,), 1.0), ((0, 1), 2.5), ((2,), 1.25), ((2, 3), 0.3))


def _adam(like: np.ndarray) -> Adam:
    return Adam(like, beta1=0.75, beta2=0.85, eps=4e-5)


def best_multipliers(relaxation: Relaxation, steps: int, bar: tqdm) -> Multipliers:
    """Maximise the dual function g by projected Adam, and return a moving average of the iterates.

    m <- m + lr * decay^(step / steps) * adam(subgradient of g at m),  and then bay_rent <- max(bay_rent,
        0)
    """
    model, current = relaxation.model, relaxation.coupling.initial_multipliers()
    mean, unit = relaxation.coupling.initial_multipliers(), charge_unit(model)
    groups = [(axes, length, _adam(current.prices.sum(axes, keepdims=True))) for axes, length in _GROUPS]
    _, bay_rent, battery_rent, lost, dispatch = map(_adam, current)
    for step in range(steps):
        grad, decay = relaxation.gradient(current), _DECAY ** (step / steps)
        lr = _LEARNING_RATE * unit * decay
        for axes, length, adam in groups:
            current.prices[:] += lr * length * adam.direction(grad.prices.sum(axes, keepdims=True))
        current.bay_rent[:] += lr * _BAY_STEP * bay_rent.direction(grad.bay_rent)
        np.maximum(current.bay_rent, 0, out=current.bay_rent)
        current.battery_rent[:] += lr * _BATTERY_STEP * battery_rent.direction(grad.battery_rent)
        current.lost[:] += lr * lost.direction(grad.lost)
        current.dispatch[:] += _DISPATCH_STEP * decay**0.5 * dispatch.direction(grad.dispatch)
        for average, part in zip(mean, current, strict=True):
            ema_update(average, part, steps)
        bar.update()
    return mean
