"""Suites of format 2, and the figures over all their tasks."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import swapgym
from support import ROOT
from swapgym.baselines.suite import pages, pictures
from swapgym.baselines.suite.aggregate import (
    aggregate_metrics,
    comparable_rows,
    performance_profile,
    pooled_interquartile_mean,
    probability_of_improvement,
    stratified_bootstrap,
    with_margin,
)
from swapgym.baselines.suite.definition import load_suite
from swapgym.baselines.suite.leaderboard import STORED_FOLDER, build_leaderboard, read_results, stored_results
from swapgym.baselines.suite.measuring import train_and_evaluate
from swapgym.baselines.suite.provenance import is_current
from swapgym.evaluation.report import gap_text, range_text


def test_the_statistics_are_scipys():
    scores = np.random.default_rng(0).normal(np.arange(4)[:, None], 0.3, (4, 10))
    assert pooled_interquartile_mean(scores) == pytest.approx(stats.trim_mean(scores.ravel(), 0.25))
    assert performance_profile(scores, np.array([1.0]))[0] == pytest.approx((scores > 1).mean())
    uneven = [scores[0, :2], scores[1, :6]]  # each task counts the same
    assert pooled_interquartile_mean(uneven) == pytest.approx(
        stats.trim_mean([*[*uneven[0]] * 3, *uneven[1]], 0.25)
    )
    theirs = stats.bootstrap(
        tuple(scores),
        lambda *runs, axis: stats.trim_mean(np.concatenate(runs, axis), 0.25, axis),
        method="percentile",
        rng=0,
    )
    ours = np.quantile(pooled_interquartile_mean(stratified_bootstrap(scores)), (0.025, 0.975))
    np.testing.assert_allclose(ours, theirs.confidence_interval, atol=0.015)
    assert np.array_equal(*stratified_bootstrap([scores[0]] * 2, same_runs=True))


def test_the_iqm_the_profile_and_the_probability_of_improvement_are_rliables():
    """The figures are from rliable 1.2.0. Rounding makes ties, and 15 runs have no whole quarter."""
    x, y = np.random.default_rng(1).normal(size=(2, 3, 5)).round(1)
    assert pooled_interquartile_mean(x) == pytest.approx(0.16666667)
    assert performance_profile(x, np.array([-0.5, 0, 0.3])) == pytest.approx([0.73333333, 0.6, 0.4])
    assert probability_of_improvement(x, y)[0] == pytest.approx(0.58000000)


@pytest.mark.long
@pytest.mark.parametrize("skewed", [False, True])
def test_the_overall_intervals_cover_at_least_90_percent_with_five_seeds(skewed):
    rng, means, spreads = (
        np.random.default_rng(0),
        np.linspace(0.3, 0.9, 4)[:, None],
        np.array([[0.3], [0.1], [0.2], [0.05]]),
    )

    def draw(seeds, shift=0.0):
        noise = rng.normal(size=(4, seeds))
        return [*(means + shift + spreads * (1 - np.exp(noise / 2) if skewed else noise))]

    iqm, covered = pooled_interquartile_mean(draw(100_000)), []
    wins = {shift: np.mean(np.greater(draw(100_000, shift), draw(100_000))) for shift in (0.05, 0.6)}
    for _ in range(200):
        value, margin = with_margin(pooled_interquartile_mean, draw(5))
        intervals = {wins[shift]: probability_of_improvement(draw(5, shift), draw(5))[1] for shift in wins}
        covered.append(
            [abs(value - iqm) <= margin, *(low <= p <= high for p, (low, high) in intervals.items())]
        )
    assert (np.mean(covered, axis=0) >= 0.9).all() and margin < 0.3


def budgeted(agent, task, seed, gaps, **changes):
    """A result whose optimum is -100 and whose naive rule has a gap of 50%, so that score = 1 - 2 gap."""
    report = {"gap": gaps[-1], "gap_interval": [gaps[-1]] * 2, "exact": True, "episodes": None}
    report |= {"reference": "optimum", "reference_return": -100, "mean_return": -100 * (1 + gaps[-1])}
    curve = [[steps, gap, 0] for steps, gap in zip((100, 500, 1000), gaps, strict=True)]
    about = {"agent": agent, "task": task, "seed": seed, "problem": task, "seconds": 1, "naive_return": -150}
    spent = {"kind": "learner", "steps": 1000, "budget": 1000, "report_at": [200], "access": "model-free"}
    return {**about, **spent, "report": report, "curve": curve, **changes}


def test_rows_are_ranked_only_within_their_access_and_budget():
    agents = {
        "solver": ([0, 0, 0], {"access": "model"}),
        "slow": ([0.9, 0.3, 0.2], {}),
        "fast": ([0.3, 0.2, 0.1], {}),
        "rich": ([0.1, 0.1, 0.05], {"budget": 5000}),
    }
    runs = [(name, task, seed) for name in agents for task in "ab" for seed in range(2)]
    board = build_leaderboard([budgeted(*run, agents[run[0]][0], **agents[run[0]][1]) for run in runs])
    assert [row.agent for row in board["a"]] == ["fast", "slow", "rich", "solver"]
    tables = {
        title: [dict(zip(head, row, strict=True)) for row in cells]
        for title, _, head, cells in pages.sections(board)
    }
    assert [row["rank"] for row in tables["Overall"]] == ["1", "2", "1", "1"]
    assert [(row["X"], row["Y"], row["P(X > Y)"]) for row in tables["Probability of improvement"]] == [
        ("fast", "slow", "1.000")
    ]
    fast, slow = tables["a"][:2]
    assert (fast["at 200"], fast["area"]) == ("0.400", f"{0.4 * 0.4 + 0.5 * 0.6:.3f}")
    assert (slow["at 200"], slow["area"]) == ("-0.800", f"{0.5 * 0.4:.3f}")
    twice = build_leaderboard([budgeted("x", "a", 0, [0.1] * 3, budget=budget) for budget in (1000, 2000)])
    assert [row.agent for row in twice["a"]] == ["x (1,000 steps)", "x (2,000 steps)"]


def test_an_algorithm_keeps_its_colour_whatever_else_is_in_the_report():
    def colours(*agents):
        board = build_leaderboard([budgeted(agent, "a", 0, [0.1] * 3) for agent in agents])
        return {agent: style.colour for agent, style in pictures.styles_for(board).items()}

    alone, beside = (
        colours("PPO", "SAC"),
        colours("Mine", "PPO", "PPO (stored)", "DQN (stored)", "SAC (stored)"),
    )
    assert (alone["PPO"], alone["SAC"]) == (beside["PPO (stored)"], beside["SAC (stored)"])
    assert len(set(beside.values())) == 5


@pytest.mark.parametrize(
    ("task", "env", "scenario"),
    [
        ("everyday", "SwapStation-v0", "default"),
        ("late payback", "SAIRP-v0", "modest-22"),
        ("storage", "ChargingHub-v0", "trader"),
        ("open network", "SwapNetwork-v0", "default"),
    ],
)
def test_the_docs_show_what_the_recipes_reach_in_core_v2(task, env, scenario):
    results = [result for result in stored_results("core-v2") if result["task"] == task]
    by_agent = {row.agent: row for row in build_leaderboard(results)[task]}
    rows = by_agent["ppo"], by_agent["rollout"]
    gaps = " | ".join(f"{gap_text(row.gap)} ({range_text(row.interval)})" for row in rows)
    assert f"| `{env}` | `{scenario}` | {gaps} |" in (ROOT / "docs/learning.md").read_text("utf-8")
    assert all(row.minutes < 5 and row.exact == (task != "open network") for row in rows)


def test_core_v2_is_exactly_the_suites_jobs():
    jobs, folder = load_suite("core-v2"), STORED_FOLDER.with_name("core-v2")
    assert {path.stem for path in folder.glob("*.json")} == {job.stem for job in jobs}
    assert all(is_current(folder / f"{job.stem}.json", job) for job in jobs)
    table = build_leaderboard(stored_results("core-v2"))
    tasks = aggregate_metrics(table, "tasks")[0].scores
    hard = [task for task in tasks if comparable_rows(table[task])["best heuristic"].gap > 0.1]
    assert len(tasks) >= 10 and len(hard) >= 4 and "open network" not in tasks
    assert all(row.seeds == 5 for rows in table.values() for row in rows if row.kind == "learner")


@pytest.mark.long
def test_core_v3_is_exactly_the_suites_jobs_and_the_docs_show_it():
    for name, jobs in {
        "core-v3": load_suite("core-v3"),
        "core-v3-quick": load_suite("core-v3", quick=True),
    }.items():
        folder = STORED_FOLDER.with_name(name)
        assert {path.stem for path in folder.glob("*.json")} == {job.stem for job in jobs}
        assert all(is_current(folder / f"{job.stem}.json", job) for job in jobs)
        for job in jobs:
            result = json.loads((folder / f"{job.stem}.json").read_bytes())
            assert result["access"] == ("model-free" if job.code else "model")
            assert not job.budget or 0 < result["steps"] <= job.budget
    table = build_leaderboard(stored_results("core-v3"))
    assert pages.as_markdown(table) in (ROOT / "docs/leaderboard.md").read_text("utf-8")
    assert sum(rows[0].reference == "optimum" for task, rows in table.items() if ":" not in task) >= 12
    assert all(row.seeds == 5 for rows in table.values() for row in rows if row.kind == "learner")


def test_a_note_follows_each_table_with_our_own_ppo_and_none_with_that_of_sb3(cli):
    note = "Note on ppo: this is group-baseline PPO"
    board = build_leaderboard(stored_results("core-v2"))
    tables = len(list(pages.sections(board)))
    assert pages.as_markdown(board).count(f"|\n\n{note}") == tables
    assert cli("report --suite core-v2").count(note) == tables
    assert f"</div>\n<p>{note}" in pages.as_html({"everyday": board["everyday"]})
    assert "ppo" in (first := cli("report --suite core-v1")) and "group-baseline" not in first


def test_a_report_does_not_depend_on_the_order_of_its_files():
    stored = stored_results("core-v2")
    texts = {
        pages.as_markdown(build_leaderboard(np.random.default_rng(n).permutation(stored))) for n in range(8)
    }
    assert len(texts) == 1 and "-0.000" not in texts.pop()


def test_the_overall_table_has_only_the_tasks_that_every_learner_ran():
    stored = stored_results("core-v2")
    mine = [
        row | {"agent": "mine"}
        for row in stored
        if row["agent"] == "ppo" and row["task"] in ("everyday", "storage")
    ]
    rows = {row.agent: row for row in aggregate_metrics(build_leaderboard([*stored, *mine]), "tasks")}
    assert set(rows) == {"mine", "ppo", "rollout", "best heuristic"} and len(rows["rollout"].scores) == 2
    assert rows["mine"].interquartile_mean == rows["ppo"].interquartile_mean


TASK = {"env": "SwapStation-v0", "scenario": "tiny", "set": {"horizon": 7}, "agents": ["base-stock"]}
SUITE = {
    "format": 2,
    "name": "m",
    "seeds": [0, 1],
    "quick_seeds": [1],
    "episodes": 10,
    "tasks": [
        {**TASK, "name": "hidden", "hidden": ["stock"], "quick": True},
        {**TASK, "name": "family", "family": True},
    ],
}
CODE = """
import copy, warnings, gymnasium as gym
def stock(env, seed):
    return lambda obs: 3 if obs[2] else 1
