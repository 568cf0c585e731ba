"""The assignments, and handing them out."""

import json
import re
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..envs.errors import SwapGymError, unknown
from ..envs.utils.files import StrPath, atomic_write

if TYPE_CHECKING:
    from .questions import Question

_HERE = Path(__file__).parent


class Assignment(NamedTuple):
    number: int
    name: str
    summary: str
    seconds: int  # of processor time, for each question

    @property
    def materials(self) -> Path:
        return _HERE / "materials" / f"{self.number}-{self.name}"

    @property
    def solution(self) -> Path:
        return _HERE / "solutions" / f"{self.number}-{self.name}.py"

    def questions(self, seed: int) -> "list[Question]":
        return import_module(f".marking.{self.name.replace('-', '_')}", __package__).questions(seed)


ASSIGNMENTS = (
    Assignment(1, "explore", "Explore the station, and beat charge-now by hand", 20),
    Assignment(2, "planning", "Backward induction and value iteration", 60),
    Assignment(3, "q-learning", "Q-learning and SARSA, against the true Q-values", 90),
    Assignment(4, "monotone-adp", "Monotone ADP on the SAIRP, and what the projection buys", 90),
    Assignment(5, "deep-rl", "Deep RL with Stable-Baselines3, and the network as a challenge", 300),
)


def assignment_named(name: str) -> Assignment:
    """By its name or its number."""
    for found in ASSIGNMENTS:
        if name.lower() in (found.name, str(found.number), found.materials.name):
            return found
    raise unknown("assignment", name, [found.name for found in ASSIGNMENTS])


def notebook_json(script: str) -> str:
    """A notebook from a script whose cells begin with `# %%` or `# %% [markdown]`."""
    cells = []
    for i, (kind, text) in enumerate(re.findall(r"^# %%(.*?)\n(.*?)(?=^# %%|\Z)", script, re.M | re.S)):
        prose = {"cell_type": "markdown", "source": re.sub(r"(?m)^# ?", "", text.strip())}
        code = {"cell_type": "code", "source": text.strip(), "outputs": [], "execution_count": None}
        cells.append({"id": f"cell-{i}", "metadata": {}, **(prose if kind else code)})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return json.dumps(
        {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    )


def hand_out(assignment: Assignment, folder: StrPath, solved: bool = False) -> list[str]:
    """Write the handout, the code and the notebook. If any of them is there already, write nothing."""
    materials = assignment.materials
    files = {
        "README.md": (materials / "handout.md").read_text("utf-8"),
        "submission.py": (assignment.solution if solved else materials / "starter.py").read_text("utf-8"),
        "notebook.ipynb": notebook_json((materials / "notebook.py").read_text("utf-8")),
    }
    if taken := [name for name in files if Path(folder, name).exists()]:
        raise SwapGymError(f"{folder} already has {', '.join(taken)}, so nothing was written")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        with atomic_write(Path(folder, name)) as file:
            file.write(text.encode())
    return list(files)
