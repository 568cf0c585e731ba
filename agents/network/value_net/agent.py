"""The agent that follows a value net."""

import math
from typing import Self

import numpy as np

from swapgym.agents.base import Stored
from swapgym.agents.policies.jit_policy import RuleAgent
from swapgym.envs.core.model import Model
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.progress import progress_bar

from .initialisation import initial_net, with_weights
from .search import ValueNet, scratch_size
from .training import fit

METHOD = "value-net"
_STEPS = 3_000  # at an effort of 1


class ValueNetAgent(RuleAgent):
    """A network policy that minimises this hour's cost plus a neural net's estimate of the cost-to-go."""

    rule: ValueNet

    def __init__(self, model: NetworkModel, rule: ValueNet, settings: dict[str, object]) -> None:
        super().__init__(model, rule, scratch_size(rule))
        self.settings = settings

    def stored(self) -> Stored:
        return Stored(self.settings, {"embeddings": self.rule.embeddings, "weights": self.rule.weights})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        assert isinstance(model, NetworkModel)
        net = initial_net(model, seed=0)
        embeddings = stored.array("embeddings", net.embeddings.shape, np.float32)
        weights = stored.array("weights", net.weights.shape, np.float32)
        if not (np.isfinite(embeddings).all() and np.isfinite(weights).all()):
            raise ValueError("its weights are not all finite")
        return cls(model, with_weights(net, embeddings, weights), dict(stored.settings))


def train(model: NetworkModel, effort: float, seed: int, progress: bool) -> ValueNetAgent:
    """Train a value net from scratch, for a number of gradient steps in proportion to `effort`."""
    net, steps = initial_net(model, seed), math.ceil(effort * _STEPS)
    with progress_bar("Training the value net", steps, show=progress) as bar:
        net = fit(model, net, steps, seed, bar)
    return ValueNetAgent(model, net, {"method": METHOD, "effort": effort, "seed": seed})
