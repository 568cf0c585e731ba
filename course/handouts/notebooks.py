"""Building an assignment's notebook, which holds the lesson, the settings and the student's code."""

import ast
import base64
import json
import re
from pathlib import Path

from swapgym.envs.errors import ConfigError

from ..catalog import Assignment
from .text import SHARED, handout_text

_CELL = re.compile(r"^# %%(.*?)\n(.*?)(?=^# %%|\Z)", re.M | re.S)
_SET_UP = '''# %% [markdown]
# ## Your work
# Go through the steps in order. When you have changed a function, run its cell and then the `check` below it.
# The first check is slower, while swapgym compiles.

# %%
# Your course's settings. Changing them here does not change how you are graded.
from swapgym.course.checks import Lesson

lesson = Lesson(r"""
{settings}""")
check, practice_env = lesson.check, lesson.practice_env
'''


def notebook_json(script: str) -> str:
    """A notebook from a script whose cells begin with `# %%` or `# %% [markdown]`."""
    cells = []
    for i, (kind, text) in enumerate(_CELL.findall(script)):
        prose = {"cell_type": "markdown", "source": re.sub(r"(?m)^# ?", "", text.strip())}
        code = {"cell_type": "code", "source": text.strip(), "outputs": [], "execution_count": None}
        cells.append({"id": f"cell-{i}", "metadata": {}, **(prose if kind else code)})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(notebook, indent=1)


def checked_address(address: str) -> str:
    """A URL as it is, or a path made absolute. A bare name is refused: pip would look for it on PyPI."""
    if not address or "://" in address:
        return address
    if not Path(address).exists():
        raise ConfigError(f"install swapgym from a URL or from a wheel; there is no file {address}")
    return str(Path(address).resolve())


def _install_cell(assignment: Assignment, address: str) -> str:
    needs = ("stable_baselines3", "[rl]") if assignment.name == "deep-rl" else ("swapgym", "")
    code = (SHARED / "install.py").read_text("utf-8").rpartition("\ninstall(")[0]
    return f"# %%\n{code}\ninstall{(address, *needs)!r}\n"


def _markdown_cells(text: str) -> str:
    """One cell for each section of the text."""
    sections = [section.strip() for section in re.split(r"(?m)^(?=## )", text) if section.strip()]
    return "".join(f"# %% [markdown]\n{re.sub('(?m)^', '# ', section)}\n" for section in sections)


def _with_answers(steps: str, answers: str, functions: list[str]) -> str:
    """The steps, with a cell of `answers` for each `# %% [answer] NAME`. With no name it has the imports."""
    pieces, rest = {}, answers
    for node in ast.parse(answers).body:
        if isinstance(node, ast.FunctionDef) and node.name in functions:
            pieces[node.name] = ast.get_source_segment(answers, node) or ""
            rest = rest.replace(pieces[node.name], "")
    pieces[""] = re.sub(r"\n{4,}", "\n\n\n", rest)
    return re.sub(r"(?m)^# %% \[answer\] ?(\w*)$", lambda found: f"# %%\n{pieces[found[1]]}", steps)


def notebook_of(assignment: Assignment, picture: bytes, address: str = "", solved: bool = False) -> str:
    """The text of notebook.ipynb, which needs no other file. Its first cell installs from `address`."""
    materials = assignment.materials
    text = handout_text(materials / "handout.md", assignment.settings, assignment.seconds, in_notebook=True)
    text = text.replace("(picture.png)", f"(data:image/png;base64,{base64.b64encode(picture).decode()})")
    lesson, heading, ending = text.partition("## Hand it in")
    answers = assignment.worked_solution if solved else assignment.starter
    parts = [
        _install_cell(assignment, address),
        _markdown_cells(lesson),
        _SET_UP.format(settings=assignment.settings_text(with_seed=False, brief=True)),
        _with_answers((materials / "notebook.py").read_text("utf-8"), answers, assignment.functions),
        "# %% [markdown]\n# ## Check it all\n# %%\ncheck()\n",
        _markdown_cells(heading + ending),
    ]
    return notebook_json("".join(parts))
