"""Writing one assignment into a folder, for a notebook or an editor."""

from pathlib import Path

from swapgym.envs.errors import SwapGymError
from swapgym.envs.utils.files import StrPath, atomic_write

from ..calibration import check_settings
from ..catalog import Assignment
from ..settings import FILE_NAME
from .notebooks import checked_address, notebook_of
from .pictures import picture_png
from .text import handout_text


def hand_out(assignment: Assignment, folder: StrPath, solved: bool = False, address: str = "") -> list[str]:
    """Write the handout, the code and the notebook. If any of the files is there already, write nothing.

    `address` is the URL or the wheel from which the notebook installs swapgym.
    """
    settings, picture = assignment.settings, picture_png(assignment.name, assignment.settings.model)
    texts = {
        "README.md": handout_text(assignment.materials / "handout.md", settings, assignment.seconds),
        "submission.py": assignment.worked_solution if solved else assignment.starter,
        "notebook.ipynb": notebook_of(assignment, picture, checked_address(address), solved),
        FILE_NAME: assignment.settings_text(with_seed=False),
    }
    files = {name: text.encode() for name, text in texts.items()} | {"picture.png": picture}
    if existing := [name for name in files if Path(folder, name).exists()]:
        raise SwapGymError(f"{folder} already has {', '.join(existing)}, so nothing was written")
    check_settings(assignment)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        with atomic_write(Path(folder, name)) as file:
            file.write(content)
    return list(files)
