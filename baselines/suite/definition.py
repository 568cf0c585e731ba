"""Reading a suite's file, and expanding it into jobs."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from swapgym.agents.io.problem_record import behaviour_digest
from swapgym.envs.core.model import Model
from swapgym.envs.data.scenario_files import is_scenario_file
from swapgym.envs.errors import ConfigError, unknown
from swapgym.envs.problem_files import load_source, named_problem
from swapgym.envs.problem_spec import model_class
from swapgym.envs.station.family import family_around
from swapgym.envs.utils import validators
from swapgym.envs.utils.files import StrPath
from swapgym.envs.utils.source_hash import is_swapgym
from swapgym.envs.utils.toml_json import Document, check_keys, read_document
from swapgym.wrappers.observations import HideObservations

from ..learning.hyperparams import (
    ALGORITHMS,
    algorithm_name,
    default_recipe_version,
    hyperparams_for,
    settings_needing_legacy,
    warn_of_legacy,
)

# Format 2 trains with recipe version 2. It adds `quick_seeds`, and a task's `tests`, `hidden`, `family` and
# `quick`.
FORMAT = 2
DEFAULT_SUITE, LATEST_SUITE = "core-v1", "core-v2"
FOLDER = Path(__file__).parent
_OPTIONAL_TASK_KEYS = ("name", "scenario", "set", "tests", "hidden", "family", "quick")
_NOT_IN_STEM = ("source", "rules", "tests", "hidden", "family", "quick")


def rounded_digest(value: object) -> str:
    """A digest of JSON values, with floats rounded to 9 digits because machines differ in the last ones."""
    rounded = json.loads(json.dumps(value), parse_float=lambda text: f"{float(text):.9g}")
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True, kw_only=True)
class Job:
    """One agent on one task with one training seed, in plain values that another machine can run."""

    suite: str
    task: str
    env_id: str
    config: Document
    agent: str
    algorithm: str | None = None
    recipe: Document | None = None
    code: str | None = None  # a user's `file.py:name`, called with (env, seed)
    seed: int | None = None  # None for a built-in agent, which is not trained
    episodes: int
    source: str | None = None  # the file or module that registers a user's problem
    rules: str | None = None  # a digest of how that problem behaves
    tests: str = ""  # what the task is there to test, in words
    hidden: Sequence[str] = ()  # the observations that a trained agent does not see
    family: bool = False  # whether it trains on the task's family, and is scored on that one's test stations
    quick: bool = False  # whether it is in the quick tier

    def model_class(self) -> type[Model]:
        if self.source:
            load_source(self.source)
        return model_class(self.env_id)

    @property
    def env_changes(self) -> Document:
        """How a trained agent's env differs from the plain one: `hidden` and `family`, where they are set."""
        changes = {"hidden": list(self.hidden), "family": self.family}
        return {name: value for name, value in changes.items() if value}

    @property
    def label(self) -> str:
        return f"{self.task}, {self.agent}" + ("" if self.seed is None else f", seed {self.seed}")

    @property
    def stem(self) -> str:
        """A file name that changes with the config, the recipe and all else in the suite's file."""
        described = {name: value for name, value in asdict(self).items() if name not in _NOT_IN_STEM}
        described |= self.env_changes
        digest = rounded_digest([described, self.rules] if self.rules else described)[:8]
        return f"{re.sub('[^a-z0-9]+', '-', self.label.lower()).strip('-')[:80]}-{digest}"


def _agent_fields(entry: object, env_id: str, folder: Path, format: int) -> Document:
    """The fields of `Job` that one entry of a task's `agents` sets."""
    if isinstance(entry, str):
        entry = {"name": entry, "algorithm": entry} if entry in ALGORITHMS else {"name": entry}
    if not isinstance(entry, Mapping) or not entry.keys() & {"name", "algorithm", "train"}:
        raise ConfigError(f"an agent is a name, or a table with algorithm or train; not {entry!r:.60}")
    changes = dict(entry)
    name, algorithm, code = (changes.pop(key, None) for key in ("name", "algorithm", "train"))
    if algorithm:
        algorithm = algorithm_name(algorithm)
        edition = default_recipe_version(algorithm, changes) if format > 1 else 1
        recipe = hyperparams_for(algorithm, env_id, {"edition": edition, **changes})
        if format > 1 and "edition" not in changes:
            warn_of_legacy(algorithm, settings_needing_legacy(algorithm, changes))
        return {"agent": str(name or algorithm), "algorithm": algorithm, "recipe": recipe}
    check_keys(changes, "an agent without an algorithm", optional=("name", "train"))
    is_script = str(code).rpartition(":")[0].endswith(".py")
    return {"agent": str(name or code), "code": code and (str(folder / code) if is_script else str(code))}


