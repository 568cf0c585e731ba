"""What students' code is given to work on: plain arrays and simulators that hold no solver."""

import operator
from bisect import bisect
from itertools import accumulate
from types import EllipsisType
from typing import TYPE_CHECKING, NamedTuple

import gymnasium as gym
import numpy as np

from swapgym.envs.errors import SwapGymError

if TYPE_CHECKING:  # a submission's process starts faster without the solvers
    from swapgym.agents.dp.tabular_env import TabularEnv
    from swapgym.envs.core.model import Model

Outcome = tuple[float, int, float, bool]  # probability, next state, reward, terminated
Transitions = dict[int, dict[int, list[Outcome]]]  # by state and action


class OverBudgetError(RuntimeError):
    """A submission used more of a problem than its question allows."""


class Episode(NamedTuple):
    """One whole episode. Each array has an entry for each step."""

    states: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    probs: np.ndarray = np.empty(0)  # of each action, under the policy that played it


class Dense(NamedTuple):
    """A finite-horizon MDP as dense arrays."""

    rewards: np.ndarray  # (hours, states, actions) expected, without the end value
    transitions: np.ndarray  # (hours, states, actions, states)
    end_values: np.ndarray  # (states,)


def dense_arrays(env: "gym.Env | Model") -> Dense:
    """A small station as the arrays of backward induction."""
    from swapgym.agents.dp.generic_backup import backup_class
    from swapgym.agents.dp.transition_matrices import hour_arrays, hour_states
    from swapgym.wrappers.inspection.unwrapping import model_of

    hours = model_of(env).hours
    model = model_of(env).replace(horizon=hours + 1)  # so that no hour's reward holds the end value
    backup, count, actions = backup_class(model)(model), model.state_count(), model.every_action()
    state_indices, action_indices = np.divmod(np.arange(count * len(actions)), len(actions))
    feasible = model.clip(hour_states(backup, 0)[state_indices], actions[action_indices])
    parts = [hour_arrays(backup, hour, (state_indices, action_indices, feasible)) for hour in range(hours)]
    return Dense(
        np.array([part.rewards.reshape(count, -1) for part in parts]),
        np.array([part.transitions.toarray().reshape(count, -1, count) for part in parts]),
        backup.end_values().ravel(),
    )


def endless_station(env: "gym.Env | Model", closing: float = 0.0) -> Transitions:
    """The transitions `P` of a station with no horizon, which closes each hour with probability `closing`.

    An outcome in which the station closes is `terminated`, and still names the state in which it is left.
    """
    from swapgym.agents.dp.tabular_env import tabular

    def split(prob: float, next_state: int, reward: float, terminated: bool) -> list[Outcome]:
        if terminated or not closing:
            return [(prob, next_state, reward, terminated)]
        return [(prob * (1 - closing), next_state, reward, False), (prob * closing, next_state, reward, True)]

    return {
        state: {action: [part for row in rows for part in split(*row)] for action, rows in table.items()}
        for state, table in tabular(env).P.items()
    }


class Table(NamedTuple):
    """What a `Simulator` needs of a tabular view."""

    n_states: int
    n_actions: int
    initial_state_distrib: np.ndarray
    P: Transitions


def _cdf_and_results(outcomes: list[Outcome]) -> tuple[list[float], list[tuple[int, float, bool]]]:
    """The CDF of all outcomes but the last, and each outcome as (next state, reward, terminated)."""
    return list(accumulate(prob for prob, *_ in outcomes[:-1])), [outcome[1:] for outcome in outcomes]


