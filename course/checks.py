"""The functions that a handout's notebook calls. They find the assignment in the notebook's folder."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium as gym

from swapgym.envs.errors import SwapGymError

from .catalog import Assignment, assignment_named
from .grader.grades import as_text
from .harness.supervisor import GRADING_VARIABLE, Limits
from .settings import FILE_NAME

if TYPE_CHECKING:
    from swapgym.envs.core.model import Info


def this_assignment() -> Assignment:
    if not Path(FILE_NAME).is_file():
        raise SwapGymError(
            f"there is no {FILE_NAME} in {Path.cwd()}; start the notebook in the handout's folder"
        )
    return assignment_named(FILE_NAME)


def practice_env(**keywords: object) -> "gym.Env":
    """The assignment's env, with any keywords of `gym.make`."""
    model = this_assignment().settings.model
    options: Info = {"scenario": model, **keywords}
    return gym.make(model.env_id, **options)


def check(*questions: str) -> None:
    """Grade submission.py as the grader does, and print the feedback. By default grade every question."""
    from .grader.grading import grade

    if os.environ.get(GRADING_VARIABLE):  # the call was left in a submission
        return
    assignment = this_assignment()
    only = [name for name in questions if assignment.settings.points.get(name, 1)]
    if questions and not only:
        return print("This step has no points in your course.")
    submissions = {"submission.py": Path("submission.py")}
    (graded,) = grade(assignment, submissions, 0, Limits(assignment.seconds, 2000), only=only)
    print(as_text(graded, with_flags=True))
