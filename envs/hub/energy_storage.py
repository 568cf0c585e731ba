"""The two kinds of storage: a battery, and GLIDES, which pumps water against compressed air."""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

HOURS = 4  # of discharge at the rated power
MIN_RATE, MAX_RATE = 0.1, 0.25  # of the capacity in an hour, when it runs at all
LOW_KPA, HIGH_KPA, POLYTROPIC = 7_000.0, 13_000.0, 1.2
SIZING_ROUND_TRIP = 0.82

Amount = TypeVar("Amount", float, np.ndarray)


class Vessel(NamedTuple):
    """The pressure vessel of GLIDES, whose air is compressed polytropically: p * V**n is constant."""

    volume: float  # m3
    water: float  # m3, when full

    @classmethod
    def rated(cls, kw: float) -> "Vessel":
        """The vessel that delivers `kw` for `HOURS` hours."""
        air_left = (LOW_KPA / HIGH_KPA) ** (1 / POLYTROPIC)
        kj_per_m3 = (HIGH_KPA * air_left - LOW_KPA) / (POLYTROPIC - 1)
        volume = kw * HOURS * 3600 / (SIZING_ROUND_TRIP * kj_per_m3)
        return cls(volume, volume * (1 - air_left))

    def pressure(self, water: Amount) -> Amount:
        """The air's pressure in kPa, with `water` m3 in the vessel."""
        return LOW_KPA * (self.volume / (self.volume - water)) ** POLYTROPIC

    def kwh(self, water: Amount) -> Amount:
        """The work done on the air by pumping in `water` m3: (p * V - p0 * V0) / (n - 1)."""
        kj = (self.pressure(water) * (self.volume - water) - LOW_KPA * self.volume) / (POLYTROPIC - 1)
        return kj / 3600


class Technology(NamedTuple):
    efficiency: float  # each way
    wear_cost: float  # per kWh in or out
    lowest: float  # the share that always stays in
    price: float  # per kW
    upkeep: float  # per kW and year
    pneumatic: bool

    def kwh(self, kw: float, share: ArrayLike) -> np.ndarray:
        """The energy in a storage of `kw` that is `share` full. A vessel's last water takes most work."""
        unit, filled = Vessel.rated(1.0), np.asarray(share)
        return kw * (unit.kwh(unit.water * filled) if self.pneumatic else HOURS * filled)


# The paper's tables 2 and 3. In GLIDES two machines of efficiency 0.9 stand in each direction.
TECHNOLOGIES = {
    "battery": Technology(0.95, 0.008, 0.05, 1533, 20, pneumatic=False),
    "glides": Technology(0.9 * 0.9, 0.0, 0.0, 700, 0, pneumatic=True),
}
