"""A network's methods of approximate dynamic programming, and the agents of its benchmark."""

from contextlib import suppress
from functools import partial

from ...envs.errors import TooLargeError
from ...envs.network.model import NetworkModel
from ...envs.utils import fields
from ..base import Agent
from ..solve_cache import cached
from ..storage import load
from . import shipped, spar
from .value_net import agent as value_net

_BENCHMARK_WORK = 2.0  # the value net's effort times the square of the stations, which its time follows


def adp(
    model: NetworkModel, method: str = "spar", *, effort: float = 1.0, seed: int = 0, progress: bool = True
) -> Agent:
    method = method.lower() if isinstance(method, str) else method
    if fields.choice("method", method, ["spar", value_net.METHOD]) == "spar":
        return spar.adp(model, effort=effort, seed=seed, progress=progress)
    effort, seed = fields.number("effort", effort, 0, 1000), fields.whole("seed", seed, high=2**40)
    return value_net.train(model, effort, seed, progress)


def reference_agents(model: NetworkModel) -> dict[str, Agent]:
    agents = spar.reference_agents(model)
    if path := shipped.file_for(model, shipped.POLICY):
        return {**agents, value_net.METHOD: load(path, model)}
    with suppress(TooLargeError):
        effort = min(_BENCHMARK_WORK / model.count**2, 0.5)
        make = partial(value_net.train, model, effort, 0, True)
        agents[value_net.METHOD] = cached(model, value_net.METHOD, make)
    return agents
