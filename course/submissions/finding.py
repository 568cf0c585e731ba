"""Finding the submissions in files, folders and archives. An entry that might be a student counts as one."""

import tempfile
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from swapgym.envs.errors import DataError, SwapGymError

from ..student_code import defined_in, imported_names, is_notebook, quoted_names, read_code
from . import lms
from .archives import CLASS_BYTES, UnpackBudget, UnpackLimitError, is_archive, member_names, unpack
from .records import Submission, entries_in, file_submission, files_in, is_code, is_readable, may_hold_code

_HANDOUT = {"readme.md", "assignment.toml", "picture.png"}
_MAX_DEPTH = 6


def as_submission(path: Path, label: str = "") -> Submission:
    """A file or a folder, taken as the submission of one student."""
    label = label or path.resolve().name
    if path.is_dir():
        return Submission(label, tuple((entry.name, entry) for entry in entries_in(path)))
    return file_submission(label, path)


def _contents(entry: Path) -> list[list[str]] | None:
    """For each file in a folder or an archive, the parts of its path. None if they cannot be listed."""
    if entry.is_dir():
        return [list(path.relative_to(entry).parts) for path in files_in(entry)]
    with suppress(DataError):
        return member_names(entry) if is_archive(entry.name) else []
    return None


def _holds_code(entry: Path) -> bool:
    contents = _contents(entry)
    return is_code(entry.name) or contents is None or any(may_hold_code(parts[-1]) for parts in contents)


def _holds_an_answer(entry: Path, functions: Collection[str]) -> bool:
    """Whether the entry defines one of the functions, or has code that cannot be read without unpacking."""
    files = files_in(entry) if entry.is_dir() else [entry]
    return any(
        defined_in(read_code(file), functions)
        if is_code(file.name) and is_readable(file)
        else _holds_code(file)
        for file in files
    )


def _holds_a_class(entry: Path, functions: Collection[str]) -> bool:
    """Whether the entry is an LMS download, or a section's folder with a folder or archive per student."""
    contents = _contents(entry) or []
    levels = ({parts[depth] for parts in contents if len(parts) > depth} for depth in (0, 1))
    if any(lms.is_download(sorted(names)) for names in levels):
        return True
    entries = entries_in(entry) if entry.is_dir() else []
    answers = [inner for inner in entries if _holds_an_answer(inner, functions)]
    return len(answers) > 1 and not any(is_code(inner.name) for inner in answers)


def _companions(entries: Sequence[Path], functions: Collection[str]) -> set[Path]:
    """The entries that are plainly not answers: modules or data that another uses, and handout files."""
    sources = {entry: read_code(entry) for entry in entries if is_code(entry.name) and is_readable(entry)}
    imports = {entry: imported_names(source) for entry, source in sources.items()}
    quoted = set[str]().union(*map(quoted_names, sources.values()))
    has_script = any(not is_notebook(entry) for entry in sources)
    found = {entry for entry in entries if entry.name.lower() in _HANDOUT}
    found |= {entry for entry in entries if entry.name in quoted and not _holds_code(entry)}
    for entry in entries:
        is_imported = any(entry.stem in imports[other] for other in imports if other != entry)
        if is_imported and entry.stem != "submission":
            found.add(entry)
    for entry, source in sources.items():
        tries_it_out = "submission" in imports[entry] and not defined_in(source, functions)
        if has_script and (tries_it_out or entry.name == "notebook.ipynb"):
            found.add(entry)
    return found


