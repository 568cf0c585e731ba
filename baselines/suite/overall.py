"""Each agent's scores over many tasks together, after Agarwal et al. (2021)."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .standings import Standing, t_margin

_RESAMPLES = 2000
TRACKS = ("tasks", "generalisation")


class Overall(NamedTuple):
    agent: str
    scores: dict[str, np.ndarray]  # by task, those of its training seeds
    interquartile_mean: float
    interval: tuple[float, float] | None  # of that. There is none without several seeds
    mean: float
    worst: float  # of the tasks' means
    draws: list[np.ndarray]  # of the bootstrap, for each task


def _pooled(scores: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """All runs along the last axis, and weights that make each task count the same."""
    tasks = list(scores)
    weights = np.concatenate([np.full(runs.shape[-1], 1 / runs.shape[-1]) for runs in tasks])
    return np.concatenate(tasks, axis=-1), weights / len(tasks)


def pooled_interquartile_mean(scores: Iterable[np.ndarray]) -> np.ndarray:
    """The mean of the middle half of all runs. A run on a quartile counts in part."""
    values, weights = _pooled(scores)
    order = np.argsort(values, axis=-1)
    reached = np.cumsum(weights[order], axis=-1).clip(0.25, 0.75)
    return 2 * (np.diff(reached, axis=-1, prepend=0.25) * np.take_along_axis(values, order, -1)).sum(axis=-1)


def resampled(scores: Iterable[np.ndarray], same_runs: bool = False) -> list[np.ndarray]:
    """The stratified bootstrap: each task keeps its place, and its seeds are drawn again.

    With `same_runs`, one policy of each seed was scored on all the tasks, so they share their draws.
    """
    return [
        runs[
            np.random.default_rng(0 if same_runs else number).integers(
                len(runs), size=(_RESAMPLES, len(runs))
            )
        ]
        for number, runs in enumerate(scores)
    ]


def profile(scores: Iterable[np.ndarray], levels: np.ndarray) -> np.ndarray:
    """The share of the runs that reach each level."""
    values, weights = _pooled(scores)
    return (values[..., None, :] >= levels[:, None]) @ weights


def _overall(agent: str, scores: dict[str, np.ndarray], track: str) -> Overall:
    draws = resampled(scores.values(), same_runs=track == "generalisation")
    interval, means = None, [float(runs.mean()) for runs in scores.values()]
    middle = float(pooled_interquartile_mean(scores.values()))
    if seeds := min((len(runs) for runs in scores.values() if len(runs) > 1), default=0):
        # The bootstrap's variance is too small by (n - 1) / n. One task may hold most of that variance.
        margin = t_margin(pooled_interquartile_mean(draws).std() * (seeds / (seeds - 1)) ** 0.5, seeds)
        interval = middle - margin, middle + margin
    return Overall(agent, scores, middle, interval, float(np.mean(means)), min(means), draws)


def contenders(rows: Sequence[Standing]) -> dict[str, Standing]:
    """A task's learners, and its best heuristic and best ADP, since those differ from task to task."""
    found: dict[str, Standing] = {}
    for row in sorted((row for row in rows if row.scores), key=lambda row: -np.mean(row.scores)):
        found.setdefault(row.agent if row.kind == "learner" else f"best {row.kind}", row)
    return found


def overall(table: dict[str, list[Standing]], track: str) -> list[Overall]:
    """Best first, over the track's tasks with an optimum on which every one of its learners has a score.

    An agent that lacks one of those tasks is left out, and so is a track with fewer than two.
    """
    tasks = {
        task: found
        for task, rows in table.items()
        if rows[0].reference == "optimum" and rows[0].track == track and (found := contenders(rows))
    }
    learners = {name for found in tasks.values() for name, row in found.items() if row.kind == "learner"}
    tasks = {task: found for task, found in tasks.items() if learners <= found.keys()}
    if len(tasks) < 2:
        return []
    agents = sorted(set.intersection(*map(set, tasks.values())))
    rows = [
        _overall(name, {task: np.array(found[name].scores) for task, found in tasks.items()}, track)
        for name in agents
    ]
    return sorted(rows, key=lambda row: -row.interquartile_mean)
