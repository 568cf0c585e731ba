"""Standings as Markdown, as CSV, and as one self-contained HTML page."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from pathlib import Path

import numpy as np

from ...envs.utils import web
from ...envs.utils.charts import saved_figure
from ...envs.utils.files import StrPath, atomic_write
from ...envs.utils.sheets import csv_bytes, markdown_table, markdown_text
from ...evaluation.report import gap_text, range_text
from . import pictures
from .overall import TRACKS, Overall, overall
from .standings import MILESTONES, Standing

Standings = dict[str, list[Standing]]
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
OVERALL_HEADER = ("agent", "IQM score", "95% interval", "mean score", "worst task")
OVERALL_TITLES = {"tasks": "Overall", "generalisation": "Overall on unseen stations"}


def method(table: Standings) -> str:
    return f"{METHOD} {SCORES}" if any(row.scores for rows in table.values() for row in rows) else METHOD


def summaries(table: Standings) -> dict[str, list[Overall]]:
    return {track: rows for track in TRACKS if (rows := overall(table, track))}


def overall_cells(row: Overall) -> list[str]:
    interval = f"{row.interval[0]:,.3f} to {row.interval[1]:,.3f}" if row.interval else ""
    return [row.agent, f"{row.interquartile_mean:,.3f}", interval, f"{row.mean:,.3f}", f"{row.worst:,.3f}"]


def overall_caption(rows: list[Overall]) -> str:
    return (
        f"Over the {len(rows[0].scores)} tasks with an optimum that all these agents ran. The interval is "
        "Student's t, with the standard error of a bootstrap over each task's training seeds."
    )


def _later_cells(row: Standing) -> dict[str, str]:
    seconds = ", ".join(f"{used:,.0f}" if math.isfinite(used) else "-" for used in row.seconds_to)
    return {"score": f"{np.mean(row.scores):z,.3f}" if row.scores else "", "seconds to 5, 2, 1%": seconds}


def _later_columns(rows: list[Standing]) -> list[str]:
    """Those that results before format 4 lack."""
    return [name for name in _later_cells(rows[0]) if any(_later_cells(row)[name] for row in rows)]


def body(rows: list[Standing]) -> list[list[str]]:
    return [[*cells(row), *map(_later_cells(row).__getitem__, _later_columns(rows))] for row in rows]


def header(rows: list[Standing]) -> tuple[str, ...]:
    return (*HEADER, *(["true gap"] if rows[0].true_gap else []), *_later_columns(rows))


def cells(row: Standing) -> list[str]:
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


def caption(rows: list[Standing]) -> str:
    tests = next((f"It tests {row.tests.rstrip('.')}. " for row in rows if row.tests), "")
    caveats = "".join(
        f" Caveat for {', '.join(row.agent for row in rows if caveat in row.caveats)}: {caveat}."
        for caveat in dict.fromkeys(caveat for row in rows for caveat in row.caveats)
    )
    return tests + _reference_caption(rows) + caveats


def _reference_caption(rows: list[Standing]) -> str:
    if rows[0].reference != "optimum":
        true_gaps = " True gaps are to the optimum, which lies between the best return and a bound."
        gaps = f"Gaps to {rows[0].reference}, the best known policy, on the same random paths."
        return gaps + true_gaps if rows[0].true_gap else gaps
    return f"{'Exact gaps' if all(row.exact for row in rows) else 'Gaps'} to the optimum."


def sections(table: Standings) -> Iterator[tuple[str, str, Sequence[str], list[list[str]]]]:
    """The title, caption, header and cells of each table."""
    for track, agents in summaries(table).items():
        yield OVERALL_TITLES[track], overall_caption(agents), OVERALL_HEADER, [*map(overall_cells, agents)]
    for task, rows in table.items():
        yield task, caption(rows), header(rows), body(rows)


def as_markdown(table: Standings) -> str:
    parts = []
    for title, text, names, rows in sections(table):
        inert = ([*map(markdown_text, row)] for row in rows)
        parts += [f"### {markdown_text(title)}", markdown_text(text), markdown_table(names, inert)]
    return "\n\n".join([*parts, method(table)]) + "\n"


def as_csv(table: Standings) -> bytes:
    names = (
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
        for rows in table.values()
        for row in rows
    ]
    later = ("gap_low", "gap_high", "expected_return", "episodes", "true_gap_low", "true_gap_high")
    seconds = [f"seconds_to_{100 * gap:g}_percent" for gap in MILESTONES]
    return csv_bytes([[*names, *later, "score", *seconds], *rows])


def draw_curves(rows: list[Standing], path: StrPath) -> None:
    with saved_figure(path, 7.5, 3.8) as figure:
        pictures.draw_gaps(figure, rows)


def _overall_pictures(rows: list[Overall]) -> dict[str, web.Picture]:
    rows = sorted(rows, key=lambda row: row.agent)  # so that an agent keeps its colour whatever its rank
    strengths, profile = (
        partial(draw, rows=rows) for draw in (pictures.draw_strengths, pictures.draw_profile)
    )
    return {
        "strengths": web.Picture(
            strengths, "Each agent's score on each task", 9, 1 + 0.4 * len(rows[0].scores)
        ),
        "profile": web.Picture(profile, "The share of each agent's runs that reach each score", 9, 3.4),
    }


def _html_summary(track: str, rows: list[Overall]) -> list[str]:
    return [
        f"<h2>{escape(OVERALL_TITLES[track])}</h2>",
        web.paragraph(overall_caption(rows)),
        web.table(OVERALL_HEADER, map(overall_cells, rows)),
        *(web.picture(*found) for found in _overall_pictures(rows).values()),
    ]


def as_html(table: Standings) -> str:
    parts = [part for track, rows in summaries(table).items() for part in _html_summary(track, rows)]
    for task, rows in table.items():
        parts += [
            f"<h2>{escape(task)}</h2>",
            web.paragraph(caption(rows)),
            web.table(header(rows), body(rows)),
        ]
        if any(row.curves for row in rows):
            draw = partial(pictures.draw_gaps, rows=rows)
            parts.append(web.picture(draw, "The gap of each run during training", 7.5, 3.8))
    return web.page("swapgym results", [web.paragraph(method(table)), *parts])


def write_report(table: Standings, folder: StrPath) -> None:
    """`report.md`, `report.csv` and `report.html`, and any overall table's pictures."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    contents = {"md": as_markdown(table).encode(), "csv": as_csv(table), "html": as_html(table).encode()}
    for suffix, content in contents.items():
        with atomic_write(Path(folder, f"report.{suffix}")) as file:
            file.write(content)
    rows = overall(table, "tasks")
    for name, found in _overall_pictures(rows).items() if rows else ():
        with saved_figure(Path(folder, f"{name}.png"), found.width, found.height) as figure:
            found.draw(figure)
