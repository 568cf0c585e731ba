"""A small problem with numbered states and actions, as textbooks and Gymnasium's FrozenLake have it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import TypeVar, cast

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from swapgym.envs.core.env import SwapEnv
from swapgym.envs.core.model import Decoded, Info, Model
from swapgym.envs.core.outcomes import mean_outcome_count
from swapgym.envs.core.stepping import HOUR, LEVEL
from swapgym.envs.errors import SwapGymError, TooLargeError
from swapgym.envs.utils import validators
from swapgym.wrappers.inspection.unwrapping import EnvLike
from swapgym.wrappers.inspection.wrapper_check import problem_of

from .generic_backup import backup_class
from .optimal import TablePolicy
from .transition_matrices import ENDED, HourArrays, feasible_pairs, hour_arrays, hour_states, list_outcomes

MAX_TRANSITIONS = 20_000_000

Result = TypeVar("Result")
Transition = tuple[float, int, float, bool]  # probability, next state, reward, terminated


class _Transitions(Mapping[int, dict[int, list[Transition]]]):
    """The mapping `TabularEnv.P`, which computes a state's entry on first use."""

    def __init__(self, view: "TabularEnv") -> None:
        self._view, self._known = view, dict[int, dict[int, list[Transition]]]()

    def __getitem__(self, state: int) -> dict[int, list[Transition]]:
        if state not in self._known:
            if state not in range(len(self)):
                raise KeyError(state)
            self._known[state] = self._view._transitions_from(int(state))
        return self._known[state]

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return self._view.n_states


def _capped_counts(model: Model) -> tuple[int, int]:
    """The numbers of states in an hour and of actions, capped so that their product fits a float."""
    return min(model.state_count(), 10**30), min(math.prod(model.choices.tolist()), 10**30)


def _transition_count(model: Model) -> float:
    return float(math.prod(_capped_counts(model)) * model.hours) * model.levels * mean_outcome_count(model)


def _size_advice(model: Model) -> str:
    """Advice for a problem that is too large. It names the tiny scenario only if that scenario fits."""
    if "tiny" in model.scenarios and _transition_count(model.from_scenario("tiny")) <= MAX_TRANSITIONS:
        return 'Use scenario="tiny".'
    return "Use a shorter horizon, or settings with fewer states and actions."


