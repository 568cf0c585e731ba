"""A roster from Canvas or Moodle comes back with its marks, and with nothing else changed."""

import csv
import io
import json
from pathlib import Path

import openpyxl
import pytest

from support import DATA
from swapgym.course.catalog import assignment_named
from swapgym.course.grader.gradebook import fill_gradebook
from swapgym.course.grader.grades import Grade, Result
from swapgym.course.grader.rosters import read_roster
from swapgym.course.handouts.notebooks import notebook_of
from swapgym.course.submissions.finding import discover_submissions
from swapgym.envs.errors import DataError

CANVAS = """\
Student,ID,SIS User ID,SIS Login ID,Section,Quiz (70),Swap 4 (71),Current Score (2027)
,,,,,,Manual Posting,
    Points Possible,,,,,5.00,20.00,(read only)
"Lee, Ann",101,007,alee,A,4.50,,90.00
"Müller, Jörg",102,008,jm@example.org,A,-1.00,3.00,
"Lee, Ann",103,009,alee2,B,,,
"=SUM(A1), Eve",104,010,eve,B,,EX,
"""
WORKSHEET = """\
Identifier,Full name,Email address,Status,Grade,Maximum Grade,Grade can be changed,Last modified (grade),Feedback comments
Participant 101,Ann Lee,alee@example.org,Submitted,,20.00,Yes,-,"two
lines"
Participant 102,Jörg Müller,jm@example.org,Submitted - 2 hours late,3.00,20.00,Yes,-,
Participant 103,Ann Lee,alee2@example.org,No submission,,20.00,Yes,-,
Participant 104,Eve Ng,eve@example.org,Submitted,,20.00,No,-,
"""  # noqa: E501
EXPORT = """\
First name,Last name,ID number,Email address,Quiz: One (Real),Assignment: Swap 4 (Real),Course total (Real)
Ann,Lee,007,alee@example.org,4.50,-,4.50
Jörg,Müller,008,jm@example.org,-,-,-
Ann,Lee,009,alee2@example.org,-,-,-
"""
FROM_CANVAS = {
    "leeann_101_5001_a.py": 87.5,
    "müllerjörg_LATE_102_5002_a.py": 50,
    "suma1eve_104_5003_a.py": 10,
    "leeann_999_5004_a.py": 1,
}
FROM_MOODLE = {
    f"{student}_assignsubmission_file/a.py": mark
    for student, mark in {
        "Ann Lee_101": 87.5,
        "Jörg Müller_102": 50,
        "Eve Ng_104": 10,
        "Ann Lee_999": 1,
    }.items()
}


def rows_in(text):
    return list(csv.reader(io.StringIO(text, newline="")))


@pytest.fixture
def filled(tmp_path):
    """The gradebook's rows and the remarks, for a roster and the marks of a download's files."""

    def fill(roster, marks, column=None, out_of=None):
        (tmp_path / "roster").write_bytes(roster if isinstance(roster, bytes) else roster.encode())
        for name, mark in marks.items():
            (path := tmp_path / "class" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"def f(): pass  # {mark}")
        submissions = discover_submissions([tmp_path / "class"], ["f"], tmp_path)
        scores = [float(found.files[0][1].read_text().split()[-1]) for found in submissions]
        grades = [
            Grade(s.label, [Result("f", x, 100, [])], [], notes=s.notes)
            for s, x in zip(submissions, scores, strict=True)
        ]
        book = fill_gradebook(read_roster(tmp_path / "roster", column), submissions, grades, out_of)
        return rows_in(book.content.decode("utf-8-sig")), "\n".join(
            [book.summary, *map(" ".join, book.remarks)]
        )

    return fill


def as_workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([int(cell) if cell.isdigit() and cell[0] != "0" else cell for cell in row])
        for cell in book.active[book.active.max_row]:
            cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    book.save(data := io.BytesIO())
    return data.getvalue()


def as_text(rows, encoding="utf-8", **form):
    csv.writer(text := io.StringIO(), **form).writerows(rows)
    return text.getvalue().encode(encoding)


