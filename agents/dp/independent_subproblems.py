"""The optimum of a problem whose parts share nothing but the clock and the price level.

No action changes either, so the best return is the sum of the parts' best returns, and each part follows its
own optimal policy. Values, Q-values and regrets add up in the same way.
"""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from swapgym.envs.core.fingerprint import is_built_in, model_digest
from swapgym.envs.core.model import Model, Subproblem
from swapgym.envs.core.stepping import HOUR

from ..base import Stored
from .optimal import OptimalAgent, Optimum


def subproblems_of(model: Model) -> list[Subproblem]:
    """The independent parts of a built-in model. A changed model has none: its rules may couple them."""
    parts = model.subproblems()
    return parts if parts and is_built_in(model) else []


def distinct_subproblems(parts: list[Subproblem]) -> dict[str, Subproblem]:
    """The first of each set of equal parts, by the digest of its model."""
    by_digest: dict[str, Subproblem] = {}
    for part in parts:
        by_digest.setdefault(model_digest(part.model), part)
    return by_digest


class SeparableOptimum(Optimum):
    """The optimal policy of a problem that was solved part by part.

    Args:
        solve: gives a part's optimum. It is called once for equal parts.

    Attributes:
        parts: the optimum of each part, in the order of `model.subproblems()`.
    """

    def __init__(self, model: Model, solve: Callable[[Model], Optimum]) -> None:
        super().__init__(model)
        self._subproblems = model.subproblems()
        self._solved = {
            key: solve(part.model) for key, part in distinct_subproblems(self._subproblems).items()
        }
        self.parts = [self._solved[model_digest(part.model)] for part in self._subproblems]
        self.value = sum(agent.value for agent in self.parts)
        self.error_bound = sum(agent.error_bound for agent in self.parts)
        self.converged = all(agent.converged for agent in self.parts)

    def _split(self, states: np.ndarray) -> Iterator[tuple[Optimum, np.ndarray, np.ndarray]]:
        """Yield each part's optimum, its own columns of `states`, and its entries of the action."""
        for agent, part in zip(self.parts, self._subproblems, strict=True):
            local = states.take(part.state_entries, axis=1)
            if self.model.horizon is None:  # a part may have a shorter period than the whole problem
                local[:, HOUR] %= part.model.period
            yield agent, local, part.action_entries

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        actions = np.zeros((len(states), len(self.model.choices)), np.int64)
        for agent, local, entries in self._split(states):
            actions[:, entries] = agent.act(local)
        return actions

    def state_values(self, states: np.ndarray) -> np.ndarray:
        parts = self._split(self.model.checked_states(states))
        return np.sum([agent.state_values(local) for agent, local, _ in parts], axis=0)

    def action_values(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        states = self.model.checked_states(states)
        actions, parts = self.model.actions_of(actions, len(states)), self._split(states)
        return np.sum(
            [agent.action_values(local, actions[:, entries]) for agent, local, entries in parts], axis=0
        )

    def regret(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        actions, parts = self.model.actions_of(actions, len(states)), self._split(states)
        return np.sum([agent.regret(local, actions[:, entries]) for agent, local, entries in parts], axis=0)

    def stored(self) -> Stored:
        parts = [agent.stored() for agent in self._solved.values()]
        arrays = {
            f"part_{i}_{name}": array for i, part in enumerate(parts) for name, array in part.arrays.items()
        }
        return Stored({"parts": [part.settings for part in parts]}, arrays)

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        if not 0 < len(stored.settings["parts"]) == len(distinct_subproblems(subproblems_of(model))):
            raise ValueError("its parts are not those of its env")
        remaining = enumerate(stored.settings["parts"])

        def restore_next(part: Model) -> Optimum:
            number, settings = next(remaining)
            arrays = {name.removeprefix(f"part_{number}_"): array for name, array in stored.arrays.items()}
            return OptimalAgent.restore(part, Stored(settings, arrays))

        return cls(model, restore_next)
