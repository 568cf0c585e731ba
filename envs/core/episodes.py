"""How long a simulated episode runs, and what each of its hours counts for."""

import math
from typing import NamedTuple

import numpy as np

from ..utils.clock import WEEK
from .model import Model

WARM_UP_HOURS, STEADY_HOURS = 2 * WEEK, 4 * WEEK


class Weights(NamedTuple):
    returns: np.ndarray  # (hours,) for rewards, to estimate the return
    totals: np.ndarray  # (hours,) for counts, to estimate an episode's total, or a week's if there is no end


def hour_weights(model: Model, stretch: int = 1) -> Weights:
    """With a horizon every hour counts once.

    With none, a warm-up is discounted as usual, and the whole cycles after it stand for all later time.
    Both are `stretch` times their usual length.
    """
    if model.horizon is not None:
        return Weights(np.ones(model.horizon), np.ones(model.horizon))
    warm_up, steady = (
        stretch * math.ceil(hours / model.period) * model.period for hours in (WARM_UP_HOURS, STEADY_HOURS)
    )
    returns = model.discount ** np.arange(warm_up + steady)
    returns[warm_up:] /= -math.expm1(steady * math.log(model.discount))
    return Weights(returns, np.repeat([0, WEEK / steady], [warm_up, steady]))
