"""The examples in the README and the docs run."""

import re
import runpy
import shutil
from pathlib import Path

import pytest

from support import ROOT, write_history

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    """A block after the comment `<!-- slow -->` takes too long to run here."""
    return re.findall(rf"(?<!<!-- slow -->\n)^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    return re.findall(r"^swapgym (.*?)(?:  #.*)?$", "".join(blocks(page, "bash")), re.M)


def cases(pages, slow):
    return [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] if page.stem in slow else [])
        for page in pages
    ]


@pytest.mark.parametrize("page", cases([page for page in PAGES if blocks(page, "python")], {"own-problems"}))
def test_a_pages_python_runs_and_prints_what_it_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_history(tmp_path)
    code = "\n".join(blocks(page, "python"))
    (tmp_path / "page.py").write_text(code, "utf-8")
    runpy.run_path("page.py")
    printed = capsys.readouterr().out
    assert printed and all(
        claim in printed for claim in re.findall(r"print\(.*\)  # (-?\d[\d.,%]*\d%?)", code)
    )


@pytest.mark.parametrize("page", cases(filter(commands, PAGES), {"benchmarking", "index"}))
def test_a_pages_commands_run(page, cli, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("datasets").resolve()))
    write_history(Path())
    shutil.copytree(ROOT / "examples", "examples")
    for line in commands(page):
        command, _, target = line.partition(" > ")
        printed = cli(command)
        assert printed
        if target:
            Path(target).write_text(printed, "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