class Simulator(gym.Env[int, int]):
    """A Gymnasium env with numbered states and actions, which can be played for `budget` steps in all.

    The episode in which the budget runs out may be played to its end. Its steps from then on are `truncated`.

    Attributes:
        n_states, n_actions: the sizes of its two spaces.
        steps_left: of the budget.
        episodes: how many have been played to their end.
        repeated_seeds: how many resets have had the seed of the reset before.
        action_changes: how many steps have had another action than the step before in their episode.
        states, actions: of each step so far.
    """

    def __init__(self, view: "TabularEnv | Table", budget: int, seed: int = 0) -> None:
        self.n_states, self.n_actions, self.steps_left = view.n_states, view.n_actions, budget
        self.observation_space = gym.spaces.Discrete(self.n_states, seed=seed)  # type: ignore[assignment]
        self.action_space = gym.spaces.Discrete(self.n_actions, seed=seed + 1)  # type: ignore[assignment]
        self.episodes = self.repeated_seeds = self.action_changes = self._action = 0
        self.states: list[int] = []
        self.actions: list[int] = []
        self.np_random = np.random.default_rng([seed, 1])  # independent of a learner with the same seed
        self._state, self._may_finish = view.n_states - 1, False
        self._last_seed: int | None = None
        self._starts = np.flatnonzero(view.initial_state_distrib).tolist()
        self._draws = [[_cdf_and_results(rows) for rows in table.values()] for table in view.P.values()]

    def _start(self) -> int:
        return self._starts[int(self.np_random.random() * len(self._starts))]

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[int, dict[str, object]]:
        super().reset(seed=None if seed is None else operator.index(seed))
        self.repeated_seeds += seed is not None and seed == self._last_seed
        self._state, self._may_finish, self._last_seed = self._start(), False, seed
        return self._state, {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, object]]:
        if self.steps_left <= 0 and not self._may_finish:
            raise OverBudgetError("the budget of steps is spent; begin no episode once env.steps_left is 0")
        if not 0 <= operator.index(action) < self.n_actions:
            raise SwapGymError(f"an action is a whole number from 0 to {self.n_actions - 1}, not {action}")
        cdf, outcomes = self._draws[self._state][action]
        next_state, reward, terminated = outcomes[bisect(cdf, self.np_random.random())]
        self.steps_left = max(self.steps_left - 1, 0)
        self.episodes += terminated and next_state != self._state
        self.action_changes += self._may_finish and int(action) != self._action
        self.states.append(self._state)
        self._state, self._action, self._may_finish = next_state, int(action), not terminated
        self.actions.append(self._action)
        return next_state, reward, terminated, not self.steps_left, {}


class Lattice:
    """A small SAIRP for ADP, good for `iterations` passes through its hours. A state is (grade, full).

    Attributes:
        hours, iterations: how long a pass is, and how many there may be.
        shape: of an hour's values, (grades, full batteries + 1).
        start: the state at reset.
    """

    def __init__(self, env: "gym.Env | Model", iterations: int) -> None:
        from swapgym.agents.dp.generic_backup import backup_class
        from swapgym.agents.dp.transition_matrices import hour_states, list_outcomes
        from swapgym.wrappers.inspection.unwrapping import model_of

        model = model_of(env)
        backup, every, count = backup_class(model)(model), model.every_action(), model.state_count()
        self.hours, self.iterations, self._left = model.hours, iterations, iterations * model.hours
        self.shape = (model.step_params.top_grade + 1, model.config.batteries + 1)
        self.start, self._outcomes = (self.shape[0] - 1, self.shape[1] - 1), []
        for hour in range(model.hours):
            states = np.repeat(hour_states(backup, hour), len(every), axis=0)
            listed = list_outcomes(backup, states, model.clip(states, np.tile(every, (count, 1))))
            self._outcomes.append([part.reshape(*self.shape, len(every), -1) for part in listed])

    def _q_values(
        self, hour: int, state: tuple[int, int] | EllipsisType, next_values: np.ndarray
    ) -> np.ndarray:
        """Q(s, a) = sum over outcomes of prob * (reward + next_values[s']), with a value of 0 after the end.

        `next_values` has `self.shape`. The result is (actions,) for one state, and (*shape, actions) for
        `...`.
        """
        probs, cells, rewards = (part[state] for part in self._outcomes[hour])
        return (probs * (rewards + np.where(cells < 0, 0, np.ravel(next_values)[cells]))).sum(axis=-1)

    def q_values(self, hour: int, state: tuple[int, int], later: np.ndarray) -> np.ndarray:
        """Each action's expected reward plus the expected value, under `later`, of the next state."""
        if self._left <= 0:
            raise OverBudgetError(
                f"q_values may be called {self.hours} times in each of {self.iterations} iterations"
            )
        if np.shape(later) != self.shape:
            raise SwapGymError(f"later is one hour's values, of shape {self.shape}, not {np.shape(later)}")
        self._left -= 1
        return self._q_values(hour, (int(state[0]), int(state[1])), later)

    def sample(
        self, hour: int, state: tuple[int, int], action: int, rng: np.random.Generator
    ) -> tuple[int, int] | None:
        """Sample the next state, or return None if the episode is over."""
        probs, cells, _ = (part[(*state, action)] for part in self._outcomes[hour])
        cell = int(cells[min(probs.cumsum().searchsorted(rng.random()), len(cells) - 1)])
        return None if cell < 0 else divmod(cell, self.shape[1])

    def greedy(self, values: np.ndarray) -> np.ndarray:
        """The best action's number under `values`, for every state of the tabular view."""
        best = [self._q_values(hour, ..., values[hour + 1]).argmax(axis=-1) for hour in range(self.hours)]
        return np.ravel(best)
