"""Rollouts of an agent, for plots and for sizing plans."""

import gymnasium as gym
import numpy as np

from swapgym.envs.core.episode_length import hour_weights
from swapgym.envs.core.vector_env import vector_env

from ..base import Agent


def sample_path(agent: Agent, hours: int, seed: int = 0) -> dict[str, np.ndarray]:
    """One rollout, as arrays by hour: the decoded state, `action`, `reward` and the entries of `info`."""
    env, rows = gym.make(agent.model.env_id, scenario=agent.model), []
    obs, _ = env.reset(seed=seed)
    for _ in range(hours):
        state, action = agent.model.decode(obs), agent.predict(obs)[0]
        obs, reward, terminated, _, info = env.step(action)
        rows.append({**state, **info, "action": action, "reward": reward})
        if terminated:
            break
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def mean_totals(agent: Agent, episodes: int = 1000, seed: int = 0) -> dict[str, float]:
    """The mean total of each entry of `info` over an episode, or over a week if there is no horizon."""
    model = agent.model
    envs = vector_env(model, episodes)
    envs.reset(seed=seed)
    totals = dict.fromkeys([*model.part_names, *model.count_names], 0.0)
    for weight in hour_weights(model).totals:
        *_, info = envs.step(agent.act(envs.states))
        for name in totals:
            totals[name] += float(weight * info[name].mean())
    return totals
