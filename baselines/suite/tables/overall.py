"""The tables that span tasks: aggregate scores, scores by task, probabilities of improvement, and tuning."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import combinations, groupby

import numpy as np
from scipy import stats

from swapgym.envs.utils.html_pages import Picture

from .. import pictures
from ..aggregate import TRACKS, Aggregate, aggregate_metrics, comparable_rows, probability_of_improvement
from ..curves import areas_under_curves, pooled, scores_at
from ..job_spec import settings_text
from ..leaderboard import Leaderboard, LeaderboardRow, ranking_group, t_margin
from .section import Section, count_text, filled_columns, interval_text, ppo_note, score_text

AGGREGATE_HEADER = ("agent", "IQM score", "95% interval", "mean score", "worst task")
TRACK_TITLES = {"tasks": "Overall", "generalisation": "Overall on unseen stations"}


def aggregates_by_track(board: Leaderboard) -> dict[str, list[Aggregate]]:
    """The aggregate metrics of each track that has any."""
    return {track: rows for track in TRACKS if (rows := aggregate_metrics(board, track))}


def aggregate_cells(row: Aggregate) -> list[str]:
    """A row's cells under `AGGREGATE_HEADER`."""
    figures = (score_text(row.interquartile_mean), interval_text(row.interval))
    return [row.agent, *figures, score_text(row.mean), score_text(row.worst)]


def _origin(rows: Iterable[LeaderboardRow]) -> str:
    return "".join(f"Suite {origin}. " for origin in sorted({row.origin for row in rows} - {""}))


def aggregate_caption(rows: list[Aggregate]) -> str:
    with_caveats = {row.agent: [each.task for each in row.rows if each.caveats] for row in rows}
    return (
        f"{_origin(each for row in rows for each in row.rows)}The table covers {len(rows[0].scores)} "
        "tasks. Each has an optimum, and was run by every agent in the table. An agent is ranked only "
        "against agents with the same access and budget."
    ) + "".join(
        f" The row '{agent}' has a caveat: see the table for {', '.join(map(repr, tasks))}."
        for agent, tasks in with_caveats.items()
        if tasks
    )


def _groups(rows: list[Aggregate]) -> list[list[Aggregate]]:
    return [[*group] for _, group in groupby(rows, ranking_group)]


def _cells_by_heading(row: Aggregate, rank: int) -> dict[str, str]:
    agent, *figures = aggregate_cells(row)
    lower = sorted({steps for each in row.rows for steps in each.report_at})
    readings = {f"IQM at {steps:,}": partial(scores_at, steps=steps) for steps in lower}
    return {
        "agent": agent,
        "access": row.access or "unknown",
        "budget": count_text(row.budget),
        "steps": count_text(max((each.steps for each in row.rows if each.steps is not None), default=None)),
        "seeds": count_text(min(each.seeds for each in row.rows) or None),
        "rank": str(rank),
        **dict(zip(AGGREGATE_HEADER[1:], figures, strict=True)),
        **{name: _with_margin(pooled(row, read)) for name, read in readings.items()},
        "IQM area": _with_margin(pooled(row, areas_under_curves)),
        "tried": count_text(max(each.tried for each in row.rows) or None),
    }


def _with_margin(estimate: tuple[float, float | None] | None) -> str:
    if estimate is None:
        return ""
    value, margin = estimate
    return f"{value:z,.2f}" + ("" if margin is None else f" ± {margin:,.2f}")


def aggregate_pictures(board: Leaderboard, rows: list[Aggregate]) -> dict[str, Picture]:
    """The plots of an aggregate table, by the stems of their files."""
    styles = pictures.styles_for(board)
    curves, strengths, profile = (
        partial(draw, rows=rows, styles=styles)
        for draw in (pictures.draw_curves, pictures.draw_strengths, pictures.draw_profile)
    )
    height = 1 + max(0.4, 0.07 * len(rows)) * len(rows[0].scores)
    has_curves = any(pooled(row, areas_under_curves) for row in rows)
    return {
        **({"curves": Picture(curves, "Each learner's IQM score in training", 9, 3.8)} if has_curves else {}),
        "strengths": Picture(strengths, "Each agent's score on each task", 9, height),
        "profile": Picture(profile, "The share of each agent's runs above each score", 9, 3.4),
    }


