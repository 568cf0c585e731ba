"""Filling a class's marks into its roster, for Canvas or Moodle to import."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from swapgym.envs.errors import DataError
from swapgym.envs.utils.csv_export import csv_bytes

from ..submissions.lms import LATE_NOTE
from ..submissions.records import Submission, plain_name
from .grades import NOT_GRADED, Grade
from .rosters import Roster, Student, match_key, parse_number

_UNMARKED = ("", "-", "'-")  # Moodle's dash, also as it is escaped for spreadsheets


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


def maximum_mark(roster: Roster, out_of: float | None) -> float:
    """The mark that full points become in the gradebook: `out_of`, or else the roster's maximum."""
    if not (out_of or roster.maximum):
        raise DataError("the roster does not give the assignment's maximum; give it as --out-of")
    if out_of and 0 < roster.maximum < out_of:
        raise DataError(f"--out-of is {out_of:g}, but the roster's maximum is {roster.maximum:g}")
    return out_of or roster.maximum


def _labels(roster: Roster) -> dict[Student, str]:
    """Each student's name, with an address or an id where two share the name."""
    counts, labels = Counter(student.name for student in roster.students), {}
    for student in roster.students:
        address = next((cell for cell in roster.rows[student.row] if "@" in cell), "")
        own = address or student.id or f"row {student.row + 1}"
        labels[student] = f"{student.name} ({own})" if counts[student.name] > 1 else student.name
    return labels


def _why_unmatched(submission: Submission, namesakes: list[str]) -> str:
    if namesakes:
        return f"could be any of {len(namesakes)} students: {'; '.join(namesakes)}"
    if submission.id.startswith("anon_"):
        return "is anonymous, and Canvas imports no marks for it. Enter them in SpeedGrader"
    return "matches nobody in the roster"


def _why_not_graded(graded: Grade) -> str:
    return next((flag for flag in graded.flags if flag.startswith(NOT_GRADED)), "")


def _mark(graded: Grade, maximum: float) -> str:
    return f"{graded.score * maximum / graded.points:.2f}"


def _outcome(graded: Grade, maximum: float) -> str:
    reason = _why_not_graded(graded)
    return f"is {reason}" if reason else f"has {_mark(graded, maximum)} of {maximum:g}"


def _why_no_mark(student: Student, own: list[Grade], maximum: float, missing: str) -> str:
    """Why the student gets no mark from these submissions, or "" if there is one to enter."""
    listed = ", ".join(f"{graded.name} {_outcome(graded, maximum)}" for graded in own)
    if student.locked:
        return f"{student.locked} ({listed})" if own else student.locked
    if len(own) != 1:
        return f"has several submissions ({listed})" if own else missing
    return _outcome(own[0], maximum) if _why_not_graded(own[0]) else ""


def _doubts(student: Student, graded: Grade, before: str, mark: str) -> Iterator[str]:
    """What a teacher should know of a mark that went into the gradebook."""
    if before not in _UNMARKED and parse_number(before) != float(mark):
        yield f"had the mark {before}, and now has {mark}"
    if student.late or LATE_NOTE in graded.notes:
        yield f"was late, and has {mark} with no penalty"
    if graded.flags:
        yield f"has {mark}, but is flagged: {'; '.join(graded.flags)}"


def fill_gradebook(
    roster: Roster, submissions: Sequence[Submission], grades: Sequence[Grade], out_of: float | None = None
) -> Gradebook:
    """The roster with each mark scaled to `out_of`, or to the roster's maximum. No other cell changes.

    A mark goes in only where one graded submission matches one student. Every other case gets a remark.
    """
    rows, remarks = [list(row) for row in roster.rows], []
    maximum, labels = maximum_mark(roster, out_of), _labels(roster)
    found, doubtful = defaultdict[Student, list[Grade]](list), set[Student]()
    missing, marked = "has no submission", 0
    for submission, graded in zip(submissions, grades, strict=True):
        if len(students := _students_of(submission, roster)) == 1:
            found[students[0]].append(graded)
            continue
        doubtful.update(students)
        if not students:
            missing = "has no submission, unless it is an unmatched one above"
        reason = _why_unmatched(submission, [labels[student] for student in students])
        remarks.append((graded.name, f"{_outcome(graded, maximum)}; it {reason}"))
    for student in roster.students:
        own, before = found[student], rows[student.row][roster.column].strip()
        if not (reason := _why_no_mark(student, own, maximum, missing)):
            mark = rows[student.row][roster.column] = _mark(own[0], maximum)
            remarks += [(labels[student], doubt) for doubt in _doubts(student, own[0], before, mark)]
            marked += 1
        elif own or student not in doubtful:
            stays = "the cell stays empty" if before in _UNMARKED else f"the mark {before} stays"
            remarks.append((labels[student], f"{reason}; {stays}"))
    summary = f"{marked} of {len(roster.students)} students got a mark in {rows[0][roster.column]!r}"
    return Gradebook(csv_bytes(rows), f"{summary}, out of {maximum:g}. {roster.caveat}".strip(), remarks)
