"""A training run's folder: `run.json`, the model, and the learning curve of the gap."""

import json
import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NotRequired, Protocol, TypedDict

from swapgym.agents.base import Agent
from swapgym.agents.io.loading import load
from swapgym.agents.io.problem_record import recorded_model, variant_of
from swapgym.envs.core.model import Model
from swapgym.envs.errors import DataError, unknown
from swapgym.envs.utils.charts import gap_axis, saved_figure
from swapgym.envs.utils.files import StrPath, atomic_write
from swapgym.evaluation.fast_path_selection import policy_to_agent
from swapgym.evaluation.report import Report
from swapgym.evaluation.runnable_policies import PolicyAgent
from swapgym.evaluation.wrapper_effects import reward_transforms
from swapgym.wrappers.inspection.unwrapping import EnvLike, env_of, model_of

from .hyperparams import ALGORITHMS, Env, Hyperparams, for_policy, for_training, hyperparams_for

# 2 adds `variant`, 3 recipe version 2, and 4 a variant's `projections` in place of its digest.
# A run is written in the oldest format that holds it.
FORMAT = 4
_PACKAGES = ("swapgym", "gymnasium", "numpy", "numba", "torch", "stable-baselines3", "sb3-contrib")


def versions() -> dict[str, str]:
    """The installed version of each package that can affect training."""
    found = {}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


class RunRecord(TypedDict):
    """What `run.json` holds."""

    format: int
    env_id: str
    config: dict[str, object]
    model_version: NotRequired[int]
    variant: NotRequired[dict[str, str]]
    algorithm: str
    recipe: Hyperparams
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
    types = {"algorithm": str, "recipe": dict, "seconds": int | float, "finished": bool, "curve": list}
    for name, expected in types.items():
        if not isinstance(record.get(name), expected):
            raise ValueError(f"it has no valid {name}")
    if any(len(point) != 3 for point in record["curve"]):
        raise ValueError("it has no valid curve")
    if record["algorithm"] not in ALGORITHMS:
        raise unknown("algorithm", record["algorithm"], ALGORITHMS)
    defaults = hyperparams_for(
        record["algorithm"], model.env_id, {"edition": record["recipe"].get("edition", 1)}
    )
    if missing := defaults.keys() - record["recipe"].keys():
        raise ValueError(f"its recipe has no {min(missing)}")


class BudgetedTask(Protocol):
    """The part of `swapgym.Task` that a training loop uses."""

    @property
    def remaining(self) -> float: ...
    @property
    def due(self) -> bool: ...
    def report(self, policy: Agent) -> Report: ...


