"""The table that `swapgym benchmark` prints, and the notes under it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from .tables import metric_text, print_table, printable

if TYPE_CHECKING:
    from swapgym.envs.core.model import Model
    from swapgym.evaluation.report import Report


def _interval_text(gaps: tuple[float, float]) -> str:
    """An interval of gaps, joined by a dash unless that could be read as a minus sign."""
    from swapgym.evaluation.report import range_text

    return range_text(gaps).replace(" to ", "-") if gaps[0] >= 0 else range_text(gaps)


def _cells(report: "Report") -> dict[str, str]:
    """A report's cells, by heading. A column is left out if all its cells are empty."""
    from swapgym.evaluation.report import gap_text, margin_of

    margin = margin_of(report.expected_return, report.expected_return_interval)
    cells = {
        "return": f"{report.expected_return:,.2f}",
        "+-": "" if report.exact else f"{margin:,.2f}",
        "gap": gap_text(report.gap),
        "95% interval": "exact" if report.exact else _interval_text(report.gap_interval),
        "score": "" if report.score is None else f"{report.score:,.3f}",
        "true gap": _interval_text(report.true_gap) if report.true_gap and report.bound is not None else "",
        "episodes": "" if report.exact else f"{report.episodes:,}",
    }
    for name, value in report.expected_metrics.items():
        heading = name.replace("_", "\n", 1).replace("_", " ")
        cells[heading if heading not in cells else f"{heading}\n(metric)"] = metric_text(name, value)
    return cells


def _notes(model: "Model", reports: dict[str, "Report"]) -> Iterator[str]:
    from swapgym.envs.problem_spec import spec_of
    from swapgym.evaluation.caveats import TOO_FEW_EPISODES

    first = next(iter(reports.values()))
    if first.score is not None:
        top = "the optimum" if first.reference == "optimum" else first.reference
        yield f"A score is 0 for {first.naive} and 1 for {top}."
    if first.reference != "optimum":
        yield f"No exact optimum is in reach. Gaps are to {first.reference}, on the same random paths."
    if bounded := [report for report in reports.values() if report.bound is not None]:
        best, bound = min(report.best_known_return or 0.0 for report in bounded), bounded[0].bound
        yield f"True gaps are to the optimum, which is from {best:,.2f} (best known) to {bound:,.2f} (bound)."
    sampled = {name: report.episodes for name, report in reports.items() if report.episodes}
    if sampled:
        yield "Rows that are not exact are estimated by simulation. +- is the return's 95% margin of error."
    for name, episodes in sampled.items():
        if episodes < max(sampled.values()):
            yield f"{name} is slow, so it ran {episodes:,} episodes. A control variate reduces the noise."
    for caveat in dict.fromkeys(caveat for report in reports.values() for caveat in report.caveats):
        rows = ", ".join(printable(name) for name, report in reports.items() if caveat in report.caveats)
        if caveat == TOO_FEW_EPISODES:
            yield f"A few episodes can miss rare large losses, so intervals may be too narrow for {rows}."
        else:
            yield f"Caveat for {rows}: {caveat}."
    yield from (f"{name} is {note}." for name, note in spec_of(model).agent_notes.items() if name in reports)
    if model.horizon is None:
        yield "Returns are discounted over all time. The other figures are for a week."


def print_reports(model: "Model", reports: dict[str, "Report"]) -> None:
    span = (
        f"{model.horizon:,} {model.steps_name}"
        if model.horizon
        else f"no end, discount {model.config.discount}"
    )
    rows = {name: _cells(report) for name, report in reports.items()}
    header = [name for name in next(iter(rows.values())) if any(row[name] for row in rows.values())]
    body = [[name, *(row[heading] for heading in header)] for name, row in rows.items()]
    print_table(f"{model.env_id} ({span})", ["policy", *header], body)
    notes = list(_notes(model, reports))
    click.echo("".join(f"\n{note}" for note in notes), nl=bool(notes))
