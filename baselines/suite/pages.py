"""Writing a leaderboard as Markdown, CSV and a self-contained HTML page, and as LaTeX and PDF."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from pathlib import Path

import numpy as np

from swapgym.envs.utils import html_pages
from swapgym.envs.utils.charts import saved_figure
from swapgym.envs.utils.csv_export import csv_bytes, markdown_table, markdown_text
from swapgym.envs.utils.files import StrPath, atomic_write
from swapgym.envs.utils.html_pages import Picture

from . import pictures
from .aggregate import aggregate_metrics
from .curves import areas_under_curves, scores_at
from .leaderboard import GAP_MILESTONES, STORED_SUFFIX, Leaderboard, LeaderboardRow
from .tables.by_task import task_sections
from .tables.latex import as_latex
from .tables.overall import aggregate_pictures, aggregate_sections, comparison_sections
from .tables.section import Section

_INTERVALS = (
    "A 95% confidence interval uses Student's t over the training seeds, and includes the sampling error of "
    "the evaluation episodes. IQM is the interquartile mean. "
)
_STEPS = "The steps column is the largest number of env steps that any seed used"
_SCORE = "A score is 0 for the naive rule, and 1 for the optimum or, failing that, the best known policy."
METHOD = (
    f"{_INTERVALS}The minutes column is the longest wall-clock training time among the seeds. {_STEPS}, "
    "where steps were counted. To reduce variance, a sampled return is estimated as the expected return of "
    "the optimal or best known policy, minus the agent's mean loss against that policy."
)
SCORES = (
    f"{_SCORE} The seconds column is the processor time that training took to reach gaps of 5%, 2% and 1% "
    "at a checkpoint, as a median over the seeds. A dash means that the gap was not reached."
)
_WITH_A_BUDGET = (
    f"{_INTERVALS}{_SCORE} Rows with the same access and budget are listed together, best first. {_STEPS}. "
    "The seconds column is the mean processor time of training. A column such as 'at 100,000' is the score "
    "of the last checkpoint within that many steps. The area column is the mean score over the whole "
    "learning curve, with negative scores counted as 0."
)


def method_text(board: Leaderboard) -> str:
    """The paragraph that says how the figures were computed."""
    if any(row.budget for rows in board.values() for row in rows):
        return _WITH_A_BUDGET
    return f"{METHOD} {SCORES}" if any(row.scores for rows in board.values() for row in rows) else METHOD


def _all_sections(board: Leaderboard) -> list[Section]:
    return [*aggregate_sections(board), *comparison_sections(board), *task_sections(board)]


def sections(board: Leaderboard) -> Iterator[tuple[str, str, Sequence[str], list[list[str]]]]:
    """The title, caption, header and cells of each table."""
    for section in _all_sections(board):
        yield section.title, section.caption, section.header, section.cells


def as_markdown(board: Leaderboard) -> str:
    parts = []
    for section in _all_sections(board):
        header, *escaped = ([*map(markdown_text, row)] for row in (section.header, *section.cells))
        parts += [f"### {markdown_text(section.title)}", markdown_text(section.caption)]
        parts += [markdown_table(header, escaped, section.left), markdown_text(section.note)]
    return "\n\n".join([*filter(None, parts), method_text(board)]) + "\n"


def _csv_cells(row: LeaderboardRow, lower_budgets: Sequence[int]) -> dict[str, object]:
    def mean(values: np.ndarray | Sequence[float] | None) -> float | None:
        return float(np.mean(values)) if values is not None and len(values) else None

    def named(names: Sequence[str], values: Sequence[float] | None) -> dict[str, float | None]:
        finite = [value if math.isfinite(value) else None for value in values or [math.inf] * len(names)]
        return dict(zip(names, finite, strict=True))

    first = (
        "task",
        "agent",
        "reference",
        "seeds",
        "gap",
        "interquartile_mean",
        "mean_return",
        "minutes",
        "exact",
    )
    return {
        **{name: getattr(row, name) for name in first},
        **dict(zip(("gap_low", "gap_high"), row.interval or (None, None), strict=True)),
        "expected_return": row.expected_return,
        "episodes": row.episodes,
        **dict(zip(("true_gap_low", "true_gap_high"), row.true_gap or (None, None), strict=True)),
        "score": mean(row.scores),
        **named([f"seconds_to_{100 * gap:g}_percent" for gap in GAP_MILESTONES], row.seconds_to),
        **{name: getattr(row, name) for name in ("steps", "access", "budget", "processor_seconds", "regret")},
        **{f"score_at_{steps}": mean(scores_at(row, steps)) for steps in lower_budgets},
        "area": mean(areas_under_curves(row)),
        "tried": row.tried or None,
        "hyperparameters": json.dumps(row.hyperparameters) if row.hyperparameters else None,
        "caveats": "; ".join(row.caveats),
        "violations": json.dumps(row.violations) if row.violations else None,
    }


def as_csv(board: Leaderboard) -> bytes:
    rows = [row for rows in board.values() for row in rows]
    lower_budgets = sorted({steps for row in rows for steps in row.report_at})
    named = [_csv_cells(row, lower_budgets) for row in rows]
    return csv_bytes([*(list(row) for row in named[:1]), *([*row.values()] for row in named)])


def draw_curves(rows: list[LeaderboardRow], path: StrPath) -> None:
    """Save a picture of the rows' learning curves."""
    with saved_figure(path, 7.5, 3.8) as figure:
        pictures.draw_gaps(figure, rows)


