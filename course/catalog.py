"""The list of assignments."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from swapgym.envs.errors import ConfigError, SwapGymError, unknown
from swapgym.envs.utils import validators
from swapgym.envs.utils.files import StrPath
from swapgym.envs.utils.toml_json import read_document

from .settings import FORMAT, Settings, changed_settings, settings_text
from .student_code import functions_in

if TYPE_CHECKING:
    from .questions import Question

_HERE = Path(__file__).parent


def has_solutions() -> bool:
    """Whether this is a teacher's install. The wheel in the students' bundle has no worked solutions."""
    return (_HERE / "solutions" / "suggested.py").is_file()


class Assignment(NamedTuple):
    """A built-in assignment, with any changes that a teacher has made to it."""

    number: int
    name: str
    summary: str
    seconds: int  # of processor time, for each question
    changes: Settings | None = None  # a teacher's own settings

    @property
    def materials(self) -> Path:
        return _HERE / "materials" / f"{self.number}-{self.name}"

    @property
    def solution(self) -> Path:
        return _HERE / "solutions" / f"{self.number}-{self.name}.py"

    @property
    def worked_solution(self) -> str:
        if not has_solutions():
            raise SwapGymError("this is the students' edition of swapgym, which has no worked solutions")
        return self.solution.read_text("utf-8")

    @property
    def starter(self) -> str:
        return (self.materials / "starter.py").read_text("utf-8")

    @property
    def functions(self) -> list[str]:
        """The names of the functions that a student writes."""
        return [function.name for function in functions_in(self.starter)]

    @property
    def rubric(self) -> ModuleType:
        """The module of `rubrics` that has this assignment's default settings and questions."""
        return import_module(f".rubrics.{self.name.replace('-', '_')}", __package__)

    @property
    def settings(self) -> Settings:
        return self.changes or self.rubric.defaults()

    def settings_text(self, with_seed: bool = True, brief: bool = False) -> str:
        """The assignment's settings, as the text of a file that `assignment_named` reads."""
        settings = self.settings if with_seed else replace(self.settings, seed=None)
        return settings_text(self.name, self.seconds, settings, self.rubric.defaults(), brief)

    def questions(self, seed: int) -> "list[Question]":
        return [question for question in self.rubric.questions(seed, self.changes) if question.points]


ASSIGNMENTS = (
    Assignment(1, "explore", "Explore the station, and beat charge-now by hand", 20),
    Assignment(2, "planning", "Backward induction and value iteration", 60),
    Assignment(3, "q-learning", "Q-learning and SARSA, against the true Q-values", 90),
    Assignment(4, "monotone-adp", "Monotone ADP on the SAIRP, and what the projection buys", 90),
    Assignment(5, "deep-rl", "Deep RL with Stable-Baselines3, and the network as a challenge", 300),
    Assignment(6, "prediction", "Monte Carlo, TD(0) and TD(lambda), against a policy's exact values", 60),
    Assignment(7, "policy-gradients", "REINFORCE with a baseline, against the exact gradient", 120),
    Assignment(8, "off-policy-evaluation", "Importance sampling and the doubly robust estimator", 60),
)


def _built_in(name: str) -> Assignment:
    for assignment in ASSIGNMENTS:
        if name.lower() in (assignment.name, str(assignment.number), assignment.materials.name):
            return assignment
    raise unknown("assignment", name, [assignment.name for assignment in ASSIGNMENTS])


def assignment_in(document: Mapping[str, object], folder: Path) -> Assignment:
    """The assignment that a document of settings describes. Its paths are relative to `folder`."""
    if "assignment" not in document:
        raise ConfigError('it needs a line such as assignment = "explore"')
    assignment = _built_in(str(document["assignment"]))
    seconds = validators.as_int("seconds", document.get("seconds", assignment.seconds), 1)
    return assignment._replace(
        seconds=seconds, changes=changed_settings(assignment.settings, document, folder)
    )


def assignment_named(name: StrPath) -> Assignment:
    """The assignment with this name or number, or the one in a teacher's file of settings."""
    if not (path := Path(name)).suffix:
        return _built_in(str(name))
    document = read_document(path, FORMAT)
    try:
        return assignment_in(document, path.parent)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
