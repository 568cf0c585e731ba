"""Tables on a station so small that every policy's true figures are known."""

import copy
import json
import pickle
import re
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import swapgym
from swapgym.agents.io.memo import Memo
from swapgym.baselines import station
from swapgym.cli.tables import metric_text
from swapgym.envs.problem_spec import PROBLEMS
from swapgym.evaluation import best_known_policy

ID = "SwapStation-v0"


@pytest.fixture(autouse=True)
def two_baselines(monkeypatch):
    """`slow` is the optimum for other demand, and so a little worse than `good`. It runs four episodes."""

    def optimum_for(factor, hours=None):
        def make(model):
            agent = swapgym.solve(model.replace(demand=factor * np.mean(model.config.demand)))
            agent.affordable_hours = hours
            return agent

        return make

    monkeypatch.setattr(station, "BASELINES", {"good": optimum_for(1.2), "slow": optimum_for(1.5, 4 * 24)})
    monkeypatch.setitem(PROBLEMS, ID, replace(PROBLEMS[ID], naive=None))
    monkeypatch.setattr(best_known_policy, "_latest", Memo())


def tiny(**changes):
    return gym.make(ID, scenario="tiny", **changes)


def truth(env, name):
    return swapgym.evaluate(swapgym.make_baselines(env, name)[name], env, exact=True)


def hide_the_optimum(monkeypatch, bound):
    def too_large(model):
        raise swapgym.TooLargeError("as if")

    for module in ("evaluation.scoring", "baselines.benchmark"):
        monkeypatch.setattr(f"swapgym.{module}.optimum_of", too_large)
    monkeypatch.setattr("swapgym.evaluation.evaluate.quick_bound", lambda model: bound)


def error(values, true):
    return np.sqrt(np.mean((np.array(values) - true) ** 2))


@pytest.mark.long
@pytest.mark.parametrize("hidden", [False, True])
def test_a_row_of_few_episodes_is_rid_of_their_luck(monkeypatch, hidden):
    env = tiny()
    true = truth(env, "slow")
    if hidden:
        hide_the_optimum(monkeypatch, None)
    rows = [swapgym.benchmark(env, episodes=300, seed=300 * trial)["slow"] for trial in range(20)]
    assert {row.episodes for row in rows} == {4}
    plain = error([row.mean_return for row in rows], true.mean_return)
    assert error([row.expected_return for row in rows], true.mean_return) < plain / 2
    if hidden:
        intervals = [row.expected_return_interval for row in rows]
        assert sum(low <= true.mean_return <= high for low, high in intervals) > 15
    else:  # four regrets are too skewed for Student's interval to cover 95%, and the table warns of that
        for row in rows:
            low = stats.ttest_1samp(true.reference_return - row.details.losses, 0).confidence_interval().low
            assert row.expected_return_interval[0] == pytest.approx(low)
    cost = true.metrics["energy_cost"]
    plain = error([row.metrics["energy_cost"] for row in rows], cost)
    assert error([row.expected_metrics["energy_cost"] for row in rows], cost) < plain / 2
    assert all(row.expected_metrics["hours_waited"] >= 0 for row in rows)


def test_a_sampled_copy_of_an_exact_row_shows_the_same_figures():
    env = tiny()
    agent = swapgym.solve(env)
    rows = swapgym.benchmark(env, {"mine": lambda obs: agent.predict(obs)[0]}, episodes=5)
    mine, optimal = rows["mine"], rows["optimal"]
    assert abs(mine.mean_return - optimal.mean_return) > 0.1
    assert mine.expected_return == pytest.approx(optimal.mean_return)
    assert mine.expected_metrics["energy_cost"] == pytest.approx(optimal.metrics["energy_cost"])


@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, {"horizon": None, "discount": 0.99}], ids=["finite", "endless"])
def test_the_range_holds_the_true_gap_whatever_the_luck_of_a_sample(monkeypatch, changes):
    env = tiny(**changes)
    policy = swapgym.batched(lambda obs: np.full(len(obs), 3))
    true = swapgym.evaluate(policy, env, exact=True)
    hide_the_optimum(monkeypatch, bound := 0.98 * true.reference_return)
    reports = [swapgym.evaluate(policy, env, 20, seed=5000 + 20 * trial) for trial in range(10)]
    assert sum(low <= true.gap <= high for low, high in (r.true_gap_interval for r in reports)) >= 9
    upper = true.mean_return / bound - 1
    plain = error([report.mean_return / bound - 1 for report in reports], upper)
    assert error([report.true_gap[1] for report in reports], upper) < plain / 1.5
    assert re.search(r"true gap [\d.]+ to [\d.]+%", str(reports[0]))


def test_a_users_policy_can_be_the_best_known_for_the_whole_table(monkeypatch):
    env = tiny()
    agent, good = swapgym.solve(env), truth(env, "good")
    hide_the_optimum(monkeypatch, 0.9 * agent.value)
    rows = swapgym.benchmark(env, {"mine": agent})
    assert rows["mine"].gap < 0 and rows["mine"].true_gap[0] == pytest.approx(0, abs=1e-12)
    assert (
        0 < rows["good"].true_gap[0] == pytest.approx(rows["good"].mean_return / rows["mine"].mean_return - 1)
    )
    assert rows["good"].true_gap_interval[0] <= good.gap <= rows["good"].true_gap_interval[1]


def test_a_problem_may_make_its_reference_agents_apart(monkeypatch):
    env = tiny()
    best, other = swapgym.solve(env), swapgym.make_baselines(env, "good")["good"]
    makers = (lambda model: {"first": other}, lambda model: {"second": best})
    monkeypatch.setitem(PROBLEMS, ID, replace(PROBLEMS[ID], reference_agents=makers))
    assert {"first", "second"} < set(swapgym.benchmark(env, episodes=5))
    hide_the_optimum(monkeypatch, None)
    rows = swapgym.benchmark(env, episodes=5)
    assert rows["first"].reference == "second" and rows["first"].gap == rows["good"].gap != 0


def test_a_report_pickled_before_it_had_expected_figures_still_prints():
    report = truth(tiny(), "good")
    old = copy.copy(report)
    for name in [name for name in vars(old) if name.startswith(("expected", "true", "best", "details"))]:
        del vars(old)[name]
    again = pickle.loads(pickle.dumps(old))
    assert str(again) == str(report) and again.as_dict()["expected_metrics"] == report.metrics


def test_one_episode_claims_nothing(monkeypatch):
    hide_the_optimum(monkeypatch, -40.0)
    rows = swapgym.benchmark(tiny(), episodes=1)
    assert {row.true_gap_interval for row in rows.values()} == {(0, np.inf)}


def test_the_command_prints_expected_returns_episodes_and_the_range(monkeypatch, cli):
    hide_the_optimum(monkeypatch, -40.0)
    line = "benchmark --scenario tiny --episodes 50"
    slow = next(row for row in json.loads(cli(f"{line} --json"))["results"] if row["policy"] == "slow")
    table = cli(line)
    cells = next(row for row in table.splitlines() if row.startswith("slow  ")).split()
    assert "too narrow for slow." in table
    low, high = slow["true_gap"]
    assert high == pytest.approx(slow["expected_return"] / -40 - 1)
    assert cells[1] == f"{slow['expected_return']:.2f}" != f"{slow['mean_return']:.2f}"
    assert cells[cells.index(f"{100 * low:.2f}-{high:.2%}") + 1] == "4"


def test_a_users_count_is_no_share_because_of_its_name():
    assert [metric_text(name, 2.5) for name in ("served_vip", "served_share")] == ["2.50", "250.00%"]
