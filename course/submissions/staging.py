"""Laying out a copy of one submission so that it runs, and choosing the file that is its answer."""

import ast
import shutil
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from swapgym.envs.errors import DataError

from ..student_code import (
    defined_in,
    imported_names,
    is_notebook,
    lesson_settings,
    needed_statements,
    quoted_names,
    read_code,
    try_parse,
)
from .archives import (
    STUDENT_BYTES,
    UnpackBudget,
    UnpackLimitError,
    is_archive,
    member_names,
    unpack,
    unused_path,
)
from .records import Submission, entries_in, files_in, is_code, is_readable, may_hold_code, plain_name

MAX_NESTING = 3


class UngradableError(Exception):
    """A submission has no file to grade, or several with no telling which."""


class Staged(NamedTuple):
    """A copy of a submission that is ready to run.

    Attributes:
        script: the answer, among the student's other files. All the scripts are in UTF-8.
        original: the file that `script` was made from, unless that file was in an archive.
    """

    script: Path
    original: Path | None
    from_notebook: bool
    notes: list[str]
    flags: list[str]


class _Copy:
    """A submission's files in a folder of their own, with their archives unpacked."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._budget = folder, UnpackBudget(STUDENT_BYTES)
        self.ages: dict[Path, int] = {}  # of each file: 0 if it came with the latest upload
        self.originals: dict[Path, Path] = {}
        self.problems: list[str] = []

    def add(self, name: str, source: Path, age: int = 0) -> None:
        inside = files_in(source) if source.is_dir() else [source]
        for file in sorted(inside, key=lambda path: not is_code(path.name)):  # data must not crowd it out
            target = unused_path(self.folder / name / file.relative_to(source))
            try:
                self._budget.take(file.stat().st_size, file.name)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)
            except (UnpackLimitError, OSError) as error:
                problem = f"{file.name}: {error.strerror}" if isinstance(error, OSError) else str(error)
                self.problems.append(problem)
                continue
            self.ages[target], self.originals[target] = age, file

    def unpack_all(self, files: list[Path], nesting: int = 1) -> None:
        for file in files:
            if file.suffix.lower() in (".rar", ".7z"):
                self.problems.append(f"{file.name} is not a zip or tar file")
            try:
                # One without code, such as a saved model, stays as it is.
                if not is_archive(file.name) or not any(may_hold_code(p[-1]) for p in member_names(file)):
                    continue
                if nesting > MAX_NESTING:
                    raise DataError(f"{file.name} lies in more than {MAX_NESTING} archives")
                written = unpack(file, file.parent, self._budget)
            except DataError as error:
                self.problems.append(str(error))
                continue
            self.problems += filter(None, written.values())
            self.ages |= dict.fromkeys(written, self.ages[file])
            self.unpack_all(list(written), nesting + 1)

    def listing(self, files: Collection[Path]) -> str:
        """The files' names as text for a message."""
        names = [file.relative_to(self.folder).as_posix() for file in files]
        return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _canonical(source: str, functions: Collection[str]) -> str:
    """A form of the code that is equal for two files that differ only in layout, order and experiments."""
    tree = try_parse(source)
    return source if tree is None else "".join(sorted(set(map(ast.dump, needed_statements(tree, functions)))))


def _is_named(path: Path) -> bool:
    """Whether the file is called submission, apart from its ending and what an upload adds."""
    return Path(plain_name(path.name)).stem.lower() == "submission"


def _candidates(sources: dict[Path, str], functions: Collection[str], starter: str) -> list[Path]:
    """The files that could be the answer. A module that one of them imports is not."""
    imports = {path: imported_names(source) for path, source in sources.items()}
    modules = {path: Path(plain_name(path.name)).stem for path in sources}
    offering = [path for path, source in sources.items() if defined_in(source, functions)]
    offering += [  # as by `from helpers import *`
        path
        for path in sources
        if _is_named(path) and path not in offering and imports[path] & {modules[other] for other in offering}
    ]
    untouched = _canonical(starter, functions)
    worked = [path for path in offering if _canonical(sources[path], functions) != untouched] or offering
    return [
        path
        for path in worked
        if _is_named(path) or not any(modules[path] in imports[other] for other in worked if other != path)
    ] or worked


