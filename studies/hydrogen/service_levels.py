"""Section 3.3.2 of the hydrogen thesis: two ways to choose the service level under proportional allocation.

The thesis searches over total capacity. These methods search over the level, which fixes each plant's
capacity.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from swapgym.agents.solving import solve
from swapgym.envs.hydrogen.model import HydrogenModel

from ..study import Study, Table
from .readings import INFERRED, spain

PRICES = (3.28, 3.3, 3.32, 3.35)  # around where it begins to pay, so that some best levels are below 1
# Our values for the thesis's epsilon, alpha and theta. From a first level of 0.1 the search can slide to 0.
FIRST_LEVEL, JUMP, PATIENCE = 0.3, 0.3, 3


def _plan_at(model: HydrogenModel, level: float) -> np.ndarray:
    return solve(HydrogenModel(model.config.replace(service_level=level)), cache=False).groups


def best_level_for(model: HydrogenModel, groups: np.ndarray) -> tuple[float, float]:
    """The best (profit, service level) for fixed plants, by a scalar search over the level."""
    members = model.members(groups)

    def loss(level: float) -> float:
        return -float(model.plant_profits(members, level).sum())

    inside = float(minimize_scalar(loss, bounds=(1e-3, 1), method="bounded").x)
    return max((-loss(level), level) for level in (inside, 1.0))


def alternating_search(model: HydrogenModel) -> tuple[float, float]:
    """The best (profit, service level) that alternating optimisation finds.

    It chooses plants for the level, and then the level for the plants. The level jumps upwards whenever the
    plants stop changing.
    """
    best, level, previous, failures = (-np.inf, FIRST_LEVEL), FIRST_LEVEL, np.zeros(0), 0
    while failures < PATIENCE:
        groups = _plan_at(model, level)
        if np.array_equal(groups, previous):
            if level > 0.99:  # the thesis would jump for ever
                break
            level += JUMP * (1 - level)
            continue
        previous, (profit, level) = groups, best_level_for(model, groups)
        best, failures = ((profit, level), 0) if profit > best[0] else (best, failures + 1)
    return best


def _service_levels(price: float) -> list[tuple[float, float]]:
    """The (profit, service level) of the grid, of the refined grid and of the alternating search."""
    model = spain(4, **INFERRED, hydrogen_price=price, regulation="proportional", service_level="chosen")
    grid = solve(model, cache=False)
    return [(grid.value, grid.service_level), best_level_for(model, grid.groups), alternating_search(model)]


def table(study: Study) -> Table:
    prices = PRICES[1:2] if study.quick else PRICES
    found = study.results("Section 3.3.2", _service_levels, [(price,) for price in prices])
    rows = [
        [f"{price:.2f}", *(f"{profit:,.1f} ({level:.1%})" for profit, level in methods)]
        for (price,), methods in found.items()
    ]
    return Table(
        "Section 3.3.2: profit an hour (and the service level chosen)",
        ["price", "grid", "grid, refined", "alternating"],
        rows,
        "Scenario 4 at other prices. The thesis gives no results for these procedures.",
    )
