"""Hydrogen-siting agents that follow a fixed assignment of cities to plants, and the exact `solve`."""

import warnings
from typing import Self

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.core.stepping import HOUR
from swapgym.envs.hydrogen.dynamics import GROUPS
from swapgym.envs.hydrogen.model import HydrogenModel
from swapgym.envs.utils.progress import progress_bar

from ..base import Agent, Stored
from ..dp.optimal import Optimum
from .branch_and_price import GAP, Solution, best_plan

SECONDS = 55.0


def _is_proven(solution: Solution) -> bool:
    return solution.bound - solution.value <= 100 * GAP


class PlanAgent(Agent):
    """An agent that follows a fixed plan. `groups` holds each city's action."""

    model: HydrogenModel

    def __init__(self, model: HydrogenModel, groups: np.ndarray) -> None:
        super().__init__(model)
        self.groups = groups

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        return self.model.clip(states, self.groups[states[:, HOUR], None])


class SitingAgent(Optimum, PlanAgent):
    """The best plan, by branch-and-price. In a state off that plan, it solves again for the cities left.

    Attributes:
        value: the plan's expected profit, which is at most `error_bound` below the optimum.
        sites: by city, the city in which its plant stands, or -1.
        service_level: the share of each served city's demand that is met.
    """

    def __init__(self, model: HydrogenModel, found: Solution, seconds: float) -> None:
        super().__init__(model, found.groups)
        self.value, self.seconds, self._plans = found.value, seconds, {b"": found}
        self.converged = _is_proven(found)
        self.error_bound = 0.0 if self.converged else found.bound - found.value
        self.sites = model.sites(found.groups)
        _, self.service_level = model.best_level(found.groups)

    def _plan_after(self, decided: np.ndarray) -> Solution:
        """The best plan that begins with the actions `decided`: a known one, or else a new solve."""
        for length in range(len(decided), -1, -1):
            known = self._plans.get(decided[:length].tobytes())
            if known and np.array_equal(known.groups[: len(decided)], decided):
                return known
        with progress_bar("Solving again", None, "round") as bar:
            solution = best_plan(self.model, decided, self.seconds, bar)
        if not _is_proven(solution):
            warnings.warn(
                "branch-and-price stopped early in a state off its plan, so values and regrets there may be "
                "wrong. Raise seconds.",
                RuntimeWarning,
                stacklevel=1,
            )
        return self._plans.setdefault(decided.tobytes(), solution)

    def _value_to_go(self, state: np.ndarray, *actions: int) -> float:
        """V*(state), or Q*(state, action): the best plan's profit less the profit already earned."""
        model, groups = self.model, state[GROUPS:]
        if state[HOUR] >= model.hours:
            return 0.0
        earned = model.plant_profits(model.members(groups), model.step_params.levels[0]).sum()
        return self._plan_after(np.array([*groups[: state[HOUR]], *actions], np.int64)).value - earned

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        choices = [self._plan_after(state[GROUPS:][: state[HOUR]]).groups[state[HOUR]] for state in states]
        return np.array(choices, np.int64).reshape(-1, 1)

    def state_values(self, states: np.ndarray) -> np.ndarray:
        states = self.model.checked_states(states)
        return np.array([self._value_to_go(state) for state in states])

    def action_values(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        states = self.model.checked_states(states)
        pairs = zip(states, self.model.clip(states, self.model.actions_of(actions, len(states))), strict=True)
        return np.array([self._value_to_go(state, *action) for state, action in pairs])

    def stored(self) -> Stored:
        return Stored({"error_bound": self.error_bound, "seconds": self.seconds}, {"groups": self.groups})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        if not isinstance(model, HydrogenModel):
            raise ValueError(f"{model.env_id} has no plants to site")
        groups = stored.array("groups", (model.hours,), np.int64)
        model.checked_states(np.array([model.hours, 0, *groups]))
        value, _ = model.best_level(groups)
        solution = Solution(value, value + stored.settings["error_bound"], groups)
        return cls(model, solution, stored.settings["seconds"])


def solve(model: HydrogenModel, seconds: float | None = None, progress: bool = True) -> SitingAgent:
    seconds = SECONDS if seconds is None else seconds
    with progress_bar("Branch and price", None, "round", progress) as bar:
        agent = SitingAgent(model, best_plan(model, np.zeros(0, np.int64), seconds, bar), seconds)
    if not agent.converged:
        message = f"branch-and-price stopped early: the optimum may be up to {agent.error_bound:,.2f} higher"
        warnings.warn(f"{message}. Raise seconds.", RuntimeWarning, stacklevel=4)
    return agent
