"""The vehicle-to-grid market of Greaker, Hagem and Proost, as a source of prices.

Owners of electric cars differ in their long trips a year, and each picks the battery that costs least. Those
who adopt V2G fill it off-peak every day, and sell what a short trip leaves at the peak. Backup plants set the
prices. Prices are per MWh and power is in MW, while a car's energy is in kWh.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, overload

import numpy as np
from scipy import optimize

from ..errors import ConfigError
from ..utils.validators import as_float, as_int

if TYPE_CHECKING:
    import pandas as pd

YEAR = 365
PEAK_START = 16  # o'clock; our choice

Amounts = float | np.ndarray  # for one owner, or for many


class Fleet(NamedTuple):
    """The cars' mean power in MW: what they draw in each period, and what they sell at the peak."""

    peak_demand: float
    off_peak_demand: float
    peak_supply: float


class Equilibrium(NamedTuple):
    """The market's equilibrium. Prices are per MWh, and capacities and loads are in MW.

    Attributes:
        off_peak_price, peak_price: the two prices.
        off_peak_load, peak_load: the two loads, including the cars.
        spare_capacity: whether some backup plants stand idle off-peak.
    """

    off_peak_price: float
    peak_price: float
    spare_capacity: bool
    backup: float
    peak_load: float
    off_peak_load: float
    fleet: Fleet
    peak_hours: int

    @property
    def price_mean(self) -> list[float]:
        """The price in each of the day's 24 hours."""
        return [
            self.peak_price if (hour - PEAK_START) % 24 < self.peak_hours else self.off_peak_price
            for hour in range(24)
        ]

    def prices(self) -> "pd.Series":
        """Return a week of hourly prices as a pandas `Series`, for any env's `prices` keyword."""
        import pandas as pd

        week = pd.Series(self.price_mean * 7, pd.date_range("2040-01-02", periods=168, freq="h"))
        week.attrs["unit"] = "MWh"
        return week


