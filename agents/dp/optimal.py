"""The agents that dynamic programming gives."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...envs.core.model import Model
from ...envs.core.stepping import HOUR
from ...envs.errors import TooLargeError
from ...envs.utils.progress import progress_bar
from ..base import Agent, Stored
from .backup import Backup
from .generic_backup import GenericBackup, backup_class
from .q_values import q_values

MAX_Q_VALUES = 20_000_000


class ValueAgent(Agent):
    """An agent that knows its own values.

    Attributes:
        value: the expected return from reset.
        error_bound: the most by which `value` can be off.
        converged: False if the solver stopped early.
    """

    value: float
    error_bound: float
    converged: bool

    @abstractmethod
    def state_values(self, states: np.ndarray) -> np.ndarray:
        """`values` for a batch of raw states."""

    @abstractmethod
    def action_values(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The Q-value of one action in each raw state. An infeasible action counts as clipped."""

    def values(self, observation: ArrayLike) -> Any:
        """The expected return from one observation, or from each of a batch. It is 0 at the end."""
        values = self.state_values(self.model.states_of(observation))
        return values if np.ndim(observation) == 2 else float(values[0])

    def q_values(self, observation: ArrayLike) -> np.ndarray:
        """The expected return after each action, indexed as `q[action]` or `q[row, action]`.

        An infeasible action has the value of the action to which the env clips it.
        """
        states, choices = self.model.states_of(observation), self.model.choices.tolist()
        count = int(np.prod(choices, dtype=object))
        if count * len(states) > MAX_Q_VALUES:
            raise TooLargeError(
                f"{len(states):,} observations with {count:,} actions each are past the limit of "
                f"{MAX_Q_VALUES:,} Q-values at once; ask for fewer, or use action_values"
            )
        every = np.tile(self.model.every_action(), (len(states), 1))
        table = self.action_values(np.repeat(states, count, axis=0), every).reshape(len(states), *choices)
        return table if np.ndim(observation) == 2 else table[0]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.model.env_id}, value {self.value:.4f}>"


class Optimum(ValueAgent):
    """The optimal policy. Its values are the best that any policy can reach."""

    def regret(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """V*(s) - Q*(s, a) for raw states before the horizon: what each action costs in expectation."""
        states = self.model.running_states(states)
        actions = self.model.actions_of(actions, len(states))
        best, out = self.act(states), np.zeros(len(states))
        rows = np.flatnonzero((self.model.clip(states, actions) != best).any(axis=1))
        out[rows] = np.maximum(self._shortfall(states[rows], best[rows], actions[rows]), 0)
        return out

    def _shortfall(self, states: np.ndarray, best: np.ndarray, actions: np.ndarray) -> np.ndarray:
        both = self.action_values(np.tile(states, (2, 1)), np.concatenate([best, actions]))
        return both[: len(states)] - both[len(states) :]


class TablePolicy(Agent):
    """An action for every hour and state."""

    def __init__(self, backup: Backup, codes: np.ndarray) -> None:
        super().__init__(backup.model)
        self.backup, self.codes = backup, codes

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        return self.backup.actions(self.codes[(states[:, HOUR], *self.backup.index_unchecked(states))])


class TableAgent(TablePolicy, ValueAgent):
    """A policy from dynamic programming, with its values.

    A large problem keeps the values of only some hours, and recomputes the others when asked. Ask for
    many states at once there.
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
        return backup_class(model)(model)

    def stored(self) -> Stored:
        settings: dict[str, object] = {
            "error_bound": self.error_bound,
            "converged": self.converged,
            "kept": list(self.kept_values),
        }
        if isinstance(self.backup, GenericBackup):
            settings["generic"] = True
        values = {f"values_{hour}": values for hour, values in self.kept_values.items()}
        return Stored(settings, {"codes": self.codes, **values})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        settings = stored.settings
        backup = GenericBackup(model) if settings.get("generic") else cls.backup_for(model)
        codes = stored.array("codes", (model.hours, *backup.shape), backup.code_type(model))
        hours = sorted({0, model.hours, *settings["kept"]})
        kept = {hour: stored.array(f"values_{hour}", backup.shape) for hour in hours}
        return cls(backup, codes, kept, settings["error_bound"], settings["converged"])

    def _with_values(self, hours: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each distinct entry of `hours`, latest first: its rows, and that hour's values."""
        order = np.argsort(hours, kind="stable")
        distinct, firsts = np.unique(hours[order], return_index=True)
        groups = list(zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False))[::-1]
        if len(self.kept_values) > self.model.hours:
            yield from ((rows, self.kept_values[hour]) for hour, rows in groups)
            return
        known = self.model.hours
        values, codes = self.kept_values[known], np.empty_like(self.codes[0])
        buffers = np.empty((2, *self.backup.shape))
        with self.backup.stepper() as step, progress_bar("Looking up values", len(groups), "hour") as bar:
            for hour, rows in groups:
                nearest = min(kept for kept in self.kept_values if kept >= hour)
                if nearest < known:
                    known, values = nearest, self.kept_values[nearest]
                while known > hour:
                    known -= 1
                    step(known, values, buffers[known % 2], codes)
                    values = buffers[known % 2]
                yield rows, values
                bar.update()

    def state_values(self, states: np.ndarray) -> np.ndarray:
        states = self.model.checked_states(states)
        out = np.zeros(len(states))
        running = np.flatnonzero(self.model.running(states))
        for rows, values in self._with_values(states[running, HOUR]):
            out[running[rows]] = values[self.backup.index_unchecked(states[running[rows]])]
        return out

    def action_values(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        states = self.model.checked_states(states)
        actions, out = self.model.actions_of(actions, len(states)), np.zeros(len(states))
        running = np.flatnonzero(self.model.running(states))
        states = states[running]
        actions = self.model.clip(states, actions[running])
        for rows, later in self._with_values(states[:, HOUR] + 1):
            out[running[rows]] = q_values(self.backup, states[rows], actions[rows], later)
        return out


class OptimalAgent(TableAgent, Optimum):
    """The optimal policy of a problem that dynamic programming solves."""

    def _shortfall(self, states: np.ndarray, best: np.ndarray, actions: np.ndarray) -> np.ndarray:
        if len(self.kept_values) <= self.model.hours:  # one pass then works out the missing values for both
            return super()._shortfall(states, best, actions)
        return self.state_values(states) - self.action_values(states, actions)
