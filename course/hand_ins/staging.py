"""Laying out a copy of one hand-in so that it runs, and choosing the file that is its answer."""

import ast
import shutil
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...envs.errors import DataError
from ..student_code import (
    imported_names,
    is_notebook,
    needed_statements,
    parsed,
    provided,
    quoted_names,
    read_code,
)
from .archives import STUDENT_BYTES, Allowance, PastLimitError, is_archive, member_names, unpack, unused
from .records import HandIn, files_in, is_code, is_readable, may_hold_code, plain_name, visible

MAX_NESTING = 3


class UnclearError(Exception):
    """There is no file to grade, or no telling which."""


class Staged(NamedTuple):
    """Attributes:
    script: the answer, among the student's other files. All their scripts are in UTF-8.
    original: the file that it was made from, unless that was in an archive.
    """

    script: Path
    original: Path | None
    from_notebook: bool
    notes: list[str]
    flags: list[str]


class _Copy:
    """A hand-in's files in a folder of their own, with its archives unpacked."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._allowance = folder, Allowance(STUDENT_BYTES)
        self.ages: dict[Path, int] = {}  # of each file: 0 if it came with the latest upload
        self.originals: dict[Path, Path] = {}
        self.problems: list[str] = []

    def add(self, name: str, source: Path, age: int = 0) -> None:
        inside = files_in(source) if source.is_dir() else [source]
        for file in sorted(inside, key=lambda path: not is_code(path.name)):  # data must not crowd it out
            target = unused(self.folder / name / file.relative_to(source))
            try:
                self._allowance.take(file.stat().st_size, file.name)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)
            except (PastLimitError, OSError) as error:
                self.problems.append(
                    f"{file.name}: {error.strerror}" if isinstance(error, OSError) else str(error)
                )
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
                written = unpack(file, file.parent, self._allowance)
            except DataError as error:
                self.problems.append(str(error))
                continue
            self.problems += filter(None, written.values())
            self.ages |= dict.fromkeys(written, self.ages[file])
            self.unpack_all(list(written), nesting + 1)

    def shown(self, files: Collection[Path]) -> str:
        names = [file.relative_to(self.folder).as_posix() for file in files]
        return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _essence(source: str, functions: Collection[str]) -> str:
    """The same for two files that differ only in comments, layout and experiments."""
    tree = parsed(source)
    return source if tree is None else "".join(map(ast.dump, needed_statements(tree, functions)))


def _is_named(path: Path) -> bool:
    return Path(plain_name(path.name)).stem.lower() == "submission"


def _candidates(sources: dict[Path, str], functions: Collection[str], starter: str) -> list[Path]:
    """The files that could be the answer. A module that one of them imports is not."""
    imports = {path: imported_names(source) for path, source in sources.items()}
    modules = {path: Path(plain_name(path.name)).stem for path in sources}
    offering = [path for path, source in sources.items() if provided(source, functions)]
    offering += [  # as by `from helpers import *`
        path
        for path in sources
        if _is_named(path) and path not in offering and imports[path] & {modules[other] for other in offering}
    ]
    untouched = _essence(starter, functions)
    worked = [path for path in offering if _essence(sources[path], functions) != untouched] or offering
    return [
        path
        for path in worked
        if _is_named(path) or not any(modules[path] in imports[other] for other in worked if other != path)
    ] or worked


def _choose(
    copy: _Copy, functions: Collection[str], starter: str, named_student: bool
) -> tuple[Path, list[str]]:
    """The answer, and a flag if another file holds one too."""
    maybe = [path for path in copy.ages if is_code(path.name) or path.suffix.lower() in ("", ".txt")]
    copy.problems += [
        f"{path.name} is too large" for path in maybe if is_code(path.name) and not is_readable(path)
    ]
    sources = {path: read_code(path) for path in maybe if is_readable(path)}
    copy.problems += [
        f"{path.name} is damaged" for path in sources if is_notebook(path) and not sources[path]
    ]
    scripts = [path for path in sources if is_code(path.name) and not is_notebook(path)]
    # A lone script without the functions still runs, so that the student sees what is wrong with it.
    found = _candidates(sources, functions, starter) or [*filter(_is_named, scripts)] or scripts[:2]
    if not found or (len(found) > 1 and not any(provided(sources[path], functions) for path in found)):
        files = f"Its files are {copy.shown(copy.ages)}" if copy.ages else "It has no files"
        reason = (
            "; ".join(copy.problems[:3]) or f"no Python file or notebook defines {' or '.join(functions)}"
        )
        raise UnclearError(f"{reason}. {files}. Hand in submission.py")

    def rank(path: Path) -> tuple[int, ...]:
        named, count = _is_named(path), len(provided(sources[path], functions))
        age, depth = (copy.ages[path], len(path.parts)) if named else (0, 0)
        return not is_notebook(path), named, -age, path.name == "submission.py", -depth, count

    best = max(found, key=rank)
    rivals = [p for p in found if _essence(sources[p], functions) != _essence(sources[best], functions)]
    if tied := [path for path in rivals if rank(path) == rank(best)]:
        files = copy.shown([best, *tied])
        raise UnclearError(f"any of {files} could be the answer. Hand in one submission.py with all of it")
    if rivals:
        return best, [f"a different answer in {copy.shown(rivals)} is not graded"]
    # Where no file name says whose they are, they could be two students'.
    twins = [path for path in found if path != best and not (is_notebook(path) or named_student)]
    return best, [f"the same answer is also in {copy.shown(twins)}"] if twins else []


def _borrow(copy: _Copy, script: Path, folder: Path) -> list[str]:
    """Copy from `folder` the modules and the data that the script names."""
    waiting, siblings, taken = [script], visible(folder), []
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


def _stage_attempt(hand_in: HandIn, functions: Collection[str], starter: str, folder: Path) -> Staged:
    copy = _Copy(Path(tempfile.mkdtemp(dir=folder)))
    for age, (name, source) in sorted(enumerate(hand_in.files), key=lambda file: not is_code(file[1][0])):
        copy.add(name, source, age if hand_in.latest_first else 0)
    copy.unpack_all(sorted(copy.ages, key=copy.ages.__getitem__))
    answer, flags = _choose(copy, functions, starter, bool(hand_in.id))
    notes = [f"The file graded is {copy.shown([answer])}."] if len(copy.ages) > 1 else []
    if hand_in.beside:
        notes += _borrow(copy, answer, hand_in.beside)
    for path in copy.ages:
        if is_code(path.name) and not is_notebook(path) and is_readable(path):
            path.write_text(read_code(path), "utf-8", "replace")
        if not (plain := path.with_name(plain_name(path.name))).exists():
            shutil.copyfile(path, plain)
    script = answer if answer.suffix == ".py" else unused(answer.with_name("submission.py"))
    script.write_text(read_code(answer), "utf-8", "replace")
    notes += [f"Left out: {problem}." for problem in copy.problems[:5]]
    flags += ["some of its files could not be read"] if copy.problems else []
    return Staged(script, copy.originals.get(answer), is_notebook(answer), notes, flags)


def stage(hand_in: HandIn, functions: Collection[str], starter: str, folder: Path) -> Staged:
    """Copy a hand-in into `folder`: its last attempt with an answer. `starter` is the code handed out."""

    def has_answer(staged: Staged) -> bool:
        source = read_code(staged.script)
        is_starter = _essence(source, functions) == _essence(starter, functions)
        return not is_starter and bool(provided(source, functions) or "import *" in source)

    last = None
    try:
        last = _stage_attempt(hand_in, functions, starter, folder)
        if not hand_in.earlier or has_answer(last):
            return last
        why = "it holds no answer"
    except UnclearError as error:
        why = str(error)
    for time, files in hand_in.earlier:
        with suppress(UnclearError):
            if has_answer(
                staged := _stage_attempt(hand_in._replace(files=files), functions, starter, folder)
            ):
                remark = f"the attempt of {time} is graded, and not the last: {why}"
                return staged._replace(
                    notes=[f"Note: {remark}.", *staged.notes], flags=[remark, *staged.flags]
                )
    if last is None:
        raise UnclearError(why)
    return last
