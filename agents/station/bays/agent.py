"""The policy that ADP by bay gives: a table of order-up-to levels."""

from typing import NamedTuple, Self

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.core.stepping import HOUR, LEVEL
from swapgym.envs.jit.decorators import implements
from swapgym.envs.station.dynamics import CHARGING, STOCK, StationParams, total
from swapgym.envs.station.model import StationModel

from ...adp.monotone import AdpAgent, History
from ...base import Stored
from ...policies.jit_policy import choose
from .lots import Axis, column_after

NO_START = np.iinfo(np.int32).min


class OrderUpTo(NamedTuple):
    """Start charges until the inventory position, the stock plus the batteries in bays, reaches a target."""

    axis: Axis
    targets: np.ndarray  # (hours, columns, levels) by the column after the inventory position


@implements(choose, OrderUpTo)
def _choose(
    rule: OrderUpTo,
    params: StationParams,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    position = state[STOCK] + total(state[CHARGING:])
    target = rule.targets[state[HOUR], column_after(rule.axis, position), state[LEVEL]]
    action[0] = min(max(target - position, 0), params.bays)


class BayAgent(AdpAgent):
    """The greedy policy for a value of each bay."""

    rule: OrderUpTo  # type: ignore[assignment]

    def stored(self) -> Stored:
        arrays = {"axis": np.array(self.rule.axis, float), "targets": self.rule.targets}
        return Stored(self.settings, {**arrays, **self.history._asdict()})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        size, origin, *counts = stored.array("axis", (len(Axis._fields),)).tolist()
        axis = Axis(size, origin, *map(int, counts))
        if not isinstance(model, StationModel) or not 1 <= axis.bays <= axis.columns:
            raise ValueError("its table is not that of a station")
        targets = stored.array("targets", (model.hours, axis.columns, model.levels), np.int32)
        history = History(*(stored.arrays[name] for name in History._fields))
        return cls(model, OrderUpTo(axis, targets), history, stored.settings)  # type: ignore[arg-type]
