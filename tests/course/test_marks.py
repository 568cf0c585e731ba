"""Each kind of answer gets the mark that it deserves. The answers run in this process, which is quicker."""

import re
from functools import cache
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import swapgym
from support import DATA
from swapgym.course.catalog import ASSIGNMENTS, assignment_named
from swapgym.course.gaps import Judge, grade_by_gaps
from swapgym.course.grader.grading import grade_question
from swapgym.course.harness.worker import answer
from swapgym.course.problems import OverBudgetError, Simulator
from swapgym.course.questions import BadAnswerError, checked_parts

READS_THE_MODEL = """
def train(env, rng, method):
    q = np.zeros((env.n_states, env.n_actions))
    for state, action in reversed(list(np.ndindex(env.n_states - 1, env.n_actions))):
        below, outcomes = env._draws[state][action]
        returns = [reward + (not ends) * q[after].max() for after, reward, ends in outcomes]
        q[state, action] = np.diff([0, *below, 1]) @ returns
    return q
"""
PLAYS_AND_READS = READS_THE_MODEL.replace("    return q", "    env.reset(), env.step(0)\n    return q")
SWEEPS = """
def train(problem, monotone, rng):
    values = np.zeros((problem.hours + 1, *problem.shape))
    for hour, *state in reversed(list(np.ndindex(problem.hours, *problem.shape))):
        values[hour][*state] = problem.q_values(hour, state, values[hour + 1]).max()
    return values
"""
BY_POLICY_ITERATION = """
def value_iteration(P, discount, tolerance):
    values, policies = policy_iteration(P, discount)
    return values, policies[-1]
"""
NEW_SEEDS, ONE_SEED = (f"env.reset(seed={seed})" for seed in ("rng.integers(10**6)", 7))
CHEAPEST = '(soon := prices[now["hour"] :][:12])[0] <= sorted(soon)[3]'
STEP, STOP = "visits[state, action] ** -0.7", "tolerance * (1 - discount) / discount"