class TabularEnv(gym.Env[int, int]):
    """An env with numbered states and actions and a full transition table, like Gymnasium's FrozenLake.

    States are numbered hour by hour. The last state is terminal and absorbing.

    Attributes:
        P: `P[state][action]` is a list of `(probability, next_state, reward, terminated)`. An infeasible
            action has the outcomes of the action to which the env clips it.
        n_states, n_actions: the numbers of states and of actions.
        initial_state_distrib: the probability of each state at reset.
        actions: the original env's action for each action number.
        discount: the discount factor, which is 1 if the env has a horizon.
    """

    def __init__(self, model: Model) -> None:
        if (size := _transition_count(model)) > MAX_TRANSITIONS:
            states, actions = _capped_counts(model)
            raise TooLargeError(
                f"this {model.env_id} is too large for a table: {states * model.hours:.3g} states and "
                f"{actions:.3g} actions give {size:.1e} transitions, and the limit is {MAX_TRANSITIONS:.0e}. "
                + _size_advice(model)
            )
        self.model, self._backup, self.discount = model, backup_class(model)(model), model.discount
        self._per_hour, self.actions = math.prod(self._backup.shape), model.every_action()
        self.n_states, self.n_actions = self._per_hour * model.hours + 1, len(self.actions)
        self.states = np.concatenate([hour_states(self._backup, hour) for hour in range(model.hours)])
        self.observation_space = gym.spaces.Discrete(self.n_states)  # type: ignore[assignment]
        self.action_space = gym.spaces.Discrete(self.n_actions)  # type: ignore[assignment]
        self.initial_state_distrib = np.zeros(self.n_states)
        self.initial_state_distrib[self.numbers(model.start_states())] = 1 / model.levels
        self.P = _Transitions(self)
        self._env = cast(SwapEnv, gym.make(model.env_id, scenario=model))
        self._number = cache(lambda key: int(self.numbers(np.frombuffer(key, np.int64)[None].copy())[0]))

    def call_in_worker(self, function: Callable[[SwapEnv], Result]) -> Result:
        """Call `function` on the underlying env, so that `swapgym.evaluate` can score a tabular policy."""
        return function(self._env)

    def numbers(self, states: np.ndarray) -> np.ndarray:
        """The (n,) state numbers of (n, state) raw states."""
        cells, levels = self._backup.index(states)
        return states[:, HOUR] * self._per_hour + cells * self.model.levels + levels

    def decode(self, state: int) -> Decoded:
        """Return the fields of a numbered state, as a dict."""
        state = validators.as_int("state", state, high=self.n_states - 2)
        return self.model.decode(self.model.observe(self.states[state : state + 1])[0])

    def encode(self, **named: ArrayLike) -> int:
        """Return the number of the state with these fields: the inverse of `decode`.

        Derived fields may be left out.
        """
        described, matches = self.model.describe(self.states), np.ones(len(self.states), bool)
        for name, value in named.items():
            column = described[validators.choice("field", name, list(described))].reshape(len(matches), -1)
            matches &= np.isclose(column, np.ravel(value), rtol=0).all(axis=1)
        if matches.sum() != 1:
            raise SwapGymError(
                f"{matches.sum():,} states have {named}; the fields are {', '.join(described)}"
            )
        return int(matches.argmax())

    def _transitions_from(self, number: int) -> dict[int, list[Transition]]:
        model, end = self.model, self.n_states - 1
        if number == end:
            return {action: [(1.0, end, 0.0, True)] for action in range(self.n_actions)}
        states = np.repeat(self.states[number : number + 1], self.n_actions, axis=0)
        next_hour_start = int((states[0, HOUR] + 1) % model.hours * self._per_hour)
        level_probs = model.chain[states[0, LEVEL]].tolist()
        outcomes, table = list_outcomes(self._backup, states, model.clip(states, self.actions)), {}
        for action, rows in enumerate(zip(*(part.tolist() for part in outcomes), strict=True)):
            merged: dict[tuple[int, float, bool], float] = defaultdict(float)
            for prob, cell, reward in zip(*rows, strict=True):
                for level, level_prob in enumerate(level_probs):
                    next_state = end if cell == ENDED else next_hour_start + cell * model.levels + level
                    merged[next_state, reward, cell == ENDED] += prob * level_prob
            table[action] = [(prob, *outcome) for outcome, prob in merged.items() if prob > 0]
        return table

    def arrays(self) -> HourArrays:
        """Return the MDP over its feasible actions, as the arrays `(R, Q, s_indices, a_indices)`.

        QuantEcon takes them as `DiscreteDP(R, Q, discount, s_indices, a_indices)`.
        """
        hours, size = self.model.hours, self._per_hour
        parts = [hour_arrays(self._backup, hour, feasible_pairs(self._backup, hour)) for hour in range(hours)]
        blocks = sparse.block_diag([part.transitions for part in parts], "csr")
        blocks = sparse.hstack([blocks[:, -size:], blocks[:, :-size]], "csr")  # each hour leads to the next
        blocks = sparse.vstack([blocks, sparse.csr_matrix((1, hours * size))])
        ending = sparse.csr_matrix((1 - blocks.sum(axis=1)).clip(min=0))
        state_indices = [part.state_indices + hour * size for hour, part in enumerate(parts)]
        return HourArrays(
            np.concatenate([*(part.rewards for part in parts), [0]]),
            sparse.hstack([blocks, ending], "csr"),
            np.concatenate([*state_indices, [hours * size]]),
            np.concatenate([*(part.action_indices for part in parts), [0]]),
        )

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[int, Info]:
        super().reset(seed=seed)
        _, info = self._env.reset(seed=seed, options=options)
        return self._number(self._env.state.tobytes()), info

    def step(self, action: int) -> tuple[int, float, bool, bool, Info]:
        env_action = self.actions[validators.as_int("action", action, high=self.n_actions - 1)]
        _, reward, terminated, truncated, info = self._env.step(
            env_action[0] if self.model.discrete else env_action
        )
        next_state = self.n_states - 1 if terminated else self._number(self._env.state.tobytes())
        return next_state, reward, terminated, truncated, info

    def agent(self, policy: ArrayLike) -> TablePolicy:
        """Return an agent for `policy`, an array with an action number for each state.

        Score it with `swapgym.evaluate(agent, table.model)`, where `table` is this env.
        """
        action_indices = np.asarray(policy)
        shaped = (
            action_indices.shape in ((self.n_states,), (self.n_states - 1,))
            and action_indices.dtype.kind in "iu"
        )
        if not shaped or action_indices.min() < 0 or action_indices.max() >= self.n_actions:
            raise SwapGymError(f"a policy is {self.n_states:,} whole numbers from 0 to {self.n_actions - 1}")
        return TablePolicy(self._backup, action_indices[: self.n_states - 1].reshape(-1, *self._backup.shape))


def tabular(env: EnvLike) -> TabularEnv:
    """Return a `TabularEnv` for a small env, such as a `tiny` scenario. A large env raises `TooLargeError`.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> table = swapgym.tabular(gym.make("SwapStation-v0", scenario="tiny"))
        >>> state, _ = table.reset(seed=0)
        >>> round(sum(probability for probability, *_ in table.P[state][0]), 9)
        1.0
    """
    return TabularEnv(problem_of(env))
