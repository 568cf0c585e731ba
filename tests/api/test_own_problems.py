"""The tutorial's variants against an independent brute force, and through the whole package."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from brute_force import optimal_return
from support import ROOT
from swapgym.baselines.learning.hyperparams import hyperparams_for
from swapgym.baselines.suite.definition import load_suite

FOLDER = ROOT / "examples" / "own_problems"
VARIANTS = {
    "fee": ("start_fee.py", "FeeStation-v0", 25),
    "sell": ("sell_back.py", "SellBackStation-v0", 80),
    "peak": ("peak_charge.py", "PeakStation-v0", 80),
}
TWO_WEEKS = {
    "batteries": 3,
    "bays": 2,
    "charge_kwh": [30, 25, 10],
    "demand_pmf": [[0.6, 0.3, 0.1], [0.9, 0.1]],
    "price_mean": [-20, 150, 40],
    "price_levels": 2,
    "max_waiting": 1,
    "horizon": 172,
}


@pytest.mark.long
@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_is_short_is_in_the_tutorial_and_has_the_brute_forces_optimum(name):
    file, env_id, most_lines = VARIANTS[name]
    lines = (FOLDER / file).read_text("utf-8").splitlines(keepends=True)
    assert len(lines) < most_lines and "".join(lines[2:]) in (ROOT / "docs/own-problems.md").read_text(
        "utf-8"
    )
    runpy.run_path(str(FOLDER / file))
    for keywords in ({}, TWO_WEEKS):
        env = gym.make(env_id, scenario="tiny", **keywords)
        truth = optimal_return(env.config.as_dict(), name)
        assert swapgym.solve(env).value == pytest.approx(truth, abs=1e-6, rel=0)


@pytest.mark.filterwarnings("ignore:no rule sets")  # its unused part lets it share compiled kernels
def test_the_tabular_view_follows_rules_that_depend_on_the_hour():
    quiet = swapgym.Dynamics(
        base="SwapStation-v0", rewards=["none"], allowed=lambda state, action: action.start <= state.hour % 3
    )
    env = gym.make(swapgym.register("Quiet-v0", quiet).id, scenario="tiny")
    view = swapgym.tabular(env)
    rewards, moves, states, _ = view.arrays()
    values = np.zeros(view.n_states)
    for _ in range(24):
        q_values, values = rewards + moves @ values, np.full(view.n_states, -np.inf)
        np.maximum.at(values, states, q_values)
    assert values @ view.initial_state_distrib == pytest.approx(swapgym.solve(env).value)


def test_a_variant_is_trained_by_its_bases_recipe():
    swapgym.register("Worn-v0", swapgym.Dynamics(base="SAIRP-v0"))
    assert (
        hyperparams_for("ppo", "Worn-v0", {})
        == hyperparams_for("ppo", "SAIRP-v0", {})
        != hyperparams_for("ppo", "other", {})
    )


def test_files_that_register_the_same_id_each_keep_their_own_problem_in_a_suite(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    text, suite = (FOLDER / "start_fee.py").read_text("utf-8"), 'name = "s"\n'
    for number, fee in enumerate([1, 2, 1]):
        (tmp_path / f"fee_{fee}.py").write_text(text.replace("0.5", str(fee)))
        suite += f'[[tasks]]\nname = "{number}"\nenv = "fee_{fee}.py"\nagents = ["charge-now"]\n'
    (tmp_path / "suite.toml").write_text(suite)
    assert [job.config["start_fee"] for job in load_suite(tmp_path / "suite.toml")] == [1, 2, 1]


@pytest.mark.long
def test_a_users_file_works_on_the_command_line_and_in_a_suite(cli):
    shutil.copy(FOLDER / "start_fee.py", "fee.py")
    assert "no fault in any" in cli("check fee.py --scenario tiny")
    assert "start_fee" in cli("list fee.py:FeeStation-v0")
    assert "no plot" in cli("benchmark fee.py --plot policy.png", fails=True)
    hint = cli("train fee.py --scenario tiny --set start_fee=1 --steps 2048 --out run").split(": swapgym ")[1]
    assert hint.startswith("--import ")
    rows = json.loads(cli(f"{hint} --episodes 5 --json"))["results"]
    assert rows[0]["mean_return"] == pytest.approx(-54.51, abs=0.005)
    assert {"run", "base-optimum", "base-stock"} < {row["policy"] for row in rows}

    suite = 'name = "s"\n[[tasks]]\nenv = "fee.py"\nscenario = "tiny"\nagents = ["charge-now"]\n'
    Path("suite.toml").write_text(suite)
    cli("suite suite.toml --out results")
    (result,) = [json.loads(path.read_bytes()) for path in Path("results").glob("*.json")]
    assert result["report"]["reference_return"] == pytest.approx(-50.4472, abs=1e-4)
    assert [Path(file).name for file in result["sources"]] == ["fee.py"]
    Path("suite.toml").write_text(suite.replace("fee.py", "FeeStation-v0"))
    assert "file.py:FeeStation-v0" in cli("suite suite.toml", fails=True)
