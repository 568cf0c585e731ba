"""Filling a class's marks into its roster, for Canvas or Moodle to import."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from swapgym.envs.utils.csv_export import csv_bytes

from ..submissions.records import Submission, plain_name
from .grades import NOT_GRADED, Grade
from .rosters import Roster, Student, match_key, parse_number


class Gradebook(NamedTuple):
    """A roster with its marks.

    Attributes:
        content: the CSV file.
        summary: how many marks went into which column, and out of how many points.
        remarks: pairs of a student or a submission, and what a teacher should know of it.
    """

    content: bytes
    summary: str
    remarks: list[tuple[str, str]]


def _students_of(submission: Submission, roster: Roster) -> list[Student]:
    """The students whose submission this may be. Names are compared only where ids cannot be."""
    if roster.system and submission.system == roster.system:
        return [student for student in roster.students if student.id == submission.id]
    own_name = plain_name(submission.label.rpartition("/")[2])
    for suffix in (".py", ".ipynb", ".zip", ".tar.gz"):
        own_name = own_name.removesuffix(suffix)
    # The numbers in Canvas's and Moodle's file names mean nothing in another system's roster.
    login = submission.id if submission.system == "blackboard" else ""
    for key in map(match_key, (login, submission.name) if submission.system else (own_name,)):
        if found := [student for student in roster.students if key in student.keys]:
            return found
    return []


def _why_unmatched(submission: Submission, students: list[Student]) -> str:
    if students:
        listed = "; ".join(f"{student.name} in row {student.row + 1}" for student in students)
        return f"could be any of {len(students)} students: {listed}"
    if submission.id.startswith("anon_"):
        return "is anonymous, and Canvas imports no marks for it. Enter them in SpeedGrader"
    return "matches nobody in the roster"


def _why_no_mark(student: Student, own: list[Grade]) -> str:
    """Why the student gets no mark from these submissions, or "" if there is one to enter."""
    listed = ", ".join(f"{graded.name} has {graded.score:g} of {graded.points:g}" for graded in own)
    if student.locked:
        return f"{student.locked} ({listed})" if own else student.locked
    if len(own) != 1:
        return f"has several submissions ({listed})" if own else "has no submission"
    return next((f"is {flag}" for flag in own[0].flags if flag.startswith(NOT_GRADED)), "")


def fill_gradebook(
    roster: Roster, submissions: Sequence[Submission], grades: Sequence[Grade], out_of: float | None = None
) -> Gradebook:
    """The roster with each mark scaled to `out_of`, or to the roster's maximum. No other cell changes.

    A mark goes in only where one graded submission matches one student. Every other case gets a remark.
    """
    rows, remarks = [list(row) for row in roster.rows], []
    found, doubtful, maxima = defaultdict[Student, list[Grade]](list), set[Student](), []
    for submission, graded in zip(submissions, grades, strict=True):
        if len(students := _students_of(submission, roster)) == 1:
            found[students[0]].append(graded)
        else:
            doubtful.update(students)
            mark = f"its {graded.score:g} of {graded.points:g} is not in the gradebook"
            remarks.append((graded.name, f"{mark}: it {_why_unmatched(submission, students)}"))
    for student in roster.students:
        own, before = found[student], rows[student.row][roster.column].strip()
        was_marked = before not in ("", "-")
        if not (reason := _why_no_mark(student, own)):
            maxima.append(maximum := out_of or student.maximum or own[0].points)
            mark = rows[student.row][roster.column] = f"{own[0].score * maximum / own[0].points:.2f}"
            if was_marked and parse_number(before) != float(mark):
                remarks.append((student.name, f"had the mark {before}, and now has {mark}"))
        elif own or student not in doubtful:
            stays = f"the mark {before} stays" if was_marked else "the cell stays empty"
            remarks.append((student.name, f"{reason}; {stays}"))
    summary = f"{len(maxima)} of {len(roster.students)} students got a mark in {rows[0][roster.column]!r}"
    summary += f", out of {max(maxima):g}." if maxima else "."
    if not (out_of or any(student.maximum for student in roster.students)):
        summary += " The roster has no maximum: if the gradebook's is another, give it as --out-of."
    return Gradebook(csv_bytes(rows), summary, remarks)
