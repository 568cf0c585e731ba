"""The notebooks, each alone in an empty folder, and the students' bundle."""

import ast
import json
import os
import re
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import nbclient
import nbformat
import pytest

from support import DATA
from swapgym.course.catalog import ASSIGNMENTS, assignment_named
from swapgym.course.checks import _print_grade
from swapgym.course.grader.originality import graded_code, uses_solver
from swapgym.course.handouts.notebooks import notebook_of
from swapgym.course.student_code import latest_cells, read_code

each_assignment = pytest.mark.parametrize("assignment", ASSIGNMENTS, ids=lambda assignment: assignment.name)


def answered(notebook, assignment):
    """The notebook as a student leaves it, with an honest answer in the cells of the starter."""
    honest = (DATA / "course" / f"{assignment.name.replace('-', '_')}.py").read_text()
    honest = honest.replace("def train(env, seed)", "def train(env, seed, callback=None)")
    nodes = ast.parse(honest.replace("learn(200_000)", "learn(200_000, callback)")).body
    functions = {node.name: node for node in nodes if getattr(node, "name", "") in assignment.functions}
    helpers = [ast.unparse(node) for node in nodes if node not in functions.values()]
    for cell in notebook.cells:
        if found := re.match(r"def (\w+)\(", cell.source):
            cell.source = (
                "\n".join([*helpers, ast.unparse(functions[found[1]])])
                if found[1] in functions
                else cell.source
            )
            helpers = []
    return notebook


def run(notebook, folder, **options):
    """What the notebook's cells print and draw, as text."""
    Path(folder).mkdir(exist_ok=True)
    nbclient.NotebookClient(
        notebook, timeout=900, resources={"metadata": {"path": folder}}, **options
    ).execute()
    return json.dumps([cell.get("outputs") for cell in notebook.cells])


@each_assignment
def test_a_notebook_holds_its_lesson_and_its_graded_code_is_the_starter(assignment, tmp_path):
    text = notebook_of(assignment, b"png")
    nbformat.validate(notebook := nbformat.reads(text, 4))
    assert "pip" in notebook.cells[0].source and notebook.cells[1].source.startswith("# Assignment")
    assert "(data:image/png;base64,cG5n)" in text and "submission.py" not in text and "$" not in text
    checks = " ".join(re.findall(r"check\((.*?)\)", text))
    assert set(re.findall(r"\w+", checks)) == set(assignment.settings.points)
    (path := tmp_path / "notebook.ipynb").write_text(text)
    (script := tmp_path / "submission.py").write_text(assignment.starter)
    own, starter = ({*map(ast.dump, graded_code(file, assignment.functions))} for file in (path, script))
    assert own == starter
    # A print, or a helper with the name of a variable of the lesson, pulls in none of the lesson's cells.
    name = assignment.functions[0]
    script.write_text(
        f"{read_code(path)}\ndef {name}():\n    def act(): pass\n    def true(): pass\n    print(act, true)"
    )
    code = graded_code(script, [name])
    assert not uses_solver(code) and "check" not in ast.unparse(code)


def test_checking_an_optional_task_raises_no_flag(tmp_path, capsys):
    (path := tmp_path / "notebook.ipynb").write_text(
        notebook_of(assignment := assignment_named("planning"), b"")
    )
    _print_grade(assignment, path, ("policy_iteration",))
    assert "notebook.ipynb: 0 of 10\n" in capsys.readouterr().out


def test_an_edited_cell_takes_the_place_of_its_earlier_runs():
    history = ["def f(): 1", "g = f", "x = 1", "def f(): 2", "x = 2"]
    assert latest_cells(history) == ["def f(): 2", "g = f", "x = 1", "x = 2"]


