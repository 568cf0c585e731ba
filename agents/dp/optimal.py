"""The agents that dynamic programming returns: policies with their values, Q-values and regrets."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from swapgym.envs.core.model import Model
from swapgym.envs.core.stepping import HOUR, LEVEL, Params, possible
from swapgym.envs.errors import TooLargeError
from swapgym.envs.jit.decorators import atomic_kernel, bind
from swapgym.envs.utils.progress import progress_bar

from ..base import Agent, Stored
from .backup import Backup, Grid, locate
from .generic_backup import GenericBackup, backup_class
from .q_values import q_values

MAX_Q_VALUES = 20_000_000


@atomic_kernel
def _look_up(
    problem: tuple[np.ndarray, Params, Grid, tuple[np.ndarray, ...], np.ndarray],
    obs: np.ndarray,
    action: np.ndarray,
) -> bool:
    """Fill `action` for one observation, or return False unless it is plainly that of a running state."""
    action_indices, params, grid, (low, high, span, choices), state = problem
    for i in range(len(state)):
        raw = np.float64(obs[i]) * span[i]
        nearest = np.rint(raw)
        if not (abs(raw - nearest) <= 1e-3 and low[i] <= nearest <= high[i]):
            return False
        state[i] = nearest
    if state[HOUR] >= len(action_indices) or not possible(params, state):
        return False
    cell = locate(grid, state)
    if cell < 0:
        return False
    index = np.int64(action_indices[state[HOUR], cell, state[LEVEL]])
    for entry in range(len(action) - 1, -1, -1):
        index, action[entry] = divmod(index, choices[entry])
    return True


class ValueAgent(Agent):
    """An agent that also has a value function.

    Attributes:
        value: the expected return of an episode.
        error_bound: the largest possible error of `value`.
        converged: False if the solver stopped early.
    """

    value: float
    error_bound: float
    converged: bool

    @abstractmethod
    def state_values(self, states: np.ndarray) -> np.ndarray:
        """Return `V(s)`, of shape `(n,)`, for a batch of `n` raw states."""

    @abstractmethod
    def action_values(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Return `Q(s, a)`, of shape `(n,)`, for `n` raw states and `n` actions, which are clipped first."""

    def values(self, observation: ArrayLike) -> Any:
        """Return the value `V(s)` of one observation, or an array of values for a batch.

        The value is the expected return from that state on. It is 0 once the episode has ended.
        """
        values = self.state_values(self.model.states_of(observation))
        return values if np.ndim(observation) == 2 else float(values[0])

    def q_values(self, observation: ArrayLike) -> np.ndarray:
        """Return `Q(s, a)` for every action, indexed as `q[action]`, or as `q[row, action]` for a batch.

        An infeasible action has the value of the action to which the env clips it.
        """
        states, choices = self.model.states_of(observation), self.model.choices.tolist()
        count = math.prod(choices)
        if count * len(states) > MAX_Q_VALUES:
            raise TooLargeError(
                f"{len(states):,} observations with {count:,} actions each are past the limit of "
                f"{MAX_Q_VALUES:,} Q-values at once; ask for fewer, or use action_values"
            )
        all_actions = np.tile(self.model.every_action(), (len(states), 1))
        table = self.action_values(np.repeat(states, count, axis=0), all_actions).reshape(
            len(states), *choices
        )
        return table if np.ndim(observation) == 2 else table[0]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.model.env_id}, value {self.value:.4f}>"


