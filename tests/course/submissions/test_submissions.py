"""A class's download gives one row for each student, with that student's own code in it."""

import io
import json
import runpy
import shutil
import sys
import tarfile
import tempfile
import zipfile
from contextlib import chdir
from pathlib import Path

import pytest

from swapgym.course.catalog import assignment_named
from swapgym.course.grader.grading import files_to_grade
from swapgym.course.submissions.archives import UnpackBudget, UnpackLimitError, unpack
from swapgym.course.submissions.finding import discover_submissions
from swapgym.course.submissions.staging import UngradableError, stage

EXPLORE = assignment_named("explore")
SPLIT = "from helpers import hour_cost, policy\n"


def code(mark):
    return f"def hour_cost(): return {mark!r}\ndef policy(): pass\n"


def notebook(*cells):
    return json.dumps({"cells": [{"cell_type": "code", "source": cell.splitlines(True)} for cell in cells]})


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(data := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(name, content, link=""):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w:gz") as archive:
        if link:
            entry = tarfile.TarInfo("link")
            entry.type, entry.linkname = tarfile.SYMTYPE, link
            archive.addfile(entry)
        entry = tarfile.TarInfo(name)
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content.encode()))
    return data.getvalue()


def written(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


@pytest.fixture
def rows(tmp_path, monkeypatch):
    """By label: the name, the id, what `hour_cost` returns or why there is none, and the flags and notes."""

    def row(submission):
        try:
            staged = stage(
                submission, EXPLORE.functions, EXPLORE.starter, Path(tempfile.mkdtemp(dir=tmp_path))
            )
        except UngradableError as error:
            return submission.name, submission.id, f"unclear: {error}", " ".join(submission.flags)
        with chdir(staged.script.parent), monkeypatch.context() as patch:
            patch.syspath_prepend(staged.script.parent)
            sys.modules.pop("helpers", None)
            mark = runpy.run_path(str(staged.script)).get("hour_cost", lambda: None)()
        return (
            submission.name,
            submission.id,
            mark,
            " ".join([*submission.flags, *staged.flags, *submission.notes]),
        )

    yield lambda *paths: {
        found.label: row(found) for found in discover_submissions(paths, EXPLORE.functions, tmp_path)
    }
    sys.modules.pop("helpers", None)


def receipt(name, username):
    return f"Name: {name} ({username})\r\nAssignment: HW_1\r\n\r\nFiles:\r\n"


CANVAS = {
    "ann_101_5001_submission-1.py": code("ann"),
    "ann_101_5002_notebook.ipynb": notebook("import submission", "for name, policy in []: pass"),
    "ann_101_5003_test_it.py": "from submission import hour_cost, policy",
    "ann_102_5003_submission.py": code("another ann"),
    "bo_LATE_103_5004_submission.py": ("\ufeff" + code("bo")).replace("\n", "\r\n"),
    "zoé_104_5005_submission.py": code("zoé €").encode("cp1252"),
    "dan_105_5006_submission-2.py": SPLIT,
    "dan_105_5007_helpers-2.py": code("dän").encode("utf-16"),
    "eve_106_5008_hw.zip": zipped(
        {"hw/inner.zip": zipped({"a\\mine.py": code("eve")}), "__MACOSX/._a.py": "?"}
    ),
    "fay_107_5009_Untitled.ipynb": notebook(
        "%matplotlib inline\n!pip list", "not Python at all", code("fay"), "def hour_cost(:"
    ),
    "gus_108_5010_submission.py.txt": "!pip install swapgym\n" + code("gus"),
    "hal_109_5011_submission.py": EXPLORE.starter,
    "hal_109_5012_notebook.ipynb": notebook(code("hal")),
    "ida_110_5013_submission.py": code("old"),
    "ida_110_5014_submission-1.py": code("ida"),
    "jun_111_5015_code.tar.gz": tarred("submission.py", code("jun")),
    "ken_112_5016_submission.py": ("# coding: shift_jis\n" + code("表")).encode("shift_jis"),
    "lee_113_5017_report.pdf": "%PDF",
    "max_114_5018_v1.py": code(1),
    "max_114_5019_v2.py": code(2),
    "ned_115_text.html": "<p>Sorry</p>",
    "oli_116_5020_hw.zip": b"PK\x03\x04 cut short",
    "pam_117_5021_hw.rar": b"Rar!",
    "submission.py": code("stray"),
    ".DS_Store": "?",
}
CANVAS_ROWS = {
    "ann_101": ("ann", "101", "ann", ""),
    "ann_102": ("ann", "102", "another ann", ""),
    "bo_103": ("bo", "103", "bo", "late"),
    "zoé_104": ("zoé", "104", "zoé €", ""),
    "dan_105": ("dan", "105", "dän", ""),
    "eve_106": ("eve", "106", "eve", ""),
    "fay_107": ("fay", "107", "fay", ""),
    "gus_108": ("gus", "108", "gus", ""),
    "hal_109": ("hal", "109", "hal", ""),
    "ida_110": ("ida", "110", "ida", "a different answer in submission.py"),
    "jun_111": ("jun", "111", "jun", ""),
    "ken_112": ("ken", "112", "表", ""),
    "lee_113": ("lee", "113", "unclear: no Python file", ""),
    "max_114": ("max", "114", "unclear: any of v2.py, v1.py", ""),
    "ned_115": ("ned", "115", "unclear: no Python file", ""),
    "oli_116": ("oli", "116", "unclear: hw.zip is damaged", ""),
    "pam_117": ("pam", "117", "unclear: hw.rar is not a zip", ""),
    "submission.py": ("", "", "stray", "does not say whose"),
}
MOODLE = {
    "Ann Lee_11_assignsubmission_file_/hw/submission.py": code("ann"),
    "Ann Lee_11_assignsubmission_file_/hw/.ipynb_checkpoints/submission-checkpoint.py": code("old"),
    "Ann Lee_11_assignsubmission_onlinetext_/onlinetext.html": "Here it is",
    "Bo Öz_12_assignsubmission_file/submission (1).py": "from helpers import *",
    "Bo Öz_12_assignsubmission_file/helpers.py": code("bo"),
    "Cy_13_assignsubmission_file_submission.py": "def hour_cost(): return open('data.txt').read()",
    "Cy_13_assignsubmission_file_data.txt": "cy",
    "Di_14_assignsubmission_onlinetext_/onlinetext.html": "I was ill",
}
MOODLE_ROWS = {
    "Ann Lee_11": ("Ann Lee", "11", "ann", ""),
    "Bo Öz_12": ("Bo Öz", "12", "bo", ""),
    "Cy_13": ("Cy", "13", "cy", ""),
    "Di_14": ("Di", "14", "unclear: no Python file", ""),
}
BLACKBOARD = {
    "HW_1_alee_attempt_2026-10-05-14-30-00.txt": receipt("Ann Lee", "alee"),
    "HW_1_alee_attempt_2026-10-05-14-30-00_submission.py": code("old"),
    "HW_1_alee_attempt_2026-10-06-09-00-00.txt": receipt("Ann Lee", "alee"),
    "HW_1_alee_attempt_2026-10-06-09-00-00_mine.py": code("ann"),
    "HW_1_bo_oz_attempt_2026-10-05-15-00-00_submission.py": SPLIT,
    "HW_1_bo_oz_attempt_2026-10-05-15-00-00_helpers.py": code("bo"),
    "HW_1_s123_poging_2026-10-05-16-00-00.txt": receipt("Cy (Cyrus) Li", "s123").encode("utf-16"),
    "HW_1_s123_poging_2026-10-05-16-00-00_hw.zip": zipped({"submission.py": code("cy")}),
    "HW_1_s123_poging_2026-10-05-17-00-00_report.pdf": "%PDF",
    "HW_1_eve_attempt_2026-10-05-10-00-00_submission.py": code("eve"),
    "HW_1_eve_attempt_2026-10-05-11-00-00_plots.py": "print(1)",
    "HW_1_di_attempt_2026-10-05-18-00-00.txt": receipt("Di Wu", "di"),
}
BLACKBOARD_ROWS = {
    "alee": ("Ann Lee", "alee", "ann", "2 attempts"),
    "bo_oz": ("bo_oz", "bo_oz", "bo", ""),
    "s123": ("Cy (Cyrus) Li", "s123", "cy", "2026-10-05-16-00-00 is graded"),
    "eve": ("eve", "eve", "eve", "not the last: it holds no answer"),
    "di": ("Di Wu", "di", "unclear: no Python file", ""),
}
PLAIN = {
    "submission.py": code("stray"),
    "submission (1).py": code("second"),
    "ann/hw/submission.py": code("ann"),
    "bo.zip": zipped({"bo.py": code("bo")}),
    "cy.pdf": "%PDF",
    "twins/fay.py": code("same"),
    "twins/gus.py": code("same"),
    "section/di/submission.py": code("di"),
    "section/eve/submission.py": code("eve"),
}
PLAIN_ROWS = {
    "submission.py": ("", "", "stray", ""),
    "submission (1).py": ("", "", "second", ""),
    "ann": ("", "", "ann", ""),
    "bo.zip": ("", "", "bo", ""),
    "cy.pdf": ("", "", "unclear: no Python file", ""),
    "section/di": ("", "", "di", ""),
    "section/eve": ("", "", "eve", ""),
    "twins": ("", "", "same", "also in gus.py"),
}
CLASSES = {
    "canvas": (CANVAS, CANVAS_ROWS),
    "moodle": (MOODLE, MOODLE_ROWS),
    "blackboard": (BLACKBOARD, BLACKBOARD_ROWS),
    "plain": (PLAIN, PLAIN_ROWS),
    "sections": ({"a.zip": zipped(MOODLE), "b.zip": zipped(BLACKBOARD)}, MOODLE_ROWS | BLACKBOARD_ROWS),
}


@pytest.mark.parametrize("form", ["folder", "zip", "zip of the folder"])
@pytest.mark.parametrize("system", CLASSES)
def test_each_student_gets_one_right_row(system, form, rows, tmp_path):
    files, expected = CLASSES[system]
    path = written(tmp_path / "in" / "class", files)
    if form != "folder":
        path = Path(shutil.make_archive(tmp_path / "class", "zip", path if form == "zip" else path.parent))
    found = rows(path)
    assert found.keys() == expected.keys()
    for label, (name, number, mark, remarks) in found.items():
        *who, start, words = expected[label]
        assert [name, number] == who and (mark == start or (start.startswith("unclear") and start in mark))
        assert words in remarks and bool(words) == bool(remarks), label


@pytest.mark.parametrize(
    "files",
    [
        {"submission.py": SPLIT, "helpers.py": code("me"), "try.py": "import submission", "report.pdf": ""},
        {"submission.py": code("me"), "notebook.ipynb": notebook("1"), "model.zip": zipped({"weights": ""})},
        {"hw.py": code("me"), "notebook.ipynb": notebook(code("me"), "hour_cost()"), "README.md": ""},
        {"submission.py": code("me"), "run_12_2026_log.csv": "", "venv/lib/x.py": code("other")},
        {"hw.py": SPLIT, "helpers.py": code("me"), "report.pdf": ""},
        {
            "submission.py": EXPLORE.starter,
            "mine.py": code("me"),
            "README.md": "",
            "assignment.toml": "",
            "picture.png": "",
        },
        {"hw/submission.py": code("me"), "README.md": ""},
    ],
)
def test_one_students_folder_is_one_row(files, rows, tmp_path):
    assert [row[2:] for row in rows(written(tmp_path / "mine", files)).values()] in (
        [("me", "")],
        *([("me", f"These have no code: {name}.")] for name in files),
    )


def test_a_student_who_appears_twice_has_two_rows_and_a_flag(rows, tmp_path):
    folders = [written(tmp_path / name, {"ann_101_5001_a.py": code(name)}) for name in ("first", "second")]
    assert [row[2:] for row in rows(*folders).values()] == [
        (name, "another row has the same id") for name in ("first", "second")
    ]


def test_an_empty_folder_in_the_download_is_a_row(rows, tmp_path):
    path = (
        written(tmp_path, {"class.zip": zipped(MOODLE | {"Ed_15_assignsubmission_file/": ""})}) / "class.zip"
    )
    assert "It has no files" in rows(path)["Ed_15"][2]


def test_a_damaged_file_in_the_download_costs_only_its_student(rows, tmp_path):
    data = zipped({"ann_101_5001_a.py": code("ann"), "bo_102_5002_a.py": code("bo")}, zipfile.ZIP_STORED)
    found = rows(written(tmp_path, {"class.zip": data.replace(b"'bo'", b"'xx'")}) / "class.zip")
    assert found["ann_101"][2:] == ("ann", "") and "could not be unpacked" in found["bo_102"][3]


def test_an_archive_writes_nothing_outside_its_folder_or_past_the_limit(rows, tmp_path):
    outside = tmp_path / "outside"
    names = ["../../outside", str(outside), "..\\..\\outside", "C:/outside", "a/../../../outside"]
    archives = {
        "a.zip": zipped(dict.fromkeys(names, "x")),
        "b.tgz": tarred("link/outside", "x", str(tmp_path)),
    }
    (folder := written(tmp_path, archives) / "deep" / "inside").mkdir(parents=True)
    files = [file for name in archives for file in unpack(tmp_path / name, folder, UnpackBudget(6))]
    assert len(set(files)) == 6 and all(folder in file.resolve().parents for file in files)
    assert not outside.exists()
    with pytest.raises(UnpackLimitError, match=r"a\.zip goes past the limit"):
        unpack(tmp_path / "a.zip", tmp_path / "never", UnpackBudget(4))
    assert not (tmp_path / "never").exists()
    nested = zipped({"submission.py": code("deep")})
    for _ in range(3):
        nested = zipped({"again.zip": nested})
    large = zipped({"a.py": ""}).replace(b"\x02\0\0\0\0\0\0\0\x04\0", b"\x02\0\0\0\0\0\0\x20\x04\0")  # 537 MB
    found = rows(written(tmp_path / "class", {"ann_101_5001_a.zip": nested, "bo_102_5002_a.zip": large}))
    assert "more than 3 archives" in found["ann_101"][2] and "limit of 200 MB" in found["bo_102"][2]


def test_find_submissions_gives_the_files_themselves(tmp_path):
    found = files_to_grade([written(tmp_path, PLAIN)])
    assert (found["ann"], found["cy.pdf"]) == (tmp_path / "ann/hw/submission.py", None)
    assert found["bo.zip"].read_text() == code("bo")


@pytest.mark.parametrize("name", ["hw.ipynb.py", "hw.ipynb - Colab.py"])
def test_a_script_that_was_exported_from_a_notebook_is_read_as_a_script(name, rows, tmp_path):
    assert rows(written(tmp_path / "mine", {name: code("me")}) / name)[name][2] == "me"


def test_a_damaged_notebook_beside_the_starter_is_flagged(rows, tmp_path):
    files = {
        "ann_101_5001_submission.py": EXPLORE.starter,
        "ann_101_5002_hw.ipynb": notebook(code("me"))[:-9],
    }
    (submission,) = discover_submissions([written(tmp_path / "class", files)], EXPLORE.functions, tmp_path)
    staged = stage(submission, EXPLORE.functions, EXPLORE.starter, tmp_path)
    assert staged.flags and "Left out: hw.ipynb is damaged." in staged.notes


def test_of_two_notebooks_on_canvas_the_later_is_graded(rows, tmp_path):
    files = {
        "ann_11_5001_notebook.ipynb": notebook(code("old")),
        "ann_11_5002_notebook-1.ipynb": notebook(code("new")),
    }
    assert rows(written(tmp_path / "class", files))["ann_11"][2] == "new"


@pytest.mark.parametrize("prefix", ["Ann Lee_11_assignsubmission_file/", "ann_11_5001_"])
def test_the_handouts_name_does_not_put_a_notebook_before_another(prefix, tmp_path):
    files = {f"{prefix}notebook{end}.ipynb": notebook(code(end)) for end in ("", "_final")}
    (submission,) = discover_submissions([written(tmp_path / "class", files)], EXPLORE.functions, tmp_path)
    with pytest.raises(UngradableError, match="could be the answer"):
        stage(submission, EXPLORE.functions, EXPLORE.starter, tmp_path)
