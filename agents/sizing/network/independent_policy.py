"""A network's policy that never ships: each station follows an independent policy of its own."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from swapgym.agents.base import Agent, Stored
from swapgym.agents.dp.optimal import OptimalAgent
from swapgym.agents.network.spar.agent import SparAgent
from swapgym.agents.policies.saveable_baseline import NamedBaseline
from swapgym.envs.core.episode_length import hour_weights
from swapgym.envs.core.model import Model
from swapgym.envs.core.seed_ranges import TUNING_SEED
from swapgym.envs.core.stepping import HOUR, LEVEL
from swapgym.envs.core.vector_env import vector_env
from swapgym.envs.network.dynamics import CHARGING, FULL_DUE, STOCK
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.station import dynamics as station

from ..station.operating_costs import clip_to_equipment

_PARTS: dict[str, type[Agent]] = {"optimal": OptimalAgent, "baseline": NamedBaseline, "spar": SparAgent}


class IndependentAgent(Agent):
    """A network agent that never ships, made of one agent for each station.

    Args:
        agents: one for each station, made for that station or for a network of only that station. One that
            was made for a single price level ignores the level.
    """

    model: NetworkModel

    def __init__(self, model: NetworkModel, agents: Sequence[Agent]) -> None:
        super().__init__(model)
        self.agents = list(agents)

    def _station_states(self, states: np.ndarray, index: int) -> np.ndarray:
        """The states of station `index`, (n, its agent's state), from the network's `states`."""
        at, single = self.model.step_params.layout[index], self.agents[index].model
        own = states[:, [HOUR, LEVEL, at[STOCK], *range(at[CHARGING], at[FULL_DUE])]].copy()
        own[:, HOUR] %= single.hours
        own[:, LEVEL] %= single.levels
        # After another policy's shipments, a station may hold more than its agent was made for.
        batteries = self.model.sites[index].batteries
        own = clip_to_equipment(own, batteries, batteries)
        if isinstance(single, NetworkModel):
            empty = batteries - own[:, station.CHARGING :].sum(axis=1) - own[:, station.STOCK].clip(min=0)
            return np.insert(own, station.CHARGING, empty, axis=1)
        return own

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        actions = np.zeros((len(states), len(self.model.choices)), np.int64)
        for agent in dict.fromkeys(self.agents):  # one call for all the stations that share it
            indices = [index for index, own in enumerate(self.agents) if own is agent]
            starts = agent.act(np.concatenate([self._station_states(states, index) for index in indices]))
            actions[:, indices] = starts[:, 0].reshape(len(indices), len(states)).T
        return self.model.clip(states, actions)

    def returns(self, episodes: int, seed: int = TUNING_SEED) -> np.ndarray:
        """The return of each episode of envs seeded `seed`, `seed + 1`, and so on."""
        envs, returns = vector_env(self.model, episodes), np.zeros(episodes)
        envs.reset(seed=seed)
        for weight in hour_weights(self.model).returns:
            _, rewards, *_ = envs.step(self.act(envs.states))
            returns += weight * rewards
        return returns

    def stored(self) -> Stored:
        """The agents' arrays and settings. A shared agent is stored once, under its first station."""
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
            single = model.station(index).replace(price_levels=part["price_levels"])
            kind = _PARTS[part["kind"]]
            keys = [key for key in stored.arrays if key.startswith(prefix)]
            arrays = {key.removeprefix(prefix): stored.arrays[key] for key in keys}
            agent_model = NetworkModel.of_station(single) if kind is SparAgent else single
            agents.append(kind.restore(agent_model, Stored(part["settings"], arrays)))
        return cls(model, agents)