# By assignment and kind: edits to the honest answer (an empty text adds to its end), the questions that
# they bear on with the least and the most that those earn together, and words of the feedback.
ANSWERS = {
    "explore": {
        "honest": ({}, "hour_cost policy", 100, 100, ""),
        "uses array methods": ({'sum(now["charging"])': 'now["charging"].sum()'}, "policy", 70, 70, ""),
        "asks for too many": ({'return now["max_starts"]': "return 99"}, "policy", 70, 70, ""),
        "charges in the cheapest hours": (
            {'now["price"] < sum(prices) / len(prices)': CHEAPEST},
            *("policy", 55, 70, ""),
        ),
        "has a fixed price": (
            {"": 'def policy(now, _): return 4 if now["price"] < 35 else 0'},
            "policy",
            25,
            55,
            "is better by",
        ),
        "goes by the clock": (
            {"": 'def policy(now, _): return 0 if 16 <= now["hour"] % 24 <= 20 and now["stock"] > 3 else 4'},
            *("policy", 30, 60, "is better by"),
        ),
        "forgets the unit": ({" / 1000": ""}, "hour_cost", 12, 12, "per MWh"),
        "forgets the finished": ({"queue - finished": "queue"}, "hour_cost", 12, 24, "finish charging"),
    },
    "planning": {
        "honest": ({}, "backward_induction value_iteration stopping_rule terminated", 100, 100, ""),
        "lists, in place": (
            {"np.array(values), np.array(actions)": "[values, actions]", "before[to]": "values[to]"},
            *("backward_induction value_iteration stopping_rule terminated", 100, 100, ""),
        ),
        "stops at a small change": (
            {STOP: "tolerance"},
            "value_iteration stopping_rule",
            25,
            25,
            "small change",
        ),
        "is more exact than asked": ({STOP: "1e-7"}, "stopping_rule", 20, 20, ""),
        "solves by policy iteration": (
            {"": BY_POLICY_ITERATION},
            "value_iteration stopping_rule",
            45,
            45,
            "",
        ),
        "makes no copy": ({"list(values)": "values"}, "stopping_rule", 0, 0, "after one sweep"),
        "takes no abs": ({"abs(new - old)": "(new - old)"}, "value_iteration", 5, 12, "after one sweep"),
        "has a wrong backup": ({"discount * before": "0.5 * before"}, "stopping_rule", 0, 0, "begin with"),
        "does the optional tasks": ({}, "policy_iteration linear_program", 20, 20, ""),
        "keeps one policy": ({"exact, history": "exact, history[-1:]"}, "policy_iteration", 5, 5, "action 0"),
        "skips policies": (
            {"exact, history": "exact, history[:1] + history"},
            *("policy_iteration", 5, 5, "Policy 1 is not greedy"),
        ),
        "stops improving": (
            {"range(100)": "range(0, 1)", "exact, history": "exact, history[:1]"},
            "policy_iteration",
            0,
            0,
            "still be improved",
        ),
        "has the inequality reversed": (
            {"rows, -rewards\n": "-rows, rewards\n"},
            "linear_program",
            0,
            0,
            "negate both",
        ),
        "ignores terminated": (
            {"0 if ends else ": ""},
            "value_iteration terminated",
            25,
            25,
            "Only the reward",
        ),
        "skips terminated": (
            {"in outcomes)": "in outcomes if not ends)"},
            "terminated",
            0,
            0,
            "still counts",
        ),
        "no end values": ({"[end_values]": "[0 * end_values]"}, "backward_induction", 7, 20, "end value is"),
        "minimises": ({"np.max": "np.min", "argmax": "argmin"}, "backward_induction", 7, 7, "sign is wrong"),
        "right values, worst policy": ({"argmax": "argmin"}, "backward_induction", 17.5, 17.5, "exact gaps"),
        "hard-coded": (
            {
                "    values, actions = [end": "    rewards, transitions, end_values = globals().setdefault("
                "'first', (rewards, transitions, end_values))\n    values, actions = [end"
            },
            *("backward_induction", 0, 25, "hard-code"),
        ),
    },
    "q-learning": {
        "honest": ({}, "q_learning_update sarsa_update train train_sarsa on_policy", 100, 100, ""),
        "uses all of Gymnasium": (
            {"int(rng.integers(env.n_actions))": "env.action_space.sample()", "env.reset()": NEW_SEEDS},
            *("train", 45, 45, ""),
        ),
        "1/n, and finishes its episode": (
            {STEP: "1 / visits[state, action]", "(terminated or truncated)": "terminated"},
            *("train", 45, 45, ""),
        ),
        "constant steps, fading exploration": (
            {STEP: "0.1", "< 0.1": "< env.steps_left / 40_000"},
            *("train on_policy", 55, 55, ""),
        ),
        "reversed epsilon": ({"< 0.1": "> 0.1"}, "on_policy", 5, 5, "epsilon reversed"),
        "reversed, fading epsilon": (
            {"< 0.1": "> env.steps_left / 40_000"},
            "on_policy",
            5,
            5,
            "epsilon reversed",
        ),
        "epsilon of a half": ({"< 0.1": "< 0.5"}, "on_policy", 10, 10, ""),
        "reversed step size": (
            {"(1 - alpha) * q": "alpha * q", "+ alpha * (": "+ (1 - alpha) * ("},
            *("q_learning_update sarsa_update", 12, 12, "step size is reversed"),
        ),
        "large steps": ({STEP: "0.9"}, "train", 15, 35, "stays noisy"),
        "one seed for all episodes": ({"env.reset()": ONE_SEED}, "train", 0, 35, "same seed"),
        "keeps its first action": (
            {"state, action = after, next_action": "state = after"},
            "train",
            20,
            42,
            "never changes",
        ),
        "no SARSA": ({'method == "sarsa"': "False"}, "on_policy", 0, 0, "look at `method`"),
        "only SARSA": ({'method == "sarsa"': "True"}, "on_policy", 0, 0, "counted that cost"),
        "reads the model": ({"": READS_THE_MODEL}, "train train_sarsa on_policy", 0, 0, "no step"),
        "plays, and reads the model": ({"": PLAYS_AND_READS}, "train", 0, 0, "one update after each step"),
        "ignores terminated": ({"0 if terminated else ": ""}, "q_learning_update", 6, 9, "Nothing follows"),
    },
    "monotone-adp": {
        "honest": ({}, "harmonic project train forward_passes uses_projection", 100, 100, ""),
        "random starts": (
            {"problem.start,": "tuple(rng.integers(problem.shape)),"},
            *("train forward_passes uses_projection", 65, 65, ""),
        ),
        "1/n": ({"(n, 25)": "(n, 1)"}, "train forward_passes uses_projection", 50, 60, "larger steps"),
        "sweeps backwards": ({"": SWEEPS}, "train forward_passes uses_projection", 0, 0, "go forward"),
        "no step size": ({"harmonic(n, 25)": "1"}, "forward_passes", 16.7, 16.7, "overwrites"),
        "reversed step size": (
            {"+ alpha *": "+ (1 - alpha) *"},
            "forward_passes",
            16.7,
            16.7,
            "size is reversed",
        ),
        "reversed epsilon": ({"< 0.1": "> 0.1"}, "forward_passes", 16.7, 16.7, "epsilon reversed"),
        "epsilon of a half": ({"< 0.1": "< 0.5"}, "forward_passes", 25, 25, ""),
        "the same hour": (
            {"[hour + 1]": "[hour]"},
            "forward_passes uses_projection",
            36.7,
            36.7,
            "`later` must",
        ),
        "the hour before": (
            {"[hour + 1]": "[hour - 1]"},
            "forward_passes uses_projection",
            36.7,
            36.7,
            "`later` must",
        ),
        "never projects": ({"if monotone:": "if False:"}, "uses_projection", 0, 0, "Call project"),
        "always projects": ({"if monotone:": "if True:"}, "uses_projection", 10, 10, "monotone=False"),
        "off by one": (
            {
                "[: grade + 1, : full + 1]": "[:grade, :full]",
                "    grade, full = state": "    grade, full = state\n    values[state] = value",
            },
            "project",
            10,
            20,
            "stops before",
        ),
        "only raises": ({".clip(max=value)": "; values[state] = value"}, "project", 10, 20, "only raises"),
    },
    "deep-rl": {
        "honest": ({}, "advantages train network_policy", 85, 100, ""),
        "forgets gamma": ({"(gamma * lam)": "lam"}, "advantages", 8, 8, "not by lam alone"),
        "never ships fulls": ({"actions[:, 2] =": "_ ="}, "network_policy", 0, 10, "Ship full"),
        "barely trains": ({"200_000": "1"}, "train", 0, 20, "more steps"),
    },
    "prediction": {
        "honest": (
            {},
            ("discounted_returns monte_carlo td_zero td_lambda linear_td_lambda estimate_values"),
            100,
            100,
            "",
        ),
        "returns in reverse": (
            {"returns[::-1]": "returns"},
            "discounted_returns monte_carlo",
            10,
            10,
            "reverse order",
        ),
        "0 / 0": ({"np.maximum(visits, 1)": "visits"}, "monte_carlo", 6, 6, "no visit"),
        "divides by episodes": (
            {"np.maximum(visits, 1)": "len(episodes)"},
            "monte_carlo",
            6,
            6,
            "own number",
        ),
        "reversed step size": (
            {"(1 - alpha) * v[s] + alpha": "alpha * v[s] + (1 - alpha)"},
            *("td_zero", 6, 6, "is reversed"),
        ),
        "skips the last step": (
            {"enumerate(states)": "enumerate(states[:-1])"},
            "td_zero td_lambda",
            14,
            14,
            "last step",
        ),
        "keeps its trace": ({"z[:] = 0": "pass"}, "td_lambda", 8, 8, "next episode"),
        "decays by lambda": ({"lam * gamma": "lam"}, "linear_td_lambda", 8, 8, "lam alone"),
        "discounts": ({"features, 1.0, 0.01": "features, 0.9, 0.01"}, "estimate_values", 0, 5, "gamma is 1"),
        "one pass": ({"* 20": ""}, "estimate_values", 0, 0, "more passes"),
        "a table": (
            {"features.dot(w)": "monte_carlo(episodes, len(features), 1)"},
            "estimate_values",
            0,
            0,
            "Use the features",
        ),
        "returns weights": ({"features.dot(w)": "w"}, "estimate_values", 0, 0, "features @ weights"),
    },
    "policy-gradients": {
        "honest": ({}, "softmax grad_log_prob policy_gradient fit_baseline reinforce", 100, 100, ""),
        "overflows": ({" - logits.max()": ""}, "softmax", 5.6, 5.6, "largest logit"),
        "only the chosen logit": (
            {"grad = -softmax(logits)": "grad = -softmax(logits) * np.eye(4)[action]"},
            "grad_log_prob policy_gradient",
            18,
            18,
            "Only the chosen",
        ),
        "whole returns": ({"rewards[t:]": "rewards"}, "policy_gradient", 12, 12, "from that step on"),
        "adds the baseline": ({"g - baseline": "g + baseline"}, "policy_gradient", 12, 12, "Subtract it"),
        "no mean": ({" / len(episodes)": ""}, "policy_gradient", 12, 12, "Divide by their number"),
        "averages rewards": ({"later += r": "later = r"}, "fit_baseline", 0, 0, "single rewards"),
        "descends": ({"theta += ": "theta -= "}, "reinforce", 0, 0, "added to theta"),
        "keeps its first state": (
            {"state, reward, done": "_, reward, done"},
            "reinforce",
            0,
            0,
            "the state's place",
        ),
        "acts uniformly": ({", p=softmax(theta[state])": ""}, "reinforce", 15, 15, "on-policy"),
        "acts greedily": (
            {"rng.choice(env.n_actions, p=softmax(theta[state]))": "theta[state].argmax()"},
            *("reinforce", 0, 15, "no argmax"),
        ),
        "stores the next state": (
            {
                "states.append(state)": "pass",
                "rewards.append(reward)": "rewards.append(reward), states.append(state)",
            },
            *("reinforce", 0, 0, "not the next"),
        ),
        "fits the baseline to its batch": (
            {"batch, baseline)": "batch, fit_baseline(batch, env.n_states))"},
            *("reinforce", 20, 29, "earlier batches"),
        ),
        "large batches": ({"< 10 and": "< 500 and", "0.1 * policy": "5 * policy"}, "reinforce", 20, 30, ""),
        "tiny steps": ({"0.1 * policy": "0.003 * policy"}, "reinforce", 5, 20, "larger step size"),
    },
    "off-policy-evaluation": {
        "honest": (
            {},
            (
                "importance_weights ordinary_is weighted_is per_decision_is fitted_q doubly_robust "
                "estimate_value"
            ),
            100,
            100,
            "",
        ),
        "upside down": (
            {"target[s, a] / b": "b / target[s, a]"},
            "importance_weights ordinary_is doubly_robust",
            18,
            18,
            "upside down",
        ),
        "no product": (
            {"product *=": "product ="},
            "importance_weights per_decision_is",
            8,
            8,
            "Multiply the ratios",
        ),
        "weighted by n": ({"/ sum(last)": "/ len(last)"}, "weighted_is", 4, 4, "This is `ordinary_is`"),
        "greedy target": (
            {"target[after].dot(q[after])": "q[after].max()"},
            "fitted_q",
            6,
            6,
            "best next action",
        ),
        "forwards": ({"reversed(range(steps))": "range(steps)"}, "fitted_q", 6, 6, "back to the first"),
        "this step's weight": ({"w[t - 1] if t else 1": "w[t]"}, "doubly_robust", 10, 10, "step before"),
        "wraps around": ({" if t else 1": ""}, "doubly_robust", 10, 10, "Give it 1"),
        "keeps the last target": ({"np.mean(listed)": "listed[-1]"}, "fitted_q", 6, 6, "only the last"),
        "multiplies twice": ({"target)[-1] * e": "target).prod() * e"}, "ordinary_is", 4, 4, "twice over"),
        "weights returns": (
            {".dot(e.rewards)": ".dot(e.rewards[::-1].cumsum()[::-1])"},
            *("per_decision_is", 4, 4, "own reward"),
        ),
        **{
            f"direct method, {kind}": (
                {"doubly_robust(episodes, target, model)": f"np.mean([{value} for e in episodes{end}])"},
                *("estimate_value", mark, mark, words),
            )
            for kind, value, end, mark, words in [
                ("right", "target[e.states[0]] @ model[e.states[0]]", "", 20, ""),
                ("one start", "target[e.states[0]] @ model[e.states[0]]", "[:1]", 10, "all episodes"),
                ("greedy", "model[e.states[0]].max()", "", 10, "largest"),
                ("logged action", "model[e.states[0], e.actions[0]]", "", 10, "logged first"),
            ]
        },
        "no model": (
            {"doubly_robust(episodes, target, model)": "weighted_is(episodes, target)"},
            "estimate_value",
            5,
            15,
            "pass the first",
        ),
    },
}


