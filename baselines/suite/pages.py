"""Writing a leaderboard as Markdown, as CSV, and as one self-contained HTML page."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swapgym.envs.utils import html_pages
from swapgym.envs.utils.charts import saved_figure
from swapgym.envs.utils.csv_export import csv_bytes, markdown_table, markdown_text
from swapgym.envs.utils.files import StrPath, atomic_write
from swapgym.envs.utils.html_pages import Picture
from swapgym.evaluation.report import gap_text, range_text

from . import pictures
from .aggregate import TRACKS, Aggregate, aggregate_metrics
from .leaderboard import GAP_MILESTONES, Leaderboard, LeaderboardRow

HEADER = ("agent", "seeds", "gap", "95% interval", "IQM", "return", "minutes", "episodes")
METHOD = (
    "An interval is Student's t over training seeds, and includes the error of any sampled episodes. "
    "IQM is the interquartile mean. Minutes are the slowest seed's. "
    "A sampled return is the reference's less the mean loss against it, so that it carries little luck."
)
SCORES = (
    "A score is 0 for the naive rule and 1 for the reference. Seconds are the median seed's processor time "
    "in training, up to its first checkpoint within a gap of 5%, 2% and 1%."
)
AGGREGATE_HEADER = ("agent", "IQM score", "95% interval", "mean score", "worst task")
TRACK_TITLES = {"tasks": "Overall", "generalisation": "Overall on unseen stations"}


class Section(NamedTuple):
    """One table of the report, in a form that Markdown, HTML and the terminal can all show."""

    title: str
    caption: str  # above the table
    header: Sequence[str]
    cells: list[list[str]]
    note: str  # under the table, or empty
    pictures: list[Picture]


def method_text(board: Leaderboard) -> str:
    """The paragraph that says how the figures were computed."""
    return f"{METHOD} {SCORES}" if any(row.scores for rows in board.values() for row in rows) else METHOD


def aggregates_by_track(board: Leaderboard) -> dict[str, list[Aggregate]]:
    """The aggregate metrics of each track that has any."""
    return {track: rows for track in TRACKS if (rows := aggregate_metrics(board, track))}


def aggregate_cells(row: Aggregate) -> list[str]:
    interval = f"{row.interval[0]:,.3f} to {row.interval[1]:,.3f}" if row.interval else ""
    return [row.agent, f"{row.interquartile_mean:,.3f}", interval, f"{row.mean:,.3f}", f"{row.worst:,.3f}"]


def aggregate_caption(rows: list[Aggregate]) -> str:
    return (
        f"Over the {len(rows[0].scores)} tasks with an optimum that all these agents ran. The interval is "
        "Student's t, with the standard error of a bootstrap over each task's training seeds."
    )


def _optional_cells(row: LeaderboardRow) -> dict[str, str]:
    """A row's cells, by heading, for the columns that results before format 4 lack."""
    seconds = ", ".join(f"{used:,.0f}" if math.isfinite(used) else "-" for used in row.seconds_to)
    return {"score": f"{np.mean(row.scores):z,.3f}" if row.scores else "", "seconds to 5, 2, 1%": seconds}


def _optional_columns(rows: list[LeaderboardRow]) -> list[str]:
    """The headings of the optional columns that any of the rows fills."""
    return [name for name in _optional_cells(rows[0]) if any(_optional_cells(row)[name] for row in rows)]


def body(rows: list[LeaderboardRow]) -> list[list[str]]:
    """The cells of a task's table, with its optional columns."""
    return [[*cells(row), *map(_optional_cells(row).__getitem__, _optional_columns(rows))] for row in rows]


def header(rows: list[LeaderboardRow]) -> tuple[str, ...]:
    return (*HEADER, *(["true gap"] if rows[0].true_gap else []), *_optional_columns(rows))


def cells(row: LeaderboardRow) -> list[str]:
    """A row's cells, without the optional columns."""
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


def caption(rows: list[LeaderboardRow]) -> str:
    """The text above a task's table: what the task tests, what its gaps are to, and any caveats."""
    tests = next((f"It tests {row.tests.rstrip('.')}. " for row in rows if row.tests), "")
    caveats = "".join(
        f" Caveat for {', '.join(row.agent for row in rows if caveat in row.caveats)}: {caveat}."
        for caveat in dict.fromkeys(caveat for row in rows for caveat in row.caveats)
    )
    return tests + _reference_caption(rows) + caveats


def _reference_caption(rows: list[LeaderboardRow]) -> str:
    if rows[0].reference != "optimum":
        true_gaps = " True gaps are to the optimum, which lies between the best return and a bound."
        gaps = f"Gaps to {rows[0].reference}, the best known policy, on the same random paths."
        return gaps + true_gaps if rows[0].true_gap else gaps
    return f"{'Exact gaps' if all(row.exact for row in rows) else 'Gaps'} to the optimum."


