"""The labels of recipe version 1: Monte Carlo estimates of the advantage of every action under a policy.

    advantage(s, a) = Q(s, a) - Q(s, policy(s)),  where Q is the return if the policy follows the first action

All actions use common random numbers, so once two of them lead to the same state their futures are equal,
and the simulation stops there. The policy is first written out as a table, which makes a step far cheaper
than a pass through its network. That table uses the solver's numbering of states, and none of its values.
"""

import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.dp.backup import Backup, Grid, locate
from swapgym.agents.dp.transition_matrices import hour_states
from swapgym.envs.core.episode_length import hour_weights
from swapgym.envs.core.rng import next_episode, random_below, rng_states_for, uniform
from swapgym.envs.core.stepping import HOUR, LEVEL, Params, StepSpec, clip, copy, reset_state, sample_step
from swapgym.envs.jit.decorators import allocating_kernel, inline
from swapgym.envs.jit.threads import core_count, worker_pool, worker_slice

from ..hyperparams import Hyperparams

_ENDED = -1

StepArgs = tuple[StepSpec, Params, np.ndarray, float]  # the last two: a buffer for arrivals, the discount
TabularPolicy = tuple[Grid, np.ndarray, np.ndarray]  # the grid, each state's action index, the actions


@inline
def _look_up_action(policy: TabularPolicy, state: np.ndarray, cell: int, action: np.ndarray) -> None:
    """Write the policy's action in `state`, which lies in `cell` of the grid, to `action`."""
    _, table, actions = policy
    copy(actions[table[state[HOUR], cell, state[LEVEL]]], action)


@allocating_kernel
def _sample_states(
    step_args: StepArgs,
    policy: TabularPolicy,
    exploration: float,
    hours: int,
    rng_state: np.ndarray,
    states: np.ndarray,
) -> None:
    """Fill `states` from episodes of the policy, which changes its action with probability `exploration`."""
    spec, params, arrivals, _ = step_args
    grid, _, actions = policy
    state, action, age = spec.start.copy(), actions[0].copy(), hours
    for i in range(len(states)):
        if age == hours:
            reset_state(spec, state, rng_state)
            age = 0
        copy(state, states[i])
        _look_up_action(policy, state, locate(grid, state), action)
        if uniform(rng_state) < exploration:  # only one entry, so that the states stay near the policy's own
            entry = random_below(rng_state, len(action))
            action[entry] = actions[random_below(rng_state, len(actions)), entry]
        clip(params, state, action)
        _, _, _, terminated = sample_step(spec, params, state, rng_state, action, arrivals)
        age = hours if terminated else age + 1


@allocating_kernel
def _estimate_advantages(
    step_args: StepArgs,
    policy: TabularPolicy,
    budget: tuple[int, int],
    states: np.ndarray,
    rng_states: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the (states, actions) array `out` with mean advantages. `budget` is (paths, depth in hours)."""
    spec, params, arrivals, discount = step_args
    (grid, table, actions), (paths, depth) = policy, budget
    state, action = spec.start.copy(), actions[0].copy()
    rng_state, arrivals = rng_states[0].copy(), arrivals.copy()  # each thread needs its own
    policy_cells, policy_totals = np.empty(depth, np.int64), np.empty(depth)  # by hour
    for i in range(len(states)):
        policy_index = table[states[i, HOUR], locate(grid, states[i]), states[i, LEVEL]]
        candidates: list[int] = [np.int64(policy_index)]  # type: ignore[list-item]
        for index in range(len(actions)):
            copy(actions[index], action)
            out[i, index] = -np.inf if clip(params, states[i], action) else 0.0
            if index != policy_index and out[i, index] == 0:
                candidates.append(index)
        for path in range(paths if len(candidates) > 1 else 0):
            next_episode(rng_states[i])
            for index in candidates:
                if out[i, index] == -np.inf:
                    continue
                copy(states[i], state)
                copy(rng_states[i], rng_state)
                copy(actions[index], action)
                total, discounting, cell = 0.0, 1.0, 0
                for hour in range(depth):
                    if cell != _ENDED:
                        step = sample_step(spec, params, state, rng_state, action, arrivals)
                        reward, _, _, terminated = step
                        total, discounting = total + discounting * reward, discounting * discount
                        cell = _ENDED if terminated else locate(grid, state)
                    if index == policy_index:
                        policy_cells[hour], policy_totals[hour] = cell, total
                    elif cell == policy_cells[hour] or hour == depth - 1:
                        out[i, index] += (total - policy_totals[hour]) / paths
                        break
                    if cell != _ENDED:
                        _look_up_action(policy, state, cell, action)
            if 4 * (path + 1) in (paths, 2 * paths):  # successive halving: drop the worse half so far
                estimates = np.array([out[i, index] for index in candidates[1:]])
                best_ranks = np.argsort(-estimates)[: max(len(estimates) // 2, 3)]
                survivors = [candidates[1 + rank] for rank in best_ranks]
                for index in candidates[1:]:
                    if index not in survivors:  # its sum so far stands for all the paths, and it cannot win
                        out[i, index] = min(out[i, index] * paths / (path + 1), 0.0)
                candidates = [candidates[0]] + survivors  # noqa: RUF005


def label_states(
    agent: Agent, backup: Backup, count: int, hyperparams: Hyperparams, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Sample `count` states that the agent visits, and each action's advantage there: -inf if infeasible."""
    model = backup.model
    table, states = np.empty((model.hours, *backup.shape), np.int32), hour_states(backup, 0)
    for hour in range(model.hours):
        states[:, HOUR] = hour
        table[hour].flat = np.ravel_multi_index(tuple(model.clip(states, agent.act(states)).T), model.choices)
    step_args = (model.step_spec, model.step_params, model.blank_arrivals(), model.discount)
    actions, hours = model.every_action(), len(hour_weights(model).returns)
    policy, rng_states = (backup.grid, table, actions), rng_states_for(seed, count + 1)
    visited, advantages = np.empty((count, len(model.start)), np.int64), np.empty((count, len(actions)))
    _sample_states(step_args, policy, float(hyperparams["exploration"]), hours, rng_states[-1], visited)

    def job(worker: int, workers: int) -> None:
        rows, budget = worker_slice(count, worker, workers), (hyperparams["paths"], hyperparams["depth"])
        _estimate_advantages(step_args, policy, budget, visited[rows], rng_states[rows], advantages[rows])

    with worker_pool(min(core_count(), count)) as run:
        run(job)
    return visited, advantages
