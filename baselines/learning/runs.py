"""A training run's folder: `run.json`, the model, and the gap curve."""

import json
import warnings
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ...agents.base import Agent
from ...agents.storage import load
from ...agents.stored_models import recorded_model, variant_of
from ...envs.core.model import Model
from ...envs.core.unwrapping import model_of
from ...envs.errors import DataError
from ...envs.utils.charts import gap_axis, saved_figure
from ...envs.utils.files import StrPath, atomic_write
from ...evaluation.report import Report, finite_or_none

FORMAT = 2  # which adds `variant`. A run on a built-in problem is still written in format 1.
_PACKAGES = ("swapgym", "gymnasium", "numpy", "numba", "torch", "stable-baselines3", "sb3-contrib")


def versions() -> dict[str, str]:
    found = {}
    for name in _PACKAGES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found


class Run:
    """Attributes:
    record: what `run.json` holds: `env_id`, `config`, `algorithm`, `recipe`, `seed`, `versions`, `seconds`,
        `finished`, and the `curve` of (steps, gap, mean return). A run that was interrupted has `resumed_at`,
        the steps from which it went on. One on a changed model has `variant`.
    """

    def __init__(self, folder: StrPath, env: Any = None) -> None:
        self.folder = Path(folder)
        try:
            self.record = record = json.loads((self.folder / "run.json").read_bytes())
            if record["format"] > FORMAT:
                raise DataError(f"{folder} was written by a newer swapgym; upgrade to open it")
            given = None if env is None else model_of(env)
            self.model = recorded_model(record, given, self.folder, "a run", "Run")
            self.algorithm, self.recipe, self.seed = record["algorithm"], record["recipe"], record["seed"]
        except DataError:
            raise
        except FileNotFoundError:
            raise DataError(f"{folder} is not a training run: it has no run.json") from None
        except (ValueError, LookupError, TypeError) as error:
            raise DataError(f"{self.folder / 'run.json'} is damaged: {error}") from None

    @classmethod
    def start(cls, folder: StrPath, model: Model, algorithm: str, recipe: dict[str, Any], seed: int) -> "Run":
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
                raise DataError(f"{folder} holds other files; give an empty or new folder")
            path.mkdir(parents=True, exist_ok=True)
            fresh: dict[str, Any] = {
                "format": 1,
                "finished": False,
                "seconds": 0.0,
                "versions": versions(),
                "curve": [],
            }
            if variant := variant_of(model):
                fresh |= {"format": FORMAT, "variant": variant}
            _write(path, {**fresh, "model_version": model.version, **wanted})
        run = cls(path, model)
        for name, value in wanted.items():
            if run.record[name] != value:
                raise DataError(f"{folder} holds a run with another {name}; give another folder")
        return run

    @property
    def model_path(self) -> Path:
        return self.folder / ("policy.npz" if self.algorithm == "rollout" else "model.zip")

    def note(self, steps: int, report: Report, seconds: float) -> None:
        """Call this after saving the model."""
        earlier = [point for point in self.record["curve"] if point[0] < steps]
        self.record["curve"] = [*earlier, finite_or_none([steps, report.gap, report.mean_return])]
        self.record |= {"reference": report.reference, "seconds": self.record["seconds"] + seconds}
        _write(self.folder, self.record)

    def note_resuming(self) -> None:
        """A checkpoint lacks the random streams, buffers and labels, so the run now takes another course."""
        steps = self.record["curve"][-1][0] if self.record["curve"] else 0
        self.record["resumed_at"] = [*self.record.get("resumed_at", []), steps]
        _write(self.folder, self.record)
        warnings.warn(
            f"{self.folder} goes on from its checkpoint at {steps:,} steps. It will differ from an "
            "uninterrupted run of the same seed; delete the folder to repeat that one",
            stacklevel=3,
        )

    def finish(self) -> None:
        with saved_figure(self.folder / "curve.png", 6, 3.6) as figure:
            points = [(steps, 100 * gap) for steps, gap, _ in self.record["curve"] if gap is not None]
            axes = figure.subplots()
            axes.plot([steps for steps, _ in points], [gap for _, gap in points], "o-")
            axes.set(xlabel="steps", title=f"{self.algorithm} on {self.model.env_id}")
            gap_axis(axes, self.record["reference"])
        self.record["finished"] = True
        _write(self.folder, self.record)

    def agent(self) -> Agent:
        """The trained policy, with the run's wrappers inside it. Loading an SB3 model runs pickled code."""
        if not self.model_path.exists():
            raise DataError(f"{self.folder} has no model yet; train it further first")
        if self.algorithm == "rollout":
            return load(self.model_path, self.model)
        from .sb3 import load_agent

        return load_agent(self)


def _write(folder: Path, record: dict[str, Any]) -> None:
    with atomic_write(folder / "run.json") as file:
        file.write(json.dumps(record).encode())
