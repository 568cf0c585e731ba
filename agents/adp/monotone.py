"""Monotone approximate dynamic programming (Jiang and Powell, 2015), for states that form a 2-d grid.

Each iteration runs an episode that is greedy for the current values. In each state s on the way, at hour t:

    target = max over a of E[reward + V[t + 1](s') | s, a]
    V[t](s) += step * (target - V[t](s))

A projection then restores monotonicity: V[t](u) = max(V[t](u), V[t](s)) for every state u >= s, and likewise
with min for every u <= s. Without the projection this is approximate value iteration (AVI).
A problem supplies a planner: a named tuple that has the grid's `shape` and implements `greedy`.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.core.rng import random_below, rng_states_for
from swapgym.envs.core.seed_ranges import ADP_SEED
from swapgym.envs.core.stepping import HOUR, Params, StepSpec, phase_of, reset_state, sample_step
from swapgym.envs.jit.decorators import generic, implements, inline, kernel
from swapgym.envs.problem_spec import resolve_entry_point, spec_of
from swapgym.envs.utils.progress import progress_bar

from ..base import Stored
from ..policies.jit_policy import Rule, RuleAgent, choose
from .stepsizes import Adaptive, StepRule, kalman_step

_HISTORY_POINTS = 500


@runtime_checkable
class _OnGrid(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...


@generic
def greedy(
    planner: Rule, params: Params, phase: int, state: np.ndarray, next_values: np.ndarray, action: np.ndarray
) -> float:
    """Fill `action` with the greedy action for the (rows, columns) `next_values`, and return its Q-value."""
    raise NotImplementedError


class Greedy(NamedTuple):
    """The compiled policy that is greedy for a table of values."""

    planner: Rule
    values: np.ndarray  # (hours + 1, rows, columns)


class MonotoneAdpSpec(NamedTuple):
    """How states map to the grid, where values are monotone, and where episodes start."""

    entries: tuple[int, int]  # the state entries that number the grid's rows and its columns
    monotone: tuple[bool, bool]  # whether values increase with the row, and with the column
    random_starts: bool  # or else each iteration starts as an episode does


class History(NamedTuple):
    """The learning curve of a training run."""

    iterations: np.ndarray  # (points,)
    estimates: np.ndarray  # (points,) of the value at reset, after that many iterations


@implements(choose, Greedy)
def _choose(
    rule: Greedy, params: Params, phase: int, state: np.ndarray, action: np.ndarray, scratch: np.ndarray
) -> None:
    greedy(rule.planner, params, phase, state, rule.values[state[HOUR] + 1], action)


@inline
def project(values: np.ndarray, row: int, column: int, value: float, monotone: tuple[bool, bool]) -> None:
    """Write `value` at (row, column), and over every other entry that would then break monotonicity.

    `monotone` says whether the (rows, columns) table increases with the row, and with the column.
    """
    sign = 1 if value > values[row, column] else -1
    row_end = (values.shape[0] if sign > 0 else -1) if monotone[0] else row + sign
    column_end = (values.shape[1] if sign > 0 else -1) if monotone[1] else column + sign
    end = column
    while end != column_end and (value - values[row, end]) * sign > 0:
        end += sign
    while row != row_end and end != column:
        # A column that is in order in one row is in order in all further rows, so `end` only moves back.
        if (value - values[row, end - sign]) * sign <= 0:
            end -= sign
            continue
        for other in range(np.uint64(min(column, end + 1)), np.uint64(max(column + 1, end))):
            values[np.uint64(row), other] = value
        row += sign


@kernel
def _iterate(
    problem: tuple[StepSpec, Params, Greedy, MonotoneAdpSpec],
    step_sizes: np.ndarray,
    stats: np.ndarray,
    buffers: tuple[np.ndarray, ...],
) -> None:
    """Run one training episode for each of the (iterations,) `step_sizes`.

    `stats` is (hours + 1, rows, columns, 3) for `kalman_step`, or empty if the steps are not adaptive.
    """
    spec, params, (planner, values), scheme = problem
    state, rng_state, action, arrivals = buffers
    row_entry, column_entry = scheme.entries
    for base_step in step_sizes:
        reset_state(spec, state, rng_state)
        if scheme.random_starts:
            state[row_entry] = random_below(rng_state, values.shape[1])
            state[column_entry] = random_below(rng_state, values.shape[2])
        for hour in range(spec.hours):
            row, column = state[row_entry], state[column_entry]
            estimate = values[hour, row, column]
            target = greedy(planner, params, phase_of(spec, state), state, values[hour + 1], action)
            td_error = target - estimate
            step = kalman_step(stats[hour, row, column], td_error, base_step) if len(stats) else base_step
            project(values[hour], row, column, estimate + step * td_error, scheme.monotone)
            _, _, _, terminated = sample_step(spec, params, state, rng_state, action, arrivals)
            if terminated:
                break


class AdpAgent(RuleAgent):
    """The greedy policy for approximate values.

    Attributes:
        estimate: the learned value at reset. `swapgym.evaluate` gives the policy's true return.
        history: the estimate during training.
        settings: the method and the options of training.
    """

    rule: Greedy

    def __init__(self, model: Model, rule: Greedy, history: History, settings: dict[str, object]) -> None:
        super().__init__(model, rule, scratch_size=1)
        self.history, self.settings = history, settings

    @property
    def estimate(self) -> float:
        return float(self.history.estimates[-1])

    def stored(self) -> Stored:
        return Stored(self.settings, {"values": self.rule.values, **self.history._asdict()})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        if (make_planner := spec_of(model).planner) is None:
            raise ValueError(f"{model.env_id} has no monotone ADP")
        planner = resolve_entry_point(make_planner)(model)
        if not isinstance(planner, _OnGrid):
            raise ValueError(f"the planner of {model.env_id} has no shape")
        values = stored.array("values", (model.hours + 1, *planner.shape))
        history = History(*(stored.arrays[name] for name in History._fields))
        return cls(model, Greedy(planner, values), history, stored.settings)

    def __repr__(self) -> str:
        return f"<{self.settings['method']} agent for {self.model.env_id}, estimate {self.estimate:.4f}>"


def train(
    model: Model,
    rule: Greedy,
    scheme: MonotoneAdpSpec,
    step: StepRule,
    iterations: int,
    seed: int,
    progress: bool = True,
    watch: Callable[[int, RuleAgent], None] | None = None,
) -> History:
    """Train `rule.values` in place. `watch` gets the iteration and policy at each point of the history."""
    values = rule.values
    adaptive_hours = len(values) if isinstance(step, Adaptive) else 0
    stats = np.zeros((adaptive_hours, *values.shape[1:], 3))
    rng_state = rng_states_for(ADP_SEED + seed, 1)[0]
    buffers = (model.start.copy(), rng_state, np.zeros(len(model.choices), np.int64), model.blank_arrivals())
    checkpoints = np.unique(np.linspace(0, iterations, _HISTORY_POINTS + 1).astype(int))
    estimates, done = [], 0
    with progress_bar("Running ADP", iterations, "iteration", progress) as bar:
        for checkpoint in checkpoints.tolist():
            step_sizes = step.sizes(np.arange(done + 1.0, checkpoint + 1))
            _iterate((model.step_spec, model.step_params, rule, scheme), step_sizes, stats, buffers)
            estimates.append(values[0][tuple(model.start[list(scheme.entries)])])
            bar.set_postfix_str(f"estimate {estimates[-1]:.2f}", refresh=False)
            bar.update(checkpoint - done)
            done = checkpoint
            if watch:
                watch(done, RuleAgent(model, rule))
    return History(checkpoints, np.array(estimates))
