"""Model predictive control: each hour, plan a day as a linear program and carry out its first hour."""

import numpy as np
from scipy import special

from swapgym.agents.base import Agent
from swapgym.agents.network.fluid_bound import CUT_SLOPES, FluidNetwork
from swapgym.agents.network.spar.agent import charge_costs
from swapgym.envs.core.stepping import HOUR, LEVEL
from swapgym.envs.network.dynamics import CHARGING, EMPTY, EMPTY_DUE, END, FULL_DUE, STOCK
from swapgym.envs.network.model import NetworkModel

WINDOW = 24


class RollingHorizon(Agent):
    """Plans on mean demand and expected prices. Waiting allows for the variance of demand in a charge."""

    model: NetworkModel

    def __init__(self, model: NetworkModel) -> None:
        super().__init__(model)
        self.affordable_hours = max(12_000 // (model.count + len(model.roads)), 200)
        self._longest = model.step_params.charge_kwh.shape[1]
        self._window = window = WINDOW + max(self._longest, model.step_params.travel_time.max())
        self._program = FluidNetwork(model, np.ones(window), levels=1, wrap=0)
        self._charge_costs = charge_costs(model)
        self._moves = np.array([np.linalg.matrix_power(model.chain, hours) for hours in range(window)])
        self._density = np.exp(-(special.ndtri(1 - CUT_SLOPES) ** 2) / 2) / np.sqrt(2 * np.pi)

    def _plan(self, state: np.ndarray) -> np.ndarray:
        """The first hour of the program's solution, unrounded: charges to start, then shipments."""
        model, program, hours = self.model, self._program, state[HOUR] + np.arange(self._window)
        full, owed, busy_bays = np.zeros((3, self._window, model.count))
        for i, at in enumerate(model.step_params.layout):
            finishing = state[at[CHARGING] : at[FULL_DUE]][::-1]
            full[0, i], owed[0, i] = state[at[STOCK]], state[at[EMPTY]] + max(-state[at[STOCK]], 0)
            full[1 : 1 + len(finishing), i] = finishing
            busy_bays[: len(finishing), i] = finishing[::-1].cumsum()[::-1]
            full[1 : 1 + at[END] - at[EMPTY_DUE], i] += state[at[FULL_DUE] : at[EMPTY_DUE]]
            owed[1 : 1 + at[END] - at[EMPTY_DUE], i] += state[at[EMPTY_DUE] : at[END]]
        running = hours < (model.horizon or np.inf)
        demand = np.where(running[:, None], model.mean_arrivals[hours % model.period], 0.0)
        program.set_flows(full, owed, demand, model.step_params.bays - busy_bays)
        variance = demand.cumsum(axis=0)
        variance[self._longest + 1 :] -= variance[: -self._longest - 1].copy()
        std = np.sqrt(np.where(demand > 0, variance, 0.0))
        program.set_limits(program.cuts, low=demand[..., None] * CUT_SLOPES + std[..., None] * self._density)
        costs = np.einsum("hl,hls->hs", self._moves[:, state[LEVEL]], self._charge_costs[hours % model.hours])
        program.set_costs(program.starts, costs)
        values = program.solve()[1]
        return np.concatenate([values[program.starts[0, 0]], values[program.shipped[:, 0]].ravel()])

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        plans = np.reshape([self._plan(state) for state in states], (len(states), len(self.model.choices)))
        return self.model.clip(states, np.minimum(plans + 0.5, self.model.choices - 1))
