"""A policy's decisions in sampled episodes, each beside the optimal one."""

from typing import NamedTuple

import numpy as np

from ...agents.dp.optimal import Optimum
from ...envs.core.episodes import hour_weights
from ...envs.core.model import Model
from ...envs.errors import TooLargeError
from ...envs.utils.progress import progress_bar
from ..actors import Actor
from ..sampling import Batch

MAX_ENTRIES = 100_000_000  # of the states and actions of all episodes


class Decisions(NamedTuple):
    """A row for each distinct state and action that was carried out in it."""

    states: np.ndarray
    actions: np.ndarray
    best: np.ndarray  # the optimal action there
    regrets: np.ndarray
    visits: np.ndarray  # in an episode, on average; discounted if it has no end

    @property
    def losses(self) -> np.ndarray:
        """They add up to the policy's expected loss."""
        return self.visits * self.regrets


def check_entries(model: Model, episodes: int, hours: int) -> None:
    size = hours * (len(model.start) + len(model.choices))
    if episodes * size > MAX_ENTRIES:
        most = max(MAX_ENTRIES // size, 1)
        raise TooLargeError(f"a diagnosis keeps every decision; use at most {most:,} episodes here")


def decisions_of(
    actor: Actor, optimum: Optimum, episodes: int, seed: int, progress: bool, stretch: int = 1
) -> Decisions:
    """`stretch` is as for `hour_weights`."""
    model = optimum.model
    weights, rows, visits = hour_weights(model, stretch).returns, [], []
    check_entries(model, episodes, len(weights))
    with progress_bar("Simulating", episodes * len(weights), "hour", progress) as bar:
        for hour, step in enumerate(Batch(actor, model, range(seed, seed + episodes), bar, stretch=stretch)):
            states = step.states[step.running]
            rows.append(np.hstack([states, model.clip(states, step.actions[step.running])]))
            visits.append(np.full(len(states), weights[hour] / episodes))
    distinct, inverse = np.unique(np.concatenate(rows), axis=0, return_inverse=True)
    states, actions = map(np.ascontiguousarray, np.hsplit(distinct, [len(model.start)]))
    return Decisions(
        states,
        actions,
        optimum.act(states),
        optimum.regret(states, actions),
        np.bincount(inverse.ravel(), np.concatenate(visits)),
    )
