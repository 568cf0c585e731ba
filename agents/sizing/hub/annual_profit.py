"""A design's annual profit: the paper's scenarios and its operating program, which knows each day ahead."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import distance

from swapgym.envs.hub import source_data
from swapgym.envs.hub.config import Discharge
from swapgym.envs.hub.energy_storage import MAX_RATE, MIN_RATE
from swapgym.envs.hub.erlang import blocking
from swapgym.envs.hub.model import FLUCTUATION, HubModel
from swapgym.envs.utils.linear_programs import Program

SAMPLED_SCENARIOS, KEPT_SCENARIOS = 100, 5
CAR_BATTERY_KWH = 100
PANEL_PRICE, PANEL_UPKEEP, SLOT_PRICE, SLOT_UPKEEP = 508, 10, 3600, 80  # the upkeep is for a year
INTEREST, YEARS = 0.05, 50


class Design(NamedTuple):
    """A hub's equipment, and the demand that it is costed for. Areas are in m2."""

    solar_area: float
    storage_kw: float
    slots: int
    daily_arrivals: float


class Days(NamedTuple):
    """The typical days that stand for a year."""

    weights: np.ndarray  # (days,) how many days of a year each stands for
    price: np.ndarray  # (days, 24) per kWh
    sunlight: np.ndarray  # (days, 24)
    arrival_shares: np.ndarray  # (days, 24) each hour's share of the day's arrivals


