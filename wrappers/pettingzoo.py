"""The network as a PettingZoo parallel env, with an agent for each station."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ..envs.core.base_env import RENDER_MODES
from ..envs.errors import SwapGymError
from ..envs.utils.extras import require
from . import continuous_actions

require("multiagent", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402


class NetworkParallelEnv(ParallelEnv):
    """All agents see the whole network and share its reward, since one operator pays for everything.

    An agent's action is its station's three values of `continuous_actions`. The keywords are those of
    `SwapNetwork-v0`.
    """

    metadata = {"name": "swap_network_v0", "render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(self, **keywords: Any) -> None:
        self.env = continuous_actions(gym.make("SwapNetwork-v0", **keywords))
        self.render_mode, self.state_space = self.env.render_mode, self.env.observation_space
        self.possible_agents = [f"station_{i}" for i in range(self.env.unwrapped.model.count)]
        self.agents: list[str] = []
        self.action_spaces = {
            agent: spaces.Box(-1.0, 1.0, (3,), np.float32) for agent in self.possible_agents
        }
        self.observation_spaces = dict.fromkeys(self.possible_agents, self.state_space)

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Any], dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return {agent: obs.copy() for agent in self.agents}, {agent: info.copy() for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> Any:
        agents = self.possible_agents
        for agent in agents:
            if np.shape(actions.get(agent, ())) != (3,):
                raise SwapGymError(f"{agent} needs an action of 3 numbers, not {actions.get(agent)!r:.60}")
        obs, *shared, info = self.env.step(np.concatenate([actions[agent] for agent in agents]))
        self.agents = [] if shared[1] else self.agents
        observations, infos = ({agent: value.copy() for agent in agents} for value in (obs, info))
        return observations, *(dict.fromkeys(agents, value) for value in shared), infos

    def state(self) -> np.ndarray:
        return self.env.unwrapped.model.observe(self.env.unwrapped.state[None])[0]

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()