def as_html(board: Leaderboard) -> str:
    parts = [html_pages.paragraph(method_text(board))]
    for section in _all_sections(board):
        parts += [f"<h2>{escape(section.title)}</h2>", html_pages.paragraph(section.caption)]
        parts.append(html_pages.table(section.header, section.cells, section.left))
        if section.note:
            parts.append(html_pages.paragraph(section.note))
        parts += [html_pages.picture(*picture) for picture in section.pictures]
    return html_pages.page("swapgym results", parts)


def _figures(board: Leaderboard) -> dict[str, Picture]:
    """The pictures that get files of their own, by the files' stems."""
    rows, (height, width) = aggregate_metrics(board, "tasks"), pictures.panel_grid(board)
    figures = aggregate_pictures(board, rows) if rows else {}
    size = (max(2.6 * width, 6), 2.1 * height + 0.7)
    if any(row.budget and row.curves for rows in board.values() for row in rows):
        for stem, by_time in (("gaps-by-steps", False), ("gaps-by-time", True)):
            draw = partial(pictures.draw_gaps_by_task, board=board, by_time=by_time)
            figures[stem] = Picture(draw, "Each learner's gap during training", *size)
    return figures


def _latex_files(board: Leaderboard) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for number, section in enumerate(_all_sections(board)):
        stem = re.sub("[^a-z0-9]+", "-", section.title.lower()).strip("-")[:80] or "table"
        stem += f"-{number}" * (f"paper/{stem}.tex" in files)
        files[f"paper/{stem}.tex"] = as_latex(section, stem).encode()
    return files


def _for_a_paper(board: Leaderboard) -> Leaderboard:
    """The board without the mark on stored agents' names, except where two would then be alike."""
    names = {row.agent for rows in board.values() for row in rows}
    plain = {name: short for name in names if (short := name.removesuffix(STORED_SUFFIX)) not in names}
    return {
        task: [row._replace(agent=plain.get(row.agent, row.agent)) for row in rows]
        for task, rows in board.items()
    }


def write_report(board: Leaderboard, folder: StrPath) -> None:
    """Write `report.md`, `report.csv`, `report.html` and the pictures, and LaTeX and PDF in `paper/`."""
    Path(folder, "paper").mkdir(parents=True, exist_ok=True)
    pages = {"md": as_markdown(board).encode(), "csv": as_csv(board), "html": as_html(board).encode()}
    for name, content in (
        {f"report.{suffix}": page for suffix, page in pages.items()} | _latex_files(_for_a_paper(board))
    ).items():
        with atomic_write(Path(folder, name)) as file:
            file.write(content)
    for pattern, drawn in (("{}.png", board), ("paper/{}.pdf", _for_a_paper(board))):
        for stem, picture in _figures(drawn).items():
            with saved_figure(Path(folder, pattern.format(stem)), picture.width, picture.height) as figure:
                picture.draw(figure)
