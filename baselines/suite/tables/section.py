"""A section of a report, and the cells that several tables share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from swapgym.envs.utils.html_pages import Picture

from ..leaderboard import LeaderboardRow


class Section(NamedTuple):
    """One table of the report, in a form that Markdown, HTML, LaTeX and the terminal can all show."""

    title: str
    caption: str  # above the table
    header: Sequence[str]
    cells: list[list[str]]
    note: str  # under the table, or empty
    pictures: list[Picture]
    left: int = 1  # how many of the first columns are text, and not figures
    rules: Sequence[int] = ()  # the rows that start another access or budget


def filled_columns(rows: Sequence[Mapping[str, str]], always: Sequence[str]) -> list[str]:
    """The headings of these rows' cells, without those of empty columns that are not in `always`."""
    headings = dict.fromkeys(heading for row in rows for heading in row)
    return [name for name in headings if name in always or any(row.get(name) for row in rows)]


def count_text(count: float | None) -> str:
    return "" if count is None else f"{count:,.0f}"


def score_text(score: float | None) -> str:
    return "" if score is None else f"{score:z,.3f}"


def interval_text(interval: tuple[float, float] | None) -> str:
    return " to ".join(map(score_text, interval or ()))


def ppo_note(rows: Iterable[LeaderboardRow]) -> str:
    """The note that tells swapgym's own PPO from that of Stable-Baselines3, since both are labelled ppo."""
    agents = ", ".join(dict.fromkeys(row.agent for row in rows if row.group_baseline))
    return agents and f"Note on {agents}: this is group-baseline PPO, from swapgym (recipe edition 2)."
