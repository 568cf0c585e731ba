"""The sizes of a network's numbers, by which methods that learn set their steps."""

import numpy as np

from ...envs.network.model import NetworkModel


def charge_unit(model: NetworkModel) -> float:
    """About the cost of a charge, or of a short wait where power is nearly free."""
    charge, waiting = np.abs(model.refill_costs).mean(), model.tables.queues[:, 0].mean()
    return float(max(charge, 0.02 * waiting)) or 1.0


def shortage_costs(model: NetworkModel) -> np.ndarray:
    """By station, the cheaper of an hour's wait and of shipping one battery to it."""
    tables = model.tables
    fares = np.where(tables.travel_time > 0, tables.ship_cost + tables.dispatch_cost, np.inf).min(axis=0)
    return np.minimum(fares, tables.queues[:, 0])


def cost_unit(model: NetworkModel) -> float:
    """About how far the worth of one battery strays."""
    return max(charge_unit(model), float(shortage_costs(model).mean()) / 2)


def count_unit(model: NetworkModel) -> float:
    """About how far a station's numbers of batteries stray."""
    return max(model.tables.batteries / model.count / 4, 1.0)