class Run:
    """A training run, opened from the folder that `train` wrote.

    If you pass `env`, a run that was made for other settings is refused.

    Attributes:
        record (dict): the contents of `run.json`: `env_id`, `config`, `algorithm`, `recipe`, `seed`,
            `versions`, `seconds`, `finished`, and `curve`, a list of `(steps, gap, mean return)`. A resumed
            run also has `resumed_at`, the steps at which it resumed. A run on a changed model has `variant`.
            A run with a recipe of edition 2 has `processor_seconds`: the CPU time of training, without
            scoring, up to each point of the curve.
        recipe (dict): the hyperparameters.
        model_path: the path of the saved policy.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> _ = swapgym.train(env, "a2c", "runs/a2c", steps=64, envs=4)
        >>> run = swapgym.Run("runs/a2c")
        >>> run.algorithm, run.recipe["steps"], run.agent()
        ('a2c', 64, <DirectAgent for SwapStation-v0>)
    """

    task: BudgetedTask | None = None  # in a suite with a budget: it limits the steps, and scores checkpoints

    def __init__(self, folder: StrPath, env: EnvLike | None = None) -> None:
        self.folder = Path(folder)
        try:
            record = json.loads((self.folder / "run.json").read_bytes())
            self.record: RunRecord = record
            if record["format"] > FORMAT:
                raise DataError(f"{folder} was written by a newer swapgym; upgrade to open it")
            given_model = None if env is None else model_of(env)
            self.model = recorded_model(record, given_model, self.folder, "a run", "Run")
            self.algorithm: str = record["algorithm"]
            self.recipe: Hyperparams = record["recipe"]
            self.seed: int = record["seed"]
            _check_record(record, self.model)
        except DataError:
            raise
        except FileNotFoundError:
            raise DataError(f"{folder} is not a training run: it has no run.json") from None
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise DataError(f"{self.folder / 'run.json'} is damaged: {error}") from None

    @classmethod
    def start(cls, folder: StrPath, model: Model, algorithm: str, recipe: Hyperparams, seed: int) -> "Run":
        """Create a run in `folder`, or open the run there if it has the same settings."""
        identity = {
            "env_id": model.env_id,
            "algorithm": algorithm,
            "seed": seed,
            "recipe": recipe,
            "config": model.config.as_dict(),
        }
        identity, path = json.loads(json.dumps(identity)), Path(folder)
        if not (path / "run.json").exists():
            if path.is_dir() and any(not entry.name.endswith(".part") for entry in path.iterdir()):
                raise DataError(f"{folder} holds other files, and no run.json; give an empty or new folder")
            path.mkdir(parents=True, exist_ok=True)
            fresh = {"format": 1, "finished": False, "seconds": 0.0, "versions": versions(), "curve": []}
            if "edition" in recipe:
                fresh |= {"format": 3, "processor_seconds": []}
            if variant := variant_of(model):
                fresh |= {"format": 4, "variant": variant}
            _write_record(path, {**fresh, "model_version": model.version, **identity})
        run = cls(path, model)
        for name, value in identity.items():
            if run.record.get(name) != value:
                raise DataError(f"{folder} holds a run with another {name}; give another folder")
        return run

    @property
    def model_path(self) -> Path:
        return self.folder / ("policy.npz" if self.algorithm == "rollout" else "model.zip")

    def note(self, steps: int, report: Report, seconds: float, processor_seconds: float = 0.0) -> None:
        """Add a point to the curve, after saving the model. The two times are those since the last point."""
        figures = [value if math.isfinite(value) else None for value in (report.gap, report.mean_return)]
        earlier = [point for point in self.record["curve"] if _steps(point) < steps]
        self.record["curve"] = [*earlier, [steps, *figures]]
        if (cpu_seconds := self.record.get("processor_seconds")) is not None:
            cpu_seconds[len(earlier) :] = [
                round((cpu_seconds[-1] if cpu_seconds else 0.0) + processor_seconds, 3)
            ]
        self.record |= {"reference": report.reference, "seconds": self.record["seconds"] + seconds}
        _write_record(self.folder, self.record)

    def note_resuming(self) -> None:
        """Record and warn that the run resumes. A checkpoint holds no RNG states, buffers or labels."""
        steps = steps_so_far(self)
        self.record["resumed_at"] = [*self.record.get("resumed_at", []), steps]
        _write_record(self.folder, self.record)
        warnings.warn(
            f"{self.folder} goes on from its checkpoint at {steps:,} steps. It will differ from an "
            "uninterrupted run of the same seed; delete the folder to repeat that one",
            stacklevel=4,
        )

    def finish(self) -> None:
        """Plot the learning curve to `curve.png`, and mark the run as finished."""
        with saved_figure(self.folder / "curve.png", 6, 3.6) as figure:
            percent_gaps = {
                steps or 0: 100 * gap for steps, gap, _ in self.record["curve"] if gap is not None
            }
            axes = figure.subplots()
            axes.plot(list(percent_gaps), list(percent_gaps.values()), "o-")
            axes.set(xlabel="steps", title=f"{self.algorithm} on {self.model.env_id}")
            gap_axis(axes, self.record["reference"])
        self.record["finished"] = True
        _write_record(self.folder, self.record)

    def wrap(self, env: Env) -> Env:
        """Return `env` with the wrappers that the Stable-Baselines3 model in `model_path` needs."""
        return env if self.algorithm == "rollout" else for_policy(env, self.recipe)

    def agent(self) -> Agent:
        """Return the trained policy as an `Agent`, which applies the run's wrappers itself.

        Loading a Stable-Baselines3 model runs pickled code, so open only runs that you trust.
        """
        if not self.model_path.exists():
            if self.record["curve"] or self.record["finished"]:
                raise DataError(f"{self.model_path} is missing; restore it, or train again in a new folder")
            raise DataError(f"{self.folder} has no model yet; train it further first")
        if self.algorithm == "rollout":
            return load(self.model_path, self.model)
        from .sb3.checkpoints import load_checkpoint

        trained = load_checkpoint(self.model_path, self.algorithm)
        env = for_training(env_of(self.model), {**self.recipe, "expected_reward": False})
        agent = policy_to_agent(trained, env)
        assert isinstance(agent, PolicyAgent)
        agent.trained_on = reward_transforms(env)
        return agent


def steps_so_far(run: Run) -> int:
    """The training steps up to the run's last checkpoint."""
    return _steps(run.record["curve"][-1]) if run.record["curve"] else 0


def recipe_version_in(folder: StrPath, algorithm: str) -> int | None:
    """The recipe version of the run in `folder`, or None if it holds no run of this algorithm."""
    try:
        record = json.loads(Path(folder, "run.json").read_bytes())
        return int(record["recipe"].get("edition", 1)) if record["algorithm"] == algorithm else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None  # opening the run will say what is wrong


def _steps(point: list[float | None]) -> int:
    """The training steps at a point of the curve."""
    steps, _gap, _mean_return = point
    return int(steps or 0)


def _write_record(folder: Path, record: Mapping[str, object]) -> None:
    with atomic_write(folder / "run.json") as file:
        file.write(json.dumps(record).encode())
