"""The rollout learner's labels: Monte Carlo estimates of the advantages of small changes to an action.

    advantage(s, a) = Q(s, a) - Q(s, policy(s)),  where Q is the return if the policy follows the first action

The rollouts of one state use common random numbers. So once an alternative reaches the same state as the
policy's own rollout, their futures are equal and its simulation stops. If they are still apart after `depth`
hours, the critic estimates the rest.

Nothing lists the states. The network's recent answers are memoised in a hash table of fixed size, which
saves most forward passes on a small problem and none on a large one.
"""

import math
from typing import NamedTuple

import numpy as np

from swapgym.agents.nn.features import fill_features
from swapgym.agents.nn.mlp import Weights, forward_one
from swapgym.agents.nn.policy_net import GreedyRule, PolicyNet, greedy_action
from swapgym.envs.core.episode_length import hour_weights
from swapgym.envs.core.metering import charge_simulated
from swapgym.envs.core.outcomes import mean_outcome_count
from swapgym.envs.core.rng import next_episode, rng_states_for, uniform
from swapgym.envs.core.stepping import HOUR, Params, clip, copy, end_value, reset_state, sample_step
from swapgym.envs.jit.decorators import inline, kernel, subroutine
from swapgym.wrappers.rewards import RewardContext, mean_reward, reward_context, shaped_reward

_MEMO_ROWS, _MEMO_BYTES = 2**18, 2**24
_MAX_OUTCOMES = 200  # of an hour, up to which rewards are replaced by their expectations
_WEIGHTS_PER_HOUR = 600  # a forward pass through this many weights takes about as long as a simulated hour
_KEPT_SHARE = 0.25  # of an episode's states are labelled, since consecutive states are much alike
_MIN_DEPTH = 6  # in hours, so that the critic does not bootstrap from itself alone
# An alternative whose score is more than _CLOSE_CALL below the best gets _PATHS_SAVED times fewer paths.
_CLOSE_CALL, _PATHS_SAVED = 3.0, 8
_ENDED, _MERGED = 0, 2  # the keys of rollouts that have stopped; a state's hash is odd

# Indices into the arrays of a `Workspace`
KEY, REWARD, VALUE, ACTION = range(4)  # the columns of `memo`
HOURS, PASSES = range(2)  # `work`
_VISITED, _NEXT = range(2)  # `states`
_CHOICE_RNG, _PATH_RNG, _REPLAY_RNG = range(3)  # for exploring, for a path, and for one rollout's copy of it
_POLICY = 0  # the rollout of the policy's own action; rollouts 1, 2, ... are the alternatives
_CANDIDATE, _GREEDY = -2, -1  # spare `actions`: a new alternative, and the network's action before clipping


class Critic(NamedTuple):
    """The estimate of a state's shaped value: value_scale * network(features) + offsets[hour]."""

    weights: Weights
    value_scale: float
    offsets: np.ndarray  # (hours + 1,)


class Labels(NamedTuple):
    """Training data for the two networks.

    An alternative changes one entry of the policy's action, so it is a pair of indices into the network's
    scores. Where a state has too few alternatives, both indices and the advantage are 0.
    """

    states: np.ndarray  # (states, state)
    values: np.ndarray  # (states,) shaped returns under the policy
    policy_index: np.ndarray  # (states, alternatives), as are the rest. The policy's value of the entry
    alt_index: np.ndarray  # the alternative's value of the entry
    advantages: np.ndarray
    weights: np.ndarray  # lower for a noisier advantage: that of a large change, or of few paths


class Workspace(NamedTuple):
    """The arrays in which the kernels work, since they cannot allocate. They call it `ws`."""

    memo: np.ndarray  # (a power of 2, ACTION + action entries) the hash table, as integers
    memo_floats: np.ndarray  # the same memory, as floats
    work: np.ndarray  # the HOURS simulated, and the PASSES through a network
    multipliers: np.ndarray  # (state,) of the hash
    activations: np.ndarray  # for `forward_one`
    action_mask: np.ndarray  # (scores,)
    proposal: np.ndarray  # (scores,) unnormalised probabilities of being tried as an alternative
    entry_of: np.ndarray  # (scores,) the entry of the action to which each score belongs
    first_of: np.ndarray  # (action entries,) the index of each entry's first score
    states: np.ndarray  # (2, state)
    actions: np.ndarray  # (rollouts + 2, action entries) each rollout's first action, and two spare rows
    arrivals: np.ndarray
    rewards: np.ndarray  # (rollouts,) expected in the first hour
    rng_states: np.ndarray  # (3, 2)
    rollout_states: np.ndarray  # (rollouts, state)
    keys: np.ndarray  # (rollouts,) the hash of each rollout's state, or _ENDED or _MERGED
    returns: np.ndarray  # (rollouts,) the policy's return, and then each alternative's return less that


