"""The single and the vector env of any problem that a user has registered."""

from typing import Any

from .model import Model
from .problem_spec import model_class
from .single import SwapEnv
from .vector import SwapVectorEnv


def _class_for(problem: str, scenario: object) -> type[Model]:
    """A model keeps its rules, even if a notebook has since registered others under its id."""
    return (
        type(scenario) if isinstance(scenario, Model) and scenario.env_id == problem else model_class(problem)
    )


class UsersEnv(SwapEnv):
    def __init__(self, scenario: str | Model | None = None, *, problem: str, **keywords: Any) -> None:
        self.model_class = _class_for(problem, scenario)
        super().__init__(scenario, **keywords)
        del self.model_class  # which a pickle could not name


class UsersVectorEnv(SwapVectorEnv):
    def __init__(
        self, num_envs: int = 1, scenario: str | Model | None = None, *, problem: str, **keywords: Any
    ) -> None:
        self.model_class = _class_for(problem, scenario)
        super().__init__(num_envs, scenario, **keywords)
        del self.model_class
