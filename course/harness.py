"""The process in which a submission runs. It gives back numbers, and never sees the right answers."""

import json
import pickle
import random
import sys
import traceback
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ..envs.utils.files import atomic_write
from ..envs.utils.text import decode_text

_MAX_NUMBERS = 5_000_000

FlatArray = tuple[list[int], list[float]]  # its shape and its entries, for JSON


class WrongTypeError(Exception):
    pass


def numbers(value: object) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "biuf" or array.size > _MAX_NUMBERS:
        raise WrongTypeError(f"it returned {value!r:.60}, where a number or an array of numbers is expected")
    return array.astype(float)


def call(function: Callable[..., object], *arguments: object) -> list[np.ndarray]:
    result = function(*arguments)
    return [numbers(part) for part in (result if isinstance(result, tuple) else [result])]


def call_in_place(
    function: Callable[..., np.ndarray], array: np.ndarray, *arguments: object
) -> list[np.ndarray]:
    """A function that returns a changed copy instead is taken at its word."""
    result = function(array, *arguments)
    return [numbers(result if np.shape(result) == array.shape else array)]


def call_in_states(
    function: Callable[..., object], described: dict[str, np.ndarray], config: dict[str, object]
) -> list[np.ndarray]:
    station, columns = SimpleNamespace(**config), [column.tolist() for column in described.values()]
    actions = [
        function(dict(zip(described, row, strict=True)), station) for row in zip(*columns, strict=True)
    ]
    odd = next(
        (action for action in actions if not isinstance(action, int | float | np.generic | np.ndarray)), 0
    )
    numbers(odd)
    return [numbers(actions)]


def call_for_policy(
    function: Callable[..., Any], env_id: str, config: dict[str, Any], obs: np.ndarray, *seed: int
) -> list[np.ndarray]:
    """`function(env, *seed)` gives a policy, which is asked about all the observations."""
    import gymnasium as gym

    from ..evaluation.sb3_models import as_trained

    env = gym.make(env_id, **config)
    policy = function(env, *seed)
    if not hasattr(policy, "predict") and not callable(policy):
        raise WrongTypeError(
            f"it returned {policy!r:.60}, where a model or a function of observations is expected"
        )
    if normalise := as_trained(policy, env)[1]:
        obs = np.asarray(normalise(obs))
    batches = np.array_split(obs, len(obs) // 10_000 + 1)
    ask = (
        (lambda batch: policy.predict(batch, deterministic=True)[0]) if hasattr(policy, "predict") else policy
    )
    return [np.concatenate([np.atleast_1d(numbers(ask(batch))) for batch in batches])]


def _load(path: Path) -> ModuleType:
    sys.path.insert(0, str(path.parent))
    sys.modules["submission"] = module = ModuleType("submission")
    module.__file__ = str(path)
    exec(compile(decode_text(path.read_bytes()), str(path), "exec"), vars(module))
    return module


def _explain(error: BaseException, path: Path) -> str:
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
    ]
    where = f" on line {lines[-1]}" if lines else ""
    if isinstance(error, SystemExit):
        return f"it called sys.exit(){where}. Return a value instead"
    if isinstance(error, EOFError):
        return f"it waited for input(){where}, and no one is there to answer"
    if isinstance(error, NotImplementedError):
        return "it is not written yet"
    return (
        str(error) if isinstance(error, WrongTypeError) else f"{type(error).__name__}{where}: {error!s:.300}"
    )


def _answer(
    module: ModuleType, name: str, how: Callable[..., list[np.ndarray]], cases: list[tuple[object, ...]]
) -> list[list[FlatArray]]:
    if not callable(function := getattr(module, name, None)):
        raise WrongTypeError(f"the file defines no function {name}")
    random.seed(0)
    np.random.seed(0)
    return [
        [(list(part.shape), part.ravel().tolist()) for part in how(function, *deepcopy(case))]
        for case in cases
    ]


def main(path: Path, tasks_file: Path, folder: Path, first: int) -> None:
    """Write `loaded`, and then a file for each question from `first` on."""

    def write(name: object, **content: object) -> None:
        solver = any(module.startswith("swapgym.agents") for module in sys.modules)
        with atomic_write(folder / str(name)) as file:
            file.write(json.dumps({**content, "solver": solver}).encode())

    tasks = pickle.loads(tasks_file.read_bytes())
    try:
        module = _load(path)
    except BaseException as error:
        return write("loaded", error=_explain(error, path))
    write("loaded")
    for number in range(first, len(tasks)):
        name, how, cases = tasks[number]
        try:
            write(number, answers=_answer(module, name, globals()[how], cases))
        except BaseException as error:
            write(number, error=_explain(error, path))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), Path(sys.argv[3]), int(sys.argv[4]))
