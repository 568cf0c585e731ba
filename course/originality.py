"""Signs in a submission's code that it leans on swapgym's solver or on the worked solution."""

import ast
from collections.abc import Collection, Iterator
from pathlib import Path

from .loading import SOLVERS
from .student_code import bound_names, functions_in, imported_names, needed_statements, parsed, read_code

_SOLVER_NAMES = {*SOLVERS, "agents", "baselines", "solutions"}
_FOR_TRAINING = "swapgym.baselines.learning.sb3"  # where GapCallback is
_RUN = 12  # nodes in a row
_DISTINCTIVE = 100  # runs, below which two honest answers to one task may well be the same
COPIED = 0.75  # honest answers that were tried share less than half

Run = tuple[str, ...]


def code_of(script: Path, functions: Collection[str]) -> list[ast.stmt]:
    """What the functions depend on, in the script and in the student's modules that it imports."""
    tree = parsed(read_code(script))
    statements = needed_statements(tree, functions) if tree else []
    unread = set(script.parent.rglob("*.py")) - {script}
    for statement in statements:  # which grows
        names = imported_names(ast.unparse(statement))
        for path in sorted(path for path in unread if path.stem in names):
            unread.remove(path)
            if module := parsed(read_code(path)):
                defined = [found.name for found in module.body if isinstance(found, ast.FunctionDef)]
                from_it = isinstance(statement, ast.ImportFrom) and "*" not in bound_names(statement)
                statements += needed_statements(module, names if from_it else defined)
    return statements


def names_the_solver(statements: list[ast.stmt]) -> bool:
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
            if parts[0] == "swapgym" and _SOLVER_NAMES & set(parts) and not allowed:
                return True
    return False


def _shape(node: ast.AST) -> Iterator[str]:
    """Its structure and constants, without names, comments, docstrings and annotations."""
    if isinstance(node, ast.expr_context) or (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    ):
        return
    yield repr(node.value) if isinstance(node, ast.Constant) else getattr(node, "attr", type(node).__name__)
    annotations = [getattr(node, name, None) for name in ("annotation", "returns")]
    for child in ast.iter_child_nodes(node):
        if child not in annotations:
            yield from _shape(child)


def _runs(statement: ast.stmt) -> set[Run]:
    shape = list(_shape(statement))
    return {tuple(shape[i : i + _RUN]) for i in range(len(shape) - _RUN + 1)}


def likeness(statements: list[ast.stmt], solution: str, starter: str) -> float:
    """How much of the solution is in `statements`: of its functions together, or of any long one."""
    given, own = (set[Run]().union(*map(_runs, code)) for code in (functions_in(starter), statements))
    functions = [_runs(function) - given for function in functions_in(solution)]
    pieces = [set[Run]().union(*functions), *(runs for runs in functions if len(runs) >= _DISTINCTIVE)]
    return max(len(runs & own) / len(runs) for runs in pieces)
