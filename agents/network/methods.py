"""A network's methods of approximate dynamic programming, and their agents in its benchmark."""

from contextlib import suppress
from functools import partial
from typing import cast

from ...envs.errors import TooLargeError
from ...envs.network.model import NetworkModel
from ...envs.utils import fields
from ..base import Agent
from ..solve_cache import cached
from ..storage import load
from . import shipped, spar
from .value_net import agent as value_net

# For a value net that does not ship. With more stations, its training would hold up a report for minutes.
_BENCHMARK_EFFORT, _MOST_STATIONS = 0.15, 6


def adp(
    model: NetworkModel, method: str = "spar", *, effort: float = 1.0, seed: int = 0, progress: bool = True
) -> Agent:
    method = method.lower() if isinstance(method, str) else method
    if fields.choice("method", method, ["spar", value_net.METHOD]) == "spar":
        return spar.adp(model, effort=effort, seed=seed, progress=progress)
    effort, seed = fields.number("effort", effort, 0, 1000), fields.whole("seed", seed, high=2**40)
    return value_net.train(model, effort, seed, progress)


def reference_spar(model: NetworkModel) -> dict[str, Agent]:
    path = shipped.file_for(model, shipped.SPAR)
    return {"SPAR": load(path, model)} if path else spar.reference_agents(model)


def reference_value_net(model: NetworkModel) -> dict[str, value_net.ValueNetAgent]:
    if path := shipped.file_for(model, shipped.VALUE_NET):
        return {value_net.METHOD: cast(value_net.ValueNetAgent, load(path, model))}
    if model.count <= _MOST_STATIONS:
        make = partial(value_net.train, model, _BENCHMARK_EFFORT, seed=0, progress=True)
        with suppress(TooLargeError):
            return {value_net.METHOD: cached(model, value_net.METHOD, make)}
    return {}
