"""A policy's expected return without sampling: carry the distribution over states forward, hour by hour.

The policy is asked only about the states that it can reach.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..agents.base import Agent
from ..agents.dp.algorithms import cycle_limit
from ..agents.dp.backup import Backup, locate
from ..agents.dp.generic_backup import backup_class
from ..agents.dp.separable import subproblems_of
from ..agents.solving import check_size
from ..envs.core.model import Model
from ..envs.core.outcomes import (
    Distributions,
    distributions_of,
    mean_outcome_count,
    next_outcome,
    probability,
)
from ..envs.core.stepping import (
    HOUR,
    LEVEL,
    StepSpec,
    Tables,
    clip,
    copy,
    event_probability,
    phase_of,
    transition,
)
from ..envs.errors import SwapGymError, TooLargeError
from ..envs.jit.decorators import kernel
from ..envs.jit.threads import WorkerPool, core_count, share, worker_pool
from ..envs.utils.clock import WEEK
from ..envs.utils.progress import progress_bar
from .actors import not_exact

MAX_TRANSITIONS = 1e10
_STATES_FOR_A_THREAD = 4_000
_SETTLED = 1e-10  # the change of the distribution over a cycle

Visit = Callable[[np.ndarray, np.ndarray], None]


class Expectation(NamedTuple):
    value: float
    totals: dict[str, float]


def _likely_hours(model: Model) -> int:
    return model.horizon or max(4 * model.period, 4 * WEEK)


def transition_count(model: Model) -> float:
    """The most transitions that an exact evaluation of a deterministic policy is likely to take."""
    return min(model.state_count(), 10**30) * _likely_hours(model) * mean_outcome_count(model)


def check_exact(model: Model, factor: float = 1) -> None:
    """`factor` is the work as a multiple of a deterministic policy's."""
    if (count := factor * transition_count(model)) > MAX_TRANSITIONS:
        raise TooLargeError(
            f"this {model.env_id} is too large to evaluate exactly: {count:.0e} "
            f"transitions, and the limit is {MAX_TRANSITIONS:.0e}. Leave out exact=True to sample instead."
        )
    if not parts_fit_together(model):
        raise TooLargeError(
            f"this {model.env_id} is too large to evaluate exactly: a policy may tie its parts together, and "
            "they are in reach only one by one. Leave out exact=True to sample instead."
        )


def parts_fit_together(model: Model) -> bool:
    """A problem may be solved part by part, but exact evaluation needs tables of the whole."""
    try:
        if subproblems_of(model):
            check_size(model, keep_policy=False, kind=backup_class(model))
    except TooLargeError:
        return False
    return True


