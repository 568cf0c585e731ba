"""Submissions in processes of their own, from the command line."""

import csv
import io
import json
import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from support import DATA, ROOT, SWAP_IDS
from swapgym.cli import main
from swapgym.course.catalog import assignment_named
from swapgym.course.grader.grades import Grade, Result, as_gradescope

HONEST = (DATA / "course" / "monotone_adp.py").read_text()
QUICK = "--only harmonic --only project"
# What replaces the body of the first question, and the message that it must get.
BROKEN = {
    "crash": ("return 1 // 0", "ZeroDivisionError on line 5 (`return 1 // 0`)"),
    "endless": ("while True: print('x' * 999)", "endless loop"),
    "exit": ("import sys; sys.exit(0)", "sys.exit"),
    "hard exit": ("import os; os._exit(0)", "ended the Python process"),
    "memory": ("return [np.ones(10**7) for _ in range(99)]", "MB of memory"),
    "input": ("return input()", "waited for input"),
    "text": ("return 'one'", "'one', where a number"),
    "=shape": ("return [1, 2]", "should return a number"),
    "solver": ("import swapgym; return vars(swapgym)['solve'](None)", "switched off"),
}
# What follows an honest answer, and the note that it must get.
HARMLESS = {
    "checks itself": ("import swapgym\nif __name__ == '__main__':\n    print(swapgym.solve(None))", ""),
    "unguarded": ("import swapgym\nprint(swapgym.solve(None))\ninput('press enter')", "waited for input"),
    "long experiment": ("while True:\n    values = harmonic(1, 1)", "only what the marked functions need"),
}


def rows_of(path):
    text = io.StringIO(Path(path).read_bytes().decode("utf-8-sig"), newline="")
    return {row["submission"].removesuffix(".py"): row for row in csv.DictReader(text)}


@pytest.mark.long
def test_a_broken_function_costs_only_its_own_points_and_only_short_cuts_are_flagged(cli):
    files = {name: HONEST.replace("return w / (w + n - 1)", body) for name, (body, _) in BROKEN.items()}
    files |= {name: HONEST + ending for name, (ending, _) in HARMLESS.items()}
    files |= {
        "syntax": "def harmonic(",
        "copy": assignment_named("4").solution.read_text(),
        "import": "import importlib\nm = importlib.import_module('swapgym.course.solutions.4-monotone-adp')\n"
        "harmonic, project = m.harmonic, m.project",
        "annlee_123_4567_submission": "import json\nW = json.load(open('w.json'))\n" + HONEST,
    }
    Path("class").mkdir()
    for name, source in files.items():
        Path(f"class/{name}.py").write_text(source, "utf-16")
    with zipfile.ZipFile("class/bo_124_4569_project.zip", "w") as project:
        imports = "import no_such_library, math\nfrom .a import np\nfrom src.a import np\nmath.pi\n"
        project.writestr("project/src/submission.py", HONEST.replace("import numpy as np\n", imports))
        project.writestr("project/src/a.py", "import numpy as np")
    Path("class/annlee_123_4568_w.json").write_text("25")
    cli(f"grade monotone-adp class {QUICK} --seconds 2 --megabytes 400 --csv marks.csv")
    rows = rows_of("marks.csv")
    assert len(rows) == len(files) + 1 == len(list(Path("marks-feedback").iterdir()))
    for name, (_, message) in BROKEN.items():
        row = rows[name.replace("=", "'=")]
        assert (row["harmonic"], row["project"]) == ("0.0", "25.0") and message in row["feedback"]
    for name, (_, note) in HARMLESS.items():
        assert rows[name]["score"] == "35.0" and note in rows[name]["notes"]
    assert rows["bo_124"]["score"] == "35.0" and rows["bo_124"]["notes"].count("skipped") == 1
    assert "SyntaxError on line 1 (`def harmonic(`)" in rows["syntax"]["feedback"]
    assert [rows["annlee_123"][key] for key in ("name", "id", "score")] == ["annlee", "123", "35.0"]
    flags = {name: row["flags"].partition("whose it is")[2].lstrip("; ") for name, row in rows.items()}
    assert {name: (flag, rows[name]["score"]) for name, flag in flags.items() if flag} == {
        "solver": ("imports swapgym's reference solver", "25.0"),
        "import": ("imports the worked solution", "0.0"),
        "syntax": ("not graded: its code does not load; the feedback has the error", "0.0"),
        "copy": ("matches the worked solution", "35.0"),
    }
    assert Path("marks-feedback/copy.py.txt").read_text().startswith("copy.py: 35 of 35\n")


