"""The rules of the layout, read from the source without running it."""

import ast
import re
import tomllib
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from support import ROOT

PACKAGES = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
FOLDERS = {folder: package for package, folder in PACKAGES.items()}
FOR_STUDENTS = {"materials", "solutions"}  # scripts, not modules

# Each may import itself and the earlier tiers, but not the others of its own tier.
TIERS = [["envs"], ["wrappers"], ["agents"], ["evaluation"], ["baselines"], ["course", "studies"], ["api"]]
ENVS_TIERS = [["utils"], ["jit"], ["data"], ["core"], ["custom"]]  # and then the problems
# The one exception: `Model` checks a user's subclass with these, and imports them only within those methods.
MODEL = Path("envs/core/model.py")
MODEL_CHECKS = [Path("envs/custom/error_messages.py"), Path("envs/custom/transition_check.py")]


def module_name(path):
    top, *rest = path.with_suffix("").parts
    return ".".join([FOLDERS[top], *rest]).removesuffix(".__init__")


SOURCES = sorted(path.relative_to(ROOT) for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))
MODULES = {module_name(path): path for path in SOURCES if not FOR_STUDENTS & set(path.parts)}


@cache
def imports_of(path):
    """Every module that it imports, also within a function or for type checkers alone."""
    package, found = module_name(path.with_name("__init__.py")), set()
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            found |= {inner if (inner := f"{base}.{alias.name}") in MODULES else base for alias in node.names}
    return sorted(found)


def own_imports():
    """As (importing file, imported file)."""
    return [
        (path, MODULES[name]) for path in MODULES.values() for name in imports_of(path) if name in MODULES
    ]


def against_the_order(imports, tiers, depth):
    rank = {folder: number for number, tier in enumerate(tiers) for folder in tier}
    return [
        f"{path} imports {other}"
        for path, other in imports
        if path.parts[depth] != other.parts[depth] and rank[other.parts[depth]] >= rank[path.parts[depth]]
    ]


def test_the_source_imports_itself_by_todays_paths():
    old = [
        f"{path} imports {name}"
        for path in MODULES.values()
        for name in imports_of(path)
        if name.partition(".")[0] == "swapgym" and name not in MODULES
    ]
    assert len(own_imports()) > 500 and not old, "\n".join(old)


def test_folders_import_only_those_before_them():
    wrong = against_the_order(own_imports(), TIERS, 0)
    assert not wrong, "\n".join(wrong)


def test_the_folders_of_envs_import_only_those_before_them():
    folders = {path.parts[1] for path in SOURCES if path.parts[0] == "envs" and len(path.parts) > 2}
    problems = sorted(folders - {folder for tier in ENVS_TIERS for folder in tier})
    # A network is made of stations, so problems may import each other.
    imports = [
        pair
        for pair in own_imports()
        if all(path.parts[0] == "envs" and path.parts[1] in folders for path in pair)
        and not all(path.parts[1] in problems for path in pair)
    ]
    wrong = against_the_order(imports, [*ENVS_TIERS, problems], 1)
    assert wrong == [f"{MODEL} imports {check}" for check in MODEL_CHECKS], "\n".join(wrong)


def test_the_model_imports_its_checks_only_within_methods():
    tree = ast.parse((ROOT / MODEL).read_text(encoding="utf-8"))
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    within = {node for function in functions for node in ast.walk(function)}
    outside = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node not in within]
    assert outside and not [ast.unparse(node) for node in outside if "custom" in ast.unparse(node)]


def test_there_is_no_import_cycle():
    graph, cycles = {path: [] for path in MODULES.values()}, []
    for path, other in own_imports():
        graph[other].append(path)
    while True:
        try:
            TopologicalSorter(graph).prepare()
            break
        except CycleError as error:
            cycle = error.args[1]
            cycles.append(" -> ".join(map(str, cycle)))
            graph[cycle[1]].remove(cycle[0])  # to find the next
    assert not cycles, "\n".join(cycles)


def test_envs_has_at_most_six_loose_files():
    assert len([path for path in SOURCES if path.parent.parts == ("envs",)]) <= 6


@pytest.mark.parametrize("library", ["numba", "llvmlite"])
def test_only_jit_imports_the_compiler(library):
    outside = [
        str(path)
        for path in MODULES.values()
        if path.parts[:2] != ("envs", "jit")
        and any(name.split(".")[0] == library for name in imports_of(path))
    ]
    assert not outside, "\n".join(outside)


def test_the_tests_mirror_the_source():
    tested = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert tested <= {path.parent for path in MODULES.values()}
    assert {folder.parts[0] for folder in tested} == set(FOLDERS)


def test_fewer_than_150_types_are_left_open():
    counts = {
        path: len(re.findall(r"\bAny\b", (ROOT / path).read_text(encoding="utf-8"))) for path in SOURCES
    }
    most = ", ".join(f"{path} has {counts[path]}" for path in sorted(counts, key=counts.get)[:-6:-1])
    total = sum(counts.values())
    assert total < 150, most
