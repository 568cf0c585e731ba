"""Each assignment's `questions(seed)`, on instances drawn from the teacher's seed."""

import numpy as np

from ...envs.station.model import StationModel


def drawn_station(rng: np.random.Generator, scenario: str, **fixed: object) -> StationModel:
    """The scenario with `fixed` fields, and with its demand, prices and cost of waiting moved."""
    base = StationModel.from_scenario(scenario, **fixed)
    config, shift, price = base.config, int(rng.integers(-2, 3)), rng.uniform(0.85, 1.25)
    return base.replace(
        demand=np.multiply(config.demand or 0, rng.uniform(0.85, 1.1)),
        price_mean=np.roll(config.price_mean, shift) * price,
        price_std=np.roll(config.price_std, shift) * price,
        wait_cost=round(config.wait_cost * rng.uniform(0.7, 1.2), 1),
    )