# Submissions that were once marked wrongly, by the start of their names, where they are at hand.
REPORTED = ROOT.parent / "shared" / "cases" / "course"
DESERVED = {
    "explore": {"explore_": 100, "explore_imports_solution": 0, "explore_above": 93, "explore_seed": 94},
    "planning": {"planning_": 80, "planning_lists": 100},
    "q-learning": {"q_": 100, "q_finishes_episode": 90, "q_no_sarsa": 75, "q_reads_model": 30},
    "monotone-adp": {"adp_": 100, "adp_no_adp": 35},
}


@pytest.mark.long
@pytest.mark.skipif(not REPORTED.is_dir(), reason="the reported submissions are not here")
@pytest.mark.parametrize("name", DESERVED)
def test_the_reported_submissions_get_their_due(name, cli):
    files = " ".join(map(str, REPORTED.glob(f"{min(DESERVED[name])}*.py")))
    for graded in json.loads(cli(f"grade {name} {files} --json"))["grades"]:
        due = [mark for start, mark in DESERVED[name].items() if graded["name"].startswith(start)][-1]
        assert graded["score"] == pytest.approx(due, abs=2)
        assert bool(graded["flags"]) == ("imports_solution" in graded["name"])


def test_gradescope_always_gets_its_file(cli):
    def results(arguments, fails=False):
        cli(f"grade {arguments} --gradescope results.json", fails)
        return json.loads(Path("results.json").read_text())

    Path("upload/hw").mkdir(parents=True)
    assert results("explor upload", fails=True)["score"] == 0
    Path("upload/answers.pdf").write_text("%PDF")
    wrong = results("4 upload")
    assert wrong["score"] == 0 and "answers.pdf. Hand in submission.py" in wrong["output"]
    assert sum(test.get("max_score", 0) for test in wrong["tests"]) == 100
    Path("upload/hw/mine.py").write_text(HONEST)
    assert results(f"4 upload {QUICK}")["score"] == 35
    Path("upload/hw/mine.py").write_text("import time\ntime.sleep(999)")
    assert "time for grading the whole" in results("4 upload --total-seconds 1")["tests"][0]["output"]


def test_a_flag_changes_nothing_that_a_student_sees_on_gradescope():
    graded = Grade("ann", [Result("policy", 60, 60, [])], [])
    plain, flagged = (as_gradescope(graded._replace(flags=flags)) for flags in ([], ["a copy"]))
    assert flagged == plain | {"extra_data": {"flags": ["a copy"]}} and plain["stdout_visibility"] == "hidden"


def test_the_autograder_has_gradescopes_layout_and_its_own_swapgym(cli):
    assert "seed 77" in cli("course gradescope monotone-adp --seed 77")
    with zipfile.ZipFile("autograder.zip") as archive:
        archive.extractall("source")
        assert all(
            archive.getinfo(name).external_attr >> 16 & 0o111 for name in ("setup.sh", "run_autograder")
        )
    assert assignment_named("source/assignment.toml").settings.seed == 77
    assert "numba==" in (requirements := Path("source/requirements.txt").read_text())
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert "torch" not in requirements
    assert all(Path("source", *package.split("."), "__init__.py").is_file() for package in packages)


@pytest.mark.slow
def test_the_autograder_grades_in_a_new_venv(cli):
    cli("course gradescope monotone-adp")
    zipfile.ZipFile("autograder.zip").extractall("source")
    Path("submission").mkdir()
    Path("submission/hw.py").write_text(HONEST)
    settings = {**os.environ, "AUTOGRADER_ROOT": str(Path.cwd()), "PYTHONPATH": ""}
    settings["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{settings['PATH']}"
    for script in ("setup.sh", "run_autograder"):
        subprocess.run(["bash", f"source/{script}"], env=settings, check=True)
    assert json.loads(Path("results/results.json").read_text())["score"] == 100


def test_play_shows_the_optimal_actions_and_their_worth(cli, env_id, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("nonsense\n" + "\n" * 300))
    printed = cli(f"play {env_id} --hours 20 {'--scenario tiny' * (env_id not in SWAP_IDS)}")
    costs = [
        float(line.split()[-1].replace(",", ""))
        for line in printed.split("──\n")[1].split("\n\n")[0].splitlines()
    ]
    total = float(printed.split("choices cost ")[1].split()[0].replace(",", ""))
    assert printed.startswith("Your goal") and printed.index("\nYou ") < printed.index("Enter alone")
    assert "Type a whole number" in printed and 0 < total == pytest.approx(sum(costs), abs=0.11)


def test_settings_that_cannot_be_read_are_not_taken_for_the_built_in_ones(tmp_path, capsys):
    (tmp_path / "submission.py").write_text(HONEST)
    (tmp_path / "assignment.toml").write_text('assignment = "monotone-adp"\nbudget =')
    assert main(["grade", "4", str(tmp_path / "submission.py"), "--only", "harmonic"]) == 0
    assert "may not be your course's" in capsys.readouterr().err
