"""An algorithm's way through a suite of format 3: tuning, the report for a paper, and rescoring."""

import csv
import json
from pathlib import Path

import distributed
import gymnasium as gym
import pytest

import swapgym
from swapgym.baselines.suite.definition import job_on_task, load_suite
from swapgym.baselines.suite.leaderboard import read_results
from swapgym.baselines.suite.protocol.task import _takes_task
from swapgym.cli import main

TASK = {"env": "SwapStation-v0", "scenario": "tiny", "agents": ["charge-now"]}
SUITE = {
    "format": 3,
    "name": "s",
    "budget": 600,
    "report_at": [120],
    "seeds": [0],
    "episodes": 20,
    "tasks": [
        {**TASK, "name": "free", "validation": {"wait_cost": 20}},
        {**TASK, "name": "50% & more", "set": {"wait_cost": 50}, "tune_on": "free"},
    ],
}
CODE = """
import gymnasium as gym, numpy as np
TABLE = {}

def train(task, starts, extra=0):
    assert starts in range(4), "no such action"
    envs = gym.vector.AsyncVectorEnv([task.env] * 2, autoreset_mode="SameStep")
    envs.reset(seed=task.seed)
    while True:
        envs.step(np.zeros(2, int))
        TABLE["action"] = starts + extra if task.steps > 120 else 0
        if task.due:
            task.report(lambda obs: TABLE["action"])
"""


@pytest.mark.long
def test_an_entry_is_tuned_counted_on_dask_reported_and_rescored(cli, capsys):
    Path("s.json").write_text(json.dumps(SUITE))
    Path("mine.py").write_text(CODE)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
    ):
        flags = "--name mine --param extra=1 --grid starts=-1,0,2 --regret"
        flags += f" --scheduler {cluster.scheduler_address}"
        assert "passed the budget" in cli(f"suite s.json --train mine.py:train {flags}")
    assert len(read_results("results/s/tuning")) == 2  # the tasks share their trials, of which one failed
    with open("results/s/report.csv", encoding="utf-8-sig", newline="") as file:
        row = {row["task"]: row for row in csv.DictReader(file)}["free"]
    assert (row["steps"], row["budget"], row["access"], row["tried"]) == ("600", "600", "model-free", "3")
    assert json.loads(row["hyperparameters"]) == {"extra": 1, "starts": 2} and float(row["regret"]) > 100
    env = gym.make("SwapStation-v0", scenario="tiny")
    assert float(row["gap"]) == pytest.approx(swapgym.evaluate(lambda obs: 3, env, 20).gap)
    assert float(row["score_at_120"]) < -1 < float(row["score"])
    assert r"50\% \& more" in Path("results/s/paper/scores-by-task.tex").read_text()
    assert Path("results/s/paper/curves.pdf").read_bytes().startswith(b"%PDF")

    Path("mine.py").unlink()
    assert "All 2 results are confirmed" in cli("rescore results/s")
    first, second = sorted(Path("results/s").glob("*.json"))
    result = json.loads(first.read_text())
    first.write_text(json.dumps(result | {"report": result["report"] | {"gap": 0.001}}))
    second.with_suffix(".policy.zip").unlink()
    assert main(["rescore", "results/s"]) == 1
    table, error = capsys.readouterr()
    assert "differs" in table and "no saved policy" in table and "2 of 2 results are not confirmed" in error


def test_a_report_keeps_the_agents_that_are_named(cli):
    text = cli("report --suite core-v3-quick --agent PPO --agent SAC")
    assert "Suite core-v3-quick, swapgym" in text and "SAC" in text and "DQN" not in text
    assert "did you mean 'SAC'" in cli("report --suite core-v3-quick --agent sac", fails=True)


def test_the_two_forms_of_train_are_told_apart():
    forms = {
        True: [
            lambda task: 0,
            lambda t: 0,
            lambda task, gamma=1: 0,
            lambda t, rate: 0,
            lambda task, **rest: 0,
        ],
        False: [
            lambda env, seed: 0,
            lambda e, s=0: 0,
            lambda task, seed: 0,
            lambda *a: 0,
            lambda e, s, rate: 0,
        ],
    }
    assert all(_takes_task(train, {"rate": 1}) is expected for expected in forms for train in forms[expected])


@pytest.mark.parametrize(
    ("suite", "task", "message"),
    [
        ({"format": 2}, {}, "needs format = 3"),
        ({"budget": 0}, {}, "budget must be a whole number"),
        ({}, {"tune_on": "fre"}, "did you mean 'free'"),
        ({}, {"agents": [{"train": "a.py:f", "grid": {"rate": 1}}]}, "rate must be a list"),
        ({}, {"agents": [{"train": "a.py:f", "grid": {"rate": [1, 2]}, "tried": 1}]}, "tried must be"),
        ({}, {"agents": [{"train": "a.py:f", "rate": 1}]}, "hyperparameters"),
        (
            {},
            {"agents": [{"train": "a.py:f", "grid": {key: [*range(9)] for key in "abcd"}}]},
            "past the limit",
        ),
        ({}, {"agents": ["ppo"], "last_step": True}, "cannot see"),
        ({}, {"validation": {"bayz": 1}, "agents": [{"train": "a.py:f", "grid": {"a": [1]}}]}, "'bays'"),
    ],
)
def test_a_bad_suite_of_format_3_is_refused(suite, task, message, cli):
    Path("s.json").write_text(json.dumps({**SUITE, **suite, "tasks": [{**SUITE["tasks"][0], **task}]}))
    assert message in cli("suite s.json --list", fails=True)


def test_every_task_of_the_leaderboard_has_a_validation_variant_with_other_numbers():
    configs = {job.task: job.config for job in load_suite("core-v3")}
    assert len(configs) == 16
    assert all(job_on_task("core-v3", name, True)[0].config != config for name, config in configs.items())
