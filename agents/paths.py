"""Plain simulations of an agent, for pictures and plans."""

import gymnasium as gym
import numpy as np

from ..envs.core.episodes import hour_weights
from ..envs.core.vector import vector_env
from .base import Agent


def sample_path(agent: Agent, hours: int, seed: int = 0) -> dict[str, np.ndarray]:
    """By hour: the decoded state, the `action`, the `reward` and the entries of `info`."""
    env, rows = gym.make(agent.model.env_id, scenario=agent.model), []
    obs, _ = env.reset(seed=seed)
    for _ in range(hours):
        now, action = agent.model.decode(obs), agent.predict(obs)[0]
        obs, reward, terminated, _, info = env.step(action)
        rows.append({**now, **info, "action": action, "reward": reward})
        if terminated:
            break
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def mean_totals(agent: Agent, episodes: int = 1000, seed: int = 0) -> dict[str, float]:
    """Each entry of `info` over an episode that runs to its horizon, or over a week if it has none."""
    model = agent.model
    envs = vector_env(model, episodes)
    envs.reset(seed=seed)
    totals = dict.fromkeys([*model.part_names, *model.count_names], 0.0)
    for weight in hour_weights(model).totals:
        info = envs.step(agent.act(envs.states))[4]
        for name in totals:
            totals[name] += float(weight * info[name].mean())
    return totals
