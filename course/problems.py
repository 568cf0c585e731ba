"""What students' code is given to work on: plain arrays and simulators that hold no solver."""

import random
from bisect import bisect
from itertools import accumulate
from types import EllipsisType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:  # the grader flags a submission whose process has imported a solver
    import gymnasium as gym

    from ..agents.dp.tabular_view import TabularEnv
    from ..envs.core.model import Model


class OverBudgetError(RuntimeError):
    """A submission used more of a problem than its question allows."""


class Dense(NamedTuple):
    rewards: np.ndarray  # (hours, states, actions) expected, without the end value
    transitions: np.ndarray  # (hours, states, actions, states)
    end_values: np.ndarray  # (states,)


def dense_arrays(env: "gym.Env | Model") -> Dense:
    """A small station as the arrays of backward induction."""
    from ..agents.dp.generic_backup import backup_class
    from ..agents.dp.tabular import hour_arrays, hour_states
    from ..envs.core.unwrapping import model_of

    hours = model_of(env).hours
    model = model_of(env).replace(horizon=hours + 1)  # so that no hour's reward holds the end value
    backup, count, every = backup_class(model)(model), model.state_count(), model.every_action()
    numbers, codes = np.divmod(np.arange(count * len(every)), len(every))
    pairs = (numbers, codes, model.clip(hour_states(backup, 0)[numbers], every[codes]))
    parts = [hour_arrays(backup, hour, pairs) for hour in range(hours)]
    return Dense(
        np.array([part.rewards.reshape(count, -1) for part in parts]),
        np.array([part.transitions.toarray().reshape(count, -1, count) for part in parts]),
        backup.end_values().ravel(),
    )


class Simulator:
    """A tabular env that can only be played, for `budget` steps in all.

    Attributes:
        n_states, n_actions: both are numbered from 0.
        steps_left: of the budget.
    """

    def __init__(self, view: "TabularEnv", budget: int, seed: int = 0) -> None:
        self.n_states, self.n_actions, self.steps_left = view.n_states, view.n_actions, budget
        self._rng, self._state = random.Random(seed), view.n_states - 1
        self._starts = np.flatnonzero(view.initial_state_distrib).tolist()
        self._draws = [
            [
                (list(accumulate(row[0] for row in rows[:-1])), [row[1:] for row in rows])
                for rows in table.values()
            ]
            for table in view.P.values()
        ]

    def reset(self) -> tuple[int, dict[str, object]]:
        self._state = self._rng.choice(self._starts)
        return self._state, {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, object]]:
        """As in Gymnasium. The last step of the budget is `truncated`."""
        if self.steps_left <= 0:
            raise OverBudgetError("the budget of steps is spent; stop when env.steps_left is 0")
        self.steps_left -= 1
        below, outcomes = self._draws[self._state][action]
        self._state, reward, terminated = outcomes[bisect(below, self._rng.random())]
        return self._state, reward, terminated, not self.steps_left, {}


class Lattice:
    """A small SAIRP for ADP, good for `iterations` passes through its hours. A state is (grade, full).

    Attributes:
        hours, iterations: how long a pass is, and how many there may be.
        shape: of an hour's values, (grades, full batteries + 1).
        start: the state at reset.
    """

    def __init__(self, env: "gym.Env | Model", iterations: int) -> None:
        from ..agents.dp.generic_backup import backup_class
        from ..agents.dp.tabular import hour_states, list_outcomes
        from ..envs.core.unwrapping import model_of

        model = model_of(env)
        backup, every, count = backup_class(model)(model), model.every_action(), model.state_count()
        self.hours, self.iterations, self._left = model.hours, iterations, iterations * model.hours
        self.shape = (model.tables.top_grade + 1, model.config.batteries + 1)
        self.start, self._outcomes = (self.shape[0] - 1, self.shape[1] - 1), []
        for hour in range(model.hours):
            states = np.repeat(hour_states(backup, hour), len(every), axis=0)
            listed = list_outcomes(backup, states, model.clip(states, np.tile(every, (count, 1))))
            self._outcomes.append([part.reshape(*self.shape, len(every), -1) for part in listed])

    def _q_values(self, hour: int, state: tuple[int, int] | EllipsisType, later: np.ndarray) -> np.ndarray:
        chances, cells, rewards = (part[state] for part in self._outcomes[hour])
        return (chances * (rewards + np.where(cells < 0, 0, np.ravel(later)[cells]))).sum(axis=-1)

    def q_values(self, hour: int, state: tuple[int, int], later: np.ndarray) -> np.ndarray:
        """Each action's expected reward plus the expected value, under `later`, of the next state."""
        if self._left <= 0:
            raise OverBudgetError(
                f"q_values may be called {self.hours} times in each of {self.iterations} iterations"
            )
        self._left -= 1
        return self._q_values(hour, (int(state[0]), int(state[1])), later)

    def sample(
        self, hour: int, state: tuple[int, int], action: int, rng: np.random.Generator
    ) -> tuple[int, int] | None:
        """A next state, or None if the episode is over."""
        chances, cells, _ = (part[(*state, action)] for part in self._outcomes[hour])
        cell = int(cells[min(chances.cumsum().searchsorted(rng.random()), len(cells) - 1)])
        return None if cell < 0 else divmod(cell, self.shape[1])

    def greedy(self, values: np.ndarray) -> np.ndarray:
        """The best action's number under `values`, for every state of the tabular view."""
        best = [self._q_values(hour, ..., values[hour + 1]).argmax(axis=-1) for hour in range(self.hours)]
        return np.ravel(best)
