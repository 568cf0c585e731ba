"""The API page as it is built: what it shows, what it hides, and that Markdown leaves its formulas alone."""

import doctest
import inspect
import re
import subprocess
import sys
from html import unescape

import markdown
import pytest

import swapgym
from support import ROOT
from swapgym.envs.core.env import SwapEnv

SOURCE = (ROOT / "docs/api.md").read_text("utf-8")
# The tags of mkdocstrings' own templates. Any other, such as `em`, comes from a docstring read as markup.
LAYOUT_TAGS = {"div", "p", "span", "ul", "li", "b"}
INTERNALS = {"act", "at", "backup", "call_in_worker", "planner", "restore", "result_fields", "stored"}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The article of the page, built alone with the manual's settings."""
    folder = tmp_path_factory.mktemp("manual")
    (folder / "docs").mkdir()
    (folder / "docs/index.md").write_text(SOURCE, "utf-8")
    (folder / "mkdocs.yml").write_text((ROOT / "mkdocs.yml").read_text("utf-8").split("\nnav:")[0], "utf-8")
    subprocess.run([sys.executable, "-m", "zensical", "build"], cwd=folder, check=True, capture_output=True)
    return re.search(r"<article.*</article>", (folder / "site/index.html").read_text("utf-8"), re.S)[0]


def text_of(html):
    return unescape(re.sub(r"<[^>]*>", "", html)).replace("¶", "").strip()


def headings(page):
    return [text_of(heading) for heading in re.findall(r"<h[34].*?</h[34]>", page, re.S)]


def stray_markup(html):
    """The tags and the symbols of formulas that lie outside code, headings and quoted names."""
    prose = re.sub(r"<(pre|code|h\d)\b.*?</\1>", "", html, flags=re.S)
    tags = [tag for tag in re.findall(r"<(\w+)", prose) if tag not in LAYOUT_TAGS]
    return tags + re.findall(r"\S*[*_\[\]<>|^=`]\S*", re.sub(r'"\w+"', "", text_of(prose)))


def test_what_every_user_calls_is_near_the_top(page):
    assert {"decode", "action_masks", "predict"} <= set(headings(page)[:12])


def test_every_public_function_and_every_listed_member_is_shown(page):
    functions = {
        name
        for module in (swapgym, swapgym.offline, swapgym.wrappers)
        for name in getattr(module, "__all__", vars(module))
        if inspect.isfunction(found := getattr(module, name))
        and (module is not swapgym.wrappers or found.__module__ == module.__name__)
    }
    members = re.findall(r"\w+", " ".join(re.findall(r" members: \[(.*?)\]", SOURCE, re.S)))
    assert {*functions, *members} - set(headings(page)) == set()


def test_no_internals_are_shown(page):
    names = {*headings(page), *map(text_of, re.findall(r"<b><code>.*?</code></b>", page, re.S))}
    assert {name for name in names if name in INTERNALS or name.startswith("_")} == set()


def test_formulas_are_code(page):
    prose_of_the_file = r'<h2.*?(?=<div class="doc doc-object|\Z)'  # it may have links and tables
    docstrings = re.sub(prose_of_the_file, "", page[page.index("<h2") :], flags=re.S)
    assert "V*(s) - Q*(s, a)" in text_of(docstrings)
    assert stray_markup(docstrings) == []


@pytest.mark.parametrize(
    "formula",
    ["V*(s) - Q*(s, a)", "sum_t r_t", "__init__", "q[row](a)", "[a = b]", "<name>", "a < b", "2**62", "|A|"],
)
def test_a_formula_outside_code_is_caught(formula):
    assert stray_markup(markdown.markdown(f"It is {formula}."))
    assert not stray_markup(markdown.markdown(f"It is `{formula}`.\n\n    {formula}"))


def test_defaults_are_values_and_not_names(page):
    signatures = re.findall(r'<div class="[^"]*doc-signature.*?</div>', page, re.S)
    defaults = re.findall(r"=([^,)]+)", " ".join(map(text_of, signatures)))
    defaults += map(text_of, re.findall(r"default:\s*(<code>.*?</code>)", page, re.S))
    assert len(defaults) > 100
    assert [value for value in defaults if not re.match(r"""None$|True$|False$|[-\d'"(]""", value)] == []


@pytest.mark.parametrize("found", [swapgym.solve, swapgym.Task, swapgym.Diagnosis.costliest])
def test_a_signature_that_the_page_spells_out_is_the_real_one(found):
    """mkdocstrings would show these with a constant's name in place of its value."""
    written, namespace = re.search(rf"```py\n({found.__name__}\(.*?)\n```", SOURCE, re.S)[1], {}
    exec(f"def {written}: pass", namespace)
    real = [each for each in inspect.signature(found).parameters.values() if each.name != "self"]
    shown = list(inspect.signature(namespace[found.__name__]).parameters.values())
    assert shown == [each.replace(annotation=each.empty) for each in real]


def test_the_envs_example_runs():
    failed, tried = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(SwapEnv.__doc__, {}, "SwapEnv", None, 0)
    )
    assert tried and not failed
