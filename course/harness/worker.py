"""The process in which a submission runs. It gives back numbers, and never sees the right answers."""

import json
import pickle
import random
import sys
from collections.abc import Callable, Sequence
from copy import deepcopy
from pathlib import Path

import numpy as np

from swapgym.envs.utils.files import atomic_write

from . import calls
from .loading import ShortcutGuard, explain, load

FlatArray = tuple[list[int], list[float]]  # its shape and its entries, for JSON


def answer(
    function: Callable[..., object], caller: str, cases: Sequence[tuple[object, ...]]
) -> list[list[np.ndarray]]:
    """What the function returns for each case. `caller` names a function of `calls`."""
    random.seed(0)
    np.random.seed(0)
    return [getattr(calls, caller)(function, *deepcopy(case)) for case in cases]


def main(
    path: Path,
    tasks_file: Path,
    folder: Path,
    first: int,
    needed_only: bool = False,
    root: Path | None = None,
) -> None:
    """Load the submission. Write the file `loaded`, and then a reply for each question from `first` on."""

    def write(name: object, **content: object) -> None:
        with atomic_write(folder / str(name)) as file:
            file.write(json.dumps({**content, **dict.fromkeys(guard.tried, True)}).encode())

    tasks, guard = pickle.loads(tasks_file.read_bytes()), ShortcutGuard(path)
    try:
        module, notes = load(path, root or path.parent, [name for name, *_ in tasks] if needed_only else None)
    except Exception as error:
        return write("loaded", error=explain(error, path), empty=True, broken=True)
    guard.tried.discard("solver")  # outside the graded functions, it only checks the student's own work
    write("loaded", notes=notes, empty=not any(hasattr(module, name) for name, *_ in tasks))
    for number in range(first, len(tasks)):
        name, caller, cases = tasks[number]
        try:
            if not callable(function := getattr(module, name, None)):
                raise calls.WrongTypeError(f"the file defines no function {name}")
            answers = answer(function, caller, cases)
            flat = [[(part.shape, part.ravel().tolist()) for part in case] for case in answers]
            write(number, answers=flat)
        except BaseException as error:
            write(number, error=explain(error, path))


if __name__ == "__main__":
    script, tasks, scratch, first, needed_only, root = sys.argv[1:]
    main(Path(script), Path(tasks), Path(scratch), int(first), needed_only == "True", Path(root))
