"""Every public function shows how it is used, and tells a type checker what it returns."""

import doctest
import inspect
import os
import re

import pytest
from mypy import api as mypy

import swapgym
from support import ROOT
from swapgym.agents.sairp import monotone_backward_induction

PUBLIC = {
    **{name: getattr(swapgym, name) for name in swapgym.__all__},
    **{
        name: found
        for name, found in vars(swapgym.wrappers).items()
        if name[0] != "_" and getattr(found, "__module__", "") == "swapgym.wrappers"
    },
    "monotone_backward_induction": monotone_backward_induction,
}
SCRIPT = """
import gymnasium as gym
import swapgym

env = gym.make("SwapStation-v0")
agent, report, plan = swapgym.solve(env), swapgym.evaluate(lambda obs: 1, env), swapgym.size(env)
print(agent.value + report.gap + plan.total_cost, agent.predict(env.reset()[0]), swapgym.tabular(env).P)
agent.valeu
report.gapp
plan.bateries
"""


@pytest.mark.parametrize(
    "name",
    [name for name, found in PUBLIC.items() if inspect.isfunction(found) or ">>>" in (found.__doc__ or "")],
)
def test_a_public_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(
        test
    )
    assert tried and not failed


@pytest.mark.long
def test_mypy_finds_just_the_wrong_attributes_in_a_users_script(tmp_path, monkeypatch):
    """mypy gets the package as a tree of links, so that this holds under any kind of editable install."""
    (tmp_path / "swapgym").mkdir()
    for path in (*(ROOT / "api").iterdir(), *(init.parent for init in ROOT.glob("*/__init__.py"))):
        if path.name != "api":
            (tmp_path / "swapgym" / path.name).symlink_to(path)
    (tmp_path / "script.py").write_text(SCRIPT)
    monkeypatch.chdir(tmp_path)
    # The larger libraries would only take time.
    skipped = (
        "torch.*,stable_baselines3.*,sb3_contrib.*,matplotlib.*,numba.*,llvmlite.*,minari.*,distributed.*"
    )
    skipping = "follow_imports = skip\nfollow_imports_for_stubs = True"
    (tmp_path / "mypy.ini").write_text(f"[mypy]\nfollow_imports = silent\n[mypy-{skipped}]\n{skipping}\n")
    printed = mypy.run(["script.py", "--cache-dir", os.devnull])[0]
    assert re.findall(r'error: "(\w+)" has no attribute "(\w+)"', printed) == [
        ("Optimum", "valeu"),
        ("Report", "gapp"),
        ("SizingResult", "bateries"),
    ]
    assert "Found 3 errors" in printed
