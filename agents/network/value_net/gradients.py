"""The value net's gradient: temporal-difference learning on differences between counterfactual rollouts.

Only differences of V decide anything, so only they are learnt. A few counterfactual rollouts run beside the
main episode on common random numbers: the same drivers and prices. Each branches off by one changed entry of
the action, and follows the policy for some hours. With rollout 0 the main episode, every hour adds

    delta_k = V(x_k) - (cost of lost drivers + discount * min_a Q(s'_k, a))
    error_k = clip((delta_k - delta_0) / cost_unit / max(distance(x_k, x_0), 1), -5, 5)
    gradient += sum_k error_k * (grad V(x_k) - grad V(x_0))

This is the semi-gradient of a Huber loss. Most of the sampling noise cancels in delta_k - delta_0.
"""

from typing import NamedTuple

import numpy as np

from swapgym.envs.core.rng import random_below, uniform
from swapgym.envs.core.stepping import HOUR, LEVEL, StepSpec, clip, copy, fill, reset_state, sample_step
from swapgym.envs.jit.decorators import inline, kernel
from swapgym.envs.network.dynamics import EMPTY, EMPTY_DUE, STOCK, NetworkParams, segment_total

from .activations import axpy, backward
from .search import (
    ValueNet,
    Workspace,
    action_cost,
    apply_change,
    headroom,
    init_workspace,
    local_search,
    post_decision_cost,
    workspace_in,
)

COUNTERFACTUALS = 3
_MAX_CHANGE, _TRIES = 8, 8
_STARTS_SHARE = 0.4  # of the perturbations are of starts, besides their share of the entries
_BRANCH_PROB = 0.4  # per hour, that a counterfactual rollout branches off the main episode afresh
_EXPLORE_PROB = 0.1  # per hour, that the main episode continues from a counterfactual rollout
_MAX_ERROR = 5.0  # in units of `ValueNet.cost_unit`
_LOST = 2  # the index of the lost drivers' cost among the parts of the reward
# Random streams: of the main episode, a copy that replays its hour for each rollout, and for perturbations.
EPISODE, REPLAY, EXPLORATION = range(3)
_MAIN, _OTHER = range(2)  # the rows of the main episode and of a counterfactual rollout


class Worker(NamedTuple):
    """A simulation that continues from call to call, and the gradient that it accumulates."""

    states: np.ndarray  # (1 + COUNTERFACTUALS, state), the main episode first
    actions: np.ndarray  # (1 + COUNTERFACTUALS, action)
    scratch: np.ndarray  # (1 + COUNTERFACTUALS, scratch) a workspace for each rollout
    previous: np.ndarray  # (2, scratch) the last hour's workspaces, by _MAIN and _OTHER
    rng_states: np.ndarray  # (3, 2) by EPISODE, REPLAY and EXPLORATION
    arrivals: np.ndarray
    embedding_grad: np.ndarray  # like `ValueNet.embeddings`
    weight_grad: np.ndarray  # like `ValueNet.weights`
    context_grad: np.ndarray  # working space, like one embedding


@inline
def _perturb(
    net: ValueNet,
    params: NetworkParams,
    state: np.ndarray,
    action: np.ndarray,
    space: Workspace,
    rng_state: np.ndarray,
) -> None:
    """Change one entry of the action at random, keeping it feasible."""
    for _ in range(_TRIES):
        entries = len(params.bays) if uniform(rng_state) < _STARTS_SHARE else len(action)
        entry = random_below(rng_state, entries)
        reach = 1 + random_below(rng_state, _MAX_CHANGE)
        low, high = min(action[entry], reach), min(headroom(net, params, state, action, space, entry), reach)
        if low + high:
            change = random_below(rng_state, low + high) - low
            change += change >= 0
            apply_change(net, space, entry, change)
            action[entry] += change
            return


@inline
def _terminal_cost(net: ValueNet, params: NetworkParams, state: np.ndarray) -> float:
    """The cost of charging what is owed at the horizon. A charge under way was paid when it started."""
    cost, width = 0.0, len(net.refill) // len(params.bays)
    for station in range(len(params.bays)):
        at = params.layout[station]
        owed = max(-state[at[STOCK]], 0) + state[at[EMPTY]] + segment_total(params, state, station, EMPTY_DUE)
        cost += owed * net.refill[station * width + net.lead + net.travel]
    return cost


