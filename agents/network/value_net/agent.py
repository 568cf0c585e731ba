"""The agent that follows a value net."""

import math
from typing import Self

import numpy as np

from ....envs.core.model import Model
from ....envs.network.model import NetworkModel
from ....envs.utils.progress import progress_bar
from ...base import Stored
from ...rules import RuleAgent
from .layout import untrained, with_weights
from .search import ValueNet, scratch_size
from .training import trained

METHOD = "value-net"
_STEPS = 3_000  # at an effort of 1


class ValueNetAgent(RuleAgent):
    """It takes the action with the least cost for this hour plus a neural net's estimate for the rest."""

    rule: ValueNet

    def __init__(self, model: NetworkModel, rule: ValueNet, settings: dict[str, object]) -> None:
        super().__init__(model, rule, scratch_size(rule))
        self.settings = settings

    def stored(self) -> Stored:
        return Stored(self.settings, {"embeddings": self.rule.embeddings, "weights": self.rule.weights})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        assert isinstance(model, NetworkModel)
        net = untrained(model, seed=0)
        embeddings = stored.array("embeddings", net.embeddings.shape, np.float32)
        weights = stored.array("weights", net.weights.shape, np.float32)
        if not (np.isfinite(embeddings).all() and np.isfinite(weights).all()):
            raise ValueError("its weights are not all finite")
        return cls(model, with_weights(net, embeddings, weights), dict(stored.settings))


def train(model: NetworkModel, effort: float, seed: int, progress: bool) -> ValueNetAgent:
    net, steps = untrained(model, seed), math.ceil(effort * _STEPS)
    with progress_bar("Training the value net", steps, show=progress) as bar:
        net = trained(model, net, steps, seed, bar)
    return ValueNetAgent(model, net, {"method": METHOD, "effort": effort, "seed": seed})