@kernel
def _push(
    problem: tuple[StepSpec, Tables, Distributions, tuple[object, ...]],
    states: np.ndarray,
    choices: tuple[np.ndarray, np.ndarray, np.ndarray],
    buffers: tuple[np.ndarray, np.ndarray, np.ndarray],
    mass: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to `mass` where each state goes, before the price moves, and to `sums` what it earns and counts."""
    spec, tables, distributions, grid = problem
    rows, actions, weights = choices
    after, action, arrivals = buffers
    for i in range(len(rows)):
        state = states[rows[i]]
        copy(actions[i], action)
        sums[-2] += weights[i] * clip(tables, state, action)
        sums[-1] += weights[i]
        phase, event_chance, more = phase_of(spec, state), event_probability(tables, state, action), True
        while more:
            chance = weights[i] * probability(distributions, phase, arrivals, event_chance)
            if chance > 0:  # a model need not say what follows an outcome that cannot occur
                copy(state, after)
                _, parts, counts, terminated = transition(spec, tables, after, action, arrivals)
                for j in range(len(parts)):
                    sums[j] += chance * parts[j]
                padded = (*counts, 0)  # numba cannot index an empty tuple
                for j in range(len(counts)):
                    sums[len(parts) + j] += chance * padded[j]
                if not terminated:
                    mass[locate(grid, after), state[LEVEL]] += chance
            more = next_outcome(distributions, phase, arrivals)


def _check_repeatable(agent: Agent, states: np.ndarray, actions: np.ndarray) -> None:
    rows = np.linspace(len(states) - 1, 0, min(len(states), 16)).astype(int)
    # A network's output can differ in its last digits between batches, so one flipped tie is not chance.
    if (agent.act(states[rows]) != actions[rows]).any(axis=1).sum() > 1:
        raise not_exact("this one does not")


class _StateDistribution:
    def __init__(self, agent: Agent, backup: Backup, run: WorkerPool, bar: tqdm, visit: Visit | None) -> None:
        self._visit = visit
        self.model = model = backup.model
        self._agent, self._run, self._bar, self._cells = agent, run, bar, backup.cell_states()
        self._problem = (model.step_spec, model.tables, distributions_of(model), backup.grid)
        self.names = [*model.part_names, *model.count_names, "clipped", "hours"]
        self.mass = np.zeros(backup.shape)
        self.mass[backup.index(model.start_states())] = 1 / model.levels

    def _push_share(
        self, states: np.ndarray, choices: tuple[np.ndarray, ...], worker: int, workers: int
    ) -> tuple[np.ndarray, np.ndarray]:
        model, moved, sums = self.model, np.zeros_like(self.mass), np.zeros(len(self.names))
        buffers = (model.start.copy(), np.zeros(len(model.choices), np.int64), model.blank_arrivals())
        rows, actions, weights = (column[share(len(column), worker, workers)] for column in choices)
        _push(self._problem, states, (rows, actions, weights), buffers, moved, sums)
        return moved, sums

    def cycle(self) -> tuple[float, np.ndarray]:
        """Go through the model's hours once. Return the discounted reward and the undiscounted sums."""
        model, sums = self.model, np.zeros((self.model.hours, len(self.names)))
        for hour in range(model.hours):
            cells, levels = np.nonzero(self.mass)
            if not len(cells):
                break
            states = self._cells[cells]
            states[:, HOUR], states[:, LEVEL] = hour, levels
            if self._visit:
                self._visit(states, self.mass[cells, levels])
            rows, actions, probabilities = self._agent.action_distribution(states)
            if not self._agent.stochastic:
                _check_repeatable(self._agent, states, actions)
            choices = (rows, np.ascontiguousarray(actions), probabilities * self.mass[cells, levels][rows])
            moved, summed = zip(*self._run(partial(self._push_share, states, choices)), strict=True)
            self.mass, sums[hour] = sum(moved) @ model.chain, sum(summed)
            self._bar.update()
        rewards = sums[:, : len(model.part_names)].sum(axis=1)
        return float(rewards @ model.discount ** np.arange(model.hours)), sums.sum(axis=0)


@contextmanager
def _distribution(
    agent: Agent, backup: Backup, hours: int | None, progress: bool, visit: Visit | None
) -> Iterator[_StateDistribution]:
    workers = min(core_count(), 1 + backup.model.state_count() // _STATES_FOR_A_THREAD, 8)
    with worker_pool(workers) as run, progress_bar("Evaluating", hours, "hour", progress) as bar:
        yield _StateDistribution(agent, backup, run, bar, visit)


def evaluate_policy(
    agent: Agent, backup: Backup, progress: bool = True, visit: Visit | None = None
) -> Expectation:
    """With no horizon, cycles run until the distribution repeats, and the rest is a geometric sum.

    `visit` is given each hour's reachable states and their probabilities.
    """
    model = backup.model
    with _distribution(agent, backup, model.horizon, progress, visit) as distribution:
        if model.horizon is not None:
            value, sums = distribution.cycle()
            return Expectation(value, dict(zip(distribution.names, sums.tolist(), strict=True)))
        value, log_discount = 0.0, model.period * math.log(model.discount)
        for cycle in range(cycle_limit(model)):
            before, weight = distribution.mass, math.exp(cycle * log_discount)
            reward, sums = distribution.cycle()
            if np.abs(distribution.mass - before).sum() < _SETTLED or weight < 1e-14:
                weekly = dict(zip(distribution.names, (sums * WEEK / model.period).tolist(), strict=True))
                return Expectation(value + weight * reward / -math.expm1(log_discount), weekly)
            value += weight * reward
    raise SwapGymError(
        f"under this policy the distribution of states has not settled after {cycle + 1:,} cycles; "
        "leave out exact=True to sample instead"
    )


def expected_sum(agent: Agent, hours: int) -> float:
    """The expected undiscounted reward of the first `hours`, which are an episode or whole cycles."""
    model = agent.model
    actions = min(math.prod(model.choices.tolist()), 10**30) if agent.stochastic else 1
    check_exact(model, actions * hours / _likely_hours(model))
    with _distribution(agent, backup_class(model)(model), hours, True, None) as distribution:
        sums = [distribution.cycle()[1] for _ in range(hours // model.hours)]
    return float(np.sum(sums, axis=0)[: len(model.part_names)].sum())
