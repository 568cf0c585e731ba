import json
from pathlib import Path

import gymnasium as gym
import nbclient
import nbformat
import numpy as np
import pytest

import swapgym
from swapgym.course.catalog import ASSIGNMENTS, assignment_named
from swapgym.course.grading import grade
from swapgym.course.marking import q_learning
from swapgym.course.questions import BadAnswerError, Judge, by_gaps, parts
from swapgym.course.supervisor import Limits

# By assignment: a change to the solution, and the hint that it must earn.
MISTAKES = {
    "explore": [
        (" / 1000", "", "per MWh"),
        ('return now["price"] * kwh / 1000 + ', "return 0 * ", "cases are right"),
    ],
    "planning": [
        ("values[hours] = end_values", "pass", "end value is missing"),
        ("q.max(axis=1), q.argmax(axis=1)", "q.min(axis=1), q.argmin(axis=1)", "sign is wrong"),
        (
            "    return values, policy",
            "    return globals().setdefault('first', (values, policy))",
            "hard-code",
        ),
    ],
    "q-learning": [("0 if terminated else ", "", "Nothing follows the end")],
    "monotone-adp": [("np.minimum(below, value, out=below)", "values[state] = value", "only raises")],
}
each_assignment = pytest.mark.parametrize("assignment", ASSIGNMENTS, ids=lambda assignment: assignment.name)


@pytest.mark.parametrize(
    "assignment",
    [
        pytest.param(each, id=each.name, marks=[pytest.mark.slow] if each.name == "deep-rl" else [])
        for each in ASSIGNMENTS
    ],
)
def test_the_solution_gets_full_marks_the_starter_almost_none_and_mistakes_their_hints(assignment, tmp_path):
    submissions = {"solution": assignment.solution, "starter": assignment.materials / "starter.py"}
    for i, (right, wrong, hint) in enumerate(MISTAKES.get(assignment.name, [])):
        submissions[hint] = tmp_path / f"{i}.py"
        submissions[hint].write_text(assignment.solution.read_text().replace(right, wrong))
    solution, starter, *mistaken = grade(assignment, submissions, 2718, Limits(assignment.seconds, 2000))
    assert (solution.score, solution.flags) == (100, []) and starter.score < 15
    for graded in mistaken:
        assert 20 < graded.score < 95 and graded.name in str(graded.results)


def test_a_policy_earns_the_share_of_the_gap_that_it_closes_and_a_bad_answer_nothing():
    env = gym.make("SwapStation-v0", scenario="tiny")
    judge, gap = Judge(env.unwrapped.model), swapgym.evaluate(lambda obs: 3, env, exact=True).gap
    actions = np.full(len(judge.states), 3)
    for rivals_gap, mark in ((gap / 2, 0), (gap / 0.8, 0.2 / 0.5), (gap / 0.4, 1)):
        assert by_gaps([judge], [judge.table(actions)], [rivals_gap], 0.5, "")[0] == pytest.approx(mark)
    for wrong in (-1, 0.5, 4):
        with pytest.raises(BadAnswerError, match=f"from 0 to 3, not {wrong}"):
            judge.table(np.append(actions[1:], wrong))
    with pytest.raises(BadAnswerError, match="NaN"):
        parts([np.array([1, np.nan])], (2,))


def test_right_values_with_a_ruinous_policy_earn_half_of_a_planning_question():
    question, answers = assignment_named("planning").questions(0)[0], []
    for rewards, transitions, end_values in question.cases:
        values, worst = [end_values], []
        for reward, moves in zip(rewards[::-1], transitions[::-1], strict=True):
            q = reward + moves @ values[0]
            values, worst = [q.max(axis=1), *values], [q.argmin(axis=1), *worst]
        answers.append([np.array(values), np.array(worst)])
    assert question.mark(answers)[0] == 0.5


def test_a_quarter_of_the_marks_for_learning_are_for_the_size_of_the_q_values(monkeypatch):
    judges = []
    monkeypatch.setattr(q_learning, "Judge", lambda model: judges.append(Judge(model)) or judges[-1])
    question = q_learning.questions(0)[2]
    true = [np.pad(j.optimum.q_values(j.model.observe(j.states)), ((0, 1), (0, 0))) for j in judges]
    marks = [question.mark([[scale * q] for q in true])[0] for scale in (1.15, 1.4, 2)]
    assert marks == pytest.approx([1, 0.875, 0.75])


@each_assignment
@pytest.mark.slow
def test_the_notebook_runs_and_plots(assignment, cli, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    cli(f"course init {assignment.name} here --solution")
    code = Path("here/submission.py")
    code.write_text(code.read_text().replace("300_000", "6_000"))  # a brief training shows as much
    notebook = nbformat.read("here/notebook.ipynb", 4)
    nbformat.validate(notebook)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": "here"}}).execute()
    assert "image/png" in json.dumps(notebook.cells[-1].outputs)
