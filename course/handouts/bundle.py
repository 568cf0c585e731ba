"""The bundle for students: their notebooks, and a wheel of swapgym without the worked solutions."""

import base64
import hashlib
import io
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from swapgym.envs.errors import SwapGymError
from swapgym.envs.utils.files import StrPath, atomic_write
from swapgym.envs.utils.progress import progress_bar

from ..calibration import check_settings
from ..catalog import Assignment
from ..installed import distribution, package_files
from .notebooks import checked_address, notebook_of
from .pictures import picture_png
from .text import SHARED

_WHEEL = "Wheel-Version: 1.0\nGenerator: swapgym\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def _zipped(files: Mapping[str, bytes]) -> bytes:
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def student_wheel() -> tuple[str, bytes]:
    """The name and the content of the wheel. It is made of the teacher's install, so both grade alike."""
    installed = distribution()
    files = {name: path.read_bytes() for name, path in package_files()}
    files = {name: data for name, data in files.items() if not name.startswith("swapgym/course/solutions/")}
    info = f"swapgym-{installed.version}.dist-info"
    texts = {
        "METADATA": installed.read_text("METADATA") or installed.read_text("PKG-INFO"),
        "entry_points.txt": installed.read_text("entry_points.txt"),
        "licenses/LICENSE": installed.read_text("licenses/LICENSE"),
        "WHEEL": _WHEEL,
    }
    files |= {f"{info}/{name}": text.encode() for name, text in texts.items() if text}
    record = [
        f"{name},sha256={base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode()[:-1]},{len(data)}\n"
        for name, data in files.items()
    ]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    return f"swapgym-{installed.version}-py3-none-any.whl", _zipped(files)


def write_bundle(assignments: Sequence[Assignment], path: StrPath, address: str = "") -> list[str]:
    """Write the zip file, and return its members' names. Notebooks install from `address`, or its wheel."""
    if Path(path).suffix.lower() != ".zip":
        raise SwapGymError(f"a bundle is a zip file, so its name must end in .zip; not {path}")
    if len({assignment.name for assignment in assignments}) < len(assignments):
        raise SwapGymError("an assignment is named twice; give its name or your file of settings, not both")
    address, (wheel, content) = checked_address(address), student_wheel()
    files = {"README.md": (SHARED / "bundle.md").read_bytes(), wheel: content}
    with progress_bar("Bundling", len(assignments), "assignment") as bar:
        for assignment in assignments:
            check_settings(assignment)
            notebook = notebook_of(
                assignment, picture_png(assignment.name, assignment.settings.model), address
            )
            files[f"{assignment.materials.name}/notebook.ipynb"] = notebook.encode()
            bar.update()
    with atomic_write(path) as file:
        file.write(_zipped(files))
    return list(files)
