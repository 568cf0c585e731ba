"""The record of a student's submission, and the kinds of file in one."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from ..student_code import is_notebook
from .archives import is_archive, is_clutter

MAX_SCRIPT_BYTES = 5_000_000
MAX_NOTEBOOK_BYTES = 50_000_000  # it holds its plots

Files = tuple[tuple[str, Path], ...]


class Submission(NamedTuple):
    """The files that one student submitted.

    Attributes:
        label: a name that no other submission has.
        files: each file or folder, under the name that the student gave it.
        name, id: the student's name and id, where the file names give them.
        latest_first: whether `files` are ordered from the latest upload to the earliest.
        beside: a folder from which a lone file may import modules and read data.
        earlier: the time and the files of each earlier attempt, the latest first.
        system: "canvas", "moodle" or "blackboard", if the file names are those of its download.
    """

    label: str
    files: Files
    name: str = ""
    id: str = ""
    notes: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    latest_first: bool = False
    beside: Path | None = None
    earlier: tuple[tuple[str, Files], ...] = ()
    system: str = ""


def file_submission(label: str, path: Path) -> Submission:
    return Submission(label, ((path.name, path),), beside=path.parent)


def is_code(name: str) -> bool:
    """Whether the name is that of a script or a notebook, even with the .txt or .json that a browser adds."""
    return bool(re.search(r"\.(py|ipynb)(\.txt|\.json)?$", name.lower()))


def may_hold_code(name: str) -> bool:
    return is_code(name) or is_archive(name)


def is_readable(path: Path) -> bool:
    """Whether the path is a file that is small enough to read as code."""
    limit = MAX_NOTEBOOK_BYTES if is_notebook(path) else MAX_SCRIPT_BYTES
    return path.is_file() and path.stat().st_size <= limit


def plain_name(name: str) -> str:
    """The name without what a second upload adds: helpers-1.py, helpers (1).py, helpers.py.txt."""
    name = re.sub(r"(?i)(\.py|\.ipynb)\.(txt|json)$", r"\1", name)
    return re.sub(r"(-\d+|\s*\(\d+\))+(?=\.\w+$)", "", name)


def entries_in(folder: Path) -> list[Path]:
    """A folder's entries, sorted and without clutter."""
    return sorted(path for path in folder.iterdir() if not is_clutter(path.name))


def files_in(folder: Path) -> list[Path]:
    """A folder's files at any depth, without clutter. Links are not followed."""
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not is_clutter(name))
        found += [Path(parent, name) for name in sorted(names) if not is_clutter(name)]
    return [path for path in found if path.is_file() and not path.is_symlink()]
