"""The baseline that runs each station of a network independently."""

import warnings

import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.solving import solve
from swapgym.envs.core.stepping import HOUR, LEVEL
from swapgym.envs.errors import TooLargeError
from swapgym.envs.network.dynamics import CHARGING, FULL_DUE, STOCK
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.station import dynamics as station
from swapgym.envs.station.config import StationConfig

from ..station.thresholds import base_stock


class NeverShip(Agent):
    """The best policy that never ships: each station's exact optimum."""

    model: NetworkModel

    def __init__(self, model: NetworkModel) -> None:
        super().__init__(model)
        solved: dict[StationConfig, Agent] = {}
        self.agents = []
        for index, name in enumerate(model.names):
            single = model.station(index)
            if single.config not in solved:
                try:
                    solved[single.config] = solve(single)
                except TooLargeError:
                    warnings.warn(
                        f"{name} is too large to solve, so never-ship gives it a tuned base stock",
                        stacklevel=2,
                    )
                    solved[single.config] = base_stock(single)
            self.agents.append(solved[single.config])

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        actions = np.zeros((len(states), len(self.model.choices)), np.int64)
        for index, agent in enumerate(self.agents):
            at = self.model.step_params.layout[index]  # where each part of this station's state begins
            local = states[:, [HOUR, LEVEL, at[STOCK], *range(at[CHARGING], at[FULL_DUE])]].copy()
            local[:, HOUR] %= agent.model.hours
            # After another policy's shipments, a station may hold more than it was solved for.
            capacity = agent.model.config.batteries
            in_bays = np.minimum(local[:, station.CHARGING :].cumsum(axis=1), capacity)
            local[:, station.CHARGING :] = np.diff(in_bays, axis=1, prepend=0)
            room = capacity - local[:, station.CHARGING :].sum(axis=1)
            local[:, station.STOCK] = np.minimum(local[:, station.STOCK], room)
            actions[:, index] = agent.act(local)[:, 0]
        return self.model.clip(states, actions)
