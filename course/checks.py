"""What a student's notebook calls: the assignment's env, and `check`."""

import json
import os
import sys
import tempfile
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium as gym

from swapgym.envs.errors import SwapGymError

from .catalog import Assignment, assignment_in, assignment_named
from .grader.grades import as_text
from .harness.supervisor import GRADING_VARIABLE, Limits
from .settings import FILE_NAME
from .student_code import latest_cells

if TYPE_CHECKING:
    from swapgym.envs.core.model import Info

_PRACTICE_POINTS = 10


def _env(assignment: Assignment, keywords: "Info") -> "gym.Env":
    options: Info = {"scenario": assignment.settings.model, **keywords}
    return gym.make(assignment.settings.model.env_id, **options)


def _print_grade(assignment: Assignment, path: Path, questions: tuple[str, ...]) -> None:
    from .grader.grading import SETTINGS_FLAG, grade

    points = assignment.settings.points
    if unmarked := {name: _PRACTICE_POINTS for name in questions if points.get(name) == 0}:
        print(f"Optional: your course gives no points for {' or '.join(unmarked)}. These are for practice.")
        assignment = assignment._replace(changes=replace(assignment.settings, points={**points, **unmarked}))
    (graded,) = grade(assignment, {path.name: path}, 0, Limits(assignment.seconds, 2000), only=questions)
    flags = [flag for flag in graded.flags if flag != SETTINGS_FLAG]  # practice points would raise it
    print(as_text(graded._replace(flags=flags), with_flags=True))


class Lesson:
    """The assignment of a notebook, from the text of its settings."""

    def __init__(self, settings: str) -> None:
        self.assignment = assignment_in(tomllib.loads(settings), Path())
        self.budget = self.assignment.settings.budget

    def practice_env(self, **keywords: object) -> "gym.Env":
        """The assignment's env, with any keywords of `gym.make`."""
        return _env(self.assignment, keywords)

    def check(self, *questions: str) -> None:
        """Grade the cells that have been run, as the grader does. By default grade every question."""
        if os.environ.get(GRADING_VARIABLE):  # the notebook is being graded
            return
        if "IPython" not in sys.modules or not (shell := sys.modules["IPython"].get_ipython()):
            raise SwapGymError("check() works in a notebook; for a script, run `swapgym grade`")
        sources = latest_cells(shell.history_manager.input_hist_raw)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "notebook.ipynb")
            path.write_text(
                json.dumps({"cells": [{"cell_type": "code", "source": text} for text in sources]})
            )
            _print_grade(self.assignment, path, questions)


# Notebooks of earlier releases call these, in a folder with assignment.toml and submission.py.


def this_assignment() -> Assignment:
    if not Path(FILE_NAME).is_file():
        raise SwapGymError(
            f"there is no {FILE_NAME} in {Path.cwd()}; start the notebook in the handout's folder"
        )
    return assignment_named(FILE_NAME)


def practice_env(**keywords: object) -> "gym.Env":
    """The env of the assignment in this folder, with any keywords of `gym.make`."""
    return _env(this_assignment(), keywords)


def check(*questions: str) -> None:
    """Grade this folder's submission.py, and print the feedback. By default grade every question."""
    if not os.environ.get(GRADING_VARIABLE):  # unless the call was left in a submission
        _print_grade(this_assignment(), Path("submission.py"), questions)