def flipped(env, seed):
    return (lambda obs: 2), gym.wrappers.TransformAction(env, lambda action: 3 - action, None)
def copies(env, seed):
    return (lambda obs: 1), gym.vector.SyncVectorEnv([lambda: copy.deepcopy(env)] * 2)
def untrained(env, seed):
    return (lambda obs: warnings.warn("chatter") or 1), gym.wrappers.NormalizeObservation(env)
def remade(env, seed):
    return (lambda obs: 1), gym.make("SwapStation-v0", scenario=env.unwrapped.model)
"""


@pytest.fixture
def files(cli):
    Path("m.json").write_text(json.dumps(SUITE))
    Path("own.py").write_text(CODE)


def test_one_command_scores_a_users_function_which_sees_only_what_is_shown(cli, files):
    assert "no file" in cli("suite --train none.py:train", fails=True)
    assert len(cli("suite --train own.py:stock --quick --list").splitlines()) == 8
    assert "own.py:stock" in cli("suite m.json --train own.py:stock --quick")
    ((row,),), env = (
        build_leaderboard(read_results("results/m")).values(),
        gym.make("SwapStation-v0", scenario="tiny", horizon=7),
    )
    blind, naive = swapgym.evaluate(lambda obs: 1, env, 10), swapgym.evaluate(lambda obs: 3, env, exact=True)
    assert (row.gap, *row.scores) == pytest.approx((blind.gap, 1 - blind.gap / naive.gap))


def measured(name, task):
    job = next(job for job in load_suite("m.json", f"own.py:{name}") if job.task == task)
    return train_and_evaluate(job, job.model_class().from_scenario(**job.config), Path("run"))


@pytest.mark.parametrize("name", ["flipped", "copies"])
def test_a_familys_policy_is_scored_through_its_wrappers_on_each_test_station(name, files):
    family = swapgym.StationFamily(gym.make("SwapStation-v0", scenario="tiny", horizon=7))
    cases = measured(name, "family")["cases"]
    for station in family.test_stations:
        family.stay_at(station)
        expected = swapgym.evaluate(lambda obs: 1, family.unwrapped.model, 10)
        assert cases[station]["report"]["gap"] == pytest.approx(expected.gap)
    assert measured(name, "hidden")["report"]["gap"] >= 0


@pytest.mark.parametrize("task", ["hidden", "family"])
def test_an_env_that_was_made_again_without_the_tasks_view_is_refused(task, files):
    with pytest.raises(swapgym.SwapGymError, match="must wrap the one it was given"):
        measured("remade", task)


def test_a_warning_about_a_score_reaches_the_report(files):
    result = measured("untrained", "hidden") | {"task": "t", "agent": "mine", "seed": 0}
    text = pages.caption(build_leaderboard([result])["t"])
    assert "Caveat for mine: this env's NormalizeObservation has seen no observations" in text
    assert "chatter" not in text
