"""Writing the zip file from which Gradescope builds an autograder."""

import re
import secrets
import sys
import zipfile
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from swapgym.envs.errors import SwapGymError
from swapgym.envs.utils.files import StrPath, atomic_write

from ..calibration import check_settings
from ..catalog import Assignment, has_solutions
from ..installed import distribution, package_files
from ..settings import FILE_NAME

_SCRIPTS = Path(__file__).parents[1] / "autograder"
_GRADERS_MEGABYTES = 400
_SPARE_SECONDS = 45  # for starting up, and for grading the last answers


class Container(NamedTuple):
    """The settings of a Gradescope assignment."""

    megabytes: int = 768
    minutes: int = 10


def container_for(assignment: Assignment) -> Container:
    """The container that an assignment needs. On half a core, code takes twice its processor time."""
    if assignment.name == "deep-rl":
        return Container(1500, 30)
    return Container() if assignment.seconds <= 120 else Container(minutes=40)


def _requirements(extra: str | None) -> str:
    """The text of requirements.txt: swapgym's dependencies and those of `extra`, pinned as installed."""
    lines = []
    for line in distribution().requires or []:
        requirement, _, marker = line.partition(";")
        if "extra" not in marker or re.search(rf"""extra == ["']{extra}["']""", marker):
            name = re.split(r"[^\w.-]", requirement)[0]
            try:
                lines.append(f"{name}=={metadata.version(name).partition('+')[0]}")
            except metadata.PackageNotFoundError:
                raise SwapGymError(
                    f"this autograder needs {name}; install swapgym's rl extra first"
                ) from None
    return "\n".join(lines) + "\n"


def write_autograder(assignment: Assignment, path: StrPath, seed: int | None = None) -> int:
    """Write the zip file. Return the seed that it grades with: `seed`, the assignment's, or a random one."""
    if not has_solutions():
        raise SwapGymError("this is the students' edition of swapgym, which could flag no copied solution")
    seed = assignment.settings.seed if seed is None else seed
    seed = secrets.randbelow(10**6) if seed is None else seed
    assignment = assignment._replace(changes=replace(assignment.settings, seed=seed))
    check_settings(assignment)
    container = container_for(assignment)
    scripts = {name: (_SCRIPTS / name).read_text("utf-8") for name in ("setup.sh", "run_autograder")}
    scripts["run_autograder"] = (
        scripts["run_autograder"]
        .replace("@STUDENT_MEGABYTES@", str(container.megabytes - _GRADERS_MEGABYTES))
        .replace("@TOTAL_SECONDS@", str(60 * container.minutes - _SPARE_SECONDS))
    )
    texts = {
        **scripts,
        FILE_NAME: assignment.settings_text(),
        "starter.py": assignment.starter,
        "python-version": f"{sys.version_info.major}.{sys.version_info.minor}\n",
        "requirements.txt": _requirements("rl" if assignment.name == "deep-rl" else None),
    }
    contents = {name: text.encode() for name, text in texts.items()}
    contents |= {name: file.read_bytes() for name, file in package_files()}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, content in contents.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, (0o100755 if name in scripts else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return seed
