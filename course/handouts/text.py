"""Filling a handout's text with an assignment's own numbers."""

import re
import textwrap
from pathlib import Path
from string import Template

from ..settings import Settings

SHARED = Path(__file__).parents[1] / "materials" / "shared"


def _value_text(value: object) -> str:
    if isinstance(value, tuple) and value and isinstance(value[0], float):
        return textwrap.shorten(", ".join(map(_value_text, value)), 60, placeholder=" ...")
    if isinstance(value, float):
        return f"{value:,g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def handout_text(template: Path, settings: Settings, seconds: int, in_notebook: bool = False) -> str:
    """A handout's text, with each `$name` filled in.

    A name is a field of the scenario, a question's points or threshold, or a shared text.
    """
    numbers = {**settings.model.config.as_dict(), "hours": settings.model.hours, "budget": settings.budget}
    numbers |= {"seconds": seconds, **{f"points_{name}": value for name, value in settings.points.items()}}
    words = {name: _value_text(value) for name, value in numbers.items()}
    words |= {f"threshold_{name}": f"{100 * share:g}%" for name, share in settings.thresholds.items()}
    shared = {path.stem.replace("-", "_"): path.read_text("utf-8").strip() for path in SHARED.glob("*.md")}
    hand_in = shared["hand_in_notebook" if in_notebook else "hand_in"]
    shared["hand_in"] = Template(hand_in).safe_substitute(shared)
    text = Template(Template(template.read_text("utf-8")).safe_substitute(shared)).substitute(words)
    before, heading, tasks = text.partition("## Tasks")
    return before + heading + re.sub(r"(?m)^\| `\w+` \| 0 \|.*\n", "", tasks)  # drops tasks with no points
