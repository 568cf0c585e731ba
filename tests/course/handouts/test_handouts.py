"""The handouts, and a teacher's own settings."""

import json
import re
import runpy
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from support import DATA, write_history
from swapgym.cli import main
from swapgym.course.calibration import warn_if_the_lesson_falls_short
from swapgym.course.catalog import ASSIGNMENTS, assignment_named
from swapgym.course.checks import check, practice_env
from swapgym.course.handouts.text import handout_text
from swapgym.course.problems import Episode

each_assignment = pytest.mark.parametrize("assignment", ASSIGNMENTS, ids=lambda assignment: assignment.name)
OWN = """assignment = "explore"
seed = 8231
[scenario]
batteries = 9
charge_kwh = [45]
horizon = 30
prices = { file = "export.csv", zone = "North" }
[points]
hour_cost = 5
policy = 15
[thresholds]
policy = 0.99
"""


def text_of(name):
    assignment = assignment_named(name)
    text = handout_text(assignment.materials / "handout.md", assignment.settings, assignment.seconds)
    return text.replace("\N{MINUS SIGN}", "-")


@each_assignment
def test_a_handout_lists_the_marked_tasks(assignment, cli):
    cli(f"course init {assignment.name} here")
    handout, points = Path("here/README.md").read_text("utf-8"), assignment.settings.points
    listed = re.findall(r"^\| `(\w+)` \| (\d+) \|", handout.partition("## Tasks")[2], re.M)
    assert {name: int(number) for name, number in listed} == {k: v for k, v in points.items() if v}
    assert sum(points.values()) == 100
    assert "(picture.png)" in handout and Path("here/picture.png").read_bytes().startswith(b"\x89PNG")
    again = assignment_named("here/assignment.toml").settings
    assert (again.model.config, again.points) == (assignment.settings.model.config, points)


def an_hour(env_id, state, action, arrivals, **keywords):
    env = gym.make(env_id, scenario="tiny", demand_pmf=[0] * arrivals + [1], **keywords).unwrapped
    env.reset(seed=0, options={"state": state})
    obs, reward, *_ = env.step(action)
    return reward, env.decode(obs)


def test_the_hours_worked_by_hand_are_the_envs():
    def at_station(state, starts, arrivals, price, **keywords):
        prices = {"price_mean": price, "price_std": 0, "price_levels": 1}
        return an_hour("SwapStation-v0", state, starts, arrivals, **prices, **keywords)

    state = {"stock": 2, "charging_1": 1, "charging_2": 1}
    reward, now = at_station(state, 2, 7, 80, charge_kwh=(30, 20, 10), bays=4, wait_cost=6)
    assert f"costs {-reward:.2f}, and the next one starts with a stock of {now['stock']}" in text_of(
        "explore"
    )

    toy = {"batteries": 1, "charge_kwh": [60], "wait_cost": 4, "lost_cost": 6, "max_waiting": 0}
    for starts in (0, 1):
        hours = [at_station({"stock": 0}, starts, drivers, 50, **toy) for drivers in (0, 1)]
        q = np.mean([reward + (-1 if now["stock"] else -5) for reward, now in hours])
        assert re.search(
            rf"start {starts} \| reward {hours[0][0]:g},.* reward {hours[1][0]:g},.* = {q:g} ", text_of("2")
        )

    reward, _ = at_station({"stock": 2}, 2, 3, 20, charge_kwh=[50], wait_cost=4)
    assert f"The reward is {reward:g}." in text_of("q-learning")

    costs = {"degradation": 0.12, "swap_revenue": 2, "charge_cost": 0.02, "replacement_cost": 2}
    reward, now = an_hour("SAIRP-v0", {"full": 2, "grade": 12}, [4 + 1, 1], 3, **costs)
    assert re.search(rf"= {reward:.2f}\.\n.* = {now['full']} full .* = {now['capacity']}\.", text_of("4"))

    advantages = runpy.run_path(str(DATA / "course" / "deep_rl.py"))["advantages"]
    found = advantages(np.array([-2, -6, -1]), np.array([-8, -5, -2]), 1, 0.5)
    assert all(re.search(rf"\| {t} \|.* {value:g} \|\n", text_of("deep-rl")) for t, value in enumerate(found))


