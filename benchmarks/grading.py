"""`swapgym grade` on each worked solution, and on a class of 200 as Canvas delivers it."""

import json
import tempfile
import zipfile
from pathlib import Path

from measuring import Row, Rows, in_new_process

from swapgym.course.catalog import ASSIGNMENTS

STUDENTS = 200


def graded(*arguments: object) -> tuple[float, list[float]]:
    """The seconds, and the marks."""
    taken, _, printed = in_new_process("-m", "swapgym", "grade", *map(str, arguments), "--json")
    return taken, [grade["score"] for grade in json.loads(printed)["grades"]]


def measure() -> Rows:
    bare = min(in_new_process("-c", "import numpy")[0] for _ in range(5))

    def beside(taken: float) -> str:
        return f"{taken / bare:.0f}x the time to start Python with NumPy"

    for assignment in ASSIGNMENTS:
        graded(assignment.name, assignment.materials / "starter.py")  # which compiles the kernels
        taken, marks = graded(assignment.name, assignment.solution)
        yield Row(
            f"`{assignment.name}`, the worked solution",
            f"{taken:.0f} s for {marks[0]:g} points",
            beside(taken),
        )
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(download := Path(folder, "submissions.zip"), "w") as archive:
            for number in range(100, 100 + STUDENTS):
                archive.write(ASSIGNMENTS[0].solution, f"student_{number}_9{number}_submission.py")
        taken, marks = graded("explore", download)
    yield Row(
        f"`explore`, a class of {len(marks)}", f"{taken:.0f} s", f"for each, {beside(taken / STUDENTS)}"
    )