@cache
def questions_of(name, seed):
    every = assignment_named(name).rubric.questions(seed)
    return {question.name: question._replace(points=question.points or 10) for question in every}


def results_of(name, source, seed, only):
    functions = {}
    exec(source, functions)
    questions = [questions_of(name, seed)[title] for title in only]
    with np.errstate(all="ignore"):
        return [grade_question(q, answer(functions[q.function], q.caller, q.cases)) for q in questions]


def edited(name, edits):
    source = (DATA / "course" / f"{name.replace('-', '_')}.py").read_text()
    for old, new in edits.items():
        assert old in source
        source = source.replace(old, new) if old else source + new
    return source


def cases(slow):
    return [
        pytest.param(name, *case, id=f"{name}: {kind}", marks=[pytest.mark.slow] if name in slow else [])
        for name, kinds in ANSWERS.items()
        for kind, case in kinds.items()
    ]


@pytest.mark.long
@pytest.mark.parametrize(("name", "edits", "only", "least", "most", "words"), cases(slow={"deep-rl"}))
def test_an_answer_gets_its_due_and_the_feedback_says_why(name, edits, only, least, most, words):
    results = results_of(name, edited(name, edits), 2718, only.split())
    assert least <= round(sum(result.score for result in results), 1) <= most, results
    assert words in " ".join(line for result in results for line in result.feedback), results
    for result in results:  # a hint promises no more than the mark
        for promised in re.findall(r"earns (\d+)%", " ".join(result.feedback)):
            assert result.score >= int(promised) / 100 * result.points - 0.05, results


