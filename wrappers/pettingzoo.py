"""The network as a PettingZoo parallel env, with an agent for each station."""

from collections.abc import Callable, Mapping
from typing import SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from swapgym.envs.core.base_env import RENDER_MODES
from swapgym.envs.errors import SwapGymError
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.utils.extras import require

from . import continuous_actions
from .inspection.unwrapping import model_of
from .transform import innermost_single

require("multiagent", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402

Infos = dict[str, dict[str, float]]


class NetworkParallelEnv(ParallelEnv):
    """All agents see the whole network and share its reward, since one operator pays for everything.

    An agent's action is its station's three values of `continuous_actions`. The keywords are those of
    `SwapNetwork-v0`.

    Examples:
        >>> from swapgym.wrappers.pettingzoo import NetworkParallelEnv
        >>> env = NetworkParallelEnv(scenario="pair")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> list(rewards)
        ['station_0', 'station_1']
    """

    metadata = {"name": "swap_network_v0", "render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(self, **keywords: object) -> None:
        make: Callable[..., gym.Env[np.ndarray, np.ndarray]] = gym.make
        self.env = continuous_actions(make("SwapNetwork-v0", **keywords))
        model = model_of(self.env)
        assert isinstance(model, NetworkModel)
        self.render_mode, self.state_space = self.env.render_mode, self.env.observation_space
        self.possible_agents = [f"station_{i}" for i in range(model.count)]
        self.agents: list[str] = []
        self.action_spaces = {
            agent: spaces.Box(-1.0, 1.0, (3,), np.float32) for agent in self.possible_agents
        }
        self.observation_spaces = dict.fromkeys(self.possible_agents, self.state_space)

    def observation_space(self, agent: str) -> gym.Space[np.ndarray]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[np.ndarray]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[dict[str, np.ndarray], Infos]:
        obs, info = self.env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return {agent: obs.copy() for agent in self.agents}, {agent: info.copy() for agent in self.agents}

    def step(
        self, actions: Mapping[str, np.ndarray]
    ) -> tuple[dict[str, np.ndarray], dict[str, SupportsFloat], dict[str, bool], dict[str, bool], Infos]:
        agents = self.possible_agents
        for agent in agents:
            if np.shape(actions.get(agent, ())) != (3,):
                raise SwapGymError(f"{agent} needs an action of 3 numbers, not {actions.get(agent)!r:.60}")
        joint = np.concatenate([actions[agent] for agent in agents])
        obs, reward, terminated, truncated, info = self.env.step(joint)
        if terminated or truncated:
            self.agents = []
        return (
            {agent: obs.copy() for agent in agents},
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: info.copy() for agent in agents},
        )

    def state(self) -> np.ndarray:
        return model_of(self.env).observe(innermost_single(self.env).state[None])[0]

    def render(self) -> object:
        return self.env.render()

    def close(self) -> None:
        self.env.close()
