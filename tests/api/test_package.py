import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from importlib.util import resolve_name

import pytest

import swapgym
from support import ROOT, run_python

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
FOLDERS = {folder: name for name, folder in PROJECT["tool"]["setuptools"]["package-dir"].items()}


def source_files():
    scripts = {"materials", "solutions"}  # for students
    return [
        path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py") if not scripts & set(path.parts)
    ]


def package_of(path):
    top, *rest = path.relative_to(ROOT).parent.parts
    return ".".join([FOLDERS[top], *rest])


def test_the_list_of_packages_is_complete():
    assert set(PROJECT["tool"]["setuptools"]["packages"]) == {package_of(path) for path in source_files()}


@pytest.mark.long
def test_every_import_is_a_declared_dependency():
    extras = [group for name, group in PROJECT["project"]["optional-dependencies"].items() if name != "dev"]
    declared = {
        re.match(r"[\w-]+", line)[0]
        for group in [PROJECT["project"]["dependencies"], *extras]
        for line in group
    }
    providers = packages_distributions()
    for path in source_files():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            for top in {name.split(".")[0] for name in names} - sys.stdlib_module_names - {"swapgym"}:
                assert declared & {name.lower().replace("_", "-") for name in providers.get(top, [top])}, (
                    path,
                    top,
                )


def test_the_import_is_light_and_the_long_id_needs_none():
    code = """
import sys, gymnasium as gym
gym.spec("CartPole-v1")
import swapgym
print([name for name in ("numba", "torch", "pandas", "matplotlib", "scipy") if name in sys.modules])
"""
    assert run_python(code).strip() == "[]"
    assert "SwapStation" in run_python("import gymnasium as gym; print(gym.make('swapgym:SwapStation-v0'))")


def test_every_public_name_loads():
    assert all(getattr(swapgym, name) for name in swapgym.__all__) and set(swapgym.__all__) <= set(
        dir(swapgym)
    )


@pytest.mark.long
def test_envs_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    code = "import gymnasium as gym; e = gym.make('swapgym:SwapStation-v0'); e.reset(); print(e.step(0)[2])"
    assert run_python(code, SWAPGYM_CACHE_DIR=str(tmp_path / "file" / "cache")).strip() == "False"


@pytest.mark.long
def test_a_cached_kernel_is_recompiled_when_its_callee_changes_or_its_file_is_damaged(tmp_path):
    package, cache = tmp_path / "demo", tmp_path / "cache"
    package.mkdir()
    header = "from swapgym.envs.jit.decorators import inline, kernel\n"
    (package / "caller.py").write_text(f"{header}from .callee import g\n@kernel\ndef f(): return g()\n")

    def run(number):
        (package / "callee.py").write_text(f"{header}@inline\ndef g(): return {number}\n")
        code = "from demo.caller import f; print(f(), sum(f.stats.cache_hits.values()))"
        return run_python(code, tmp_path, SWAPGYM_CACHE_DIR=str(cache), PYTHONDONTWRITEBYTECODE="1").split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
    for path in cache.rglob("*.bin"):
        path.write_bytes(path.read_bytes()[:-9])
    assert run(2) == ["2", "0"]


def test_folders_import_only_those_below_them():
    allowed = {
        "envs": set(),
        "wrappers": {"envs"},
        "agents": {"envs", "wrappers"},
        "evaluation": {"envs", "wrappers", "agents"},
        "baselines": {"envs", "wrappers", "agents", "evaluation"},
    }
    allowed |= {"course": {*allowed}, "studies": {*allowed}}
    seen = set()
    for path in source_files():
        folder = path.relative_to(ROOT).parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in getattr(node, "names", ()) if isinstance(alias, ast.alias)]
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package_of(path))
                names = [f"{base}.{name}" for name in names]
            seen |= {(folder, [*name.split("."), ""][1]) for name in names if name.split(".")[0] == "swapgym"}
    wrong = {(a, b) for a, b in seen if a not in ("api", b) and b not in allowed[a]}
    assert ("baselines", "wrappers") in seen and not wrong


@pytest.mark.parametrize(
    ("module", "extra", "line"),
    [
        ("torch", "rl", "train"),
        ("minari", "datasets", "export --scenario tiny --dataset a-v0"),
        ("distributed", "cluster", "suite --scheduler 127.0.0.1:1"),
    ],
)
def test_a_missing_extra_is_named_with_its_install_command(cli, monkeypatch, module, extra, line):
    monkeypatch.setattr("swapgym.envs.utils.extras.find_spec", lambda name: None if name == module else name)
    assert f'pip install ".[{extra}]"' in cli(line, fails=True)


@pytest.mark.parametrize(
    ("reworded", "status"),
    [("&& pytest", 42), ("&& python -m unittest", 1), ("pytest", 1), ("# && pytest", 1), ("&& pytest -h", 1)],
)
def test_ci_fails_unless_the_readme_has_a_command_that_runs_the_tests(reworded, status, tmp_path):
    """A stand-in for Python ends the script with status 42, once it gets past the README."""
    shutil.copytree(ROOT / ".ci", tmp_path / ".ci")
    (tmp_path / "README.md").write_text((ROOT / "README.md").read_text().replace("&& pytest", reworded))
    (tmp_path / "python3").write_text("#!/bin/sh\nexit 42\n")
    (tmp_path / "python3").chmod(0o755)
    environment = {**os.environ, "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", tmp_path / ".ci/run"], env=environment, capture_output=True, text=True)
    assert done.returncode == status and ("README.md" in done.stderr) == (status == 1)


def test_ci_pins_each_dependency_to_its_lower_bound():
    pins = subprocess.check_output([sys.executable, ROOT / ".ci/lowest_pins.py"], text=True).split()
    extras = PROJECT["project"]["optional-dependencies"]
    for line in [*PROJECT["project"]["dependencies"], *extras["cluster"], *extras["datasets"]]:
        assert line.partition(",")[0].replace(">=", "==") in pins
