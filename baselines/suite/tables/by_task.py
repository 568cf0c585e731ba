"""The table of each task: a row for each agent."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from swapgym.envs.utils.html_pages import Picture
from swapgym.evaluation.report import gap_text, range_text

from .. import pictures
from ..curves import areas_under_curves, scores_at
from ..leaderboard import Leaderboard, LeaderboardRow, ranking_group, usual_budget
from .section import Section, count_text, filled_columns, ppo_note, score_text

HEADER = ("agent", "seeds", "gap", "95% interval", "IQM", "return", "minutes", "episodes")
_FIRST_WITH_A_BUDGET = ("agent", "access", "steps", "seeds", "gap", "95% interval")


def cells(row: LeaderboardRow) -> list[str]:
    """A row's cells under `HEADER`, and its true gap if it has one."""
    return [
        row.agent,
        str(row.seeds or ""),
        gap_text(row.gap),
        range_text(row.interval) if row.interval else "",
        gap_text(row.interquartile_mean) if row.seeds > 1 else "",
        f"{row.mean_return if row.expected_return is None else row.expected_return:,.2f}",
        f"{row.minutes:.1f}" if row.seeds else "",
        "exact" if row.exact else f"{row.episodes:,}" if row.episodes else "",
        *([range_text(row.true_gap)] if row.true_gap else []),
    ]


def _mean_text(scores: np.ndarray | None) -> str:
    return "" if scores is None else score_text(float(scores.mean()))


def _cells_by_heading(row: LeaderboardRow, budgeted: bool) -> dict[str, str]:
    """All of a row's cells. With a budget, the learning curve takes the place of the wall-clock figures."""
    named = dict(zip((*HEADER, "true gap"), cells(row), strict=False))
    named["score"] = _mean_text(np.array(row.scores) if row.scores else None)
    named["seconds to 5, 2, 1%"] = ", ".join(f"{t:,.0f}" if math.isfinite(t) else "-" for t in row.seconds_to)
    named |= {"access": row.access or "unknown", "steps": count_text(row.steps)}
    regret = {"regret": count_text(row.regret)}
    violations = {f"violation of {limit}": f"{amount:.3g}" for limit, amount in row.violations.items()}
    if not budgeted:
        return {name: named[name] for name in HEADER[:4]} | violations | named | regret
    return {
        **{name: named[name] for name in _FIRST_WITH_A_BUDGET},
        **violations,
        **{name: named.get(name, "") for name in ("true gap", "score")},
        **{f"at {steps:,}": _mean_text(scores_at(row, steps)) for steps in row.report_at},
        "area": _mean_text(areas_under_curves(row)),
        **regret,
        "seconds": count_text(row.processor_seconds),
        "episodes": named["episodes"],
    }


def _table(rows: list[LeaderboardRow]) -> tuple[tuple[str, ...], list[list[str]]]:
    named = [_cells_by_heading(row, any(row.budget for row in rows)) for row in rows]
    headings = filled_columns(named, (*HEADER, "steps"))
    return tuple(headings), [[row.get(name, "") for name in headings] for row in named]


def header(rows: list[LeaderboardRow]) -> tuple[str, ...]:
    return _table(rows)[0]


def body(rows: list[LeaderboardRow]) -> list[list[str]]:
    """The cells of a task's table, under `header(rows)`."""
    return _table(rows)[1]


def _reference_caption(rows: list[LeaderboardRow]) -> str:
    if rows[0].reference != "optimum":
        true_gaps = (
            " The true gap is relative to the optimum. It is a range, because the optimum is only known to "
            "lie between the best return and an upper bound."
        )
        gaps = f"Gaps are relative to {rows[0].reference}, the best known policy, on the same sample paths."
        return gaps + true_gaps if rows[0].true_gap else gaps
    if rows[0].violations:
        return (
            "Gaps are relative to the constrained optimum, which a policy can beat by violating a limit. The "
            "ranking, the scores and the curves therefore penalise each violation at its shadow price."
        )
    return f"Gaps are {'exact, and ' if all(row.exact for row in rows) else ''}relative to the optimum."


def _budget_caption(rows: list[LeaderboardRow]) -> str:
    """The budget of most rows, and then that of each other row."""
    if not (usual := usual_budget(rows)):
        return ""
    others = "".join(f"; {row.agent} has {row.budget:,}" for row in rows if row.budget not in (None, usual))
    return f"The budget is {usual:,} steps{others}. "


def caption(rows: list[LeaderboardRow]) -> str:
    """The text above a task's table: its env and budget, what it tests, what gaps are to, and any caveats."""
    problem = next((f"{row.problem}. " for row in rows if row.problem), "")
    tests = next((f"What it tests: {row.tests.rstrip('.')}. " for row in rows if row.tests), "")
    access = "".join(
        f" {row.agent} has {row.access} access, since it used {' and '.join(row.access_reasons)}."
        for row in rows
        if row.access_reasons
    )
    caveats = "".join(
        f" Caveat for {', '.join(row.agent for row in rows if caveat in row.caveats)}: {caveat}."
        for caveat in dict.fromkeys(caveat for row in rows for caveat in row.caveats)
    )
    return problem + tests + _budget_caption(rows) + _reference_caption(rows) + access + caveats


def task_sections(board: Leaderboard) -> Iterator[Section]:
    """A section for each task."""
    styles = pictures.styles_for(board)
    for task, rows in board.items():
        draw = partial(pictures.draw_gaps, rows=rows, styles=styles)
        plots = [Picture(draw, "Each learner's gap during training", 9, 3.6)] * any(
            row.curves for row in rows
        )
        headings, texts = _table(rows)
        rules = [i for i in range(1, len(rows)) if ranking_group(rows[i]) != ranking_group(rows[i - 1])]
        left = 2 if headings[1] == "access" else 1
        yield Section(task, caption(rows), headings, texts, ppo_note(rows), plots, left, rules)
