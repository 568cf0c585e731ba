"""Each station on its own."""

import warnings

import numpy as np

from ...agents.base import Agent
from ...agents.solving import solve
from ...envs.core.stepping import HOUR, LEVEL
from ...envs.errors import TooLargeError
from ...envs.network.dynamics import CHARGING, FULL_DUE, STOCK
from ...envs.network.model import NetworkModel
from ...envs.station import dynamics as station
from ...envs.station.config import StationConfig
from ..station.thresholds import base_stock


class NeverShip(Agent):
    """The best policy that never ships: each station's exact optimum."""

    model: NetworkModel

    def __init__(self, model: NetworkModel) -> None:
        super().__init__(model)
        solved: dict[StationConfig, Agent] = {}
        self.agents = []
        for index, name in enumerate(model.names):
            alone = model.station(index)
            if alone.config not in solved:
                try:
                    solved[alone.config] = solve(alone)
                except TooLargeError:
                    warnings.warn(
                        f"{name} is too large to solve, so never-ship gives it a tuned base stock",
                        stacklevel=2,
                    )
                    solved[alone.config] = base_stock(alone)
            self.agents.append(solved[alone.config])

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        actions = np.zeros((len(states), len(self.model.choices)), np.int64)
        for index, (agent, at) in enumerate(zip(self.agents, self.model.tables.layout, strict=True)):
            own = states[:, [HOUR, LEVEL, at[STOCK], *range(at[CHARGING], at[FULL_DUE])]].copy()
            own[:, HOUR] %= agent.model.hours
            # After another policy's shipments, a station may hold more than it was solved for.
            room = agent.model.config.batteries
            in_bays = np.minimum(own[:, station.CHARGING :].cumsum(axis=1), room)
            own[:, station.CHARGING :] = np.diff(in_bays, axis=1, prepend=0)
            own[:, station.STOCK] = np.minimum(
                own[:, station.STOCK], room - own[:, station.CHARGING :].sum(axis=1)
            )
            actions[:, index] = agent.act(own)[:, 0]
        return self.model.clip(states, actions)
