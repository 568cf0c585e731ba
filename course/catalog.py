"""The list of assignments, and writing one into a student's folder."""

import json
import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from swapgym.envs.errors import ConfigError, SwapGymError, unknown
from swapgym.envs.utils import validators
from swapgym.envs.utils.files import StrPath, atomic_write
from swapgym.envs.utils.toml_json import read_document

from .settings import FILE_NAME, FORMAT, Settings, changed_settings, settings_text
from .student_code import functions_in

if TYPE_CHECKING:
    from .questions import Question

_HERE = Path(__file__).parent


class Assignment(NamedTuple):
    """A built-in assignment, with any changes that a teacher has made to it."""

    number: int
    name: str
    summary: str
    seconds: int  # of processor time, for each question
    changes: Settings | None = None  # a teacher's own settings

    @property
    def materials(self) -> Path:
        return _HERE / "materials" / f"{self.number}-{self.name}"

    @property
    def solution(self) -> Path:
        return _HERE / "solutions" / f"{self.number}-{self.name}.py"

    @property
    def starter(self) -> str:
        return (self.materials / "starter.py").read_text("utf-8")

    @property
    def functions(self) -> list[str]:
        """The names of the functions that a student writes."""
        return [function.name for function in functions_in(self.starter)]

    @property
    def rubric(self) -> ModuleType:
        """The module of `rubrics` that has this assignment's default settings and questions."""
        return import_module(f".rubrics.{self.name.replace('-', '_')}", __package__)

    @property
    def settings(self) -> Settings:
        return self.changes or self.rubric.defaults()

    def settings_text(self, with_seed: bool = True) -> str:
        """The assignment's settings, as the text of a file that `assignment_named` reads."""
        settings = self.settings if with_seed else replace(self.settings, seed=None)
        return settings_text(self.name, self.seconds, settings, self.rubric.defaults())

    def questions(self, seed: int) -> "list[Question]":
        return [question for question in self.rubric.questions(seed, self.changes) if question.points]


ASSIGNMENTS = (
    Assignment(1, "explore", "Explore the station, and beat charge-now by hand", 20),
    Assignment(2, "planning", "Backward induction and value iteration", 60),
    Assignment(3, "q-learning", "Q-learning and SARSA, against the true Q-values", 90),
    Assignment(4, "monotone-adp", "Monotone ADP on the SAIRP, and what the projection buys", 90),
    Assignment(5, "deep-rl", "Deep RL with Stable-Baselines3, and the network as a challenge", 300),
)


def _built_in(name: str) -> Assignment:
    for assignment in ASSIGNMENTS:
        if name.lower() in (assignment.name, str(assignment.number), assignment.materials.name):
            return assignment
    raise unknown("assignment", name, [assignment.name for assignment in ASSIGNMENTS])


def assignment_named(name: StrPath) -> Assignment:
    """The assignment with this name or number, or the one in a teacher's file of settings."""
    if not (path := Path(name)).suffix:
        return _built_in(str(name))
    document = read_document(path, FORMAT)
    try:
        if "assignment" not in document:
            raise ConfigError('it needs a line such as assignment = "explore"')
        assignment = _built_in(str(document["assignment"]))
        seconds = validators.as_int("seconds", document.get("seconds", assignment.seconds), 1)
        changes = changed_settings(assignment.settings, document, path.parent)
        return assignment._replace(seconds=seconds, changes=changes)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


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
    """Write the handout, the code and the notebook. If any of the files is there already, write nothing."""
    from .handouts import handout_text
    from .pictures import draw_picture

    materials, settings, picture = assignment.materials, assignment.settings, "picture.png"
    files = {
        "README.md": handout_text(materials / "handout.md", settings, assignment.seconds),
        "submission.py": assignment.solution.read_text("utf-8") if solved else assignment.starter,
        "notebook.ipynb": notebook_json((materials / "notebook.py").read_text("utf-8")),
        FILE_NAME: assignment.settings_text(with_seed=False),
    }
    if existing := [name for name in [*files, picture] if Path(folder, name).exists()]:
        raise SwapGymError(f"{folder} already has {', '.join(existing)}, so nothing was written")
    if assignment.changes:
        assignment.questions(0)  # a scenario that cannot be graded is refused before any student sees it
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw_picture(assignment.name, settings.model, Path(folder, picture))
    for name, text in files.items():
        with atomic_write(Path(folder, name)) as file:
            file.write(text.encode())
    return [*files, picture]