def _env_fields(task: Document, model: Model) -> Document:
    """A task's `hidden` and `family`, checked against its model."""
    hidden: Sequence[str] = ()
    if task.get("hidden"):
        hidden = HideObservations(model, validators.sequence("hidden", task["hidden"], "names")).names
    if task.get("family"):
        family_around(model)
        if hidden:
            raise ConfigError("a task is a family or hides observations, but not both")
    return {"hidden": tuple(hidden), "family": bool(task.get("family"))}


def _jobs(suite: Document, folder: Path, train: str | None) -> Iterator[Job]:
    """A job for each task, agent and training seed. Paths in the suite are relative to `folder`."""
    check_keys(suite, "a suite", ("name", "tasks"), ("format", "seeds", "episodes", "quick_seeds"))
    seeds = validators.sequence("seeds", suite.get("seeds", [0, 1, 2]), "seeds")
    seeds = [validators.as_int("seed", seed, high=2**31 - 1) for seed in seeds]
    quick_seeds = [None, *validators.sequence("quick_seeds", suite.get("quick_seeds", seeds), "seeds")]
    episodes = validators.as_int("episodes", suite.get("episodes", 1000), 2)
    code_folder = Path.cwd() if train else folder
    for task in validators.sequence("tasks", suite["tasks"], "tables"):
        check_keys(task, "a task", ("env", "agents"), _OPTIONAL_TASK_KEYS)
        env_id, source = named_problem(str(task["env"]), folder)
        kind, scenario = model_class(env_id), task.get("scenario")
        if source is None and not is_swapgym(kind):
            raise ConfigError(
                f'each job runs in a new process, so say what registers {env_id}: "file.py:{env_id}"'
            )
        changes = task.get("set", {})
        model = kind.from_scenario(folder / scenario if is_scenario_file(scenario) else scenario, **changes)
        changed = [f"{key}={value}" for key, value in changes.items()]
        name = task.get("name") or " ".join([model.env_id, scenario or kind.default_scenario, *changed])
        shared: Document = {
            "suite": str(suite["name"]),
            "task": str(name),
            "env_id": model.env_id,
            "episodes": episodes,
            "source": source,
            "rules": source and behaviour_digest(model),
            "tests": str(task.get("tests", "")),
            "config": model.config.as_dict(),
            **_env_fields(task, model),
        }
        entries = validators.sequence("agents", task["agents"], "agents")
        for entry in [{"name": Path(train).name, "train": train}] if train else entries:
            agent = _agent_fields(entry, model.env_id, code_folder, suite.get("format", 1))
            for seed in seeds if agent.get("algorithm") or agent.get("code") else [None]:
                yield Job(**shared, **agent, seed=seed, quick=bool(task.get("quick")) and seed in quick_seeds)


def load_suite(suite: StrPath = DEFAULT_SUITE, train: str | None = None) -> list[Job]:
    """The jobs of a built-in suite, or of a TOML or JSON file. `train` takes the place of all its agents."""
    built_in = {path.stem: path for path in FOLDER.glob("*.toml")}
    path = built_in.get(str(suite), Path(suite))
    if not path.suffix and not path.exists():
        raise unknown("suite", suite, built_in)
    jobs = list(_jobs(read_document(path, FORMAT), path.resolve().parent, train))
    labels = [job.label for job in jobs]
    for label in labels:
        if labels.count(label) > 1:
            raise ConfigError(f"{path} has {label} twice; give each task and each of its agents its own name")
    return jobs
