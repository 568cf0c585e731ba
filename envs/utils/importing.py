"""Importing a user's own file or module."""

import importlib
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType

from ..errors import SwapGymError


def import_file(path: Path) -> ModuleType:
    """Run a Python file as a module, with its neighbours importable as they are for a script."""
    name = path.stem if path.stem not in sys.modules else f"_user_{path.stem}_{len(sys.modules)}"
    spec = importlib.util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise SwapGymError(
            f"there is no Python file {path}" if path.is_file() else f"there is no file {path}"
        )
    sys.path.insert(0, str(path.resolve().parent))
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def import_source(source: str) -> ModuleType:
    """Import "file.py", which is run again each time, or a module by its name."""
    if source.endswith(".py"):
        return import_file(Path(source))
    sys.path.insert(0, os.getcwd())
    try:
        return importlib.import_module(source)
    except ModuleNotFoundError as error:
        if not f"{source}.".startswith(f"{error.name}."):
            raise
        raise SwapGymError(f"there is no module {source!r} here or among the installed packages") from None