def backward_reduction(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Scenario reduction: the indices of `count` equally likely points to keep, and their probabilities.

    Each round drops the point whose removal least raises sum_i min_{k kept} |point_i - point_k|. `points` is
    (scenarios, dimensions).
    """
    distances, kept = distance.cdist(points, points), list(range(len(points)))
    while len(kept) > count:
        closest = np.argsort(distances[:, kept], axis=1)[:, :2]
        nearest, second = np.take_along_axis(distances[:, kept], closest, axis=1).T
        del kept[np.bincount(closest[:, 0], second - nearest, len(kept)).argmin()]
    return np.array(kept), np.bincount(distances[:, kept].argmin(axis=1), minlength=count) / len(points)


def typical_days(model: HubModel, seed: int) -> Days:
    """A January and a July day, each in five scenarios, around the model's mean day of prices and demand."""
    hours = np.arange(24 * model.period)
    price, demand = (
        np.resize(series, len(hours)).reshape(-1, 24).mean(axis=0)
        for series in (model.config.price_mean, model.config.demand)
    )
    rng = np.random.default_rng(seed)
    factors = rng.uniform(1 - FLUCTUATION, 1 + FLUCTUATION, (SAMPLED_SCENARIOS, 3, 2, 24))
    sun = [source_data.JANUARY_SUN, source_data.JULY_SUN]
    bases = np.array([[price * 1e-3] * 2, sun, [demand + 1e-12] * 2])
    scale = np.abs(bases).max(axis=(1, 2), keepdims=True) + 1e-12
    kept, probs = backward_reduction((factors * bases / scale).reshape(SAMPLED_SCENARIOS, -1), KEPT_SCENARIOS)
    prices, sunlight, arrivals = (factors[kept] * bases).swapaxes(0, 1).reshape(3, -1, 24)
    shares = arrivals / arrivals.sum(axis=1, keepdims=True)
    return Days(np.repeat(probs, 2) * 366 / 2, prices, sunlight, shares)


def _add_storage(
    program: Program, model: HubModel, kw: float, bus: np.ndarray, weights: np.ndarray, switched: bool
) -> None:
    """Add the storage unit: held[t] = held[t - 1] + efficiency * taken[t] - given[t] / efficiency."""
    technology, shape = model.technology, bus.shape
    charging, discharging = technology.efficiency, 1 / technology.efficiency  # kWh stored per kWh on the bus
    low, high = np.tile(technology.kwh(kw, [technology.lowest, 1])[:, None], shape[1])
    low[-1] = high[-1] = technology.kwh(kw, 0.5)  # a day ends as it began
    held = program.variables(shape, high=high, low=low)
    before = np.roll(held, 1, axis=1)
    taken = program.variables(shape, weights * technology.wear_cost, model.config.grid_kw)
    given = program.variables(shape, weights * technology.wear_cost, model.config.grid_kw)
    balance = program.constraints(shape, 0, 0)
    for variables, factor in ((held, 1), (before, -1), (taken, -charging), (given, discharging)):
        program.add(balance, variables, factor)
    program.add(bus, taken, -1)
    program.add(bus, given)
    # The rate limit is linear in the lower energy level. For GLIDES it is a chord of a flat curve.
    below, above = technology.kwh(1, [0, 1 - MAX_RATE]), technology.kwh(1, [MAX_RATE, 1])
    gradient = (np.diff(above - below) / np.diff(below)).item()
    for flow, factor, lower in ((taken, charging, before), (given, discharging, held)):
        fastest = program.constraints(shape, high=kw * above[0])
        program.add(fastest, flow, factor)
        program.add(fastest, lower, -gradient)
    if switched:
        running = program.variables((2, *shape), high=1, integer=True)
        program.add(program.constraints(shape, high=1), running)
        factors = np.array([charging, discharging])[:, None, None]
        for limit, sign in ((kw * (above - below).max(), 1), (technology.kwh(kw, MIN_RATE), -1)):
            rows = program.constraints(running.shape, high=0)
            program.add(rows, np.stack([taken, given]), sign * factors)
            program.add(rows, running, -sign * limit)


def _add_discharge(
    program: Program, discharge: Discharge, cars: np.ndarray, bus: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Add equations 10 to 12: a day's cars are one pool, which gets back what it gave.

    Returns the variables of those refills.
    """
    given = program.variables(bus.shape, weights * discharge.fee, discharge.kwh * discharge.efficiency * cars)
    refilled = program.variables(bus.shape)
    pool = program.constraints((len(cars), 1), 0, 0)
    program.add(pool, given, 1 / discharge.efficiency)
    program.add(pool, refilled, -discharge.efficiency)
    program.add(bus, given)
    program.add(bus, refilled, -1)
    return refilled


def operating_profit(model: HubModel, design: Design, days: Days, switched: bool = False) -> float:
    """The operating profit of a year, from a linear program that knows each day in advance.

        max sum_day weight * sum_hour (car_price * charged + selling * sold - price * bought - wear - fees)

    Power balances in every hour. `switched` adds the paper's on-off variables with their least rate, and is
    far slower.
    """
    config, program, shape, weights = model.config, Program(), days.price.shape, days.weights[:, None]
    load = design.daily_arrivals * days.arrival_shares
    cars = load * (1 - blocking(load, design.slots))
    selling = np.where(days.price > 0, config.sell_share, 1) * days.price
    battery_kwh = max(CAR_BATTERY_KWH, config.car_kwh, config.discharge_kwh or 0)
    charged = program.variables(shape, -weights * config.car_price, battery_kwh * cars)
    daily_demand = program.constraints((len(cars), 1), high=config.car_kwh * cars.sum(axis=1, keepdims=True))
    program.add(daily_demand, charged)
    bus = program.constraints(shape, 0, 0)
    program.add(bus, program.variables(shape, high=model.solar_kwh(design.solar_area, days.sunlight)))
    program.add(bus, program.variables(shape, weights * days.price, config.grid_kw))
    program.add(bus, program.variables(shape, -weights * selling, config.grid_kw), -1)
    program.add(bus, charged, -1)
    if discharge := model.discharge:
        intake = program.constraints(shape, high=battery_kwh * cars)
        program.add(intake, charged)
        program.add(intake, _add_discharge(program, discharge, cars, bus, weights), discharge.efficiency)
    _add_storage(program, model, design.storage_kw, bus, weights, switched)
    cost, _ = program.solve()
    return -cost


def annual_cost(model: HubModel, design: Design) -> float:
    """The equipment's cost per year: investment * r / (1 - (1 + r)^-YEARS) + upkeep, at interest r."""
    annuity, technology = INTEREST / (1 - (1 + INTEREST) ** -YEARS), model.technology
    amounts = np.array([design.solar_area, design.storage_kw, design.slots])
    investment = annuity * amounts @ (PANEL_PRICE, technology.price, SLOT_PRICE)
    return float(investment + amounts @ (PANEL_UPKEEP, technology.upkeep, SLOT_UPKEEP))


def annual_profit(model: HubModel, design: Design, days: Days, switched: bool = False) -> float:
    return operating_profit(model, design, days, switched) - annual_cost(model, design)
