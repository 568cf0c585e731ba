"""The installed swapgym's own files, from which the students' wheel and Gradescope's autograder are made."""

import os
from collections.abc import Iterator
from importlib import import_module, metadata
from pathlib import Path

from swapgym.envs.errors import SwapGymError

_PACKAGES = ("agents", "baselines", "course", "envs", "evaluation", "studies", "wrappers")


def package_files() -> Iterator[tuple[str, Path]]:
    """Each file of the package, with its name in an archive."""
    for name in ("swapgym", *(f"swapgym.{package}" for package in _PACKAGES)):
        folder = Path(import_module(name).__path__[0])
        skipped = {"__pycache__", *(_PACKAGES if name == "swapgym" else ())}
        for parent, folders, files in os.walk(folder, followlinks=True):  # some installers link
            folders[:] = sorted(set(folders) - (skipped if Path(parent) == folder else {"__pycache__"}))
            for path in (Path(parent, file) for file in sorted(files)):
                yield "/".join([*name.split("."), *path.relative_to(folder).parts]), path


def distribution() -> metadata.Distribution:
    """The record that pip keeps of swapgym, with its version and its requirements."""
    try:
        return metadata.distribution("swapgym")
    except metadata.PackageNotFoundError:
        raise SwapGymError("swapgym must be installed with pip to build a bundle or an autograder") from None
