"""A suite's file, and the jobs that it stands for."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from ...agents.stored_models import behaviour_digest
from ...envs.core.model import Model
from ...envs.core.problem_files import load_source, named_problem
from ...envs.core.problem_spec import model_class
from ...envs.data.scenario_files import is_file
from ...envs.errors import ConfigError, unknown
from ...envs.station.family import family_around
from ...envs.utils import fields
from ...envs.utils.documents import Document, check_keys, read_document
from ...envs.utils.files import StrPath
from ...envs.utils.source_code import is_ours
from ...wrappers.observations import HideObservations
from ..learning.recipes import ALGORITHMS, algorithm_name, latest_edition, recipe_for

# 2 trains with the recipes of edition 2. It adds `quick_seeds`, and a task's `tests`, `hidden`, `family` and
# `quick`.
FORMAT = 2
DEFAULT_SUITE, LATEST_SUITE = "core-v1", "core-v2"
FOLDER = Path(__file__).parent
_NOT_IN_STEM = ("source", "rules", "tests", "hidden", "family", "quick")


def rounded_digest(value: object) -> str:
    """Of plain values, without the last digits of floats, in which machines differ."""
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
    hidden: Sequence[str] = ()  # from a trained agent
    family: bool = False  # whether it trains on the task's family, and is scored on that one's test stations
    quick: bool = False  # whether it is in the quick tier

    def model_class(self) -> type[Model]:
        if self.source:
            load_source(self.source)
        return model_class(self.env_id)

    @property
    def shown(self) -> Document:
        """How a trained agent's env differs from the plain one."""
        return {
            name: value
            for name, value in {"hidden": list(self.hidden), "family": self.family}.items()
            if value
        }

    @property
    def label(self) -> str:
        return f"{self.task}, {self.agent}" + ("" if self.seed is None else f", seed {self.seed}")

    @property
    def stem(self) -> str:
        """A file name that changes with the config, the recipe and all else in the suite's file."""
        described = {name: value for name, value in asdict(self).items() if name not in _NOT_IN_STEM}
        described |= self.shown
        digest = rounded_digest([described, self.rules] if self.rules else described)[:8]
        return f"{re.sub('[^a-z0-9]+', '-', self.label.lower()).strip('-')[:80]}-{digest}"


def _agent(entry: object, env_id: str, folder: Path, format: int) -> Document:
    if isinstance(entry, str):
        entry = {"name": entry, "algorithm": entry} if entry in ALGORITHMS else {"name": entry}
    if not isinstance(entry, Mapping) or not entry.keys() & {"name", "algorithm", "train"}:
        raise ConfigError(f"an agent is a name, or a table with algorithm or train; not {entry!r:.60}")
    changes = dict(entry)
    name, algorithm, code = (changes.pop(key, None) for key in ("name", "algorithm", "train"))
    if algorithm:
        algorithm = algorithm_name(algorithm)
        edition = latest_edition(algorithm, changes) if format > 1 else 1
        recipe = recipe_for(algorithm, env_id, {"edition": edition, **changes})
        return {"agent": str(name or algorithm), "algorithm": algorithm, "recipe": recipe}
    check_keys(changes, "an agent without an algorithm", optional=("name", "train"))
    beside = str(code).rpartition(":")[0].endswith(".py")
    return {"agent": str(name or code), "code": code and (str(folder / code) if beside else str(code))}


def _view(task: Document, model: Model) -> Document:
    hidden = (
        HideObservations(model, fields.sequence("hidden", task["hidden"], "names")).names
        if task.get("hidden")
        else []
    )
    if task.get("family"):
        family_around(model)
        if hidden:
            raise ConfigError("a task is a family or hides observations, but not both")
    return {"hidden": tuple(hidden), "family": bool(task.get("family"))}


def _jobs(suite: Document, folder: Path, train: str | None) -> Iterator[Job]:
    check_keys(suite, "a suite", ("name", "tasks"), ("format", "seeds", "episodes", "quick_seeds"))
    seeds = fields.sequence("seeds", suite.get("seeds", [0, 1, 2]), "seeds")
    seeds = [fields.whole("seed", seed, high=2**31 - 1) for seed in seeds]
    quick_seeds = [None, *fields.sequence("quick_seeds", suite.get("quick_seeds", seeds), "seeds")]
    episodes = fields.whole("episodes", suite.get("episodes", 1000), 2)
    for task in fields.sequence("tasks", suite["tasks"], "tables"):
        check_keys(
            task,
            "a task",
            ("env", "agents"),
            ("name", "scenario", "set", "tests", "hidden", "family", "quick"),
        )
        env_id, source = named_problem(str(task["env"]), folder)
        kind, scenario = model_class(env_id), task.get("scenario")
        if source is None and not is_ours(kind):
            raise ConfigError(
                f'each job runs in a new process, so say what registers {env_id}: "file.py:{env_id}"'
            )
        model = kind.from_scenario(
            folder / scenario if is_file(scenario) else scenario, **task.get("set", {})
        )
        changed = [f"{key}={value}" for key, value in task.get("set", {}).items()]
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
            **_view(task, model),
        }
        entries = fields.sequence("agents", task["agents"], "agents")
        for entry in [{"name": Path(train).name, "train": train}] if train else entries:
            agent = _agent(entry, model.env_id, Path.cwd() if train else folder, suite.get("format", 1))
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