def _aggregate_section(title: str, rows: list[Aggregate], plots: list[Picture]) -> Section:
    named = [_cells_by_heading(row, rank) for group in _groups(rows) for rank, row in enumerate(group, 1)]
    headings = filled_columns(named, (*AGGREGATE_HEADER, "steps"))
    texts = [[row.get(name, "") for name in headings] for row in named]
    rules = [number for number, row in enumerate(named) if number and row["rank"] == "1"]
    note = ppo_note(each for row in rows for each in row.rows)
    return Section(title, aggregate_caption(rows), headings, texts, note, plots, 2, rules)


def aggregate_sections(board: Leaderboard) -> Iterator[Section]:
    """A section for each track that has aggregate metrics, and one for the learners that ran more tasks."""
    for track, rows in aggregates_by_track(board).items():
        yield _aggregate_section(TRACK_TITLES[track], rows, [*aggregate_pictures(board, rows).values()])
        complete = aggregate_metrics(board, track, every_task=True)
        if complete and len(complete[0].scores) > len(rows[0].scores):
            yield _aggregate_section(f"{TRACK_TITLES[track]}, with every task", complete, [])


def _improvement_section(board: Leaderboard) -> Iterator[Section]:
    texts = []
    for group in _groups(aggregate_metrics(board, "tasks")):
        for first, second in combinations([row for row in group if row.rows[0].kind == "learner"], 2):
            probability, interval = probability_of_improvement(first.scores.values(), second.scores.values())
            steps = max(each.steps or 0 for row in (first, second) for each in row.rows)
            spent = (first.access or "unknown", count_text(first.budget), count_text(steps or None))
            texts.append(
                [first.agent, second.agent, *spent, score_text(probability), interval_text(interval)]
            )
    caption = (
        "The probability that a run of X scores above a run of Y, on a random task of the overall table."
    )
    header = ("X", "Y", "access", "budget", "steps", "P(X > Y)", "95% interval")
    if texts:
        yield Section("Probability of improvement", caption, header, texts, "", [], 3)


def _mean_score(row: LeaderboardRow | None) -> str:
    if row is None:
        return ""
    margin = t_margin(stats.sem(row.scores), len(row.scores)) if len(row.scores) > 1 else None
    return _with_margin((float(np.mean(row.scores)), margin))


def _scores_section(board: Leaderboard) -> Iterator[Section]:
    tasks = {task: comparable_rows(rows) for task, rows in board.items() if any(row.budget for row in rows)}
    by_agent: dict[str, list[LeaderboardRow]] = {}
    for named in tasks.values():
        for name, row in named.items():
            by_agent.setdefault(name, []).append(row)
    highest = {name: max(rows, key=ranking_group) for name, rows in by_agent.items()}
    agents = sorted(highest, key=lambda name: (ranking_group(highest[name]), name))
    texts = [
        ["access", *(highest[name].access or "unknown" for name in agents)],
        ["steps", *(count_text(max(row.steps or 0 for row in by_agent[name]) or None) for name in agents)],
        *([task, *(_mean_score(named.get(name)) for name in agents)] for task, named in tasks.items()),
    ]
    caption = (
        "Each cell is the mean score over seeds, ± its 95% margin of error. The naive rule scores 0, and the "
        "optimal or best known policy scores 1."
    )
    origin = _origin(row for rows in by_agent.values() for row in rows)
    if len(tasks) > 1:
        yield Section("Scores by task", origin + caption, ("task", *agents), texts, "", [], rules=[2])


def _tuning_section(board: Leaderboard) -> Iterator[Section]:
    tasks: dict[tuple[str, str, int], dict[str, None]] = {}
    for task, rows in board.items():
        for row in (row for row in rows if row.tried > 1):
            names = row.grid if row.grid and len(row.hyperparameters) > 5 else row.hyperparameters
            tuned = {name: row.hyperparameters[name] for name in names}
            tasks.setdefault((row.agent, settings_text(tuned), row.tried), {})[row.family or task] = None
    texts = [
        [agent, best, ", ".join(names), str(tried)] for (agent, best, tried), names in sorted(tasks.items())
    ]
    caption = (
        "The setting that each learner used, and the number of settings tried on the validation variant. "
    )
    caption += "A long setting shows only the tuned hyperparameters; report.csv lists them all."
    if texts:
        yield Section("Tuning", caption, ("agent", "setting", "tasks", "tried"), texts, "", [], 3)


def comparison_sections(board: Leaderboard) -> Iterator[Section]:
    """For tasks with a budget: the scores by task, the probabilities of improvement, and what was tuned."""
    yield from _scores_section(board)
    if any(row.budget for rows in board.values() for row in rows):
        yield from _improvement_section(board)
    yield from _tuning_section(board)
