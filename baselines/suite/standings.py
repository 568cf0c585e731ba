"""From result files to a table: each agent's gap over its training seeds."""

import json
import math
import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from ...envs.errors import DataError
from ...envs.utils.documents import Document
from ...envs.utils.files import StrPath
from ...evaluation.estimates import gap_range
from ...evaluation.report import normalised
from .definition import DEFAULT_SUITE, FOLDER, load_suite
from .job import RESULT_FORMAT
from .provenance import is_current, on_same_problem, problem_digest, same_agent
from .yardstick import Score, Yardstick, curve_of, score_of, yardstick_of

STORED = FOLDER / "results" / DEFAULT_SUITE
Result = Document
MILESTONES = (0.05, 0.02, 0.01)  # gaps


class Standing(NamedTuple):
    """`interval` is over training seeds if there are several, and else that of the one evaluation.

    `expected_return` and `true_gap` are as in `Report`, but the latter is only given beside a bound.
    """

    task: str
    agent: str
    reference: str
    seeds: int  # 0 for an agent that is not trained
    gap: float
    interval: tuple[float, float] | None
    interquartile_mean: float
    mean_return: float
    minutes: float
    exact: bool
    curves: list[list[list[float]]]  # by seed: (steps, gap, mean return)
    expected_return: float | None = None
    episodes: int | None = None  # the fewest of any sampled seed
    true_gap: tuple[float, float] | None = None
    scores: tuple[float, ...] = ()  # by seed, if its results have them
    seconds_to: tuple[float, ...] = ()  # of the processor, to each of `MILESTONES`; infinite if never
    kind: str = ""  # "learner", "heuristic" or "ADP"
    track: str = "tasks"  # or "generalisation"
    tests: str = ""
    caveats: tuple[str, ...] = ()  # those of any seed's report


def stored_results(suite: str) -> list[Result]:
    """Those that ship for a built-in suite."""
    return read_results(STORED.with_name(suite))


def _cases(result: Result) -> list[Result]:
    """One run on a family is a result on each of its test stations. Its curve is that of the base station."""
    if "cases" not in result:
        return [result]
    shared = {**result, "curve": [], "track": "generalisation"}
    return [{**shared, **case, "task": f"{result['task']}: {name}"} for name, case in result["cases"].items()]


def read_result(path: Path) -> Result:
    try:
        result = json.loads(path.read_bytes())
        newer = result["format"] > RESULT_FORMAT
        if not newer:
            for case in _cases(result):
                _rows([[case]])
    except (ValueError, LookupError, TypeError, AttributeError):
        raise DataError(f"{path} is damaged, or is not a suite's result; move it away") from None
    if newer:
        raise DataError(f"{path} was written by a newer swapgym; upgrade to read it")
    return result


def read_results(folder: StrPath) -> list[Result]:
    """The oldest first."""
    paths = sorted(Path(folder).glob("*.json"), key=lambda path: path.stat().st_mtime)
    if not paths:
        raise DataError(f"{folder} holds no results of a suite")
    # Format 1 does not name its problem, and a bound is no landmark once a later release has a tighter one.
    jobs = {job.stem: job for job in load_suite()}
    return [
        {"problem": problem_digest(job)} | read_result(path)
        if (job := jobs.get(path.stem)) and is_current(path, job)
        else read_result(path)
        for path in paths
    ]


def t_margin(standard_error: float, seeds: int) -> float:
    """Half the width of Student's 95% interval. A percentile bootstrap of 3 seeds covers only 74%."""
    return float(stats.t.ppf(0.975, seeds - 1) * standard_error)


def _seed_interval(scores: list[Score], lowest: float) -> tuple[float, float]:
    """The mean gap's 95% interval. All seeds are scored on the same episodes, whose error does not shrink."""
    gaps = np.array([score.gap for score in scores])
    of_episodes = np.mean([np.ptp(score.interval or 0.0) / 2 for score in scores])
    margin = math.hypot(t_margin(stats.sem(gaps), len(gaps)), of_episodes)
    return max(float(gaps.mean() - margin), min(lowest, float(gaps.mean()))), float(gaps.mean() + margin)


def interquartile_mean(values: np.ndarray) -> float:
    """The mean of the middle half. A value on a quartile counts in part, so even three seeds are trimmed."""
    return float(stats.trim_mean(np.repeat(values, 4), 0.25))