class Simulator(NamedTuple):
    """All that the kernels need besides the model's parameters."""

    context: RewardContext
    policy: GreedyRule
    critic: Critic
    workspace: Workspace
    focused: bool  # whether close calls get most of the paths, and most of the weight


@inline
def _hash_state(ws: Workspace, state: np.ndarray) -> int:
    """A hash of the state that is always odd."""
    key = 0
    for i in range(len(state)):
        key += state[i] * ws.multipliers[i]
    return key | 1


@subroutine
def _fill_memo_row(simulator: Simulator, params: Params, state: np.ndarray, row: int) -> None:
    """Store the policy's action in `state` and its expected reward. The critic's value is left for later."""
    context, policy, ws = simulator.context, simulator.policy, simulator.workspace
    action = ws.memo[row, ACTION:]
    greedy_action(policy, params, state, action, ws.activations, ws.action_mask)
    clip(params, state, action)
    ws.memo_floats[row, VALUE] = np.nan
    if context.averaged:
        reward = mean_reward(context, params, state, action, ws.states[_NEXT], ws.arrivals)
        ws.memo_floats[row, REWARD] = reward
    ws.work[PASSES] += 1


@inline
def _memo_row(simulator: Simulator, params: Params, state: np.ndarray, key: int) -> int:
    """The row of the memo for `state`, whose hash is `key`. A miss fills the row first."""
    memo = simulator.workspace.memo
    row = (key >> 40) & (len(memo) - 1)
    if memo[row, KEY] != key:
        memo[row, KEY] = key
        _fill_memo_row(simulator, params, state, row)
    return row


@subroutine
def _critic_value(simulator: Simulator, params: Params, state: np.ndarray, key: int) -> float:
    """The critic's estimate of the shaped value of `state`, memoised."""
    context, critic, ws = simulator.context, simulator.critic, simulator.workspace
    row = _memo_row(simulator, params, state, key)
    if math.isnan(ws.memo_floats[row, VALUE]):
        fill_features(simulator.policy.feature_map, context.spec, params, state, ws.activations)
        output = ws.activations[forward_one(critic.weights, ws.activations)]
        ws.memo_floats[row, VALUE] = critic.value_scale * output + critic.offsets[state[HOUR]]
        ws.work[PASSES] += 1
    return ws.memo_floats[row, VALUE]


@inline
def _step_rollout(simulator: Simulator, params: Params, rollout: int, is_first_hour: bool) -> float:
    """Simulate one hour of one rollout on the path's random numbers, and return its shaped reward."""
    context, ws = simulator.context, simulator.workspace
    state, rng_state = ws.rollout_states[rollout], ws.rng_states[_REPLAY_RNG]
    if is_first_hour:
        action, reward = ws.actions[rollout], ws.rewards[rollout]
    else:
        row = _memo_row(simulator, params, state, ws.keys[rollout])
        action, reward = ws.memo[row, ACTION:], ws.memo_floats[row, REWARD]
    copy(ws.rng_states[_PATH_RNG], rng_state)
    potential = 0.0 if context.averaged else end_value(params, state)
    step = sample_step(context.spec, params, state, rng_state, action, ws.arrivals)
    _, _, _, terminated = step
    ws.keys[rollout] = _ENDED if terminated else _hash_state(ws, state)
    ws.work[HOURS] += 1
    return reward if context.averaged else shaped_reward(context, params, step, state) - potential


@inline
def _simulate_path(simulator: Simulator, params: Params, start: np.ndarray, count: int, depth: int) -> None:
    """Fill `ws.returns` on one random path from `start`, for the policy's action and `count` alternatives.

    return = sum over t < depth of discount^t * reward[t], plus discount^depth * critic(state[depth])

    An alternative that merges with the policy's rollout stops there, and keeps its difference in return.
    """
    context, ws = simulator.context, simulator.workspace
    keys, returns, discounting, unmerged = ws.keys, ws.returns, 1.0, count
    for rollout in range(count + 1):
        copy(start, ws.rollout_states[rollout])
        keys[rollout], returns[rollout] = 1, 0.0
    for hour in range(depth):
        for rollout in range(count + 1):
            if keys[rollout] & 1:  # it is still running
                returns[rollout] += discounting * _step_rollout(simulator, params, rollout, hour == 0)
            if rollout != _POLICY and keys[rollout] == keys[_POLICY]:
                keys[rollout], unmerged = _MERGED, unmerged - 1
                returns[rollout] -= returns[_POLICY]
        copy(ws.rng_states[_REPLAY_RNG], ws.rng_states[_PATH_RNG])
        discounting *= context.distributions.discount
        if unmerged == 0 and (keys[_POLICY] == _ENDED or (count and hour >= _MIN_DEPTH)):
            break
    for rollout in range(count + 1):
        if keys[rollout] & 1:
            value = _critic_value(simulator, params, ws.rollout_states[rollout], keys[rollout])
            returns[rollout] += discounting * value
        if rollout != _POLICY and keys[rollout] != _MERGED:
            returns[rollout] -= returns[_POLICY]