def test_a_teachers_file_sets_the_handout_the_notebook_and_the_marks(cli, monkeypatch, capsys):
    write_history(Path())
    Path("autumn.toml").write_text(OWN, "utf-16")
    cli("course init autumn.toml out")
    handout = Path("out/README.md").read_text("utf-8")
    assert "| `batteries` | 9 |" in handout and "| `policy` | 15 |" in handout and "closes 99%" in handout
    assert "8231" not in handout and "seed = " not in Path("out/notebook.ipynb").read_text()
    assert assignment_named("out/assignment.toml").settings.seed is None
    Path("out/submission.py").write_text((DATA / "course" / "explore.py").read_text())
    report = json.loads(cli("grade autumn.toml out --json"))
    cost, policy = report["grades"][0]["results"]
    assert (report["seed"], cost["score"], policy["points"]) == (8231, 5, 15) and 0 < policy["score"] < 15
    monkeypatch.chdir("out")
    assert practice_env().unwrapped.config == assignment_named("../autumn.toml").settings.model.config
    check("hour_cost")
    assert "submission.py: 5 of 5" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("[points]\npolcy = 3", "did you mean 'policy'"),
        ("[points]\npolicy = 0\nhour_cost = 0", "at least one question"),
        ("[thresholds]\npolicy = 50", "thresholds.policy must be a number from 0.01 to 1"),
        ("[scenario]\ndemand_pmf = [0.5, 0.5]", "read station.demand"),
        ("budget = 500", "unknown key"),
        ('[scenario]\nbase = "bay-area"', "needs a horizon"),
        ('[scenario]\nbase = "default"', "takes at most 200,000"),
        ("[scenario]\nprice_mean = 50\nprice_std = 0\nhorizon = 4", "nothing to gain"),
    ],
)
def test_settings_that_cannot_be_marked_are_refused_before_anything_is_handed_out(lines, words, cli):
    Path("own.toml").write_text(f'assignment = "explore"\n{lines}')
    assert words in cli("course init own.toml out", fails=True) and not Path("out").exists()


def test_init_never_overwrites(cli):
    assert "q-learning" in cli("course list") and "did you mean" in cli("course init explor a", fails=True)
    Path("a").mkdir()
    Path("a/submission.py").write_text("mine")
    assert "nothing was written" in cli("course init 1 a", fails=True) and len(list(Path("a").iterdir())) == 1


def test_a_teacher_is_warned_when_the_lessons_own_hyperparameters_fall_short(cli, capsys):
    Path("q.toml").write_text('assignment = "q-learning"\nbudget = 1200\n[points]\ntrain_sarsa = 0')
    assert main(["course", "init", "q.toml", "out"]) == 0
    warned = capsys.readouterr().err
    assert (
        re.search(r"alpha = 0.1\) gets [\d.]+ of 45 for train.*raise `budget`", warned)
        and "sarsa" not in warned
    )
    assert main(["grade", "q.toml", "out", "--only", "train"]) == 0 and warned == capsys.readouterr().err


@pytest.mark.parametrize(
    "assignment",
    [
        pytest.param(a, marks=pytest.mark.slow if a.name == "deep-rl" else pytest.mark.long)
        for a in ASSIGNMENTS[2:5]
    ],
    ids=lambda assignment: assignment.name,
)
@pytest.mark.filterwarnings("error:with your settings")
def test_the_lessons_own_hyperparameters_earn_full_marks(assignment):
    settings = assignment.settings
    higher = {name: share + 1e-9 for name, share in settings.thresholds.items()}  # so that they are tried
    assert (
        warn_if_the_lesson_falls_short(assignment._replace(changes=replace(settings, thresholds=higher)))
        is None
    )


def test_the_examples_of_the_lessons_on_episodes_are_right():
    td, pg, ope = (runpy.run_path(str(assignment.solution)) for assignment in ASSIGNMENTS[5:])

    def listed(numbers, between=", "):
        return between.join(f"{number:g}" for number in numbers)

    episode = Episode(np.arange(3), np.zeros(3, int), np.array([-2.0, -6, -1]))
    assert f"| {listed(td['td_lambda']([episode], 3, 1, 0.5, 0.5))} |" in text_of("6")
    assert f"end with {listed(td['td_zero']([episode], 3, 1, 0.5))}." in text_of("6")
    step = Episode(np.array([0]), np.array([1]), np.array([-6.0]))
    gradient = pg["policy_gradient"](np.log([[2, 1, 1]]), [step], np.array([-10]))[0]
    assert f"4 | {listed(gradient, ' | ')} |" in text_of("7")
    log = [Episode(np.arange(2), np.zeros(2, int), np.array([-2.0, -4]), np.array([0.5, 0.4]))]
    target, q = np.array([[0.75, 0.25], [0.8, 0.2]]), np.array([[-7, -11], [-3, -8]])
    estimates = [ope[name](log, target) for name in ("ordinary_is", "weighted_is", "per_decision_is")]
    stated = re.findall(r"= (-[\d.]+) \|", text_of("8"))
    assert [*estimates, ope["doubly_robust"](log, target, q)] == pytest.approx([*map(float, stated)])