def _seconds_to(results: list[Result], yardstick: Yardstick) -> tuple[float, ...]:
    """The median over the seeds, of the time at the first point of the curve that is within each gap."""
    if yardstick.reference != "optimum" or not all(
        row["curve"] and "processor_seconds" in row for row in results
    ):
        return ()

    def first(result: Result, most: float) -> float:
        points = zip(result["processor_seconds"], result["curve"], strict=True)
        return next((used for used, (_, gap, _) in points if gap is not None and gap <= most), math.inf)

    return tuple(statistics.median(first(result, most) for result in results) for most in MILESTONES)


def _standing(results: list[Result], yardstick: Yardstick) -> Standing:
    first, reports = results[0], [result["report"] for result in results]
    scores = [score_of(report, yardstick) for report in reports]
    gaps, interval = np.array([score.gap for score in scores], float), scores[0].interval
    if len(gaps) > 1 and np.isfinite(gaps).all():
        interval = _seed_interval(scores, 0.0 if yardstick.reference == "optimum" else -math.inf)
    normal = [
        normalised(score.expected_return, result["naive_return"], yardstick.levels[yardstick.reference])
        for result, score in sorted(zip(results, scores, strict=True), key=lambda pair: pair[0]["seed"] or 0)
        if "naive_return" in result
    ]
    return Standing(
        task=first["task"],
        agent=first["agent"],
        reference=yardstick.reference,
        seeds=len(results) * (first["seed"] is not None),
        gap=float(gaps.mean()),
        interval=interval,
        interquartile_mean=interquartile_mean(gaps),
        mean_return=float(np.mean([report["mean_return"] for report in reports])),
        minutes=max(result["seconds"] for result in results) / 60,
        exact=all(report["exact"] for report in reports),
        curves=[curve_of(result, yardstick) for result in results if result["curve"]],
        expected_return=float(np.mean([score.expected_return for score in scores])),
        episodes=min((report["episodes"] for report in reports if not report["exact"]), default=None),
        scores=tuple(value for value in normal if value is not None),
        seconds_to=_seconds_to(results, yardstick),
        kind=first.get("kind", ""),
        track=first.get("track", "tasks"),
        tests=first.get("tests", ""),
        caveats=tuple(sorted({caveat for report in reports for caveat in report.get("caveats", ())})),
    )


def _rows(agents: list[list[Result]]) -> list[Standing]:
    """One task's table, from the results of each of its agents."""
    yardstick = yardstick_of([result["report"] for results in agents for result in results])
    rows = sorted((_standing(results, yardstick) for results in agents), key=lambda row: (row.gap, row.agent))
    if yardstick.bound is None:
        return rows
    returns, most = [row.expected_return or 0.0 for row in rows], max(row.episodes or 0 for row in rows)
    # A row of a few episodes may lead by chance.
    contenders = [value for row, value in zip(rows, returns, strict=True) if row.episodes == most]
    best = max(yardstick.levels[yardstick.reference], *contenders)
    return [
        row._replace(true_gap=gap_range(value, best, yardstick.bound))
        for row, value in zip(rows, returns, strict=True)
    ]


def _tasks_apart(results: list[Result]) -> list[Result]:
    """One name may have stood for several configs. The latest keeps it, and the others get their own."""
    problems: dict[str, list[list[Result]]] = {}
    renamed = []
    for result in reversed(results):
        known = problems.setdefault(result["task"], [])
        alike = next(
            (group for group in known if all(on_same_problem(result, other) for other in group)), None
        )
        if alike is None:
            known.append(alike := [])
        alike.append(result)
        number = next(i for i, group in enumerate(known) if group is alike)
        renamed.append(
            {**result, "task": f"{result['task']} (other settings {number})"} if number else result
        )
    return renamed[::-1]


def standings(results: Iterable[Result]) -> dict[str, list[Standing]]:
    """By task, best first. A later result replaces those of the same agent that it repeats or outdates."""
    groups: dict[tuple[str, str], dict[int | None, Result]] = {}
    for result in _tasks_apart([case for whole in results for case in _cases(whole)]):
        key = (result["task"], result["agent"])
        alike = {seed: old for seed, old in groups.get(key, {}).items() if same_agent(old, result)}
        groups[key] = {**alike, result["seed"]: result}
    tasks: dict[str, list[list[Result]]] = {}
    for (task, _), group in groups.items():
        tasks.setdefault(task, []).append(list(group.values()))
    return {task: _rows(tasks[task]) for task in sorted(tasks)}
