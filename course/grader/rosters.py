"""Reading a gradebook that Canvas or Moodle exported: its students, and the column for the marks.

The formats are those of Canvas's `gradebook_exporter.rb`, and of Moodle's `gradingtable.php` (an assignment's
grading worksheet) and `grade_export_txt.php` (the course's export).
"""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from swapgym.envs.data.formats.unpacking import unpack
from swapgym.envs.errors import DataError

Rows = list[list[str]]  # the header first
_TITLE_ROWS = 20  # that someone may have put above the header
_LOGINS = {"sis user id", "sis login id", "id number", "username", "email address"}
_PARTICIPANT = r"\D+(\d+)"
_NOT_POINTS = r"\((Percentage|Letter|Feedback)\)$"


class Student(NamedTuple):
    """A student's row in a roster.

    Attributes:
        id: the number that the same system puts in the names of downloaded files, if the roster has it.
        keys: the `match_key` of each name, login and address that the row has.
        locked: why the system would take no mark for this student, if it would not.
        late: whether the roster says that the submission was late.
    """

    row: int
    name: str
    id: str
    keys: frozenset[str]
    locked: str = ""
    late: bool = False


class Roster(NamedTuple):
    """A gradebook.

    Attributes:
        system: "canvas" or "moodle", if its ids are those of that system's downloads.
        maximum: the points that it gives for the assignment, or 0 if it does not say.
        caveat: what cannot be checked with this kind of roster.
    """

    rows: Rows
    column: int
    students: list[Student]
    system: str = ""
    maximum: float = 0
    caveat: str = ""


def match_key(text: str) -> str:
    """A name without case, accents, spaces and punctuation, which file names may have lost."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def _plain(cell: str) -> str:
    return " ".join(cell.split()).casefold()


def parse_number(cell: str) -> float:
    """A number as Canvas reads it, with the last comma or point as its decimal mark. Other text gives 0."""
    found = re.fullmatch(r"(\d[\d.,]*?)(?:[.,](\d+))?", "".join(cell.split()))
    return float(f"{re.sub('[.,]', '', found[1])}.{found[2] or 0}") if found else 0


def _keys(header: list[str], row: list[str], names: list[str]) -> frozenset[str]:
    logins = [
        cell for title, cell in zip(header, row, strict=True) if _plain(title) in _LOGINS or "@" in cell
    ]
    words = " ".join(names).split()
    orders = ["".join(words[i:] + words[:i]) for i in range(len(words))]  # given names first, or last
    texts = [*orders, *logins, *(login.partition("@")[0] for login in logins)]
    return frozenset(map(match_key, texts)) - {""}


def _chosen(header: list[str], titles: dict[int, str], wanted: str | None) -> int:
    """The column called `wanted`, or else the only one in `titles`, the assignments' short names."""
    found = [i for i in titles if wanted is None or _plain(wanted) == _plain(header[i])]
    names = {i: (_plain(title), _plain(header[i]).removesuffix(" (real)")) for i, title in titles.items()}
    found = found or [i for i in titles if _plain(wanted or "") in names[i]]
    if len(found) == 1:
        return found[0]
    if not titles:
        raise DataError(
            "it has no column of points for an assignment; create the assignment, and export again"
        )
    problem = "it has several assignments" if found else f"it has no assignment called {wanted!r}"
    choices = ", ".join(repr(header[i].strip()) for i in found or titles)
    raise DataError(f"{problem}; give --column one of {choices}")


def _canvas(rows: Rows, wanted: str | None) -> Roster | None:
    header, plain = rows[0], [_plain(cell) for cell in rows[0]]
    if plain[:2] != ["student", "id"] and plain[:3] != ["lastname", "firstname", "id"]:
        return None
    possible = next((row for row in rows if _plain(row[0]) == "points possible"), [""] * len(header))
    titled = {i: re.fullmatch(r"(.*) \(\d+\)", cell.strip()) for i, cell in enumerate(header)}
    titles = {i: found[1] for i, found in titled.items() if found and not possible[i].startswith("(")}
    column, at = _chosen(header, titles, wanted), plain.index("id")
    students = []
    for i, row in enumerate(rows):
        if i and row is not possible and any(cell.strip() for cell in row[: at + 1]):
            names = [name.strip() for cell in row[:at] for name in cell.split(",", 1)]
            locked = {"ex": "is excused", "n/a": "cannot be graded (N/A)"}.get(_plain(row[column]), "")
            number, keys = re.sub(r"[.,]0{1,2}$|\D", "", row[at].strip()), _keys(header, row, names)
            students.append(Student(i, ", ".join(names), number, keys, locked))
    return Roster(rows, column, students, "canvas", parse_number(possible[column]))


