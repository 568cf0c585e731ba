"""The source behind loaded modules, for the keys of caches."""

import hashlib
import re
import sys
import time
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

# `import swapgym` loads this module before any that holds a kernel.
_IMPORTED_AT = time.time()
_RELATIVE_IMPORT = re.compile(r"^from (\.[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def is_ours(class_or_function: object) -> bool:
    return str(class_or_function.__module__).partition(".")[0] == "swapgym"


def changed_since(path: Path, moment: float) -> bool:
    """An installer may keep a file's old modification time, and an archive may give it a future one."""
    status = path.stat()
    return any(moment <= stamp <= time.time() + 1 for stamp in (status.st_mtime, status.st_ctime))


@cache
def _source(module_name: str) -> tuple[str, tuple[str, ...]] | None:
    """A loaded module's text and the loaded modules that it imports by relative name, if those are known."""
    module = sys.modules[module_name]
    try:
        path = Path(str(module.__file__))
        text = path.read_text(encoding="utf-8")
        if changed_since(path, _IMPORTED_AT):  # the file may no longer hold the code that runs
            return None
    except (OSError, AttributeError):
        return None
    imported = []
    for relative, names in _RELATIVE_IMPORT.findall(text):
        base = resolve_name(relative, module.__package__)
        imported += [base, *(f"{base}.{name}" for name in re.findall(r"\w+", names))]
    return text, tuple(name for name in imported if name in sys.modules)


def source_digest(module_names: set[str]) -> str | None:
    """Of these modules and all that they reach by relative imports. None if one's source is not known."""
    texts: dict[str, str] = {}
    waiting = set(module_names)
    while waiting:
        name = waiting.pop()
        if (source := _source(name)) is None:
            return None
        texts[name] = source[0]
        waiting |= set(source[1]) - texts.keys()
    return hashlib.sha256(repr(sorted(texts.items())).encode()).hexdigest()
