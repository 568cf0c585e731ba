"""A training run's folder: `run.json`, the model, and the gap curve."""

import json
import math
import warnings
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NotRequired, TypedDict

from ...agents.base import Agent
from ...agents.storage import load
from ...agents.stored_models import recorded_model, variant_of
from ...envs.core.model import Model
from ...envs.core.unwrapping import EnvLike, env_of, model_of
from ...envs.errors import DataError, unknown
from ...envs.utils.charts import gap_axis, saved_figure
from ...envs.utils.files import StrPath, atomic_write
from ...evaluation.actors import PolicyAgent
from ...evaluation.report import Report
from ...evaluation.routes import adapt
from ...evaluation.stacks import reward_transforms
from .recipes import ALGORITHMS, Env, Recipe, for_policy, for_training, recipe_for

# 2 adds `variant`, 3 the recipes of edition 2, and 4 a variant's `projections` in place of its digest.
# A run is written in the oldest format that holds it.
FORMAT = 4
_PACKAGES = ("swapgym", "gymnasium", "numpy", "numba", "torch", "stable-baselines3", "sb3-contrib")


def versions() -> dict[str, str]:
    found = {}
    for name in _PACKAGES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found


class RunRecord(TypedDict):
    """What `run.json` holds."""

    format: int
    env_id: str
    config: dict[str, object]
    model_version: NotRequired[int]
    variant: NotRequired[dict[str, str]]
    algorithm: str
    recipe: Recipe
    seed: int
    versions: dict[str, str]
    seconds: float
    finished: bool
    curve: list[list[float | None]]
    reference: NotRequired[str]
    resumed_at: NotRequired[list[int]]
    processor_seconds: NotRequired[list[float]]


def _check_record(record: RunRecord, model: Model) -> None:
    """Refuse a record that lacks what loading or resuming will read."""
    kinds = {"algorithm": str, "recipe": dict, "seconds": int | float, "finished": bool, "curve": list}
    for name, kind in kinds.items():
        if not isinstance(record.get(name), kind):
            raise ValueError(f"it has no valid {name}")
    if any(len(point) != 3 for point in record["curve"]):
        raise ValueError("it has no valid curve")
    if record["algorithm"] not in ALGORITHMS:
        raise unknown("algorithm", record["algorithm"], ALGORITHMS)
    usual = recipe_for(record["algorithm"], model.env_id, {"edition": record["recipe"].get("edition", 1)})
    if missing := usual.keys() - record["recipe"].keys():
        raise ValueError(f"its recipe has no {min(missing)}")