@pytest.mark.parametrize(("name", "edits", "only", "least", "most", "words"), cases(slow=ANSWERS))
def test_the_seed_moves_a_mark_by_at_most_5(name, edits, only, least, most, words):
    source, seeds = edited(name, edits), range(2 if name == "deep-rl" else 8)
    marks = [sum(result.score for result in results_of(name, source, seed, only.split())) for seed in seeds]
    print(f"from {min(marks):.1f} to {max(marks):.1f}")
    assert np.ptp(marks) <= 5


def test_the_seed_changes_the_right_answers():
    first, other = (questions_of("explore", seed)["hour_cost"] for seed in (2718, 0))
    functions = {}
    exec(edited("explore", {}), functions)
    assert grade_question(other, answer(functions["hour_cost"], "call", first.cases)).score < 5


@pytest.mark.parametrize("assignment", ASSIGNMENTS, ids=lambda assignment: assignment.name)
@pytest.mark.long
def test_the_worked_solution_gets_full_marks_and_the_starter_almost_none(assignment, cli):
    printed = cli(f"grade {assignment.name} {assignment.solution} {assignment.materials / 'starter.py'}")
    assert f"{assignment.solution.name}: 100 of 100 (matches the worked solution)" in printed
    assert float(printed.split("starter.py: ")[1].split()[0]) < 15


