import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import distributed
import gymnasium as gym
import numpy as np
import pytest

import swapgym
from swapgym.baselines.suite import pages
from swapgym.baselines.suite.aggregate import pooled_interquartile_mean, with_margin
from swapgym.baselines.suite.definition import load_suite
from swapgym.baselines.suite.leaderboard import (
    STORED_FOLDER,
    bootstrap_interval,
    build_leaderboard,
    interquartile_mean,
    read_results,
)
from swapgym.baselines.suite.provenance import is_current, problem_digest
from swapgym.baselines.suite.runner import run_suite
from swapgym.cli import main

HOSTILE = "=1+1|<script>$x$"
SUITE = f"""
name = "mine"
seeds = [4]
episodes = 20
[[tasks]]
env = "SwapStation-v0"
scenario = "tiny"
agents = [
    {{ train = "mine.py:crash" }},
    "charge-now",
    {{ name = "{HOSTILE}", algorithm = "rollout", steps = 300, rounds = 1, updates = 20 }},
    {{ name = "constant", train = "mine.py:constant" }},
]
"""
CODE = "import os\ndef crash(env, seed): os._exit(3)\ndef constant(env, seed): return lambda obs: seed - 3\n"


def reports(folder):
    return {result["agent"]: result["report"] for result in read_results(folder)}


@pytest.mark.long
def test_a_suite_survives_a_crash_resumes_and_gives_the_same_on_a_cluster(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text(SUITE)
    Path("mine.py").write_text(CODE)
    assert main(["suite", "mine.toml", "--out", "local"]) == 1
    assert "mine.py:crash, seed 4: exit status 3" in capsys.readouterr().err
    assert set(reports("local")) == {"charge-now", HOSTILE, "constant"}

    written = {path: path.stat().st_mtime_ns for path in Path("local").glob("*.json")}
    assert main(["suite", "mine.toml", "--out", "local", "--only", "constant", "--only", "script"]) == 0
    assert written == {path: path.stat().st_mtime_ns for path in written}

    html, markdown = (Path(f"local/report.{kind}").read_text("utf-8") for kind in ("html", "md"))
    assert "<script" not in html + markdown and "&lt;script&gt;" in html and "data:image/png" in html
    assert len({line.count("|") for line in markdown.splitlines() if "|" in line}) == 1
    with open("local/report.csv", encoding="utf-8-sig", newline="") as file:
        assert f"'{HOSTILE}" in [row["agent"] for row in csv.DictReader(file)]

    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert main(["suite", "mine.toml", "--out", "far", "--scheduler", cluster.scheduler_address]) == 1
    assert reports("far") == reports("local")


def test_the_statistics_match_their_definitions():
    assert interquartile_mean(np.array([100, 1, 2, 3, 4, 5, 6, -50])) == 3.5
    assert interquartile_mean(np.array([0, 6, 60])) == 22
    values = np.random.default_rng(0).normal(size=400)
    margin = 1.96 * values.std() / 20
    assert bootstrap_interval(values) == pytest.approx(
        (values.mean() - margin, values.mean() + margin), abs=0.01
    )


@pytest.mark.long
@pytest.mark.parametrize("seeds", [2, 3, 5])
def test_the_intervals_over_a_few_training_seeds_cover_the_mean(seeds):
    exact = next(result for result in read_results(STORED_FOLDER) if result["report"]["exact"])
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        gaps = enumerate(rng.normal(0.1, 0.02, seeds))
        results = [exact | {"seed": seed, "report": exact["report"] | {"gap": gap}} for seed, gap in gaps]
        ((row,),) = build_leaderboard(results).values()
        scores = {task: rng.normal(0.1, spread, seeds) for task, spread in enumerate([0.01, 0.02, 0.04])}
        iqm, margin = with_margin(pooled_interquartile_mean, [*scores.values()])
        intervals = row.interval, (iqm - margin, iqm + margin)
        covered.append([low <= 0.1 <= high for low, high in intervals])
    assert (np.mean(covered, axis=0) >= 0.9).all()


def test_core_v1_is_exactly_the_suites_jobs_and_can_be_reported(cli):
    assert {path.stem for path in STORED_FOLDER.glob("*.json")} == {job.stem for job in load_suite()}
    assert (
        re.search(r"rollout +3 ", cli("report --suite core-v1 --out page"))
        and Path("page/report.html").exists()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seds": [1]}, "did you mean 'seeds'"),
        ({"format": 5}, "format 5"),
        ({"tasks": [{"env": "SwapStation-v0"}]}, "needs the key 'agents'"),
        ({"tasks": [{"env": "SwapStation-v0", "agents": ["ppo", "ppo"]}]}, "twice"),
    ],
)
def test_a_bad_suite_is_refused(cli, change, message):
    Path("a.json").write_text(json.dumps({"name": "a", "tasks": [], **change}))
    assert message in cli("suite a.json", fails=True)


OWN = """
name = "m"
seeds = [0]
episodes = 5
tasks = [{ env = "SwapStation-v0", scenario = "tiny", agents = [{ train = "mine.py:train" }] }]
"""
FLIPPED = """
import gymnasium as gym
def train(env, seed):
    from helper import ACTION
    return (lambda obs: ACTION), gym.wrappers.TransformAction(env, lambda action: 3 - action, None)
"""


