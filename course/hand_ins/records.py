"""A student's hand-in, and the kinds of file in it."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from ..student_code import is_notebook
from .archives import is_archive, is_clutter

MAX_SCRIPT_BYTES = 5_000_000
MAX_NOTEBOOK_BYTES = 50_000_000  # it holds its plots

Files = tuple[tuple[str, Path], ...]


class HandIn(NamedTuple):
    """Attributes:
    label: which no other hand-in has.
    files: each file or folder, under the name that the student gave it.
    name, id: the student's, where the file names give them.
    latest_first: whether `files` are in that order.
    beside: a folder from which a lone file may import modules and read data.
    earlier: the files of earlier attempts, by their times, the latest first.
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


def lone_file(label: str, path: Path) -> HandIn:
    return HandIn(label, ((path.name, path),), beside=path.parent)


def is_code(name: str) -> bool:
    """Editors and browsers add .txt or .json to a name."""
    return bool(re.search(r"\.(py|ipynb)(\.txt|\.json)?$", name.lower()))


def may_hold_code(name: str) -> bool:
    return is_code(name) or is_archive(name)


def is_readable(path: Path) -> bool:
    limit = MAX_NOTEBOOK_BYTES if is_notebook(path) else MAX_SCRIPT_BYTES
    return path.is_file() and path.stat().st_size <= limit


def plain_name(name: str) -> str:
    """Without what a second upload or download adds: helpers-1.py, helpers (1).py, helpers.py.txt."""
    name = re.sub(r"(?i)(\.py|\.ipynb)\.(txt|json)$", r"\1", name)
    return re.sub(r"(-\d+|\s*\(\d+\))+(?=\.\w+$)", "", name)


def visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not is_clutter(path.name))


def files_in(folder: Path) -> list[Path]:
    """At any depth. Links are not followed."""
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not is_clutter(name))
        found += [Path(parent, name) for name in sorted(names) if not is_clutter(name)]
    return [path for path in found if path.is_file() and not path.is_symlink()]
