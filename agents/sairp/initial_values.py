"""Where each ADP method starts: values by (hour, grade, full). The last hour holds the true end values."""

import numpy as np

from ...envs.sairp.model import SairpModel
from ..dp.algorithms import backward_induction
from .backup import SairpBackup

HOURLY_GUESS = 0.5  # the paper's k
SMALL_SIZES, SMALL_HORIZON = (2, 3, 4), 168
KNOTS = 24


def zeros(model: SairpModel) -> np.ndarray:
    values = np.zeros((model.hours + 1, model.tables.top_grade + 1, model.config.batteries + 1))
    values[-1] = SairpBackup(model).end_values().reshape(values.shape[1:])
    return values


def monotone_guess(model: SairpModel) -> np.ndarray:
    """The revenue of swapping every full battery, and a constant for each hour left."""
    values = zeros(model)
    values[:-1] = values[-1] + HOURLY_GUESS * np.arange(model.hours, 0, -1)[:, None, None]
    return values


def _regressors(model: SairpModel) -> list[np.ndarray]:
    hour, grade, full = np.ogrid[: model.hours, : model.tables.top_grade + 1, : model.config.batteries + 1]
    # Hours left, not the paper's hour, which is the same at equal horizons and carries over to longer ones.
    return [np.array(1.0), np.array(model.config.batteries), full, model.capacity(grade), model.hours - hour]


def _smaller(model: SairpModel, batteries: int) -> SairpModel:
    """As in the paper, Poisson demand scales with the station."""
    config = model.config
    demand = {"demand": np.array(config.demand) * batteries / config.batteries} if config.demand else {}
    return model.replace(batteries=batteries, horizon=min(config.horizon, SMALL_HORIZON), **demand)


def regression(model: SairpModel) -> np.ndarray:
    """The paper's equation 14: a linear fit to the exact values of stations with two to four batteries."""
    gram, moments = np.zeros((5, 5)), np.zeros(5)
    for batteries in SMALL_SIZES:
        small = _smaller(model, batteries)
        solved = backward_induction(SairpBackup(small), progress=False).kept_values
        hours = [hour for hour in solved if hour < small.hours]
        design = np.stack(np.broadcast_arrays(*_regressors(small)))[:, hours].reshape(5, -1)
        gram += design @ design.T
        moments += design @ np.concatenate([solved[hour].ravel() for hour in hours])
    weights = np.linalg.lstsq(gram, moments)[0]
    weights[2:4] = weights[2:4].clip(min=0)  # the projection needs a monotone start
    values = zeros(model)
    values[:-1] = sum(
        weight * regressor for weight, regressor in zip(weights, _regressors(model), strict=True)
    )
    return values


def coarse(model: SairpModel) -> np.ndarray:
    """One backward pass that backs up only `KNOTS` grades, and interpolates between them.

    The knots crowd towards the lowest grade, where the value bends most.
    """
    values, grades = zeros(model), np.arange(model.tables.top_grade + 1)
    knots = np.unique((np.linspace(0, 1, KNOTS) ** 1.5 * grades[-1]).round().astype(np.int64))
    spread = np.column_stack([np.interp(grades, knots, unit) for unit in np.eye(len(knots))])
    backup = SairpBackup(model, knots)
    codes = np.empty(backup.shape, backup.code_type(model))
    with backup.stepper() as step:
        for hour in reversed(range(model.hours)):
            step(hour, values[hour + 1], values[hour], codes)
            values[hour] = np.maximum.accumulate(spread @ values[hour, knots])
    return values
