"""Typical magnitudes of a network's costs and counts, which scale the step sizes of the learning methods."""

import numpy as np

from swapgym.envs.network.model import NetworkModel

WAIT_COST, MAX_WAITING, LOST_COST = range(3)  # columns of `NetworkParams.queues`


def charge_unit(model: NetworkModel) -> float:
    """The typical cost of a charge, or of a short wait where power is nearly free."""
    charge, waiting = np.abs(model.refill_costs).mean(), model.step_params.queues[:, WAIT_COST].mean()
    return float(max(charge, 0.02 * waiting)) or 1.0


def shortage_costs(model: NetworkModel) -> np.ndarray:
    """The cost of being one battery short, (stations,): an hour's wait or a shipment, whichever is less."""
    params = model.step_params
    fares = np.where(params.travel_time > 0, params.ship_cost + params.dispatch_cost, np.inf).min(axis=0)
    return np.minimum(fares, params.queues[:, WAIT_COST])


def cost_unit(model: NetworkModel) -> float:
    """The typical variation in the marginal value of one battery."""
    return max(charge_unit(model), float(shortage_costs(model).mean()) / 2)


def count_unit(model: NetworkModel) -> float:
    """The typical variation in a station's battery counts."""
    return max(model.step_params.batteries / model.count / 4, 1.0)