@pytest.mark.long
def test_a_result_is_reused_only_while_the_users_modules_are_unchanged(cli):
    def gap_of(action):
        return swapgym.evaluate(lambda obs: action, gym.make("SwapStation-v0", scenario="tiny"), 5).gap

    Path("m.toml").write_text(OWN)
    Path("mine.py").write_text(FLIPPED)
    for text, action in (("ACTION = 0", 3), ("ACTION = 1 + 2", 0)):
        Path("helper.py").write_text(text)
        cli("suite m.toml")
        assert read_results("results/m")[0]["report"]["gap"] == pytest.approx(gap_of(action))
    (path,), (job,) = Path("results/m").glob("*.json"), load_suite("m.toml")
    assert is_current(path, job)
    Path("helper.py").write_text("raise RuntimeError")
    assert "1 of 1 jobs failed" in cli(
        "suite m.toml", fails=True
    )  # and it printed no table of the old result


def test_a_report_never_averages_different_configs_or_code():
    old = next(result for result in read_results(STORED_FOLDER) if result["agent"] == "a2c")
    del old["problem"]  # as in a user's result of format 1

    def result(seed, gap, optimum=old["report"]["reference_return"], **changes):
        return {
            **old,
            "seed": seed,
            "report": {**old["report"], "gap": gap, "reference_return": optimum},
            **changes,
        }

    def rows(*results):
        return {
            task.partition("default")[2]: (found[0].seeds, found[0].gap)
            for task, found in build_leaderboard(results).items()
        }

    apart = {"": (1, 3.0), " (other settings 1)": (1, 1.0)}
    assert rows(result(0, 1.0), result(1, 3.0, problem="a")) == {"": (2, 2.0)}
    assert rows(result(0, 1.0, problem="a"), result(1, 3.0, problem="b")) == apart
    assert rows(result(0, 1.0, optimum=-7), result(1, 3.0)) == apart  # in format 1, only the optimum shows it
    assert rows(result(0, 1.0, sources={"a.py": "1"}), result(1, 3.0, sources={"a.py": "2"})) == {
        "": (1, 3.0)
    }
    assert rows(
        result(0, 1.0, sources={"a.py": "1"}), result(1, 3.0, sources={"a.py": "1", "b.py": "2"})
    ) == {"": (2, 2.0)}
    # Two copies of a folder share a helper. Only equal files make them one agent.
    for first, second, expected in (("1", "1", (2, 2.0)), ("1", "2", (1, 3.0)), (None, None, (1, 3.0))):
        assert rows(
            result(0, 1.0, sources={"/a/mine.py": first, "/helper.py": "0"}),
            result(1, 3.0, sources={"/b/mine.py": second, "/helper.py": "0"}),
        ) == {"": expected}


@pytest.mark.parametrize("text", ["", '{"format": 4, "problem"', '{"format": 4}'])
def test_a_damaged_result_does_not_count_as_a_finished_job(text, tmp_path):
    job = load_suite()[0]
    (path := tmp_path / f"{job.stem}.json").write_text(text)
    with pytest.raises(swapgym.DataError, match=job.stem):
        run_suite([job], tmp_path)
    assert path.read_text() == text


def network_result(agent, mean, reference_return=-1046.65, episodes=1000, reference="SPAR", bound=-600.93):
    gap = (reference_return - mean) / -reference_return
    report = {
        "mean_return": mean,
        "return_interval": [mean - 7, mean + 7],
        "gap": gap,
        "gap_interval": [gap - 0.01, gap + 0.01],
        "reference": reference,
        "reference_return": reference_return,
        "bound": bound,
        "episodes": episodes,
        "exact": False,
    }
    about = {"task": "network", "problem": "a", "seed": None, "seconds": 1, "curve": []}
    return {**about, "agent": agent, "report": report}


def test_a_lucky_row_of_few_episodes_does_not_look_better():
    """The figures are those of the default network, where SPAR costs 997.45 in the first four episodes."""
    results = [network_result("SPAR", -1046.65), network_result("rolling-horizon", -1009.95, -997.45, 4)]
    spar, slow = build_leaderboard(results)["network"]
    assert (spar.agent, slow.episodes) == ("SPAR", 4)
    assert slow.expected_return == pytest.approx(-1059.15) and "-1,059.15" in pages.cells(slow)
    assert slow.true_gap == pytest.approx((1059.15 / 1046.65 - 1, 1059.15 / 600.93 - 1))


def test_results_with_an_older_reference_and_bound_are_set_beside_the_best():
    old = network_result("SPAR", -1046.65) | {"curve": [[100, 0.0, -1046.65]]}
    table = build_leaderboard([old, network_result("new", -1000, -1000, reference="new", bound=-930)])
    new, spar = table["network"]
    assert (new.gap, spar.reference, spar.gap) == (0, "new", pytest.approx(0.04665))
    assert spar.true_gap == pytest.approx((0.04665, 1046.65 / 930 - 1))
    assert spar.curves[0][0][1] == pytest.approx(0.04665) and "to 12.54%" in pages.as_html(table)


def test_a_result_with_a_tighter_bound_joins_the_stored_table():
    job = next(job for job in load_suite() if job.agent == "SPAR")
    mine = network_result("mine", -1100, bound=-1000) | {"task": job.task, "problem": problem_digest(job)}
    rows = {row.agent: row for row in build_leaderboard([*read_results(STORED_FOLDER), mine])[job.task]}
    assert rows["SPAR"].true_gap[1] == pytest.approx(rows["SPAR"].expected_return / -1000 - 1)


def test_results_of_format_1_are_reused_unless_a_users_code_made_them():
    jobs = load_suite()
    assert all(is_current(STORED_FOLDER / f"{job.stem}.json", job) for job in jobs)
    assert not is_current(STORED_FOLDER / f"{jobs[0].stem}.json", replace(jobs[0], code="mine.py:train"))