@subroutine
def _fill_proposal(simulator: Simulator, params: Params, state: np.ndarray) -> int:
    """Find the policy's action in `state`, and weigh each feasible change to it as an alternative.

    proposal = |value - best value|^-1.5 + exp(score - best score)

    That favours small changes, and those that the network likes. Returns where in `ws.activations` the
    scores begin.
    """
    policy, ws = simulator.policy, simulator.workspace
    greedy, clipped = ws.actions[_GREEDY], ws.actions[_POLICY]
    scores_at = greedy_action(policy, params, state, greedy, ws.activations, ws.action_mask)
    scores = ws.activations[scores_at:]
    copy(greedy, clipped)
    clip(params, state, clipped)
    ws.work[PASSES] += 1
    for i in range(len(ws.proposal)):
        best = ws.first_of[ws.entry_of[i]] + greedy[ws.entry_of[i]]
        can_change = ws.action_mask[i] and i != best
        ws.proposal[i] = abs(i - best) ** -1.5 + math.exp(scores[i] - scores[best]) if can_change else 0.0
    return scores_at


@subroutine
def _sample_alternative(ws: Workspace, params: Params, state: np.ndarray, action: np.ndarray) -> int:
    """Sample a change from `ws.proposal` without replacement, and write the changed action to `action`.

    Changes that clipping undoes are skipped. Returns the new value's score index, or -1 if none is left.
    """
    while True:
        total = 0.0
        for weight in ws.proposal:
            total += weight
        threshold, sampled = uniform(ws.rng_states[_CHOICE_RNG]) * total, -1
        for i in range(len(ws.proposal)):
            if ws.proposal[i] > 0 and threshold >= 0:
                threshold, sampled = threshold - ws.proposal[i], i
        if sampled < 0:
            return sampled
        ws.proposal[sampled], entry = 0.0, ws.entry_of[sampled]
        copy(ws.actions[_GREEDY], action)
        action[entry] = sampled - ws.first_of[entry]
        clip(params, state, action)
        for i in range(len(action)):
            if action[i] != ws.actions[_POLICY, i]:
                return sampled


@kernel
def _sample_states(
    simulator: Simulator, params: Params, exploration: float, hours: int, states: np.ndarray
) -> int:
    """Fill `states` from episodes of the policy, which explores with probability `exploration`.

    Returns the number of steps that this took.
    """
    context, ws = simulator.context, simulator.workspace
    state, action, rng_state = ws.states[_VISITED], ws.actions[_CANDIDATE], ws.rng_states[_PATH_RNG]
    count, age, steps = 0, hours, 0
    while count < len(states):
        if age == hours:
            reset_state(context.spec, state, rng_state)
            age = 0
        if uniform(ws.rng_states[_CHOICE_RNG]) < _KEPT_SHARE:
            copy(state, states[count])
            count += 1
        row = _memo_row(simulator, params, state, _hash_state(ws, state))
        copy(ws.memo[row, ACTION:], action)
        if uniform(ws.rng_states[_CHOICE_RNG]) < exploration:
            _fill_proposal(simulator, params, state)
            _sample_alternative(ws, params, state, action)
        _, _, _, terminated = sample_step(context.spec, params, state, rng_state, action, ws.arrivals)
        age, steps = hours if terminated else age + 1, steps + 1
    return steps


@subroutine
def _choose_alternatives(simulator: Simulator, params: Params, labels: Labels, i: int) -> tuple[int, int]:
    """Sample alternatives for state `i` into `ws.actions` and `labels`, with the close calls first.

    Returns the number of close calls and the number of alternatives.
    """
    ws, state = simulator.workspace, labels.states[i]
    policy_index, alt_index = labels.policy_index[i], labels.alt_index[i]
    scores, close = ws.activations[_fill_proposal(simulator, params, state) :], 0
    for count in range(len(alt_index)):
        sampled = _sample_alternative(ws, params, state, ws.actions[_CANDIDATE])
        if sampled < 0:
            return close, count
        entry, slot = ws.entry_of[sampled], count
        greedy_index = ws.first_of[entry] + ws.actions[_GREEDY, entry]
        if not simulator.focused or scores[greedy_index] - scores[sampled] < _CLOSE_CALL:
            policy_index[count], alt_index[count] = policy_index[close], alt_index[close]
            copy(ws.actions[close + 1], ws.actions[count + 1])
            slot, close = close, close + 1
        policy_index[slot], alt_index[slot] = greedy_index, sampled
        copy(ws.actions[_CANDIDATE], ws.actions[slot + 1])
    return close, len(alt_index)


