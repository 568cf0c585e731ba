"""Each assignment's `defaults()`, and its `questions(seed, settings)`.

The teacher's seed changes the numbers in the marked problems, so that no answer can be hard-coded. It leaves
their difficulty alone, so that it hardly moves a mark: which kinds of case there are comes from `FIXED_SEED`,
and where a student's code trains, the seed only changes the unit of money.
"""

from typing import TypeVar

import numpy as np

from ...envs.core.model import Model
from ...envs.errors import TooLargeError
from ...envs.station.model import StationModel

FIXED_SEED = 20

ModelT = TypeVar("ModelT", bound=Model)


def scaled(model: ModelT, **factors: float) -> ModelT:
    """With each of these fields multiplied by its factor, unless it is not set."""
    values = {name: getattr(model.config, name) for name in factors}
    return model.replace(**{k: np.multiply(v, factors[k]) for k, v in values.items() if v is not None})


def varied(
    model: StationModel, demand: float, price: float, shift: int = 0, money: float = 1
) -> StationModel:
    """With demand and prices multiplied, prices `shift` hours later, and then all costs times `money`."""
    later = {name: np.roll(getattr(model.config, name), shift) for name in ("price_mean", "price_std")}
    prices = dict.fromkeys(later, price * money)
    return scaled(model.replace(**later), demand=demand, wait_cost=money, lost_cost=money, **prices)


def drawn_station(rng: np.random.Generator, scenario: str, **fixed: object) -> StationModel:
    """The scenario with `fixed` fields, and with its demand and prices moved at random."""
    model = StationModel.from_scenario(scenario, **fixed)
    return varied(model, rng.uniform(0.85, 1.1), rng.uniform(0.85, 1.25), int(rng.integers(-2, 3)))


def check_fits(model: Model, limit: int) -> None:
    if (states := model.state_count() * model.hours) > limit:
        raise TooLargeError(
            f"this scenario has {states:,} states, and the assignment takes at most {limit:,}; "
            "use fewer batteries, hours or price levels"
        )


def as_station(model: Model) -> StationModel:
    assert isinstance(model, StationModel)
    return model