@inline
def _add_gradient(
    net: ValueNet, hour: int, level: int, space: Workspace, error: float, worker: Worker
) -> None:
    """Add error * grad V(x) to the worker's gradients, for the post-decision state x in `space`."""
    hidden, grad = len(space.preacts), worker.context_grad
    backward(error, space.context[hidden:], space.preacts, grad[hidden:], grad)
    for n in range(len(space.counts)):
        grad[2 * hidden + n] = error * space.counts[n]
        axpy(space.counts[n] - net.centre[n], grad, worker.weight_grad[n])
    for row in net.rows[hour, level]:
        axpy(1.0, grad, worker.embedding_grad[row])


@inline
def _distance(first: Workspace, second: Workspace, hours: int) -> float:
    """The L1 distance of two states' counts over `hours`: about the batteries by which they differ."""
    distance = 0.0
    for n in range(len(first.counts)):
        distance += abs(first.counts[n] - second.counts[n])
    return distance / hours


@inline
def _copy_rollout(worker: Worker, source: int, row: int) -> None:
    copy(worker.states[source], worker.states[row])
    copy(worker.actions[source], worker.actions[row])
    copy(worker.scratch[source], worker.scratch[row])


@inline
def _td_target(
    net: ValueNet, spec: StepSpec, params: NetworkParams, discount: float, worker: Worker, row: int
) -> float:
    """Step one rollout and choose its next action. Return lost cost + discount * min_a Q(s', a)."""
    state, action, space = worker.states[row], worker.actions[row], workspace_in(net, worker.scratch[row])
    replay = worker.rng_states[REPLAY]
    copy(worker.rng_states[EPISODE], replay)
    _, parts, _, terminated = sample_step(spec, params, state, replay, action, worker.arrivals)
    if terminated:
        return discount * _terminal_cost(net, params, state) - parts[_LOST]
    if row:  # the main episode's action is a good starting point
        copy(worker.actions[_MAIN], action)
        clip(params, state, action)
    else:
        fill(action, 0)
    init_workspace(net, params, state, action, space)
    local_search(net, params, state, action, space)
    return discount * action_cost(net, params, state, action, space) - parts[_LOST]


@kernel
def accumulate_gradient(
    net: ValueNet, spec: StepSpec, params: NetworkParams, discount: float, hours: int, worker: Worker
) -> None:
    """Simulate `hours` more hours, and add their gradient to the worker."""
    rng_state = worker.rng_states[EXPLORATION]
    main, other = workspace_in(net, worker.previous[_MAIN]), workspace_in(net, worker.previous[_OTHER])
    for step in range(hours):
        reset = worker.states[_MAIN, HOUR] == spec.hours
        if reset:
            reset_state(spec, worker.states[_MAIN], worker.rng_states[EPISODE])
            fill(worker.actions[_MAIN], 0)
        for row in range(COUNTERFACTUALS + 1):
            state, action = worker.states[row], worker.actions[row]
            space = workspace_in(net, worker.scratch[row])
            if row and (reset or uniform(rng_state) < _BRANCH_PROB or not _distance(space, main, 1)):
                _copy_rollout(worker, _MAIN, row)
                _perturb(net, params, state, action, space, rng_state)
            elif reset or not step:  # the weights have changed
                init_workspace(net, params, state, action, space)
            if not row:
                copy(worker.scratch[_MAIN], worker.previous[_MAIN])
        hour, level = worker.states[_MAIN, HOUR], worker.states[_MAIN, LEVEL]
        main_td_error = errors = 0.0
        for row in range(COUNTERFACTUALS + 1):
            copy(worker.scratch[row], worker.previous[_OTHER])
            estimate = post_decision_cost(net, hour, other)
            td_error = estimate - _td_target(net, spec, params, discount, worker, row)
            if row:
                distance = max(_distance(other, main, net.lead + 2), 1.0)
                error = (td_error - main_td_error) / net.cost_unit / distance
                error = min(max(error, -_MAX_ERROR), _MAX_ERROR)
                _add_gradient(net, hour, level, other, error, worker)
                errors += error
            else:
                main_td_error = td_error
        _add_gradient(net, hour, level, main, -errors, worker)
        copy(worker.rng_states[REPLAY], worker.rng_states[EPISODE])
        if uniform(rng_state) < _EXPLORE_PROB:
            _copy_rollout(worker, _OTHER, _MAIN)
