"""A network's agent that never ships, made of an agent for each station."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ...envs.core.episodes import hour_weights
from ...envs.core.model import Model
from ...envs.core.stepping import HOUR, LEVEL
from ...envs.core.vector import vector_env
from ...envs.network.dynamics import CHARGING, FULL_DUE, STOCK
from ...envs.network.model import NetworkModel
from ...envs.station import dynamics as station
from ..base import Agent, Stored
from ..dp.optimal import OptimalAgent
from ..named_baseline import NamedBaseline
from ..rules import TUNING_SEED
from .spar import SparAgent

_PARTS: dict[str, type[Agent]] = {"optimal": OptimalAgent, "baseline": NamedBaseline, "spar": SparAgent}


class StationsApart(Agent):
    """Args:
    agents: one for each station, made for that station or for a network of it alone. One that was made for
        a single price level ignores the level.
    """

    model: NetworkModel

    def __init__(self, model: NetworkModel, agents: Sequence[Agent]) -> None:
        super().__init__(model)
        self.agents = list(agents)

    def _own_states(self, states: np.ndarray, index: int) -> np.ndarray:
        at, alone = self.model.tables.layout[index], self.agents[index].model
        own = states[:, [HOUR, LEVEL, at[STOCK], *range(at[CHARGING], at[FULL_DUE])]].copy()
        own[:, HOUR] %= alone.hours
        own[:, LEVEL] %= alone.levels
        # After another policy's shipments, a station may hold more than its agent was made for.
        room = self.model.sites[index].batteries
        in_bays = np.minimum(own[:, station.CHARGING :].cumsum(axis=1), room)
        own[:, station.CHARGING :] = np.diff(in_bays, axis=1, prepend=0)
        outside_bays = room - own[:, station.CHARGING :].sum(axis=1)
        own[:, station.STOCK] = np.minimum(own[:, station.STOCK], outside_bays)
        if isinstance(alone, NetworkModel):
            return np.insert(own, station.CHARGING, outside_bays - own[:, station.STOCK].clip(min=0), axis=1)
        return own

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        actions = np.zeros((len(states), len(self.model.choices)), np.int64)
        for agent in dict.fromkeys(self.agents):  # one call for all the stations that share it
            indices = [index for index, own in enumerate(self.agents) if own is agent]
            starts = agent.act(np.concatenate([self._own_states(states, index) for index in indices]))
            actions[:, indices] = starts[:, 0].reshape(len(indices), len(states)).T
        return self.model.clip(states, actions)

    def returns(self, episodes: int, seed: int = TUNING_SEED) -> np.ndarray:
        """The return of each episode of envs seeded `seed`, `seed + 1`, and so on."""
        envs, returns = vector_env(self.model, episodes), np.zeros(episodes)
        envs.reset(seed=seed)
        for weight in hour_weights(self.model).returns:
            returns += weight * envs.step(self.act(envs.states))[1]
        return returns

    def stored(self) -> Stored:
        """Stations that share an agent store it once, under the number of the first."""
        firsts, parts = [self.agents.index(agent) for agent in self.agents], {}
        arrays: dict[str, np.ndarray] = {}
        for first in sorted(set(firsts)):
            agent = self.agents[first]
            own, kind = agent.stored(), next(name for name in _PARTS if isinstance(agent, _PARTS[name]))
            parts[str(first)] = {"kind": kind, "price_levels": agent.model.levels, "settings": own.settings}
            arrays |= {f"{first}_{name}": array for name, array in own.arrays.items()}
        return Stored({"firsts": firsts, "parts": parts}, arrays)

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        assert isinstance(model, NetworkModel)
        agents: list[Agent] = []
        for index, first in zip(range(model.count), stored.settings["firsts"], strict=True):
            if first != index:
                if model.station(first).config != model.station(index).config:
                    raise ValueError("unlike stations share an agent")
                agents.append(agents[first])
                continue
            part, prefix = stored.settings["parts"][str(first)], f"{first}_"
            alone, kind = (
                model.station(index).replace(price_levels=part["price_levels"]),
                _PARTS[part["kind"]],
            )
            arrays = {
                name.removeprefix(prefix): array
                for name, array in stored.arrays.items()
                if name.startswith(prefix)
            }
            world = NetworkModel.of_station(alone) if kind is SparAgent else alone
            agents.append(kind.restore(world, Stored(part["settings"], arrays)))
        return cls(model, agents)
