"""A baseline rule that can be saved."""

from typing import Self, cast

from ..envs.core.model import Model
from .base import Stored
from .rules import RuleAgent
from .solving import baseline_makers


class NamedBaseline(RuleAgent):
    """Its file holds only its name. Tuning uses fixed random paths, so loading makes the same rule again."""

    def __init__(self, model: Model, name: str) -> None:
        made = cast(RuleAgent, baseline_makers(model)[name](model))
        super().__init__(model, made.rule, made._scratch_size)
        self.name = name

    def stored(self) -> Stored:
        return Stored({"name": self.name}, {})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        return cls(model, stored.settings["name"])