class _Finder:
    def __init__(self, functions: Collection[str], workspace: Path, ignored: Collection[Path]) -> None:
        self._functions, self._workspace, self._ignored = functions, workspace, {p.resolve() for p in ignored}
        self._budget = UnpackBudget(CLASS_BYTES)
        self.unreadable: dict[Path, str] = {}

    def in_path(self, path: Path, depth: int = 0) -> list[Submission]:
        """The submissions in a path, which may hold a class or one student."""
        if depth > _MAX_DEPTH or not (path.is_dir() or is_archive(path.name)):
            return self._in_entries([path], depth) if depth <= _MAX_DEPTH else [as_submission(path)]
        if path.is_dir():
            return self._in_folder(path, path.resolve().name, depth)
        folder = Path(tempfile.mkdtemp(dir=self._workspace))
        try:
            written = unpack(path, folder, self._budget)
        except UnpackLimitError:
            raise
        except DataError:
            return [as_submission(path)]  # its row will say why
        self.unreadable |= {file: reason for file, reason in written.items() if reason}
        return self._in_folder(folder, path.name, depth)

    def _in_folder(self, folder: Path, label: str, depth: int) -> list[Submission]:
        """The submissions in a folder, which is one submission if it looks like a student's own."""
        entries = [
            entry
            for entry in entries_in(folder)
            if entry.resolve() not in self._ignored and entry.stem != "__init__"
        ]
        if lms.is_download([entry.name for entry in entries]):
            return self._in_entries(entries, depth)
        if len(entries) == 1 and (entries[0].is_dir() or is_archive(entries[0].name)):
            with suppress(UnpackLimitError):
                if len(inside := self.in_path(entries[0], depth + 1)) > 1 or (inside and inside[0].id):
                    return inside
            return [as_submission(entries[0])]
        companions = _companions(entries, self._functions)
        rest = [entry for entry in entries if entry not in companions]
        answers = [entry for entry in rest if _holds_code(entry)]
        files = tuple((entry.name, entry) for entry in entries)
        names = {entry.name.lower() for entry in entries}
        is_handout = names >= _HANDOUT | {"submission.py"} and all(is_code(entry.name) for entry in answers)
        is_named = [entry.name.lower() for entry in answers] == ["submission.py"]
        is_renamed = len(answers) == 1 and is_code(answers[0].name)
        is_renamed &= len(rest) == 1 or any(is_code(entry.name) for entry in companions)
        if is_handout or is_named or is_renamed:
            unread = ", ".join(entry.name for entry in rest if entry not in answers)
            notes = (f"These have no code: {unread:.300}.",) if unread else ()
            return [Submission(label if is_handout or is_named else answers[0].name, files, notes=notes)]
        return self._in_entries([entry for entry in entries if entry.name.lower() not in _HANDOUT], depth)

    def _in_entries(self, entries: list[Path], depth: int) -> list[Submission]:
        """The submissions among entries of different students. An entry may itself hold a class."""
        is_download = lms.is_download([entry.name for entry in entries])
        rows, others = lms.students_in(entries) if is_download else ([], entries)
        flags = ("its name does not say whose it is",) if is_download else ()
        for entry in others:
            if _holds_a_class(entry, self._functions):
                inside = self.in_path(entry, depth + 1)
                rows += [row if row.id else row._replace(label=f"{entry.name}/{row.label}") for row in inside]
            else:
                rows.append(as_submission(entry)._replace(flags=flags))
        return rows


def _with_unique_labels(found: list[tuple[Path, Submission]]) -> list[Submission]:
    """The submissions, with the path that they were found in, and if need be a number, in repeated labels."""
    counts, ids = Counter(row.label for _, row in found), Counter(row.id for _, row in found)
    rows, taken = [], Counter[str]()
    for path, row in found:
        label = row.label
        if counts[label] > 1:
            label = str(path if path.resolve().name == label else path / label)
        taken[label] += 1
        if row.id and ids[row.id] > 1:
            row = row._replace(flags=(*row.flags, "another row has the same id"))
        rows.append(row._replace(label=label if taken[label] == 1 else f"{label} ({taken[label]})"))
    return rows


def discover_submissions(
    paths: Sequence[Path], functions: Collection[str], workspace: Path, ignored: Collection[Path] = ()
) -> list[Submission]:
    """The submissions in `paths`, each with a unique label.

    Args:
        paths: files, folders and archives, each of one student or of a class.
        functions: the names of the functions that an answer defines.
        workspace: a folder into which a class's archive is unpacked.
        ignored: paths to skip, such as the grades that an earlier run left in the class's folder.
    """
    finder, found = _Finder(functions, workspace, ignored), []
    for path in paths:
        rows = finder.in_path(path)
        if not rows and len(paths) == 1:
            raise SwapGymError(f"there is no submission in {path}")
        for row in rows or [Submission(path.resolve().name, ())]:
            own = [source for _, source in row.files]
            damage = [why for file, why in finder.unreadable.items() if any(map(file.is_relative_to, own))]
            found.append((path, row._replace(flags=(*row.flags, *damage))))
    return _with_unique_labels(found)
