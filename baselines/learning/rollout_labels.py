"""What each action is worth if a given policy follows it, estimated by simulation alone.

All actions meet the same random paths, so once two of them lead to the same state their futures are the same,
and the simulation stops there. The policy is first written out as a table, which makes a step far cheaper
than a pass through its network. That table uses the solver's numbering of states, and none of its values.
"""

import numpy as np

from ...agents.base import Agent
from ...agents.dp.backup import Backup, Grid, locate
from ...agents.dp.tabular import hour_states
from ...envs.core.episodes import hour_weights
from ...envs.core.rng import next_episode, random_below, streams_for, uniform
from ...envs.core.stepping import HOUR, LEVEL, StepSpec, Tables, begin, clip, copy, sample_step
from ...envs.jit.decorators import allocating_kernel, inline
from ...envs.jit.threads import core_count, share, worker_pool
from .recipes import Recipe

_ENDED = -1

World = tuple[StepSpec, Tables, np.ndarray, float]  # with a buffer for arrivals, and the discount
Table = tuple[Grid, np.ndarray, np.ndarray]  # with each state's action code, and each code's action


@inline
def _follow(policy: Table, state: np.ndarray, cell: int, action: np.ndarray) -> None:
    _, codes, every = policy
    copy(every[codes[state[HOUR], cell, state[LEVEL]]], action)


@allocating_kernel
def _visit(
    world: World,
    policy: Table,
    exploration: float,
    hours: int,
    stream: np.ndarray,
    states: np.ndarray,
) -> None:
    spec, tables, arrivals, _ = world
    state, action, every = spec.start.copy(), policy[2][0].copy(), policy[2]
    age = hours
    for i in range(len(states)):
        if age == hours:
            begin(spec, state, stream)
            age = 0
        copy(state, states[i])
        _follow(policy, state, locate(policy[0], state), action)
        if uniform(stream) < exploration:  # change one entry, so that the states stay near the policy's own
            entry = random_below(stream, len(action))
            action[entry] = every[random_below(stream, len(every)), entry]
        clip(tables, state, action)
        age = hours if sample_step(spec, tables, state, stream, action, arrivals)[3] else age + 1


@allocating_kernel
def _advantages(
    world: World,
    policy: Table,
    budget: tuple[int, int],
    states: np.ndarray,
    streams: np.ndarray,
    out: np.ndarray,
) -> None:
    spec, tables, arrivals, discount = world
    (grid, codes, every), (paths, depth) = policy, budget
    state, action, stream, arrivals = spec.start.copy(), every[0].copy(), streams[0].copy(), arrivals.copy()
    cells, gains = np.empty(depth, np.int64), np.empty(depth)  # along the policy's own path
    for i in range(len(states)):
        own = codes[states[i, HOUR], locate(grid, states[i]), states[i, LEVEL]]
        rivals: list[int] = [np.int64(own)]  # type: ignore[list-item]
        for code in range(len(every)):
            copy(every[code], action)
            out[i, code] = -np.inf if clip(tables, states[i], action) else 0.0
            if code != own and out[i, code] == 0:
                rivals.append(code)
        for path in range(paths if len(rivals) > 1 else 0):
            next_episode(streams[i])
            for code in rivals:
                if out[i, code] == -np.inf:
                    continue
                copy(states[i], state)
                copy(streams[i], stream)
                copy(every[code], action)
                gain, weight, cell = 0.0, 1.0, 0
                for hour in range(depth):
                    if cell != _ENDED:
                        reward, _, _, terminated = sample_step(spec, tables, state, stream, action, arrivals)
                        gain, weight = gain + weight * reward, weight * discount
                        cell = _ENDED if terminated else locate(grid, state)
                    if code == own:
                        cells[hour], gains[hour] = cell, gain
                    elif cell == cells[hour] or hour == depth - 1:
                        out[i, code] += (gain - gains[hour]) / paths
                        break
                    if cell != _ENDED:
                        _follow(policy, state, cell, action)
            if 4 * (path + 1) in (paths, 2 * paths):  # successive halving: drop the worse half so far
                scores = np.array([out[i, code] for code in rivals[1:]])
                keep = [rivals[1 + rank] for rank in np.argsort(-scores)[: max(len(scores) // 2, 3)]]
                for code in rivals[1:]:
                    if code not in keep:  # its sum so far stands for all the paths, and it cannot win
                        out[i, code] = min(out[i, code] * paths / (path + 1), 0.0)
                rivals = [rivals[0]] + keep  # noqa: RUF005


def label_states(
    agent: Agent, backup: Backup, count: int, recipe: Recipe, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """States that the agent visits, and each action's gain over its own: minus infinity if infeasible."""
    model = backup.model
    codes, states = np.empty((model.hours, *backup.shape), np.int32), hour_states(backup, 0)
    for hour in range(model.hours):
        states[:, HOUR] = hour
        codes[hour].flat = np.ravel_multi_index(tuple(model.clip(states, agent.act(states)).T), model.choices)
    world = (model.step_spec, model.tables, model.blank_arrivals(), model.discount)
    policy, streams = (backup.grid, codes, model.every_action()), streams_for(seed, count + 1)
    visited, gains = np.empty((count, len(model.start)), np.int64), np.empty((count, len(policy[2])))
    _visit(
        world, policy, float(recipe["exploration"]), len(hour_weights(model).returns), streams[-1], visited
    )

    def job(worker: int, workers: int) -> None:
        rows = share(count, worker, workers)
        _advantages(
            world, policy, (recipe["paths"], recipe["depth"]), visited[rows], streams[rows], gains[rows]
        )

    with worker_pool(min(core_count(), count)) as run:
        run(job)
    return visited, gains