class Run:
    """The folder that `train` writes.

    Attributes:
        record: what `run.json` holds: `env_id`, `config`, `algorithm`, `recipe`, `seed`, `versions`,
            `seconds`, `finished`, and the `curve` of (steps, gap, mean return). A run that was interrupted
            has `resumed_at`, the steps from which it went on. One on a changed model has `variant`. One of
            edition 2 has `processor_seconds`: those of training, without scoring, up to each point of the
            curve.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> _ = swapgym.train(env, "a2c", "runs/a2c", steps=64, envs=4)
        >>> run = swapgym.Run("runs/a2c")
        >>> run.algorithm, run.recipe["steps"], run.agent()
        ('a2c', 64, <DirectAgent for SwapStation-v0>)
    """

    def __init__(self, folder: StrPath, env: EnvLike | None = None) -> None:
        self.folder = Path(folder)
        try:
            record = json.loads((self.folder / "run.json").read_bytes())
            self.record: RunRecord = record
            if record["format"] > FORMAT:
                raise DataError(f"{folder} was written by a newer swapgym; upgrade to open it")
            given = None if env is None else model_of(env)
            self.model = recorded_model(record, given, self.folder, "a run", "Run")
            self.algorithm: str = record["algorithm"]
            self.recipe: Recipe = record["recipe"]
            self.seed: int = record["seed"]
            _check_record(record, self.model)
        except DataError:
            raise
        except FileNotFoundError:
            raise DataError(f"{folder} is not a training run: it has no run.json") from None
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise DataError(f"{self.folder / 'run.json'} is damaged: {error}") from None

    @classmethod
    def start(cls, folder: StrPath, model: Model, algorithm: str, recipe: Recipe, seed: int) -> "Run":
        """A new run, or the same one again if it is there already."""
        wanted = {
            "env_id": model.env_id,
            "algorithm": algorithm,
            "seed": seed,
            "recipe": recipe,
            "config": model.config.as_dict(),
        }
        wanted, path = json.loads(json.dumps(wanted)), Path(folder)
        if not (path / "run.json").exists():
            if path.is_dir() and any(not entry.name.endswith(".part") for entry in path.iterdir()):
                raise DataError(f"{folder} holds other files, and no run.json; give an empty or new folder")
            path.mkdir(parents=True, exist_ok=True)
            fresh: dict[str, object] = {
                "format": 1,
                "finished": False,
                "seconds": 0.0,
                "versions": versions(),
                "curve": [],
            }
            if "edition" in recipe:
                fresh |= {"format": 3, "processor_seconds": []}
            if variant := variant_of(model):
                fresh |= {"format": 4, "variant": variant}
            _write(path, {**fresh, "model_version": model.version, **wanted})
        run = cls(path, model)
        for name, value in wanted.items():
            if run.record.get(name) != value:
                raise DataError(f"{folder} holds a run with another {name}; give another folder")
        return run

    @property
    def model_path(self) -> Path:
        return self.folder / ("policy.npz" if self.algorithm == "rollout" else "model.zip")

    def note(self, steps: int, report: Report, seconds: float, processor_seconds: float = 0.0) -> None:
        """Call this after saving the model. The times are those since the last call."""
        figures = [value if math.isfinite(value) else None for value in (report.gap, report.mean_return)]
        earlier = [point for point in self.record["curve"] if _steps(point) < steps]
        self.record["curve"] = [*earlier, [steps, *figures]]
        if (used := self.record.get("processor_seconds")) is not None:
            used[len(earlier) :] = [round((used[-1] if used else 0.0) + processor_seconds, 3)]
        self.record |= {"reference": report.reference, "seconds": self.record["seconds"] + seconds}
        _write(self.folder, self.record)

    def note_resuming(self) -> None:
        """A checkpoint lacks the random streams, buffers and labels, so the run now takes another course."""
        steps = _steps(self.record["curve"][-1]) if self.record["curve"] else 0
        self.record["resumed_at"] = [*self.record.get("resumed_at", []), steps]
        _write(self.folder, self.record)
        warnings.warn(
            f"{self.folder} goes on from its checkpoint at {steps:,} steps. It will differ from an "
            "uninterrupted run of the same seed; delete the folder to repeat that one",
            stacklevel=3,
        )

    def finish(self) -> None:
        with saved_figure(self.folder / "curve.png", 6, 3.6) as figure:
            points = [
                (_steps(point), 100 * point[1]) for point in self.record["curve"] if point[1] is not None
            ]
            axes = figure.subplots()
            axes.plot([steps for steps, _ in points], [gap for _, gap in points], "o-")
            axes.set(xlabel="steps", title=f"{self.algorithm} on {self.model.env_id}")
            gap_axis(axes, self.record["reference"])
        self.record["finished"] = True
        _write(self.folder, self.record)

    def wrap(self, env: Env) -> Env:
        """`env` with the wrappers that the Stable-Baselines3 model in `model_path` needs."""
        return env if self.algorithm == "rollout" else for_policy(env, self.recipe)

    def agent(self) -> Agent:
        """The trained policy, with the run's wrappers inside it. Loading an SB3 model runs pickled code."""
        if not self.model_path.exists():
            if self.record["curve"] or self.record["finished"]:
                raise DataError(f"{self.model_path} is missing; restore it, or train again in a new folder")
            raise DataError(f"{self.folder} has no model yet; train it further first")
        if self.algorithm == "rollout":
            return load(self.model_path, self.model)
        from .sb3_checkpoints import load_checkpoint

        trained = load_checkpoint(self.model_path, self.algorithm)
        env = for_training(env_of(self.model), {**self.recipe, "expected_reward": False})
        agent = adapt(trained, env)
        assert isinstance(agent, PolicyAgent)
        agent.trained_on = reward_transforms(env)
        return agent


def edition_in(folder: StrPath, algorithm: str) -> int | None:
    """That of the recipe of the run in `folder`, if there is one of this algorithm."""
    try:
        record = json.loads(Path(folder, "run.json").read_bytes())
        return int(record["recipe"].get("edition", 1)) if record["algorithm"] == algorithm else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None  # opening the run will say what is wrong


def _steps(point: list[float | None]) -> int:
    return int(point[0] or 0)


def _write(folder: Path, record: Mapping[str, object]) -> None:
    with atomic_write(folder / "run.json") as file:
        file.write(json.dumps(record).encode())
