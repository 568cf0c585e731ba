"""The examples in the README and the manual run, and print what their pages say.

A comment on the line before a block says how to treat it:

    <!-- slow -->             only `pytest -m slow` runs it
    <!-- output -->           the page's examples print each of its lines
    <!-- file NAME -->        the reader saves it under that name; with `also file`, it runs too
    <!-- from PATH -->        it is an excerpt of that script, which `examples/libraries/run_all.py` runs
"""

import re
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

import click
import pytest

from support import ROOT, write_history
from swapgym.cli import COMMANDS
from swapgym.cli import cli as command_line

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LONG_PAGES = {
    "README",
    "benchmarking",
    "compatibility",
    "data",
    "entering",
    "leaderboard",
    "libraries",
    "multi-agent",
    "teaching",
}
SLOW_PAGES = {"generalisation", "learning", "own-problems", "runs"}
# These take hours, or read another library's files. Each has a test of its own on a smaller case.
NOT_RUN = re.compile(r"reproduce (?!.*--quick)|suite core-|results/core-v3|benchmark --policy logs/")


class Block(NamedTuple):
    comment: str
    language: str
    text: str


def blocks(page):
    pattern = r"(?:^<!-- ([^\n]*) -->\n)?^```(\w+)\n(.*?)^```"
    return [Block(*found) for found in re.findall(pattern, page.read_text("utf-8"), re.S | re.M)]


def commands(block):
    lines = block.text if block.language == "bash" else ""
    return re.findall(r"^(?:pip install \. && )?swapgym (.*?)(?:  #.*)?$", lines, re.M)


def is_run(block, slow):
    wanted = (
        block.comment == "" or block.comment.startswith("also file") or (slow and block.comment == "slow")
    )
    return wanted and (block.language == "python" or not all(map(NOT_RUN.match, commands(block))))


def name(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


def cases():
    for page in PAGES:
        quick, whole = (sum(is_run(block, slow) for block in blocks(page)) for slow in (False, True))
        if quick and page.stem not in SLOW_PAGES:
            marks = [pytest.mark.long] if page.stem in LONG_PAGES else []
            yield pytest.param(page, False, id=name(page), marks=marks)
        if whole > quick or page.stem in SLOW_PAGES:
            yield pytest.param(page, True, id=f"{name(page)}, in full", marks=pytest.mark.slow)


def words(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


@pytest.mark.parametrize(("page", "slow"), list(cases()))
def test_a_pages_examples_run_and_print_what_it_says(page, slow, cli, monkeypatch, capsys):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("datasets").resolve()))
    monkeypatch.syspath_prepend(Path.cwd())  # as for a script in this folder
    write_history(Path())
    printed, code, names = "", "", {"__name__": "page"}
    for number, block in enumerate(blocks(page)):
        if saved := re.match(r"(?:also )?file (.*)", block.comment):
            Path(saved[1]).write_text(block.text, "utf-8")
            sys.modules.pop(Path(saved[1]).stem, None)  # several pages have a mine.py
        if not is_run(block, slow):
            continue
        if block.language == "python":
            script = Path(f"block_{number}.py").resolve()  # a file, since swapgym reads the source of rules
            script.write_text(block.text, "utf-8")
            exec(compile(block.text, script, "exec"), names)
            printed, code = printed + capsys.readouterr().out, code + block.text
        for line in commands(block):
            command, _, target = line.partition(" > ")
            output = cli(command)
            assert output, command
            printed += output
            if target:
                Path(target).write_text(output, "utf-8")
    for claim in re.findall(r"print\(.*\)  # (-?\d(?:[\d.,]*\d)?%?)", code):
        assert claim in printed.split()
    for block in blocks(page):
        assert block.comment != "output" or set(words(block.text)) <= set(words(printed)), printed


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_even_the_slow_commands_have_options_that_exist(page):
    for line in (line for block in blocks(page) for line in commands(block)):
        command, arguments = command_line, shlex.split(line.partition(" > ")[0])
        while True:
            context = click.Context(command)
            _, arguments, _ = command.make_parser(context).parse_args(arguments)  # raises for a wrong one
            if not isinstance(command, click.Group) or not arguments:
                break
            command = command.get_command(context, arguments.pop(0))
            assert command, line


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_excerpts_and_links_lead_somewhere(page):
    for block in blocks(page):
        if block.comment.startswith("from "):
            script = words((ROOT / block.comment.removeprefix("from ")).read_text("utf-8"))
            assert [line for line in words(block.text) if line not in script and line[0] != "#"] == []
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_menu_lists_every_page():
    listed = re.findall(r"\S+\.md$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M)
    assert sorted(ROOT / "docs" / page for page in listed) == PAGES[1:]


def test_the_reference_lists_every_command():
    page = (ROOT / "docs/commands.md").read_text("utf-8")
    assert sorted(re.findall(r"^\| \[`(\w+)`\]", page, re.M)) == sorted(COMMANDS)


def test_each_figure_in_the_readme_is_on_the_page_that_measures_it():
    text = (ROOT / "README.md").read_text("utf-8")
    figures = re.findall(r"\d+\.\d+(?:x|%| s)?", text[text.index("## Figures") : text.index("## The manual")])
    pages = "".join(
        (ROOT / f"docs/{page}.md").read_text("utf-8")
        for page in ("performance", "leaderboard", "learning", "models")
    )
    assert figures and [figure for figure in figures if f" {figure}" not in pages] == []


@pytest.mark.parametrize("page", sorted((ROOT / "docs/reproductions").glob("[!i]*.md")), ids=name)
def test_a_reproduction_opens_with_what_it_shows(page):
    opening = re.findall(r"^## (.*)", page.read_text("utf-8"), re.M)[:3]
    assert opening == ["What is reproduced", "What differs, and why", "What is left out"]