@dataclass(frozen=True, kw_only=True)
class Market:
    """The vehicle-to-grid (V2G) market of Greaker, Hagem and Proost, as a source of prices.

    The defaults are the paper's figures for Belgium in 2040. The paper omits the four that are marked as
    fitted, so we fitted them to its table 1. Prices are per MWh, and power is in MW.

    Attributes:
        adoption: the share of car owners who use V2G.
        battery_cost: the yearly cost of a kWh of battery (fitted).
        waiting_cost: the cost of waiting on a trip, per squared kWh charged on the road (fitted).
        fast_price: the price of charging on the road (fitted).
        peak_share: the share of charging on the road that falls in peak hours (fitted).
        capacity_charge: what the peak price must add to `running_cost` to pay for a plant that runs only at
            the peak.
        peak_load: the peak load without cars, at a price of `running_cost + capacity_charge`.
        off_peak_load: the off-peak load without cars, at a price of `running_cost`.
        balancing_chance: the probability of a day on which owners are paid to stand by, instead of selling.
        balancing_pay: the payment per MW for standing by.

    Examples:
        >>> import gymnasium as gym
        >>> import swapgym
        >>> equilibrium = swapgym.Market(adoption=0.05).equilibrium()
        >>> round(equilibrium.off_peak_price), round(equilibrium.peak_price)
        (95, 150)
        >>> env = gym.make("SwapStation-v0", prices=equilibrium.prices())
    """

    adoption: float = 0.0
    vehicles: float = 2e6
    short_trip: float = 10.0
    long_trip: float = 60.0
    fewest_long_trips: float = 10.0
    most_long_trips: float = 100.0
    efficiency: float = 0.9
    battery_cost: float = 25.6
    waiting_cost: float = 0.0195
    fast_price: float = 404.0
    peak_share: float = 0.132
    peak_hours: int = 6
    running_cost: float = 95.2
    capacity_charge: float = 54.7
    peak_load: float = 14_000.0
    off_peak_load: float = 10_183.0
    renewables: float = 5_571.0
    elasticity: float = 0.8
    balancing_chance: float = 0.0
    balancing_pay: float = 0.0

    def __post_init__(self) -> None:
        shares = ("adoption", "efficiency", "peak_share", "balancing_chance")
        positive = ("waiting_cost", "fewest_long_trips", "running_cost")
        for name in (field.name for field in fields(self)):
            as_float(
                name, getattr(self, name), 1e-9 if name in positive else 0.0, 1 if name in shares else 1e12
            )
        as_int("peak_hours", self.peak_hours, 1, 23)
        for low, high in (
            ("short_trip", "long_trip"),
            ("fewest_long_trips", "most_long_trips"),
            ("renewables", "off_peak_load"),
        ):
            if not getattr(self, low) < getattr(self, high):
                raise ConfigError(f"{low} must be less than {high}")
        as_float("most_long_trips", self.most_long_trips, high=YEAR)

    def _resale_value(self, peak: float) -> float:
        """What a spare MWh earns on a day of short trips."""
        standing_by = self.balancing_chance * self.balancing_pay / self.peak_hours
        return (1 - self.balancing_chance) * self.efficiency * peak + standing_by

    @overload
    def owner_cost(self, battery: float, trips: float, off_peak: float, peak: float, v2g: bool) -> float: ...
    @overload
    def owner_cost(
        self, battery: Amounts, trips: Amounts, off_peak: float, peak: float, v2g: bool
    ) -> Amounts: ...
    def owner_cost(
        self, battery: Amounts, trips: Amounts, off_peak: float, peak: float, v2g: bool
    ) -> Amounts:
        """An owner's yearly cost with a `battery` in kWh and `trips` long trips: equations 1, 2 and 26."""
        short, on_the_road = YEAR - trips, self.long_trip - battery
        bought = YEAR * battery if v2g else short * self.short_trip + trips * battery
        sales = self._resale_value(peak) * (battery - self.short_trip) * short if v2g else 0.0
        energy = off_peak * bought + self.fast_price * on_the_road * trips - sales
        return energy / 1000 + self.waiting_cost * on_the_road**2 * trips + self.battery_cost * battery

    def _battery_rule(
        self, off_peak: float, peak: float, v2g: bool, fast_price: float
    ) -> tuple[float, float]:
        """The `level` and `fall` in: best battery = clip(level - fall / trips, short_trip, long_trip)."""
        margin = (self._resale_value(peak) - off_peak) / 1000 if v2g else 0.0
        level = self.long_trip + ((fast_price - off_peak) / 1000 - margin) / (2 * self.waiting_cost)
        return level, (self.battery_cost - YEAR * margin) / (2 * self.waiting_cost)

    @overload
    def battery(
        self, trips: float, off_peak: float, peak: float, v2g: bool, service_cost: float | None = None
    ) -> float: ...
    @overload
    def battery(
        self,
        trips: Sequence[float] | np.ndarray,
        off_peak: float,
        peak: float,
        v2g: bool,
        service_cost: float | None = None,
    ) -> np.ndarray: ...
    def battery(
        self,
        trips: Amounts | Sequence[float],
        off_peak: float,
        peak: float,
        v2g: bool,
        service_cost: float | None = None,
    ) -> Amounts:
        """An owner's best battery in kWh. With `service_cost` per fast-charged MWh, the social optimum."""
        energy = self.peak_share * peak + (1 - self.peak_share) * off_peak
        level, fall = self._battery_rule(
            off_peak, peak, v2g, self.fast_price if service_cost is None else service_cost + energy
        )
        return np.clip(level - fall / np.asarray(trips), self.short_trip, self.long_trip)

    def _moments(self, off_peak: float, peak: float, v2g: bool) -> tuple[float, float]:
        """The means over owners of the battery, and of the battery times the long trips, in closed form."""
        level, fall = self._battery_rule(off_peak, peak, v2g, self.fast_price)
        first, last = self.fewest_long_trips, self.most_long_trips
        corners = [fall / (level - size) for size in (self.short_trip, self.long_trip) if size != level]
        edges = sorted([first, last, *(corner for corner in corners if first < corner < last)])
        battery = weighted = 0.0
        for fewest, most in pairwise(edges):
            size = float(self.battery((fewest + most) / 2, off_peak, peak, v2g))
            height, drop = (level, fall) if self.short_trip < size < self.long_trip else (size, 0.0)
            battery += height * (most - fewest) - drop * math.log(most / fewest)
            weighted += height * (most * most - fewest * fewest) / 2 - drop * (most - fewest)
        return battery / (last - first), weighted / (last - first)

    def fleet(self, off_peak: float, peak: float) -> Fleet:
        """The fleet's demand and supply at these prices: integrals 12 to 16, over adopters and the rest."""
        trips, totals = (self.fewest_long_trips + self.most_long_trips) / 2, np.zeros(3)
        for v2g, owners in ((True, self.adoption), (False, 1 - self.adoption)):
            battery, weighted = self._moments(off_peak, peak, v2g)
            on_the_road, short = self.long_trip * trips - weighted, self.short_trip * (YEAR - trips)
            at_home = YEAR * battery if v2g else short + weighted
            sold = self.efficiency * (YEAR * battery - weighted - short) if v2g else 0.0
            totals += owners * np.array(
                [self.peak_share * on_the_road, at_home + (1 - self.peak_share) * on_the_road, sold]
            )
        hours = np.array([self.peak_hours, 24 - self.peak_hours, self.peak_hours])
        return Fleet(*(totals * self.vehicles / (1000 * YEAR * hours)).tolist())

    def _outcome_at(self, premium: float) -> Equilibrium:
        """The market with the off-peak price `premium` above the running cost, and plants breaking even."""
        usual_peak, off_peak = self.running_cost + self.capacity_charge, self.running_cost + premium
        peak = usual_peak - premium * (24 - self.peak_hours) / self.peak_hours
        fleet = self.fleet(off_peak, peak)
        high = (self.peak_load - self.renewables) * (peak / usual_peak) ** -self.elasticity
        low = (self.off_peak_load - self.renewables) * (off_peak / self.running_cost) ** -self.elasticity
        high, low = high + fleet.peak_demand - fleet.peak_supply, low + fleet.off_peak_demand
        loads = (high + self.renewables, low + self.renewables)
        return Equilibrium(off_peak, peak, premium == 0, max(high, low), *loads, fleet, int(self.peak_hours))

    def equilibrium(self) -> Equilibrium:
        """Return the market's `Equilibrium`.

        If plants stand idle off-peak, the off-peak price is `running_cost`. Otherwise that price rises until
        the peak and off-peak loads are equal.
        """

        def excess(premium: float) -> float:
            return self._outcome_at(premium).off_peak_load - self._outcome_at(premium).peak_load

        if excess(0) <= 0:
            return self._outcome_at(0)
        flat = self.capacity_charge * self.peak_hours / 24
        if excess(flat) > 0:
            raise ConfigError("the cars make the off-peak hours the peak, which this market does not cover")
        return self._outcome_at(optimize.brentq(excess, 0, flat))
