"""The rubrics: a module for each assignment, with `defaults()` and `questions(seed, settings)`.

The teacher's seed changes the numbers in the graded problems, so that no answer can be hard-coded. It leaves
their difficulty alone, so that it hardly moves a grade: which kinds of case there are comes from
`FIXED_SEED`, and where a student's code trains, the seed only changes the unit of money.
"""

from typing import TypeVar

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.errors import TooLargeError
from swapgym.envs.station.model import StationModel

FIXED_SEED = 20
MAX_EPSILON = 0.6  # as measured. The lessons allow 0.5

ModelT = TypeVar("ModelT", bound=Model)


def scale_fields(model: ModelT, **factors: float) -> ModelT:
    """The model with each of these fields multiplied by its factor, unless the field is None."""
    values = {name: getattr(model.config, name) for name in factors}
    return model.replace(**{k: np.multiply(v, factors[k]) for k, v in values.items() if v is not None})


def vary_station(
    model: StationModel, demand: float, price: float, shift: int = 0, money: float = 1
) -> StationModel:
    """The station with demand and prices scaled, prices `shift` hours later, and all costs times `money`."""
    shifted = {name: np.roll(getattr(model.config, name), shift) for name in ("price_mean", "price_std")}
    prices = dict.fromkeys(shifted, price * money)
    return scale_fields(model.replace(**shifted), demand=demand, wait_cost=money, lost_cost=money, **prices)


def drawn_station(rng: np.random.Generator, scenario: str, **fixed: object) -> StationModel:
    """The scenario with `fixed` fields, and with its demand and prices moved at random."""
    model = StationModel.from_scenario(scenario, **fixed)
    return vary_station(model, rng.uniform(0.85, 1.1), rng.uniform(0.85, 1.25), int(rng.integers(-2, 3)))


def check_fits(model: Model, limit: int) -> None:
    """Refuse a scenario with more than `limit` states over all its hours."""
    if (states := model.state_count() * model.hours) > limit:
        raise TooLargeError(
            f"this scenario has {states:,} states, and the assignment takes at most {limit:,}; "
            "use fewer batteries, hours or price levels"
        )


def three_stations(model: StationModel, money: float = 1) -> list[StationModel]:
    """The station with less demand and higher prices, as it is, and with the reverse."""
    return [vary_station(model, 1 + side * 0.1, 1 - side * 0.1, money=money) for side in (-1, 0, 1)]


def as_station(model: Model) -> StationModel:
    assert isinstance(model, StationModel)
    return model
