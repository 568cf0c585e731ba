"""Where swapgym keeps files, and how it writes them."""

import os
import re
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from platformdirs import user_cache_path

StrPath = str | os.PathLike[str]

_DRAFT_NAME = re.compile(r"\.[0-9a-f]{32}\.part")
_STALE_SECONDS = 24 * 3600  # a lock may not show on another machine that shares the folder


def cache_folder() -> Path:
    """The user's cache folder, or `SWAPGYM_CACHE_DIR`. It is always safe to delete."""
    return Path(os.environ.get("SWAPGYM_CACHE_DIR") or user_cache_path("swapgym", appauthor=False))


def _lock(file: BinaryIO) -> None:
    """Lock a file until it is closed, or raise `OSError`. Windows never removes an open file anyway."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def prepare_cache(folder: Path) -> None:
    """Make a folder of the cache, and remove the drafts that killed processes left anywhere in the cache."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for draft in (path for name in ("agents", "kernels") for path in (folder.parent / name).glob(".*.part")):
        with suppress(OSError):
            if _DRAFT_NAME.fullmatch(draft.name) and time.time() - draft.stat().st_mtime > _STALE_SECONDS:
                with open(draft, "r+b") as file:
                    _lock(file)  # which fails while its writer lives
                draft.unlink()


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is complete."""
    target = Path(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "wb") as file:
            with suppress(OSError):  # some file systems have no locks
                _lock(file)
            yield file
        os.replace(draft, target)
    except OSError as error:
        if error.filename != str(draft):
            raise
        raise type(error)(error.errno, error.strerror, str(target)) from None
    finally:
        if draft.exists():
            draft.unlink()
