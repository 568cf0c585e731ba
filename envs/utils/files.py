"""Where swapgym keeps files, and how it writes them."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from platformdirs import user_cache_path

StrPath = str | os.PathLike[str]


def cache_folder() -> Path:
    """The user's cache folder, or `SWAPGYM_CACHE_DIR`. It is always safe to delete."""
    return Path(os.environ.get("SWAPGYM_CACHE_DIR") or user_cache_path("swapgym", appauthor=False))


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is complete."""
    target = Path(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "wb") as file:
            yield file
        os.replace(draft, target)
    except OSError as error:
        if error.filename != str(draft):
            raise
        raise type(error)(error.errno, error.strerror, str(target)) from None
    finally:
        if draft.exists():
            draft.unlink()
