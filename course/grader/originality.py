"""Detecting that a submission uses swapgym's solver, or copies the worked solution."""

import ast
from collections.abc import Collection, Iterator
from pathlib import Path

from ..harness.loading import SOLVERS
from ..student_code import bound_names, functions_in, imported_names, needed_statements, read_code, try_parse

_SOLVER_NAMES = {*SOLVERS, "agents", "baselines", "offline", "solutions", "rubrics", "policy_values"}
_FOR_TRAINING = "swapgym.baselines.learning.sb3"  # where GapCallback is
_NGRAM_LENGTH = 12  # syntax nodes in a row
_DISTINCTIVE = 100  # n-grams, below which two honest answers to one task may well be the same
COPY_THRESHOLD = 0.75  # honest answers that were tried share less than half

Ngram = tuple[str, ...]


def graded_code(script: Path, functions: Collection[str]) -> list[ast.stmt]:
    """The statements that the functions depend on, in the script and in the student's imported modules."""
    tree = try_parse(read_code(script))
    statements = needed_statements(tree, functions) if tree else []
    unread = set(script.parent.rglob("*.py")) - {script}
    for statement in statements:  # which grows
        names = imported_names(ast.unparse(statement))
        for path in sorted(path for path in unread if path.stem in names):
            unread.remove(path)
            if module := try_parse(read_code(path)):
                defined = [found.name for found in module.body if isinstance(found, ast.FunctionDef)]
                from_it = isinstance(statement, ast.ImportFrom) and "*" not in bound_names(statement)
                statements += needed_statements(module, names if from_it else defined)
    return statements


def uses_solver(statements: list[ast.stmt]) -> bool:
    """Whether the statements refer to swapgym's solver, baselines or solutions, under any alias."""
    nodes = [node for statement in statements for node in ast.walk(statement)]
    imports: dict[str, str] = {}  # what each local name stands for
    for node in nodes:
        if isinstance(node, ast.Import):
            imports |= {a.asname or a.name.partition(".")[0]: a.name if a.asname else "" for a in node.names}
        elif isinstance(node, ast.ImportFrom):
            imports |= {a.asname or a.name: f"{node.module}.{a.name}" for a in node.names}
    for node in nodes:
        if isinstance(node, ast.Name | ast.Attribute):
            first, *rest = ast.unparse(node).split(".")
            parts = [*(imports.get(first) or first).split("."), *rest]
            allowed = ".".join(parts).startswith(_FOR_TRAINING) or _FOR_TRAINING.startswith(".".join(parts))
            allowed |= "rubrics" in parts and parts[-1].isupper()  # an env's settings, which notebooks import
            if parts[0] == "swapgym" and _SOLVER_NAMES & set(parts) and not allowed:
                return True
    return False


def _structure_tokens(node: ast.AST) -> Iterator[str]:
    """A node's structure and constants as tokens, without names, comments, docstrings and annotations."""
    if isinstance(node, ast.expr_context) or (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    ):
        return
    yield repr(node.value) if isinstance(node, ast.Constant) else getattr(node, "attr", type(node).__name__)
    annotations = [getattr(node, name, None) for name in ("annotation", "returns")]
    for child in ast.iter_child_nodes(node):
        if child not in annotations:
            yield from _structure_tokens(child)


def _ngrams(statement: ast.stmt) -> set[Ngram]:
    tokens = list(_structure_tokens(statement))
    return {tuple(tokens[i : i + _NGRAM_LENGTH]) for i in range(len(tokens) - _NGRAM_LENGTH + 1)}


def similarity(statements: list[ast.stmt], solution: str, starter: str) -> float:
    """The share of the solution's syntax n-grams that `statements` also have, leaving out the starter's.

        similarity = max over pieces of |ngrams(piece) & ngrams(statements)| / |ngrams(piece)|

    The pieces are all the solution's functions together, and each long function alone.
    """
    given, own = (set[Ngram]().union(*map(_ngrams, code)) for code in (functions_in(starter), statements))
    functions = [_ngrams(function) - given for function in functions_in(solution)]
    pieces = [set[Ngram]().union(*functions), *(one for one in functions if len(one) >= _DISTINCTIVE)]
    return max(len(ngrams & own) / len(ngrams) for ngrams in pieces)
