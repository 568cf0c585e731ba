"""Aggregate metrics of each agent's scores over many tasks, after Agarwal et al. (2021)."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .leaderboard import Leaderboard, LeaderboardRow, t_margin

_RESAMPLES = 2000
TRACKS = ("tasks", "generalisation")


class Aggregate(NamedTuple):
    """One agent's normalised scores, aggregated over the tasks of a track."""

    agent: str
    scores: dict[str, np.ndarray]  # by task, the (seeds,) scores of its training seeds
    interquartile_mean: float
    interval: tuple[float, float] | None  # 95%, of the interquartile mean. It needs several seeds
    mean: float
    worst: float  # the lowest mean score of any task
    resamples: list[np.ndarray]  # by task, the (resamples, seeds) scores of the bootstrap


def _pooled(scores: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """All tasks' (..., seeds) scores joined on the last axis, and each run's weight 1 / (tasks * seeds)."""
    tasks = list(scores)
    weights = np.concatenate([np.full(runs.shape[-1], 1 / runs.shape[-1]) for runs in tasks])
    return np.concatenate(tasks, axis=-1), weights / len(tasks)


def pooled_interquartile_mean(scores: Iterable[np.ndarray]) -> np.ndarray:
    """The weighted mean of the middle half of all runs, from each task's (..., seeds) scores.

        IQM = 2 * integral from 1/4 to 3/4 of Q(u) du

    Q is the quantile function of the pooled scores, so a run on a quartile counts in part.
    """
    values, weights = _pooled(scores)
    order = np.argsort(values, axis=-1)
    shares = np.diff(np.cumsum(weights[order], axis=-1).clip(0.25, 0.75), axis=-1, prepend=0.25)
    return 2 * (shares * np.take_along_axis(values, order, -1)).sum(axis=-1)


def stratified_bootstrap(scores: Iterable[np.ndarray], same_runs: bool = False) -> list[np.ndarray]:
    """Resample each task's (seeds,) scores with replacement, giving a (resamples, seeds) array for each task.

    With `same_runs`, one policy of each seed was scored on all the tasks, so the tasks share their resamples.
    """
    resamples = []
    for number, runs in enumerate(scores):
        rng = np.random.default_rng(0 if same_runs else number)
        resamples.append(runs[rng.integers(len(runs), size=(_RESAMPLES, len(runs)))])
    return resamples


def performance_profile(scores: Iterable[np.ndarray], thresholds: np.ndarray) -> np.ndarray:
    """The weighted share of runs that reach each threshold: F(t) = sum_i w_i [score_i >= t].

    Each task's scores are (..., seeds), and the result is (..., thresholds).
    """
    values, weights = _pooled(scores)
    return (values[..., None, :] >= thresholds[:, None]) @ weights


def _aggregate(agent: str, scores: dict[str, np.ndarray], track: str) -> Aggregate:
    """One agent's aggregate metrics. With n the fewest seeds of any task that has several,

    interval = IQM +- t(0.975, n - 1) * std(IQM of each resample) * sqrt(n / (n - 1))
    """
    resamples = stratified_bootstrap(scores.values(), same_runs=track == "generalisation")
    interval, means = None, [float(runs.mean()) for runs in scores.values()]
    iqm = float(pooled_interquartile_mean(scores.values()))
    if seeds := min((len(runs) for runs in scores.values() if len(runs) > 1), default=0):
        # The bootstrap's variance is too small by (n - 1) / n. One task may hold most of that variance.
        margin = t_margin(pooled_interquartile_mean(resamples).std() * (seeds / (seeds - 1)) ** 0.5, seeds)
        interval = iqm - margin, iqm + margin
    return Aggregate(agent, scores, iqm, interval, float(np.mean(means)), min(means), resamples)


def comparable_rows(rows: Sequence[LeaderboardRow]) -> dict[str, LeaderboardRow]:
    """The rows of a task that are aggregated, by name: each learner, the best heuristic and the best ADP.

    Heuristics and ADP agents are taken by kind, because their names differ from task to task.
    """
    compared: dict[str, LeaderboardRow] = {}
    for row in sorted((row for row in rows if row.scores), key=lambda row: -np.mean(row.scores)):
        compared.setdefault(row.agent if row.kind == "learner" else f"best {row.kind}", row)
    return compared


def aggregate_metrics(board: Leaderboard, track: str) -> list[Aggregate]:
    """Each agent's aggregate metrics on one track, best first.

    The tasks that count have an optimum, and a score for every learner of the track. An agent that lacks one
    of those tasks is left out, and so is a track with fewer than two tasks.
    """
    tasks = {
        task: named
        for task, rows in board.items()
        if rows[0].reference == "optimum" and rows[0].track == track and (named := comparable_rows(rows))
    }
    learners = {name for named in tasks.values() for name, row in named.items() if row.kind == "learner"}
    tasks = {task: named for task, named in tasks.items() if learners <= named.keys()}
    if len(tasks) < 2:
        return []
    agents = sorted(set.intersection(*map(set, tasks.values())))
    rows = [
        _aggregate(name, {task: np.array(named[name].scores) for task, named in tasks.items()}, track)
        for name in agents
    ]
    return sorted(rows, key=lambda row: -row.interquartile_mean)