RESAVED = {
    "as exported": as_text,
    "semicolons in Windows-1252": lambda rows: as_text(rows, "cp1252", delimiter=";"),
    "tabs in UTF-16": lambda rows: as_text(rows, "utf-16", delimiter="\t"),
    "quoted, with a mark": lambda rows: as_text(rows, "utf-8-sig", quoting=csv.QUOTE_ALL),
    "a title and margins": lambda rows: as_text([["Marks"], [], *(["", *row, ""] for row in rows), [""] * 9]),
    "a workbook": as_workbook,
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_canvas_is_matched_by_id_and_scaled(resave, filled):
    rows, remarks = filled(resave(rows_in(CANVAS)), FROM_CANVAS, "swap 4")
    expected = CANVAS.replace("4.50,,", "4.50,17.50,").replace("3.00", "10.00").replace('"=', "\"'=")
    assert rows == rows_in(expected)
    assert remarks.splitlines() == [
        "2 of 4 students got a mark in 'Swap 4 (71)', out of 20.",
        "leeann_999 has 0.20 of 20; it matches nobody in the roster",
        "Müller, Jörg had the mark 3.00, and now has 10.00",
        "Müller, Jörg was late, and has 10.00 with no penalty",
        "Lee, Ann (103) has no submission, unless it is an unmatched one above; the cell stays empty",
        "=SUM(A1), Eve is excused (suma1eve_104 has 2.00 of 20); the mark EX stays",
    ]


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_moodles_worksheet_is_matched_by_participant(resave, filled):
    rows, remarks = filled(resave(rows_in(WORKSHEET)), FROM_MOODLE)
    assert rows == rows_in(WORKSHEET.replace("Submitted,,", "Submitted,17.50,", 1).replace("3.00", "10.00"))
    assert "Ann Lee_999 has 0.20 of 20; it matches" in remarks and "Eve Ng has a locked grade" in remarks
    assert "Jörg Müller was late" in remarks and remarks.count("late") == 1


def test_moodles_export_is_matched_by_name_unless_two_share_it(filled):
    with pytest.raises(DataError, match="give it as --out-of"):
        filled(EXPORT, FROM_MOODLE)
    rows, remarks = filled(EXPORT, FROM_MOODLE, out_of=100)
    assert rows == rows_in(EXPORT.replace("jm@example.org,-,-", "jm@example.org,-,50.00"))
    assert remarks.count("any of 2 students: Ann Lee (alee@example.org); Ann Lee (alee2@example.org)") == 2
    assert filled(EXPORT, FROM_MOODLE, "Assignment: Swap 4", out_of=8)[0][2][5] == "4.00"


def test_other_layouts_and_languages(filled):
    split = (
        "LastName;FirstName;ID;SIS Login ID;Section;Swap (71)\nPoints "
        "Possible;;;;;1.000,00\nLee;Ann;101,0;a;A;\n"
    )
    assert filled(split, {"leeann_101_5001_a.py": 87.5})[0][2][5] == "875.00"
    german = 'ID,Vollständiger Name,Bewertung,Bestwertung\nTeilnehmer/in7,Ann Lee,,"10,00"\n'
    rows, remarks = filled(german, {}, "Bewertung")
    assert rows[1][2] == "8.75" and "only in English" in remarks
    assert (
        filled("Vorname,Nachname,Aufgabe: A (Punkte)\nAnn,Lee,-\n", {}, "Aufgabe: A (Punkte)", 100)[0][1][2]
        == "87.50"
    )


def test_ids_of_another_system_are_not_compared(filled):
    rows, _ = filled(CANVAS, {"Jörg Müller_101_assignsubmission_file/a.py": 50}, "Swap 4 (71)")
    assert [row[6] for row in rows[3:6]] == ["", "10.00", ""]


def test_a_folder_of_ones_own_is_matched_by_login_or_name_and_doubles_get_no_mark(filled):
    rows, remarks = filled(CANVAS, {"alee2.py": 25, "Jorg_Muller.py": 50, "jm.py": 60, "007.py": 5}, "Swap 4")
    assert [row[6] for row in rows[3:6]] == ["1.00", "3.00", "5.00"] and "has several submissions" in remarks


def test_anonymous_downloads_have_a_row_each_and_are_reported(filled):
    names = [
        "anon_Xk3pQ_5001_a.py",
        "anon_Xk3pQ_5002_b.py",
        "LATE_anon_10101_5003_a.py",
        "anon_b7RtW_5004_a.py",
    ]
    rows, remarks = filled(CANVAS.replace(",101,", ",10101,"), dict.fromkeys(names, 50), "Swap 4")
    assert rows[3][6] == "" and remarks.count("is anonymous") == 3


@pytest.mark.parametrize(
    ("roster", "column", "words"),
    [
        (CANVAS, None, r"several assignments; give --column one of 'Quiz \(70\)', 'Swap 4 \(71\)'$"),
        (CANVAS, "Current Score", "no assignment called 'Current Score'"),
        (WORKSHEET.replace("20.00", "fail/pass"), None, "not on a scale"),
        (EXPORT.replace("(Real)", "(Letter)"), None, "no column of points"),
        (EXPORT, "Assignment: Swap 4 (Percentage)", "points alone"),
        ("name,mark\nann,3\n", None, "not a gradebook"),
        ("", None, "roster.csv"),
    ],
)
def test_a_roster_that_cannot_be_filled_is_refused(roster, column, words, tmp_path):
    (tmp_path / "roster.csv").write_text(roster, "utf-8")
    with pytest.raises(DataError, match=words):
        read_roster(tmp_path / "roster.csv", column)


def test_the_command_goes_from_a_download_to_a_gradebook(cli):
    Path("class").mkdir()
    Path("class/leeann_101_5001_a.py").write_text((DATA / "course" / "monotone_adp.py").read_text())
    Path("class/roster.csv").write_text(CANVAS, "utf-8")
    command = "grade 4 class --only harmonic --roster class/roster.csv"
    assert "give both" in cli(command, fails=True)
    assert "import CSV" in cli(f"{command} --gradebook out.xlsx", fails=True)
    assert "several assignments" in cli(f"{command} --gradebook out.csv", fails=True)
    assert "different files" in cli(f"{command} --gradebook class/roster.csv", fails=True)
    assert "maximum is 5" in cli(f"{command} --gradebook out.csv --column Quiz --out-of 6", fails=True)
    Path("class/müllerjörg_102_5002_notebook.ipynb").write_text(notebook_of(assignment_named("3"), b""))
    report = json.loads(cli(f"{command} --gradebook out.csv --column Quiz --json"))
    wrong = "is not graded: it is the notebook of q-learning, and not of monotone-adp; the mark -1.00 stays"
    assert ["Müller, Jörg", wrong] in report["gradebook"]["remarks"]
    assert len(report["grades"]) == 2 and report["gradebook"]["summary"].startswith("1 of 4 students")
    assert rows_in(Path("out.csv").read_text("utf-8-sig"))[3][5] == "5.00"


@pytest.mark.parametrize("change", ["[points]\nharmonic = 3", "budget = 150", "[scenario]\nbatteries = 5"])
def test_a_notebook_with_other_settings_is_listed_before_the_import(change, cli):
    Path("own.toml").write_text(f'assignment = "monotone-adp"\n{change}')
    Path("roster.csv").write_text(CANVAS, "utf-8")
    Path("class").mkdir()
    for login, settings in {"alee2": "monotone-adp", "jm": "own.toml"}.items():
        Path(f"class/{login}.ipynb").write_text(notebook_of(assignment_named(settings), b""))
    for settings, flagged in {"own.toml": "Lee, Ann (103)", "monotone-adp": "Müller, Jörg"}.items():
        options = "--only harmonic --roster roster.csv --gradebook out.csv --column Quiz --json"
        remarks = json.loads(cli(f"grade {settings} class {options}"))["gradebook"]["remarks"]
        assert [name for name, remark in remarks if "other settings" in remark] == [flagged]
