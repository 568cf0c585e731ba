"""Standings as Markdown, as CSV, and as one self-contained HTML page."""

import base64
import tempfile
from html import escape
from pathlib import Path

import numpy as np

from ...envs.utils.charts import gap_axis, saved_figure
from ...envs.utils.files import StrPath, atomic_write
from ...envs.utils.sheets import csv_bytes, markdown_table, markdown_text
from ...evaluation.report import range_text
from .standings import Standing

Standings = dict[str, list[Standing]]
HEADER = ("agent", "seeds", "gap", "95% interval", "IQM", "return", "minutes", "episodes")
METHOD = (
    "An interval is a bootstrap over training seeds, or for one run that of its sampled episodes. "
    "With few seeds it is too narrow. IQM is the interquartile mean. Minutes are the slowest seed's. "
    "A sampled return is the reference's less the mean loss against it, so that it carries little luck."
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left; overflow-wrap: anywhere }
img { max-width: 100%; margin-top: 1rem }
"""


def header(rows: list[Standing]) -> tuple[str, ...]:
    return (*HEADER, "true gap") if rows[0].true_gap else HEADER


def cells(row: Standing) -> list[str]:
    return [
        row.agent,
        str(row.seeds or ""),
        f"{row.gap:.2%}",
        f"{100 * row.interval[0]:.2f} to {row.interval[1]:.2%}" if row.interval else "",
        f"{row.interquartile_mean:.2%}" if row.seeds > 1 else "",
        f"{row.mean_return if row.expected_return is None else row.expected_return:,.2f}",
        f"{row.minutes:.1f}" if row.seeds else "",
        "exact" if row.exact else f"{row.episodes:,}" if row.episodes else "",
        *([range_text(row.true_gap)] if row.true_gap else []),
    ]


def caption(rows: list[Standing]) -> str:
    if rows[0].reference != "optimum":
        true_gaps = " True gaps are to the optimum, which lies between the best return and a bound."
        gaps = f"Gaps to {rows[0].reference}, the best known policy, on the same random paths."
        return gaps + true_gaps if rows[0].true_gap else gaps
    return f"{'Exact gaps' if all(row.exact for row in rows) else 'Gaps'} to the optimum."


def as_markdown(table: Standings) -> str:
    parts = []
    for task, rows in table.items():
        body = markdown_table(header(rows), ([*map(markdown_text, cells(row))] for row in rows))
        parts += [f"### {markdown_text(task)}", markdown_text(caption(rows)), body]
    return "\n\n".join([*parts, METHOD]) + "\n"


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
        ]
        for rows in table.values()
        for row in rows
    ]
    later = ("gap_low", "gap_high", "expected_return", "episodes", "true_gap_low", "true_gap_high")
    return csv_bytes([[*names, *later], *rows])


def draw_curves(rows: list[Standing], path: StrPath) -> None:
    """A line for each training seed."""
    with saved_figure(path, 7.5, 3.8) as figure:
        axes, lines = figure.subplots(), {}
        for i, row in enumerate(row for row in rows if row.curves):
            for curve in row.curves:
                steps, gaps, _ = np.array(curve, float).T
                lines[row.agent[:30]] = axes.plot(steps, 100 * gaps, ".-", color=f"C{i}", lw=1, ms=3)[0]
        axes.set(xscale="log", xlabel="steps (for rollout, labelled states)")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter("")
        gap_axis(axes, rows[0].reference)
        figure.legend(lines.values(), lines.keys(), loc="outside right upper")


def _picture(rows: list[Standing]) -> str:
    if not any(row.curves for row in rows):
        return ""
    with tempfile.TemporaryDirectory() as folder:
        draw_curves(rows, Path(folder, "curves.png"))
        data = base64.b64encode(Path(folder, "curves.png").read_bytes()).decode()
    return f'<img alt="The gap of each run during training" src="data:image/png;base64,{data}">'


def as_html(table: Standings) -> str:
    def line(tag: str, texts: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    sections = [
        f"<h2>{escape(task)}</h2><p>{escape(caption(rows))}</p><table>{line('th', list(header(rows)))}"
        f"{''.join(line('td', cells(row)) for row in rows)}</table>{_picture(rows)}"
        for task, rows in table.items()
    ]
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><style>{_STYLE}</style>'
    title = "<title>swapgym results</title><h1>swapgym results</h1>"
    return "\n".join([f'<!doctype html><html lang="en">{head}{title}<p>{METHOD}</p>', *sections, "</html>\n"])


def write_report(table: Standings, folder: StrPath) -> None:
    """`report.md`, `report.csv` and `report.html`."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    contents = {"md": as_markdown(table).encode(), "csv": as_csv(table), "html": as_html(table).encode()}
    for suffix, content in contents.items():
        with atomic_write(Path(folder, f"report.{suffix}")) as file:
            file.write(content)
