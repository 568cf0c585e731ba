"""Importing a submission, in its own process, with the solver and the worked solutions switched off."""

import __future__

import ast
import os
import sys
import traceback
from collections.abc import Collection, Iterator
from pathlib import Path
from types import CodeType, ModuleType

from ..student_code import CELL_MARK, needed_statements, read_code, top_level
from .calls import WrongTypeError

SOLVERS = ("solve", "adp", "make_baselines")
_SOLUTIONS = Path(__file__).resolve().parents[1] / "solutions"
_MAX_NOTES = 5
_PACKAGE = "submitted"


class SwitchedOffError(Exception):
    """A submission tried to use the reference solver or a worked solution."""


class ShortcutGuard:
    """Blocks the reference solver and the worked solutions. `tried` notes "solver" and "solution"."""

    def __init__(self, submission: Path) -> None:
        self.tried: set[str] = set()
        self._submission = submission.resolve()
        # swapgym's own modules do not go through these names, so `swapgym.evaluate` still works.
        vars(sys.modules["swapgym"]).update(dict.fromkeys(SOLVERS, self._refuse_solver))
        sys.addaudithook(self._refuse_solutions)

    def _refuse_solver(self, *arguments: object, **keywords: object) -> None:
        self.tried.add("solver")
        raise SwitchedOffError("swapgym's solver and baselines are switched off during grading")

    def _refuse_solutions(self, event: str, arguments: tuple[object, ...]) -> None:
        if event not in ("open", "exec"):
            return
        file = arguments[0].co_filename if isinstance(arguments[0], CodeType) else arguments[0]
        if isinstance(file, str | os.PathLike) and "solutions" in str(file):
            path = Path(file).resolve()
            if _SOLUTIONS in path.parents and path != self._submission:
                self.tried.add("solution")
                raise SwitchedOffError("the worked solutions are switched off during grading")


def _line_words(lines: list[str], number: int) -> str:
    """A line's number in words. In a notebook it counts from the start of its cell."""
    marks = [i for i, line in enumerate(lines[:number], 1) if line == CELL_MARK]
    return f"line {number - marks[-1]} of its cell" if marks else f"line {number}"


def _error_location(error: BaseException, path: Path) -> str:
    """The last line of the student's own code on the way to the error."""
    frames = traceback.walk_tb(error.__traceback__)
    places = [(Path(frame.f_code.co_filename), line) for frame, line in frames]
    own = [(file, line) for file, line in places if path.parent in file.parents]
    if not own:
        return ""
    file, line = own[-1]
    lines = read_code(file).split("\n") if file.is_file() else []
    code = "".join(lines[line - 1 : line]).strip()
    of_file = "" if file == path else f" of {file.name}"
    return f" on {_line_words(lines, line)}{of_file} (`{code:.80}`)"


def explain(error: BaseException, path: Path) -> str:
    """A short explanation of an error for the student, with the line of their code that led to it."""
    where = _error_location(error, path)
    if isinstance(error, SystemExit):
        return f"it called sys.exit(){where}. Return a value instead"
    if isinstance(error, EOFError):
        return f"it waited for input(){where}, and no one is there to answer"
    if isinstance(error, NotImplementedError):
        return f"it is not written yet: NotImplementedError{where}"
    if isinstance(error, WrongTypeError | SwitchedOffError):
        return f"{error}{where}"
    if isinstance(error, SyntaxError):
        line = f" on line {error.lineno} (`{error.text.strip():.80}`)" if error.text else ""
        return f"{type(error).__name__}{line}: {error.msg}"
    return f"{type(error).__name__}{where}: {error!s:.300}"


def _split_imports(statements: list[ast.stmt]) -> Iterator[ast.stmt]:
    """The statements with `import a, b` split up, so that one missing library does not block the other."""
    for statement in statements:
        if isinstance(statement, ast.Import):
            yield from (ast.copy_location(ast.Import([alias]), statement) for alias in statement.names)
        else:
            yield statement


def _empty_module(path: Path, root: Path) -> ModuleType:
    """An empty module for the script, which can import its neighbours by name, with a dot, or from above."""
    sys.path.insert(0, str(path.parent))
    sys.path += [str(folder) for folder in path.parent.parents if folder.is_relative_to(root)]
    sys.modules[_PACKAGE] = package = ModuleType(_PACKAGE)
    sys.modules["submission"] = module = ModuleType("submission")
    sys.modules.setdefault(path.stem, module)
    package.__path__, module.__package__ = [str(path.parent)], _PACKAGE
    module.__file__, sys.argv = str(path), [str(path)]
    return module


def load(path: Path, root: Path, needed_by: Collection[str] | None = None) -> tuple[ModuleType, list[str]]:
    """Import a script statement by statement. Return the module, and a note on each statement that failed.

    Args:
        root: the folder with all of the student's files.
        needed_by: run only the statements on which these functions depend.
    """
    module, notes, tree = _empty_module(path, root), [], ast.parse(read_code(path), path.name)
    lazy_annotations = __future__.annotations.compiler_flag  # so that a failed import costs no function
    statements = top_level(tree) if needed_by is None else needed_statements(tree, needed_by)
    for statement in _split_imports(statements):
        try:
            exec(compile(ast.Module([statement], []), str(path), "exec", lazy_annotations), vars(module))
        except BaseException as error:
            line = _line_words(read_code(path).split("\n"), statement.lineno).capitalize()
            notes.append(f"{line} was skipped, because it failed: {explain(error, path)}.")
    return module, notes[:_MAX_NOTES]