def _moodle_worksheet(rows: Rows, wanted: str | None) -> Roster | None:
    """An assignment's grading worksheet. If it is not in English, `wanted` names its grade column."""
    header, plain = rows[0], [_plain(cell) for cell in rows[0]]
    numbers = [re.fullmatch(_PARTICIPANT, row[0].strip()) for row in rows]
    grade = "grade" if plain[0] == "identifier" else _plain(wanted or "")
    if numbers[0] or not any(numbers) or not grade or grade not in plain[1:-1]:
        return None
    if plain[0] != "identifier" and not all(numbers[1:]):
        return None
    column, students = plain.index(grade), []
    for i, (row, number) in enumerate(zip(rows, numbers, strict=True)):
        if number:
            if not (maximum := parse_number(row[column + 1])):
                raise DataError(
                    f"it has no maximum grade beside {header[column]!r}; grade in points, not on a scale"
                )
            cells = dict(zip(plain, row, strict=True))
            name = cells.get("full name", row[0] if grade == "grade" else row[1]).strip()
            locked = "has a locked grade" if _plain(cells.get("grade can be changed", "")) == "no" else ""
            late = "late" in _plain(cells.get("status", "")).split()
            students.append(Student(i, name, number[1], _keys(header, row, [name]), locked, late))
    caveat = "" if grade == "grade" else "Locked grades and lateness are recognised only in English."
    return Roster(rows, column, students, "moodle", maximum, caveat)


def _moodle_export(rows: Rows, wanted: str | None) -> Roster | None:
    """A course's export, which begins with the names. It has no maxima, and not the download's ids."""
    header, plain = rows[0], [_plain(cell) for cell in rows[0]]
    if plain[:2] in (["first name", "last name"], ["first name", "surname"]):
        titled = {
            i: re.fullmatch(r"(?i)(Assignment: )?(.*) \(Real\)", cell.strip())
            for i, cell in enumerate(header)
        }
        titles = {i: found[2] for i, found in titled.items() if found and (found[1] or wanted)}
        titles = {i: title for i, title in titles.items() if title != "Course total"}
        if wanted and re.search(_NOT_POINTS, wanted):
            raise DataError("Moodle imports points alone; export the display type Real, and name that column")
    elif wanted and _plain(wanted) in plain[2:]:
        titles = {plain.index(_plain(wanted)): wanted}
    else:
        return None
    students = [
        Student(i, " ".join(row[:2]), "", _keys(header, row, row[:2]))
        for i, row in enumerate(rows)
        if i and any(row[:2])
    ]
    caveat = "This export has no ids to match, so a namesake from outside it would not be noticed."
    return Roster(rows, _chosen(header, titles, wanted), students, caveat=caveat)


def _tables(path: Path) -> Iterator[Rows]:
    """Each way to read the file as a table, without the titles and the empty lines that an editor may add."""
    for part in unpack(path, None):
        text = part.text.decode("utf-8-sig", "replace")
        for delimiter in ",;\t:":
            with suppress(csv.Error):
                lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
                rows = [row for row in lines if any(cell.strip() for cell in row)]
                for start in range(min(len(rows), _TITLE_ROWS)):
                    columns = zip_longest(*rows[start:], fillvalue="")
                    filled = [column for column in columns if any(cell.strip() for cell in column)]
                    yield [list(row) for row in zip(*filled, strict=True)]


def read_roster(path: Path, column: str | None = None) -> Roster:
    """Read a gradebook from a CSV file or a workbook. `column` names the assignment, if it has several."""
    try:
        for rows in _tables(path):
            for layout in (_canvas, _moodle_worksheet, _moodle_export):
                if roster := layout(rows, column):
                    return roster
        raise DataError(
            "it is not a gradebook from Canvas, or a grading worksheet or a grade export from Moodle, with "
            "its columns as exported. If your Moodle is not in English, give --column the marks' heading"
        )
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