def _choose(
    copy: _Copy, functions: Collection[str], starter: str, named_student: bool
) -> tuple[Path, list[str]]:
    """Choose the file to grade. Return it, with a flag if another file holds an answer too."""
    possible = [path for path in copy.ages if is_code(path.name) or path.suffix.lower() in ("", ".txt")]
    sources = {path: read_code(path) for path in possible if is_readable(path)}
    too_large = [path for path in possible if is_code(path.name) and path not in sources]
    damaged = [path for path in sources if is_notebook(path) and not sources[path]]
    copy.problems += [f"{path.name} is too large" for path in too_large]
    copy.problems += [f"{path.name} is damaged" for path in damaged]
    scripts = [path for path in sources if is_code(path.name) and not is_notebook(path)]
    # A lone script without the functions still runs, so that the student sees what is wrong with it.
    found = _candidates(sources, functions, starter) or [*filter(_is_named, scripts)] or scripts[:2]
    if not found or (len(found) > 1 and not any(defined_in(sources[path], functions) for path in found)):
        files = f"Its files are {copy.listing(copy.ages)}" if copy.ages else "It has no files"
        undefined = f"no Python file or notebook defines {' or '.join(functions)}"
        lessons = {str(lesson_settings(code).get("assignment", "")) for code in sources.values()} - {""}
        if lessons and not copy.problems:
            names = ", ".join(sorted(lessons))
            raise UngradableError(f"it is the notebook of {names:.200}, without this assignment's functions")
        reason = "; ".join(copy.problems[:3]) or undefined
        raise UngradableError(f"{reason}. {files}. Hand in submission.py, or your notebook")
    notebook_names = {plain_name(path.name) for path in found if is_notebook(path)}

    def rank(path: Path) -> tuple[int, ...]:
        named, count = _is_named(path), len(defined_in(sources[path], functions))
        age, depth = (copy.ages[path], len(path.parts)) if named else (0, 0)
        later = -copy.ages[path] if is_notebook(path) and len(notebook_names) == 1 else 0
        return not is_notebook(path), named, -age, path.name == "submission.py", -depth, count, later

    best = max(found, key=rank)
    best_code = _canonical(sources[best], functions)
    different = [path for path in found if _canonical(sources[path], functions) != best_code]
    if tied := [path for path in different if rank(path) == rank(best)]:
        files = copy.listing([best, *tied])
        raise UngradableError(f"any of {files} could be the answer. Hand in one file with all of it")
    if different:
        return best, [f"a different answer in {copy.listing(different)} is not graded"]
    # Where no file name identifies the student, two equal answers could come from two students.
    duplicates = [path for path in found if path != best and not (is_notebook(path) or named_student)]
    return best, [f"the same answer is also in {copy.listing(duplicates)}"] if duplicates else []


def _copy_dependencies(copy: _Copy, script: Path, folder: Path) -> list[str]:
    """Copy from `folder` the modules and the data that the script names."""
    waiting, siblings, taken = [script], entries_in(folder), []
    while waiting:
        source = read_code(waiting.pop())
        modules, quoted = imported_names(source), quoted_names(source)
        for entry in siblings:
            is_module = entry.stem in modules and (entry.is_dir() or entry.suffix == ".py")
            if (is_module or entry.name in quoted) and not (copy.folder / entry.name).exists():
                before = set(copy.ages)
                copy.add(entry.name, entry)
                waiting += [path for path in copy.ages.keys() - before if path.suffix == ".py"]
                taken.append(entry.name)
    return [f"It uses {', '.join(taken)} from the same folder."] if taken else []


def _stage_attempt(submission: Submission, functions: Collection[str], starter: str, folder: Path) -> Staged:
    copy = _Copy(Path(tempfile.mkdtemp(dir=folder)))
    uploads = [(not is_code(name), age, name, source) for age, (name, source) in enumerate(submission.files)]
    for _, age, name, source in sorted(uploads):  # code first
        copy.add(name, source, age if submission.latest_first else 0)
    copy.unpack_all(sorted(copy.ages, key=copy.ages.__getitem__))
    answer, flags = _choose(copy, functions, starter, bool(submission.id))
    notes = [f"The file graded is {copy.listing([answer])}."] if len(copy.ages) > 1 else []
    if submission.beside:
        notes += _copy_dependencies(copy, answer, submission.beside)
    for path in copy.ages:
        if is_code(path.name) and not is_notebook(path) and is_readable(path):
            path.write_text(read_code(path), "utf-8", "replace")
        if not (plain := path.with_name(plain_name(path.name))).exists():
            shutil.copyfile(path, plain)
    script = answer if answer.suffix == ".py" else unused_path(answer.with_name("submission.py"))
    script.write_text(read_code(answer), "utf-8", "replace")
    notes += [f"Left out: {problem}." for problem in copy.problems[:5]]
    flags += ["some of its files could not be read"] if copy.problems else []
    return Staged(script, copy.originals.get(answer), is_notebook(answer), notes, flags)


def stage(submission: Submission, functions: Collection[str], starter: str, folder: Path) -> Staged:
    """Copy a submission's last attempt that has an answer into `folder`. `starter` is the code handed out."""

    def has_answer(staged: Staged) -> bool:
        source = read_code(staged.script)
        is_starter = _canonical(source, functions) == _canonical(starter, functions)
        return not is_starter and bool(defined_in(source, functions) or "import *" in source)

    last = None
    try:
        last = _stage_attempt(submission, functions, starter, folder)
        if not submission.earlier or has_answer(last):
            return last
        why = "it holds no answer"
    except UngradableError as error:
        why = str(error)
    for time, files in submission.earlier:
        with suppress(UngradableError):
            staged = _stage_attempt(submission._replace(files=files), functions, starter, folder)
            if has_answer(staged):
                remark = f"the attempt of {time} is graded, and not the last: {why}"
                notes, flags = [f"Note: {remark}.", *staged.notes], [remark, *staged.flags]
                return staged._replace(notes=notes, flags=flags)
    if last is None:
        raise UngradableError(why)
    return last