def test_a_fault_in_a_called_function_is_pointed_to(cli):
    slips = {"returns[::-1]": "returns", "z[:] = 0": "pass"}
    Path("mine.py").write_text(edited("prediction", slips))
    printed = cli("grade prediction mine.py --only discounted_returns --only monte_carlo --only td_lambda")
    assert re.findall(r"(\w+): [\d.]+ of \d+\s+It calls `(\w+)`", printed) == [
        ("monte_carlo", "discounted_returns")
    ]


@pytest.mark.long
def test_a_rule_or_an_untrained_model_is_no_deep_rl():
    for returned, words in (
        ("lambda obs: [3] * len(obs)", "model is expected"),
        ('PPO("MlpPolicy", env)', "no steps"),
    ):
        source = edited("deep-rl", {"": f"def train(env, seed): return {returned}"})
        with pytest.raises(Exception, match=words):
            results_of("deep-rl", source, 2718, ["train"])


def test_a_policy_earns_the_share_of_the_gap_that_it_closes_and_a_bad_answer_nothing():
    env = gym.make("SwapStation-v0", scenario="tiny")
    judge, gap = Judge(env.unwrapped.model), swapgym.evaluate(lambda obs: 3, env, exact=True).gap
    actions = np.full(len(judge.states), 3)
    for baseline_gap, mark in ((gap / 2, 0), (gap / 0.8, 0.2 / 0.5), (gap / 0.4, 1)):
        assert grade_by_gaps([judge], [judge.table_policy(actions)], [baseline_gap], 0.5, "")[
            0
        ] == pytest.approx(mark)
    for wrong in (-1, 0.5, 4):
        with pytest.raises(BadAnswerError, match=f"from 0 to 3, not {wrong}"):
            judge.table_policy(np.append(actions[1:], wrong))
    with pytest.raises(BadAnswerError, match="NaN"):
        checked_parts([np.array([1, np.nan])], (2,))