class Optimum(ValueAgent):
    """The optimal agent, which `solve` returns. It is a `ValueAgent` whose values are optimal."""

    def regret(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Return the regrets `V*(s) - Q*(s, a)`, of shape `(n,)`, for `n` raw states and `n` actions.

        The states must not be terminal.
        """
        states = self.model.running_states(states)
        actions = self.model.actions_of(actions, len(states))
        best, out = self.act(states), np.zeros(len(states))
        rows = np.flatnonzero((self.model.clip(states, actions) != best).any(axis=1))
        out[rows] = np.maximum(self._q_gap(states[rows], best[rows], actions[rows]), 0)
        return out

    def _q_gap(self, states: np.ndarray, best: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Q*(s, best) - Q*(s, a) for each row."""
        both = self.action_values(np.tile(states, (2, 1)), np.concatenate([best, actions]))
        return both[: len(states)] - both[len(states) :]


class TablePolicy(Agent):
    """A tabular policy: an (hours, cells, levels) array of action indices, in the order of `backup`."""

    _bound: tuple[Any, Any] = (None, None)  # `_look_up` for this policy, and its first argument

    def __init__(self, backup: Backup, action_indices: np.ndarray) -> None:
        super().__init__(backup.model)
        self.backup, self.action_indices = backup, action_indices

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        cells, levels = self.backup.index_unchecked(states)
        return self.backup.decode_actions(self.action_indices[states[:, HOUR], cells, levels])

    def _predict_one(self, obs: np.ndarray) -> np.ndarray | None:
        if getattr(self.act, "__func__", None) is not TablePolicy.act:
            return None
        kernel, problem = self._bound
        action = np.empty(len(self.model.choices), np.int64)
        if problem is None or problem[0] is not self.action_indices:
            model, state = self.model, self.model.start.copy()
            limits = (model.low, model.high, model.span, model.choices)
            problem = (self.action_indices, model.step_params, self.backup.grid, limits, state)
            self._bound = kernel, problem = bind(_look_up, problem, obs, action), problem
        return action if kernel(problem, obs, action) else None

    def stored(self) -> Stored:
        return Stored({"generic": isinstance(self.backup, GenericBackup)}, {"codes": self.action_indices})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        backup = GenericBackup(model) if stored.settings["generic"] else backup_class(model)(model)
        return cls(backup, stored.array("codes", (model.hours, *backup.shape), backup.action_dtype(model)))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_bound"}


class TableAgent(TablePolicy, ValueAgent):
    """A tabular policy from dynamic programming, with its values.

    A large problem stores the values of only some hours, as checkpoints, and recomputes the others on
    request. Ask for many states at once there.

    Args:
        codes: (hours, cells, levels) action indices.
        kept_values: the checkpoints: (cells, levels) values by hour, including hour 0 and `model.hours`.
    """

    def __init__(
        self,
        backup: Backup,
        codes: np.ndarray,
        kept_values: dict[int, np.ndarray],
        error_bound: float = 0.0,
        converged: bool = True,
    ) -> None:
        super().__init__(backup, codes)
        self.kept_values, self.error_bound, self.converged = kept_values, error_bound, converged
        self.value = float(kept_values[0][backup.index(self.model.start_states())].mean())

    @staticmethod
    def backup_for(model: Model) -> Backup:
        """The backup with which a loaded agent of this class recomputes values."""
        return backup_class(model)(model)

    def stored(self) -> Stored:
        hours = list(self.kept_values)
        settings = {"error_bound": self.error_bound, "converged": self.converged, "kept": hours}
        if isinstance(self.backup, GenericBackup):
            settings["generic"] = True
        values = {f"values_{hour}": values for hour, values in self.kept_values.items()}
        return Stored(settings, {"codes": self.action_indices, **values})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        settings = stored.settings
        backup = GenericBackup(model) if settings.get("generic") else cls.backup_for(model)
        action_indices = stored.array("codes", (model.hours, *backup.shape), backup.action_dtype(model))
        hours = sorted({0, model.hours, *settings["kept"]})
        checkpoints = {hour: stored.array(f"values_{hour}", backup.shape) for hour in hours}
        return cls(backup, action_indices, checkpoints, settings["error_bound"], settings["converged"])

    def _values_by_hour(self, hours: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each distinct entry of `hours`, latest first, yield its rows and the (cells, levels) values.

        Hours between checkpoints are backed up again from the next checkpoint, into buffers that are reused.
        """
        order = np.argsort(hours, kind="stable")
        unique_hours, group_starts = np.unique(hours[order], return_index=True)
        groups = list(zip(unique_hours.tolist(), np.split(order, group_starts[1:]), strict=False))[::-1]
        if len(self.kept_values) > self.model.hours:
            yield from ((rows, self.kept_values[hour]) for hour, rows in groups)
            return
        known_hour = self.model.hours
        values, unused_actions = self.kept_values[known_hour], np.empty_like(self.action_indices[0])
        buffers = np.empty((2, *self.backup.shape))
        with self.backup.stepper() as step, progress_bar("Looking up values", len(groups), "step") as bar:
            for hour, rows in groups:
                nearest = min(checkpoint for checkpoint in self.kept_values if checkpoint >= hour)
                if nearest < known_hour:
                    known_hour, values = nearest, self.kept_values[nearest]
                while known_hour > hour:
                    known_hour -= 1
                    step(known_hour, values, buffers[known_hour % 2], unused_actions)
                    values = buffers[known_hour % 2]
                yield rows, values
                bar.update()

    def state_values(self, states: np.ndarray) -> np.ndarray:
        states = self.model.checked_states(states)
        out = np.zeros(len(states))
        running = np.flatnonzero(self.model.running(states))
        for rows, values in self._values_by_hour(states[running, HOUR]):
            out[running[rows]] = values[self.backup.index_unchecked(states[running[rows]])]
        return out

    def action_values(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        states = self.model.checked_states(states)
        actions, out = self.model.actions_of(actions, len(states)), np.zeros(len(states))
        running = np.flatnonzero(self.model.running(states))
        states = states[running]
        actions = self.model.clip(states, actions[running])
        for rows, next_values in self._values_by_hour(states[:, HOUR] + 1):
            out[running[rows]] = q_values(self.backup, states[rows], actions[rows], next_values)
        return out


class OptimalAgent(TableAgent, Optimum):
    """The optimal policy of a problem that dynamic programming solves."""

    def _q_gap(self, states: np.ndarray, best: np.ndarray, actions: np.ndarray) -> np.ndarray:
        if len(self.kept_values) <= self.model.hours:  # then one pass recomputes the values for both
            return super()._q_gap(states, best, actions)
        return self.state_values(states) - self.action_values(states, actions)