def _ppo_note(rows: Iterable[LeaderboardRow]) -> str:
    """The note that tells swapgym's own PPO from that of Stable-Baselines3, since both are labelled ppo."""
    agents = ", ".join(dict.fromkeys(row.agent for row in rows if row.group_baseline))
    return agents and f"Note on {agents}: this is group-baseline PPO, swapgym's own (recipe version 2)."


def aggregate_sections(board: Leaderboard) -> Iterator[Section]:
    """A section for each track that has aggregate metrics."""
    for track, rows in aggregates_by_track(board).items():
        agents = {row.agent for row in rows}
        note = _ppo_note(row for task in rows[0].scores for row in board[task] if row.agent in agents)
        texts, plots = [*map(aggregate_cells, rows)], [*_aggregate_pictures(rows).values()]
        yield Section(TRACK_TITLES[track], aggregate_caption(rows), AGGREGATE_HEADER, texts, note, plots)


def task_sections(board: Leaderboard) -> Iterator[Section]:
    """A section for each task."""
    for task, rows in board.items():
        draw = partial(pictures.draw_gaps, rows=rows)
        curves = Picture(draw, "The gap of each run during training", 7.5, 3.8)
        plots = [curves] if any(row.curves for row in rows) else []
        yield Section(task, caption(rows), header(rows), body(rows), _ppo_note(rows), plots)


def sections(board: Leaderboard) -> Iterator[tuple[str, str, Sequence[str], list[list[str]]]]:
    """The title, caption, header and cells of each table."""
    for section in [*aggregate_sections(board), *task_sections(board)]:
        yield section.title, section.caption, section.header, section.cells


def as_markdown(board: Leaderboard) -> str:
    parts = []
    for section in [*aggregate_sections(board), *task_sections(board)]:
        escaped = ([*map(markdown_text, row)] for row in section.cells)
        parts += [f"### {markdown_text(section.title)}", markdown_text(section.caption)]
        parts += [markdown_table(section.header, escaped), markdown_text(section.note)]
    return "\n\n".join([*filter(None, parts), method_text(board)]) + "\n"


def as_csv(board: Leaderboard) -> bytes:
    labels = ("task", "agent", "reference", "seeds")
    names = (*labels, "gap", "interquartile_mean", "mean_return", "minutes", "exact")
    rows = [
        [
            *(getattr(row, name) for name in names),
            *(row.interval or (None, None)),
            row.expected_return,
            row.episodes,
            *(row.true_gap or (None, None)),
            float(np.mean(row.scores)) if row.scores else None,
            *(used if math.isfinite(used) else None for used in row.seconds_to or [math.inf] * 3),
        ]
        for rows in board.values()
        for row in rows
    ]
    more_names = ("gap_low", "gap_high", "expected_return", "episodes", "true_gap_low", "true_gap_high")
    seconds = [f"seconds_to_{100 * gap:g}_percent" for gap in GAP_MILESTONES]
    return csv_bytes([[*names, *more_names, "score", *seconds], *rows])


def draw_curves(rows: list[LeaderboardRow], path: StrPath) -> None:
    """Save a picture of the rows' learning curves."""
    with saved_figure(path, 7.5, 3.8) as figure:
        pictures.draw_gaps(figure, rows)


def _aggregate_pictures(rows: list[Aggregate]) -> dict[str, Picture]:
    """The plots of an aggregate table, by the stems of their files."""
    rows = sorted(rows, key=lambda row: row.agent)  # so that an agent keeps its colour whatever its rank
    strengths = partial(pictures.draw_strengths, rows=rows)
    profile = partial(pictures.draw_profile, rows=rows)
    return {
        "strengths": Picture(strengths, "Each agent's score on each task", 9, 1 + 0.4 * len(rows[0].scores)),
        "profile": Picture(profile, "The share of each agent's runs that reach each score", 9, 3.4),
    }


def as_html(board: Leaderboard) -> str:
    parts = [html_pages.paragraph(method_text(board))]
    for section in [*aggregate_sections(board), *task_sections(board)]:
        parts += [f"<h2>{escape(section.title)}</h2>", html_pages.paragraph(section.caption)]
        parts.append(html_pages.table(section.header, section.cells))
        if section.note:
            parts.append(html_pages.paragraph(section.note))
        parts += [html_pages.picture(*picture) for picture in section.pictures]
    return html_pages.page("swapgym results", parts)


def write_report(board: Leaderboard, folder: StrPath) -> None:
    """Write `report.md`, `report.csv` and `report.html`, and the pictures of the aggregate table, if any."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    contents = {"md": as_markdown(board).encode(), "csv": as_csv(board), "html": as_html(board).encode()}
    for suffix, content in contents.items():
        with atomic_write(Path(folder, f"report.{suffix}")) as file:
            file.write(content)
    rows = aggregate_metrics(board, "tasks")
    for name, picture in _aggregate_pictures(rows).items() if rows else ():
        with saved_figure(Path(folder, f"{name}.png"), picture.width, picture.height) as figure:
            picture.draw(figure)
