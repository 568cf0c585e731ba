"""Hashing the source of loaded modules, for the keys of the kernel and solve caches."""

import hashlib
import re
import sys
import time
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

# `import swapgym` loads this module before any that holds a kernel.
_IMPORTED_AT = time.time()
# A top-level `from ... import ...` of swapgym's own modules, whether relative or absolute.
_OWN_IMPORT = re.compile(r"^from ((?:swapgym\b|\.)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def top_package(module_name: object) -> str:
    return str(module_name).partition(".")[0]


def is_swapgym(class_or_function: object) -> bool:
    return top_package(class_or_function.__module__) == "swapgym"


def repr_digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def changed_since(path: Path, moment: float) -> bool:
    """Whether a file has changed since a time.

    An installer may keep a file's old modification time, and an archive may give it a future one.
    """
    status = path.stat()
    return any(moment <= stamp <= time.time() + 1 for stamp in (status.st_mtime, status.st_ctime))


@cache
def _source(module_name: str) -> tuple[str, tuple[str, ...]] | None:
    """A loaded module's text and the loaded modules of swapgym that it imports, if those are known."""
    module = sys.modules[module_name]
    try:
        path = Path(str(module.__file__))
        text = path.read_text(encoding="utf-8")
        if changed_since(path, _IMPORTED_AT):  # the file may no longer hold the code that runs
            return None
    except (OSError, AttributeError):
        return None
    imported = []
    for source, names in _OWN_IMPORT.findall(text):
        base = resolve_name(source, module.__package__)
        imported += [base, *(f"{base}.{name}" for name in re.findall(r"\w+", names))]
    return text, tuple(name for name in imported if name in sys.modules)


def source_digest(module_names: set[str]) -> str | None:
    """A hash of the source of these modules and of all that they import, or None if some is not known."""
    texts: dict[str, str] = {}
    waiting = set(module_names)
    while waiting:
        name = waiting.pop()
        if (source := _source(name)) is None:
            return None
        texts[name], imported = source
        waiting |= set(imported) - texts.keys()
    return repr_digest(sorted(texts.items()))
