"""Aggregate metrics of scores over many tasks, as Agarwal et al. (2021) and rliable define them."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .leaderboard import Leaderboard, LeaderboardRow, ranking_group, t_margin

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
    access: str = ""  # the highest on any task
    budget: int | None = None
    rows: Sequence[LeaderboardRow] = ()  # by task
    same_runs: bool = False  # as for `stratified_bootstrap`


def _pooled(scores: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """All tasks' (..., seeds) scores joined on the last axis, and each run's weight 1 / (tasks * seeds)."""
    tasks = list(scores)
    weights = np.concatenate([np.full(runs.shape[-1], 1 / runs.shape[-1]) for runs in tasks])
    return np.concatenate(tasks, axis=-1), weights / len(tasks)


def pooled_interquartile_mean(scores: Iterable[np.ndarray]) -> np.ndarray:
    """The mean of all n runs but the floor(n / 4) lowest and highest, from each task's (..., seeds) scores.

        IQM = 1 / (1 - 2 a) * integral from a to 1 - a of Q(u) du,  a = floor(n / 4) / n

    Q is the quantile function of the pooled scores, in which each task has the same weight.
    """
    values, weights = _pooled(scores)
    order, cut = np.argsort(values, axis=-1), len(weights) // 4 / len(weights)
    shares = np.diff(np.cumsum(weights[order], axis=-1).clip(cut, 1 - cut), axis=-1, prepend=cut)
    return (shares * np.take_along_axis(values, order, -1)).sum(axis=-1) / (1 - 2 * cut)


def stratified_bootstrap(scores: Iterable[np.ndarray], same_runs: bool = False) -> list[np.ndarray]:
    """Resample each task's (seeds,) scores with replacement, giving a (resamples, seeds) array for each task.

    With `same_runs`, one policy of each seed was scored on all the tasks, so the tasks share their resamples.
    """
    resamples = []
    for number, runs in enumerate(scores):
        rng = np.random.default_rng(0 if same_runs else number)
        resamples.append(runs[rng.integers(len(runs), size=(_RESAMPLES, len(runs)))])
    return resamples


def with_margin(
    statistic: Callable[[list[np.ndarray]], np.ndarray], scores: list[np.ndarray], same_runs: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    """A statistic of each task's (seeds,) scores, and with several seeds the margin of its 95% interval.

        margin = t(0.975, n - 1) * std(the statistic of each resample) * sqrt(n / (n - 1))

    n is the fewest seeds of any task that has several, since one task may hold most of the variance. The last
    factor corrects the bootstrap's variance. Its percentiles would cover only about 83% with five seeds.
    """
    if not (seeds := min((len(runs) for runs in scores if len(runs) > 1), default=0)):
        return statistic(scores), None
    error = statistic(stratified_bootstrap(scores, same_runs)).std(axis=0)
    return statistic(scores), error * t_margin((seeds / (seeds - 1)) ** 0.5, seeds)


def performance_profile(scores: Iterable[np.ndarray], thresholds: np.ndarray) -> np.ndarray:
    """The weighted share of runs above each threshold: F(t) = sum_i w_i [score_i > t].

    Each task's scores are (..., seeds), and the result is (..., thresholds).
    """
    values, weights = _pooled(scores)
    return (values[..., None, :] > thresholds[:, None]) @ weights


def probability_of_improvement(
    first: Iterable[np.ndarray], second: Iterable[np.ndarray]
) -> tuple[float, tuple[float, float] | None]:
    """P(X > Y) + P(X = Y) / 2 for a run of each agent, averaged over tasks, and its 95% interval.

    The bootstrap has no variance on a task where one agent always wins. So the margin is at least Clopper and
    Pearson's for n wins of n, 1 - 0.025^(1 / n), where n is an agent's number of runs.
    """
    scores = [*first, *second]
    tasks = len(scores) // 2

    def statistic(runs: list[np.ndarray]) -> np.ndarray:
        signs = [
            np.sign(x[..., None] - y[..., None, :]) for x, y in zip(runs[:tasks], runs[tasks:], strict=True)
        ]
        return (1 + np.mean([sign.mean(axis=(-2, -1)) for sign in signs], axis=0)) / 2

    value, margin = with_margin(statistic, scores)
    if margin is None:
        return float(value), None
    width = max(float(margin), 1 - 0.025 ** (1 / (tasks * min(map(len, scores)))))
    return float(value), (max(float(value) - width, 0), min(float(value) + width, 1))


def _aggregate(agent: str, rows: dict[str, LeaderboardRow], same_runs: bool) -> Aggregate:
    scores = {task: np.array(row.scores) for task, row in rows.items()}
    iqm, margin = with_margin(pooled_interquartile_mean, [*scores.values()], same_runs)
    means, highest = [float(runs.mean()) for runs in scores.values()], max(rows.values(), key=ranking_group)
    return Aggregate(
        agent=agent,
        scores=scores,
        interquartile_mean=float(iqm),
        interval=None if margin is None else (float(iqm - margin), min(float(iqm + margin), 1)),
        mean=float(np.mean(means)),
        worst=min(means),
        resamples=stratified_bootstrap(scores.values(), same_runs),
        access=highest.access,
        budget=highest.budget,
        rows=[*rows.values()],
        same_runs=same_runs,
    )


def comparable_rows(rows: Sequence[LeaderboardRow]) -> dict[str, LeaderboardRow]:
    """The rows of a task that are aggregated, by name: each learner, the best heuristic and the best ADP.

    Heuristics and ADP agents are taken by kind, because their names differ from task to task.
    """
    compared: dict[str, LeaderboardRow] = {}
    for row in sorted((row for row in rows if row.scores), key=lambda row: -np.mean(row.scores)):
        compared.setdefault(row.agent if row.kind == "learner" else f"best {row.kind}", row)
    return compared


def aggregate_metrics(board: Leaderboard, track: str, every_task: bool = False) -> list[Aggregate]:
    """Each agent's aggregate metrics on one track. Within each access and budget, the best is first.

    The tasks that count have an optimum. Unless `every_task`, they also have a score for every learner that
    ran several. An agent that lacks one of those tasks is left out, and so is a track with fewer than two.
    """
    tasks = {
        task: named
        for task, rows in board.items()
        if rows[0].reference == "optimum" and rows[0].track == track and (named := comparable_rows(rows))
    }
    ran = [name for named in tasks.values() for name, row in named.items() if row.kind == "learner"]
    needed = {name for name in ran if ran.count(name) > 1 and not every_task}
    tasks = {task: named for task, named in tasks.items() if needed <= named.keys()}
    if len(tasks) < 2:
        return []
    rows = [
        _aggregate(name, {task: named[name] for task, named in tasks.items()}, track == "generalisation")
        for name in sorted(set.intersection(*map(set, tasks.values())))
    ]
    return sorted(rows, key=lambda row: (ranking_group(row), -row.interquartile_mean))
