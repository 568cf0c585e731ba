"""The sizes of a network's numbers, by which methods that learn set their steps."""

import numpy as np

from ...envs.network.model import NetworkModel


def cost_unit(model: NetworkModel) -> float:
    """About the cost of one decision on one battery: a charge, or a short wait where power is nearly free."""
    charge, waiting = np.abs(model.refill_costs).mean(), model.tables.queues[:, 0].mean()
    return float(max(charge, 0.02 * waiting)) or 1.0


def count_unit(model: NetworkModel) -> float:
    """About how far a station's numbers of batteries stray."""
    return max(model.tables.batteries / model.count / 4, 1.0)