@kernel
def _estimate_advantages(
    simulator: Simulator, params: Params, paths: int, depth: int, labels: Labels
) -> None:
    """Fill in `labels` for its states, with means over the random paths."""
    context, ws = simulator.context, simulator.workspace
    few_paths = -(-paths // _PATHS_SAVED)
    for i in range(len(labels.states)):
        state, (close, count) = labels.states[i], _choose_alternatives(simulator, params, labels, i)
        hours = min(depth, _MIN_DEPTH) if count == 0 and labels.advantages.shape[1] else depth
        for rollout in range(count + 1 if context.averaged else 0):
            action = ws.actions[rollout]
            ws.rewards[rollout] = mean_reward(context, params, state, action, ws.states[_NEXT], ws.arrivals)
        for j in range(count):
            change = abs(labels.alt_index[i, j] - labels.policy_index[i, j]) if simulator.focused else 1
            labels.weights[i, j] = (1 if j < close else 1 / _PATHS_SAVED) / change
        path_count = paths if close else few_paths
        for path in range(path_count):
            tried = count if path < few_paths else close
            next_episode(ws.rng_states[_PATH_RNG])
            _simulate_path(simulator, params, state, tried, hours)
            labels.values[i] += ws.returns[_POLICY] / path_count
            for j in range(tried):
                labels.advantages[i, j] += ws.returns[j + 1] / (paths if j < close else few_paths)


def _new_workspace(agent: PolicyNet, alternatives: int, seed: int) -> Workspace:
    model, entries = agent.model, len(agent.model.choices)
    rows = min(_MEMO_ROWS, 2 ** int(math.log2(max(_MEMO_BYTES / 8 / (ACTION + entries), 1))))
    memo, scores = np.zeros((rows, ACTION + entries), np.int64), agent.network.widths[-1]
    return Workspace(
        memo=memo,
        memo_floats=memo.view(float),
        work=np.zeros(2, np.int64),
        multipliers=np.random.default_rng(0).integers(2**63, size=len(model.start)),
        activations=np.zeros(sum(agent.network.widths), np.float32),
        action_mask=np.zeros(scores, bool),
        proposal=np.zeros(scores),
        entry_of=np.repeat(np.arange(entries), model.choices),
        first_of=np.cumsum(model.choices) - model.choices,
        states=np.tile(model.start, (2, 1)),
        actions=np.zeros((alternatives + 3, entries), np.int64),
        arrivals=model.blank_arrivals(),
        rewards=np.zeros(alternatives + 1),
        rng_states=rng_states_for(seed, 3),
        rollout_states=np.tile(model.start, (alternatives + 1, 1)),
        keys=np.zeros(alternatives + 1, np.int64),
        returns=np.zeros(alternatives + 1),
    )


class LabelSettings(NamedTuple):
    """How many states to label, and how thoroughly."""

    states: int
    paths: int  # the most for each state
    alternatives: int  # the most for each state
    depth: int  # the most hours of a rollout
    exploration: float  # the probability of taking an alternative while states are sampled
    focused: bool  # as in `Simulator`


def label_visited_states(
    agent: PolicyNet, critic: Critic, settings: LabelSettings, seed: int
) -> tuple[Labels, float]:
    """Sample states that the agent visits and label them. Also returns the work done, in simulated hours."""
    model, ws = agent.model, _new_workspace(agent, settings.alternatives, seed)
    outcomes, hours = mean_outcome_count(model), len(hour_weights(model).returns)
    context = reward_context(model, outcomes <= _MAX_OUTCOMES)
    simulator = Simulator(context, agent.rule, critic, ws, settings.focused)
    states = np.empty((settings.states, len(model.start)), np.int64)
    steps = _sample_states(simulator, model.step_params, float(settings.exploration), hours, states)
    shape = (settings.states, settings.alternatives)
    labels = Labels(
        states[np.argsort(states[:, HOUR], kind="stable")],  # so that the memo holds what is asked next
        np.zeros(settings.states),
        *np.zeros((2, *shape), np.int32),
        *np.zeros((2, *shape), np.float32),
    )
    _estimate_advantages(simulator, model.step_params, settings.paths, settings.depth, labels)
    charge_simulated(steps + int(ws.work[HOURS]))
    hour_cost = max(len(model.start) / 8, 1)
    pass_cost = len(agent.network.weights.flat) / _WEIGHTS_PER_HOUR
    pass_cost += hour_cost * outcomes / 3 if context.averaged else 0
    return labels, float(hour_cost * ws.work[HOURS] + pass_cost * ws.work[PASSES])