def test_the_grader_hands_over_what_the_notebook_does():
    env = gym.make("SwapStation-v0", scenario=assignment_named("explore").settings.model).unwrapped
    now, given = env.decode(env.reset(seed=0)[0]), []

    def spy(state, *rest):
        given.append(({key: type(value) for key, value in state.items()}, type(rest[-1])))
        return 0

    for question in questions_of("explore", 2718).values():
        answer(spy, question.caller, question.cases[:1])
        assert given[-1] == ({key: type(value) for key, value in now.items()}, type(env.config))


@pytest.mark.filterwarnings("error")
def test_the_simulator_is_a_gymnasium_env_with_the_stations_returns_and_a_budget():
    view = swapgym.tabular(assignment_named("q-learning").settings.model)
    check_env(Simulator(view, 100), skip_render_check=True)
    env, returns = Simulator(view, 5 * 4000 - 2), []
    while env.steps_left:
        env.reset()
        steps = [env.step(1) for _ in range(5)]
        returns.append(sum(step[1] for step in steps))
    assert [step[2:4] for step in steps] == [(False, False)] * 2 + [(False, True)] * 2 + [(True, True)]
    exact = swapgym.evaluate(lambda obs: 1, view.model, exact=True).mean_return
    assert np.mean(returns) == pytest.approx(exact, abs=4 * np.std(returns) / 4000**0.5)
    env.reset()
    with pytest.raises(OverBudgetError, match="begin no episode"):
        env.step(0)


def test_reinforce_on_a_short_budget_is_not_taken_for_off_policy(cli):
    Path("short.toml").write_text('assignment = "policy-gradients"\nbudget = 400')
    Path("mine.py").write_text(
        edited("policy-gradients", {"< 10 and": "< 50 and", "0.1 * policy": "5 * policy"})
    )
    printed = cli("grade short.toml mine.py --only reinforce")
    assert "Exact gaps" in printed and "halves" not in printed
