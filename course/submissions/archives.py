"""Unpacking zip and tar files, inside one folder and within limits."""

import re
import shutil
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import IO, NamedTuple

from swapgym.envs.errors import DataError

STUDENT_BYTES = 200_000_000
CLASS_BYTES = 2_000_000_000
MAX_FILES = 20_000
_SUFFIXES = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2")
_CLUTTER = {"__macosx", "__pycache__", "site-packages", "node_modules", "venv", "thumbs.db", "desktop.ini"}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile, tarfile.TarError)


class UnpackLimitError(DataError):
    """Unpacking or copying would exceed an `UnpackBudget`."""


@dataclass
class UnpackBudget:
    """How many bytes and files may be written, over all the archives that share the budget."""

    limit: int
    size: int = 0
    files: int = 0

    def take(self, size: int, what: str) -> None:
        if self.size + size > self.limit or self.files >= MAX_FILES:
            raise UnpackLimitError(
                f"{what} goes past the limit of {self.limit / 1e6:,g} MB and {MAX_FILES:,} files, unpacked"
            )
        self.size, self.files = self.size + size, self.files + 1


class _Member(NamedTuple):
    parts: list[str]
    size: int
    open: Callable[[], IO[bytes] | None] | None  # None for a folder, which may be all that a student has


def is_clutter(name: str) -> bool:
    """Whether the name is one that systems and tools leave beside people's files."""
    return name.startswith(".") or name.lower() in _CLUTTER


def is_archive(name: str) -> bool:
    return name.lower().endswith(_SUFFIXES)


def unused_path(path: Path) -> Path:
    """The path, or if that is taken, one with a number in its name."""
    names = (path.with_stem(f"{path.stem} ({number})") for number in count(2))
    return next(name for name in names if not name.exists()) if path.exists() else path


def _safe_parts(name: str) -> list[str]:
    """The parts of a member's path, without any that lead out of the folder: a root, a drive or a step up."""
    return [part.replace(":", "_") for part in re.split(r"[/\\]", name) if part.strip(". ")]


def _zip_name(info: zipfile.ZipInfo) -> str:
    with suppress(UnicodeError):  # macOS writes UTF-8 without saying so
        return info.filename if info.flag_bits & 0x800 else info.filename.encode("cp437").decode()
    return info.filename


def _open_zipped(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> IO[bytes]:
    if info.flag_bits & 1:
        raise DataError("it has a password")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # zipfile cannot bound others
        raise DataError("its compression is not the usual one of zip files")
    return archive.open(info)


def _zip_member(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> _Member:
    opener = None if info.filename.endswith(("/", "\\")) else partial(_open_zipped, archive, info)
    return _Member(_safe_parts(_zip_name(info)), info.file_size, opener)


@contextmanager
def _members(path: Path) -> Iterator[list[_Member]]:
    """Open an archive, and list its files and folders without clutter and links."""

    def wanted(members: list[_Member]) -> list[_Member]:
        return [member for member in members if member.parts and not any(map(is_clutter, member.parts))]

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as zipped:
                infos = [info for info in zipped.infolist() if not stat.S_ISLNK(info.external_attr >> 16)]
                yield wanted([_zip_member(zipped, info) for info in infos])
            return
        with tarfile.open(path) as tar:
            members, read = [], UnpackBudget(CLASS_BYTES)  # even listing it means unpacking it
            for entry in tar:
                read.take(entry.size, path.name)
                if entry.isfile():
                    opener = partial(tar.extractfile, entry)
                    members.append(_Member(_safe_parts(entry.name), entry.size, opener))
            yield wanted(members)
    except UnpackLimitError:
        raise
    except _DAMAGE:
        raise DataError(f"{path.name} is damaged, or is not a zip or tar file") from None


def member_names(path: Path) -> list[list[str]]:
    """The parts of the path of each member of an archive."""
    with _members(path) as members:
        return [member.parts for member in members]


def unpack(path: Path, folder: Path, budget: UnpackBudget) -> dict[Path, str]:
    """Unpack an archive into `folder`. Return each file written, with why it could not be read, or "".

    An unreadable file is left empty. Nothing is written if the archive exceeds the budget, and no file is
    overwritten.
    """
    written = {}
    with _members(path) as members:
        for member in members:
            budget.take(member.size, path.name)  # neither library reads past the size that is declared
        for member in members:
            target = folder.joinpath(*(part[-120:] for part in member.parts))
            if member.open is None:
                with suppress(OSError):
                    target.mkdir(parents=True, exist_ok=True)
                continue
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
            except OSError:  # a file has the name of one of its folders
                target = folder / target.name
            written[target := unused_path(target)] = ""
            try:
                with target.open("wb") as file:
                    source = member.open()
                    assert source is not None
                    shutil.copyfileobj(source, file)
            except _DAMAGE as error:
                reason = error if isinstance(error, DataError) else "it is damaged"
                written[target] = f"{target.name} in {path.name} could not be unpacked: {reason}"
                with suppress(OSError):
                    target.write_bytes(b"")
    return written
