"""The initial values of each ADP method, as (hours + 1, grades, batteries + 1) arrays.

The last hour always holds the true end values.
"""

import numpy as np

from swapgym.envs.sairp.model import SairpModel

from ..dp.algorithms import backward_induction
from .backup import SairpBackup

HOURLY_GUESS = 0.5  # the paper's k
SMALL_SIZES, SMALL_HORIZON = (2, 3, 4), 168
KNOTS = 24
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