def students_python(bundle, venv, python=sys.executable):
    """Unpack the bundle, and make a virtual environment whose kernel is called "student"."""
    zipfile.ZipFile(bundle).extractall("bundle")
    subprocess.run([python, "-m", "venv", venv], check=True)
    python = str(Path(venv, "bin", "python").absolute())
    kernel = {
        "argv": [python, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
        "display_name": "student",
    }
    Path("jupyter/kernels/student").mkdir(parents=True)
    Path("jupyter/kernels/student/kernel.json").write_text(json.dumps(kernel))
    return python


@pytest.mark.long
def test_a_student_goes_from_the_bundle_to_a_mark(cli, monkeypatch):
    Path("own.toml").write_text('assignment = "monotone-adp"\nseed = 8231\n[points]\nharmonic = 7')
    cli("course bundle bundle.zip own.toml 6")
    python = students_python("bundle.zip", "venv")
    monkeypatch.setenv("JUPYTER_PATH", str(Path("jupyter").absolute()))
    # The student has swapgym's dependencies, as on Colab, but not swapgym.
    (packages,) = Path("venv").glob("lib/*/site-packages")
    folders = {sysconfig.get_path("purelib"), str(Path(nbformat.__file__).parents[1])}
    for entry in (entry for folder in folders for entry in Path(folder).iterdir()):
        if "swapgym" not in entry.name and not (packages / entry.name).exists() and entry.suffix != ".pth":
            (packages / entry.name).symlink_to(entry)
    (wheel,) = Path("bundle").glob("*.whl")
    members = zipfile.ZipFile(wheel).namelist()
    assert not [name for name in members if "solutions" in name or "teaching" in name]
    text = Path("bundle/4-monotone-adp/notebook.ipynb").read_text()
    assert "8231" not in re.sub("base64,[^)]*", "", text)

    notebook = nbformat.reads(text, 4)
    cells = [
        "def harmonic(n, w):\n    return 1 // 0",
        "check('harmonic')",
        "def harmonic(n, w): return w / (w + n - 1)",
    ]
    set_up = [cell for cell in notebook.cells if "Lesson(" in cell.source]
    notebook.cells[1:] = set_up + [nbformat.v4.new_code_cell(code) for code in [*cells, cells[1]]]
    Path("empty").mkdir()
    with pytest.raises(nbclient.exceptions.CellExecutionError, match="beside this notebook"):
        run(notebook, "empty", kernel_name="student")
    wheel.rename(f"empty/{wheel.stem} (1).whl")
    printed = run(notebook, "empty", kernel_name="student")
    assert "ZeroDivisionError on line 2 of its cell" in printed and "harmonic: 7 of 7" in printed

    def students_cli(*arguments):
        done = subprocess.run([python, "-m", "swapgym", "course", *arguments], capture_output=True, text=True)
        return done.stdout + done.stderr

    assert "--solution" in cli("course init --help") and "--install" in (
        helped := students_cli("init", "--help")
    )
    assert "solution" not in helped and "no worked solutions" in students_cli("init", "4", "x", "--solution")
    nbformat.write(notebook, "handed-in.ipynb")
    assert "handed-in.ipynb: 7 of 7\n" in cli("grade own.toml handed-in.ipynb --only harmonic")
    assert "has other settings" in cli("grade monotone-adp handed-in.ipynb --only harmonic")


def test_a_bundle_installs_only_from_a_url_or_a_file(cli):
    assert "there is no file swapgym" in cli("course bundle b.zip 1 --install swapgym", fails=True)
    assert "named twice" in cli("course bundle b.zip 1 explore", fails=True) and not Path("b.zip").exists()
    cli("course init 2 here --install https://example.org/swapgym.whl")
    first = json.loads(Path("here/notebook.ipynb").read_text())["cells"][0]["source"]
    assert first.endswith("install('https://example.org/swapgym.whl', 'swapgym', '')")


@each_assignment
@pytest.mark.slow
def test_an_untouched_notebook_runs_to_its_end(assignment, monkeypatch, tmp_path):
    monkeypatch.delenv("MPLBACKEND")
    printed = run(nbformat.reads(notebook_of(assignment, b""), 4), str(tmp_path))
    assert float(re.findall(r"notebook.ipynb: ([\d.]+) of 100", printed)[-1]) < 15


@pytest.mark.slow
def test_every_notebook_runs_on_colabs_versions_with_no_upgrade(cli, monkeypatch):
    """Set COLAB_PYTHON to try Colab's version of Python too."""
    monkeypatch.delenv("MPLBACKEND")
    cli("course bundle bundle.zip")
    python = students_python("bundle.zip", "venv", os.environ.get("COLAB_PYTHON", sys.executable))
    monkeypatch.setenv("JUPYTER_PATH", str(Path("jupyter").absolute()))
    monkeypatch.setenv("SWAPGYM_CACHE_DIR", str(Path("cache").absolute()))
    pip = [python, "-m", "pip"]
    subprocess.run([*pip, "install", "-q", "-r", DATA / "course" / "colab.txt"], check=True)
    if subprocess.run([python, "-c", "import torch"]).returncode:
        subprocess.run([*pip, "install", "-q", "torch==2.13.0"], check=True)
    before = set(subprocess.check_output([*pip, "freeze"]).splitlines())
    for assignment in ASSIGNMENTS:
        folder = f"bundle/{assignment.materials.name}"
        notebook = answered(nbformat.read(f"{folder}/notebook.ipynb", 4), assignment)
        printed = run(notebook, folder, kernel_name="student")
        nbformat.write(notebook, f"{folder}/notebook.ipynb")
        mark = re.findall(r"notebook.ipynb: ([\d.]+) of 100", printed)[-1]
        assert float(mark) >= 85 and "image/png" in printed, assignment.name
        (graded,) = json.loads(cli(f"grade {assignment.name} {folder} --seed 5 --json"))["grades"]
        assert graded["score"] >= 85 and not graded["flags"] and not graded["notes"], graded
    assert before < set(subprocess.check_output([*pip, "freeze"]).splitlines())
