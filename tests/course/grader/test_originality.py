"""What is flagged, and which of a file's statements its answer depends on."""

import ast
import re

import pytest

from support import DATA
from swapgym.course.catalog import ASSIGNMENTS
from swapgym.course.grader.originality import COPY_THRESHOLD, graded_code, similarity, uses_solver
from swapgym.course.student_code import needed_statements

OWN = "def policy(now, station):\n    return 1\n"


@pytest.mark.parametrize("assignment", ASSIGNMENTS, ids=lambda assignment: assignment.name)
def test_a_disguised_copy_matches_the_solution_and_an_honest_answer_does_not(assignment):
    def alike(source):
        statements = needed_statements(ast.parse(source), assignment.functions)
        return similarity(statements, solution, assignment.starter)

    solution = assignment.solution.read_text()
    tree = ast.parse(solution)
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            node.annotation = None
    renamed = re.sub(
        r"\b(values|state|hour|hours|q|now|model)\b(?!['=])(?<!\.hours)(?<!\.model)",
        r"my_\1",
        ast.unparse(tree),
    )
    honest = (DATA / "course" / f"{assignment.name.replace('-', '_')}.py").read_text()
    assert alike(renamed) >= COPY_THRESHOLD and alike(honest) < 0.6 and alike(assignment.starter) == 0


@pytest.mark.parametrize(
    ("source", "flagged"),
    [
        (f"import swapgym\n{OWN}if __name__ == '__main__':\n    print(swapgym.solve(env).value)", False),
        (f"from swapgym import solve\n{OWN}now = solve(env)\nprint(now)", False),
        (f"import swapgym\n{OWN}def check():\n    return swapgym.solve(env)", False),
        ("from scipy.linalg import solve\ndef policy(now, station):\n    return solve(now)", False),
        (
            "from swapgym.baselines.learning.sb3.training import GapCallback\ndef policy(): GapCallback()",
            False,
        ),
        (
            "import swapgym as s\nBEST = s.solve(env)\ndef policy(now, station):\n    return BEST.act(now)",
            True,
        ),
        ("def policy():\n    from swapgym.agents.solving import solve as f\n    return f()", True),
        ("import swapgym.agents.solving\ndef policy(): swapgym.agents.solving.solve()", True),
        ("from swapgym.course.rubrics.prediction import return_variants as f\ndef policy(): f()", True),
        ("from swapgym.course.rubrics.deep_rl import NETWORK\ndef policy(): NETWORK", False),
        ("import swapgym\nprint(swapgym.solve(env))\ndef policy(): print(1)", False),
        ("from helper import best\ndef policy(): best()", True),
        ("from helper import honest\ndef policy(): honest()", False),
    ],
)
def test_only_a_solver_that_the_answer_depends_on_is_flagged(source, flagged, tmp_path):
    (tmp_path / "helper.py").write_text("import swapgym\ndef best(): swapgym.solve()\ndef honest(): pass")
    (tmp_path / "submission.py").write_text(source)
    assert uses_solver(graded_code(tmp_path / "submission.py", ["policy"])) == flagged


def test_the_needed_statements_give_the_same_answer_without_the_experiments():
    source = """
import math
TABLE, SCALE = [], {}
for hour in range(3):
    TABLE.append(hour)
def fill():
    SCALE["x"] = 10
fill()
def policy(q, offset=math.pi):
    return SCALE["x"] * sum(TABLE) + q + math.floor(offset)
q = policy(1 / 0)
print(1 / 0)
"""
    functions = {}
    exec(ast.unparse(needed_statements(ast.parse(source), ["policy"])), functions)
    assert functions["policy"](100) == 133
