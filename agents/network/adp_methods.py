"""A network's entry points for approximate dynamic programming: `adp`, and the benchmark's agents."""

from contextlib import suppress
from functools import partial
from typing import cast

from swapgym.envs.errors import TooLargeError
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils import validators

from ..base import Agent
from ..io.loading import load
from ..io.solve_cache import cached
from . import pretrained
from .spar import agent
from .value_net import agent as value_net

# For a network with no pretrained value net. With more stations, training would delay a report for minutes.
_BENCHMARK_EFFORT, _MAX_STATIONS = 0.15, 6


def adp(
    model: NetworkModel, method: str = "spar", *, effort: float = 1.0, seed: int = 0, progress: bool = True
) -> Agent:
    """Train a SPAR agent or a value net."""
    method = method.lower() if isinstance(method, str) else method
    if validators.choice("method", method, ["spar", value_net.METHOD]) == "spar":
        return agent.adp(model, effort=effort, seed=seed, progress=progress)
    effort, seed = validators.as_float("effort", effort, 0, 1000), validators.as_int("seed", seed, high=2**40)
    return value_net.train(model, effort, seed, progress)


def reference_spar(model: NetworkModel) -> dict[str, Agent]:
    """The benchmark's SPAR agent by its label: pretrained, cached or trained now. Empty if too large."""
    path = pretrained.file_for(model, pretrained.SPAR)
    return {"SPAR": load(path, model)} if path else agent.reference_agents(model)


def reference_value_net(model: NetworkModel) -> dict[str, value_net.ValueNetAgent]:
    """The benchmark's value net by its label: pretrained, cached or briefly trained. Empty if too large."""
    if path := pretrained.file_for(model, pretrained.VALUE_NET):
        return {value_net.METHOD: cast(value_net.ValueNetAgent, load(path, model))}
    if model.count <= _MAX_STATIONS:
        make = partial(value_net.train, model, _BENCHMARK_EFFORT, seed=0, progress=True)
        with suppress(TooLargeError):
            return {value_net.METHOD: cached(model, value_net.METHOD, make)}
    return {}
