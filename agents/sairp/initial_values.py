"""The initial values of each ADP method, as (hours + 1, grades, batteries + 1) arrays.

The last hour always holds the true end values.
"""

import math

import numpy as np

from swapgym.envs.sairp.model import SairpModel

from ..dp.algorithms import backward_induction
from .backup import SairpBackup

HOURLY_GUESS = 0.5  # the paper's k
SMALL_SIZES, SMALL_HORIZON = (2, 3, 4), 168
KNOTS = 24
SCALED_SIZES = range(16, 41)
_MONOTONE = slice(2, 4)  # the regressors `full` and `capacity`


def zeros(model: SairpModel) -> np.ndarray:
    values = np.zeros((model.hours + 1, model.step_params.top_grade + 1, model.config.batteries + 1))
    values[-1] = SairpBackup(model).end_values().reshape(values.shape[1:])
    return values


def monotone_guess(model: SairpModel) -> np.ndarray:
    """V[hour, grade, full] = revenue[grade] * full + HOURLY_GUESS * (hours - hour)."""
    values = zeros(model)
    values[:-1] = values[-1] + HOURLY_GUESS * np.arange(model.hours, 0, -1)[:, None, None]
    return values


def _regressors(model: SairpModel) -> list[np.ndarray]:
    grades = model.step_params.top_grade + 1
    hour, grade, full = np.ogrid[: model.hours, :grades, : model.config.batteries + 1]
    # Hours left, not the paper's hour, which is the same at equal horizons and carries over to longer ones.
    return [np.array(1.0), np.array(model.config.batteries), full, model.capacity(grade), model.hours - hour]


def _smaller(model: SairpModel, batteries: int) -> SairpModel:
    """The model with fewer batteries. As in the paper, Poisson demand scales with the station."""
    config = model.config
    demand = {"demand": np.array(config.demand) * batteries / config.batteries} if config.demand else {}
    return model.replace(batteries=batteries, horizon=min(config.horizon, SMALL_HORIZON), **demand)


def regression(model: SairpModel) -> np.ndarray:
    """The paper's equation 14: a least-squares fit to the exact values of stations of 2 to 4 batteries.

    V[hour, grade, full] = weights @ (1, batteries, full, capacity(grade), hours - hour)
    """
    gram, moments = np.zeros((5, 5)), np.zeros(5)
    for batteries in SMALL_SIZES:
        small = _smaller(model, batteries)
        solved = backward_induction(SairpBackup(small), progress=False).kept_values
        hours = [hour for hour in solved if hour < small.hours]
        design = np.stack(np.broadcast_arrays(*_regressors(small)))[:, hours].reshape(5, -1)
        gram += design @ design.T
        moments += design @ np.concatenate([solved[hour].ravel() for hour in hours])
    weights = np.linalg.lstsq(gram, moments)[0]
    weights[_MONOTONE] = weights[_MONOTONE].clip(min=0)  # the projection needs a monotone start
    values = zeros(model)
    terms = zip(weights, _regressors(model), strict=True)
    values[:-1] = sum(weight * regressor for weight, regressor in terms)
    return values


def coarse_grid_values(model: SairpModel) -> np.ndarray:
    """One backward pass that backs up only `KNOTS` grades, and interpolates between them.

    The knots crowd towards the lowest grade, where the value bends most.
    """
    values, grades = zeros(model), np.arange(model.step_params.top_grade + 1)
    knots = np.unique((np.linspace(0, 1, KNOTS) ** 1.5 * grades[-1]).round().astype(np.int64))
    interpolation = np.column_stack([np.interp(grades, knots, unit) for unit in np.eye(len(knots))])
    backup = SairpBackup(model, knots)
    action_indices = np.empty(backup.shape, backup.action_dtype(model))
    with backup.stepper() as step:
        for hour in reversed(range(model.hours)):
            step(hour, values[hour + 1], values[hour], action_indices)
            values[hour] = np.maximum.accumulate(interpolation @ values[hour, knots])
    return values


def _small_size(model: SairpModel) -> int:
    """The one of `SCALED_SIZES` that can cycle the most nearly equal share of its batteries with no wear.

    Rounding to the nearest grade forgives that share. Where new batteries cost much, the optimum uses it.
    """
    params = model.step_params

    def share(batteries: int) -> float:
        is_rounded = params.wear and not params.stochastic
        return min(batteries * params.wear_unit // (2 * params.wear) / batteries, 1) if is_rounded else 0

    sizes = (min(size, params.batteries) for size in SCALED_SIZES)
    return min(sizes, key=lambda size: abs(share(size) - share(params.batteries)))


def _scaled_down(model: SairpModel, batteries: int) -> SairpModel:
    """The model with fewer batteries and everything else in proportion. Each driver comes with that share."""
    config, share = model.config, batteries / model.config.batteries
    changes: dict[str, object] = {"batteries": batteries, "plugs": math.ceil(config.plugs * share)}
    if isinstance(config.max_replacements, int):
        changes["max_replacements"] = math.ceil(config.max_replacements * share)
    if config.demand:
        return model.replace(demand=np.array(config.demand) * share, **changes)
    from scipy.stats import binom  # slow to import

    counts = np.arange(model.arrival_pmf.shape[2])
    thinned = model.arrival_pmf[:, 0] @ binom.pmf(counts, counts[:, None], share)
    return model.replace(demand_pmf=thinned.clip(max=1), **changes)


def scaled_values(model: SairpModel) -> np.ndarray:
    """The exact values of a station of m batteries, scaled to the M of this one and interpolated:

    V[hour, grade, full] = M / m * V_small[hour, grade, full * m / M]
    """
    small, large = _small_size(model), model.config.batteries
    fulls = np.linspace(0, small, large + 1)
    scaling = (
        large / small * np.array([np.interp(fulls, range(small + 1), unit) for unit in np.eye(small + 1)])
    )
    values, backup = zeros(model), SairpBackup(_scaled_down(model, small))
    exact, action_indices = backup.end_values(), np.empty(backup.shape, backup.action_dtype(backup.model))
    with backup.stepper() as step:
        for hour in reversed(range(model.hours)):
            later, exact = exact, np.empty(backup.shape)
            step(hour, later, exact, action_indices)
            values[hour] = np.maximum.accumulate(exact.reshape(-1, small + 1) @ scaling)
    return values
