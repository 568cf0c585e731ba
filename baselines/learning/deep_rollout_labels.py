"""What a change to the policy's action gains when the policy follows it, estimated by simulation alone.

The two meet the same random paths. Once they reach the same state their futures are the same, and the
simulation stops. If they are still apart after `depth` hours, the critic estimates the rest.

Nothing lists the states. The network's recent answers are remembered in a hash table of fixed size, which
saves most of its passes on a small problem and none on a large one.
"""

import math
from typing import NamedTuple

import numpy as np

from ...agents.inputs import fill_inputs
from ...agents.mlp import Weights, run_network
from ...agents.policy_net import PolicyNet, Scoring, best_scored
from ...envs.core.episodes import hour_weights
from ...envs.core.outcomes import mean_outcome_count
from ...envs.core.rng import next_episode, streams_for, uniform
from ...envs.core.stepping import HOUR, Tables, begin, clip, copy, end_value, sample_step
from ...envs.jit.decorators import inline, kernel, subroutine
from .smooth_rewards import World, mean_shaped, shaped, world_of

_MEMO_ROWS, _MEMO_BYTES = 2**18, 2**24
_FEW_OUTCOMES = 200  # in an hour, over which a reward is worth averaging
_WEIGHTS_AN_HOUR = 600  # a pass through so many takes about as long as a simulated hour
_KEPT_SHARE = 0.25  # of an episode's states, as neighbours say much the same
_SHORTEST_ROLLOUT = 6  # so that the critic does not learn from itself alone
# A change that the network scores lower by more than a close call gets so many times fewer paths.
_CLOSE_CALL, _PATHS_SAVED = 3.0, 8
_ENDED, _MET = 0, 2  # a state's key is odd
KEY, REWARD, VALUE, ACTION = range(4)  # the columns of the memo
HOURS, PASSES = range(2)


class Critic(NamedTuple):
    """A state's shaped value is `unit` times the network's output, plus the offset of its hour."""

    weights: Weights
    unit: float
    offsets: np.ndarray


class Labels(NamedTuple):
    """Each state has a row of pairs: the score of the policy's own value, another, and that one's gain."""

    states: np.ndarray
    values: np.ndarray  # under the policy
    own: np.ndarray
    other: np.ndarray
    gains: np.ndarray  # 0 where there is no such pair
    weights: np.ndarray  # lower for a noisier gain: one of a large change, or of few paths


class Workspace(NamedTuple):
    memo: np.ndarray  # (a power of 2, ACTION + action) integers
    memo_floats: np.ndarray  # the same memory
    work: np.ndarray  # the HOURS simulated, and the PASSES through a network
    multipliers: np.ndarray  # (state,) of the hash
    units: np.ndarray
    allowed: np.ndarray
    odds: np.ndarray  # (scores,) of being tried
    entry_of: np.ndarray  # (scores,)
    first_of: np.ndarray  # (action,) each entry's first score
    states: np.ndarray  # (2, state)
    actions: np.ndarray  # (alternatives + 3, action) the policy's own, the alternatives, and two spare
    arrivals: np.ndarray
    rewards: np.ndarray  # (alternatives + 1,) in the first hour
    streams: np.ndarray  # (3, 2) for choices, for a path, and for a repeat of that
    walkers: np.ndarray  # (alternatives + 1, state) where each action has led
    keys: np.ndarray  # of those
    returns: np.ndarray  # the policy's own, and then each alternative's lead over that


class Simulator(NamedTuple):
    world: World
    policy: Scoring
    critic: Critic
    space: Workspace
    focused: bool  # whether close calls get most of the paths, and of the weight


@inline
def _key(space: Workspace, state: np.ndarray) -> int:
    key = 0
    for i in range(len(state)):
        key += state[i] * space.multipliers[i]
    return key | 1


@subroutine
def _decide(simulator: Simulator, tables: Tables, state: np.ndarray, row: int) -> None:
    world, policy, _, space, _ = simulator
    action = space.memo[row, ACTION:]
    best_scored(policy, tables, state, action, space.units, space.allowed)
    clip(tables, state, action)
    space.memo_floats[row, VALUE] = np.nan
    if world.averaged:
        space.memo_floats[row, REWARD] = mean_shaped(
            world, tables, state, action, space.states[1], space.arrivals
        )
    space.work[PASSES] += 1


@inline
def _recall(simulator: Simulator, tables: Tables, state: np.ndarray, key: int) -> int:
    """The row of the memo that now holds the policy's decision."""
    memo = simulator.space.memo
    row = (key >> 40) & (len(memo) - 1)
    if memo[row, KEY] != key:
        memo[row, KEY] = key
        _decide(simulator, tables, state, row)
    return row


@subroutine
def _estimate(simulator: Simulator, tables: Tables, state: np.ndarray, key: int) -> float:
    world, policy, critic, space, _ = simulator
    row = _recall(simulator, tables, state, key)
    if math.isnan(space.memo_floats[row, VALUE]):
        fill_inputs(policy.inputs, world.spec, tables, state, space.units)
        output = space.units[run_network(critic.weights, space.units)]
        space.memo_floats[row, VALUE] = critic.unit * output + critic.offsets[state[HOUR]]
        space.work[PASSES] += 1
    return space.memo_floats[row, VALUE]


@inline
def _step(simulator: Simulator, tables: Tables, number: int, first: bool) -> float:
    """An hour of one walker, on the draws of `streams[1]`. Update its key, and return its reward."""
    world, _, _, space, _ = simulator
    state, stream = space.walkers[number], space.streams[2]
    if first:
        action, reward = space.actions[number], space.rewards[number]
    else:
        row = _recall(simulator, tables, state, space.keys[number])
        action, reward = space.memo[row, ACTION:], space.memo_floats[row, REWARD]
    copy(space.streams[1], stream)
    before = 0.0 if world.averaged else end_value(tables, state)
    step = sample_step(world.spec, tables, state, stream, action, space.arrivals)
    space.keys[number] = _ENDED if step[3] else _key(space, state)
    space.work[HOURS] += 1
    return reward if world.averaged else shaped(world, tables, step, state) - before


@inline
def _follow(simulator: Simulator, tables: Tables, start: np.ndarray, count: int, depth: int) -> None:
    """On one path, fill `returns` for the policy's own action and each of `count` others.

    One that meets the policy's own walker has the same future, so it stops, and holds its lead.
    """
    world, _, _, space, _ = simulator
    keys, returns, weight, apart = space.keys, space.returns, 1.0, count
    for number in range(count + 1):
        copy(start, space.walkers[number])
        keys[number], returns[number] = 1, 0.0
    for hour in range(depth):
        for number in range(count + 1):
            if keys[number] & 1:
                returns[number] += weight * _step(simulator, tables, number, hour == 0)
            if number and keys[number] == keys[0]:
                keys[number], returns[number], apart = _MET, returns[number] - returns[0], apart - 1
        copy(space.streams[2], space.streams[1])
        weight *= world.distributions.discount
        if apart == 0 and (keys[0] == _ENDED or (count and hour >= _SHORTEST_ROLLOUT)):
            break
    for number in range(count + 1):
        if keys[number] & 1:
            returns[number] += weight * _estimate(simulator, tables, space.walkers[number], keys[number])
        if number and keys[number] != _MET:
            returns[number] -= returns[0]


@subroutine
def _weigh_changes(simulator: Simulator, tables: Tables, state: np.ndarray) -> int:
    """Changes that are small, or that the network likes, get the best odds. Say where the scores begin."""
    _, policy, _, space, _ = simulator
    asked, carried_out = space.actions[-1], space.actions[0]
    first = best_scored(policy, tables, state, asked, space.units, space.allowed)
    scores = space.units[first:]
    copy(asked, carried_out)
    clip(tables, state, carried_out)
    space.work[PASSES] += 1
    for i in range(len(space.odds)):
        own = space.first_of[space.entry_of[i]] + asked[space.entry_of[i]]
        can_change = space.allowed[i] and i != own
        space.odds[i] = abs(i - own) ** -1.5 + math.exp(scores[i] - scores[own]) if can_change else 0.0
    return first


@subroutine
def _draw_change(space: Workspace, tables: Tables, state: np.ndarray, action: np.ndarray) -> int:
    """Fill `action` with a feasible one that was not tried yet. Return the changed value's score, or -1."""
    while True:
        total = 0.0
        for odds in space.odds:
            total += odds
        level, drawn = uniform(space.streams[0]) * total, -1
        for i in range(len(space.odds)):
            if space.odds[i] > 0 and level >= 0:
                level, drawn = level - space.odds[i], i
        if drawn < 0:
            return drawn
        space.odds[drawn], entry = 0.0, space.entry_of[drawn]
        copy(space.actions[-1], action)
        action[entry] = drawn - space.first_of[entry]
        clip(tables, state, action)
        for i in range(len(action)):
            if action[i] != space.actions[0, i]:
                return drawn


@kernel
def _visit(simulator: Simulator, tables: Tables, exploration: float, hours: int, states: np.ndarray) -> None:
    world, _, _, space, _ = simulator
    state, action, stream, kept, age = space.states[0], space.actions[-2], space.streams[1], 0, hours
    while kept < len(states):
        if age == hours:
            begin(world.spec, state, stream)
            age = 0
        if uniform(space.streams[0]) < _KEPT_SHARE:
            copy(state, states[kept])
            kept += 1
        row = _recall(simulator, tables, state, _key(space, state))
        copy(space.memo[row, ACTION:], action)
        if uniform(space.streams[0]) < exploration:
            _weigh_changes(simulator, tables, state)
            _draw_change(space, tables, state, action)
        age = hours if sample_step(world.spec, tables, state, stream, action, space.arrivals)[3] else age + 1


@subroutine
def _choose_changes(simulator: Simulator, tables: Tables, labels: Labels, i: int) -> tuple[int, int]:
    """Fill the workspace's actions for state `i`, the close calls first. Count those, and all of them."""
    space, state, own, other = simulator.space, labels.states[i], labels.own[i], labels.other[i]
    scores, close = space.units[_weigh_changes(simulator, tables, state) :], 0
    for count in range(len(other)):
        drawn = _draw_change(space, tables, state, space.actions[-2])
        if drawn < 0:
            return close, count
        entry, place = space.entry_of[drawn], count
        asked = space.first_of[entry] + space.actions[-1, entry]
        if not simulator.focused or scores[asked] - scores[drawn] < _CLOSE_CALL:
            own[count], other[count] = own[close], other[close]
            copy(space.actions[close + 1], space.actions[count + 1])
            place, close = close, close + 1
        own[place], other[place] = asked, drawn
        copy(space.actions[-2], space.actions[place + 1])
    return close, len(other)


@kernel
def _label(simulator: Simulator, tables: Tables, paths: int, depth: int, labels: Labels) -> None:
    world, _, _, space, _ = simulator
    few = -(-paths // _PATHS_SAVED)
    for i in range(len(labels.states)):
        state, (close, count) = labels.states[i], _choose_changes(simulator, tables, labels, i)
        hours = min(depth, _SHORTEST_ROLLOUT) if count == 0 and labels.gains.shape[1] else depth
        for number in range(count + 1 if world.averaged else 0):
            action = space.actions[number]
            space.rewards[number] = mean_shaped(world, tables, state, action, space.states[1], space.arrivals)
        for number in range(count):
            change = abs(labels.other[i, number] - labels.own[i, number]) if simulator.focused else 1
            labels.weights[i, number] = (1 if number < close else 1 / _PATHS_SAVED) / change
        for path in range(paths if close else few):
            next_episode(space.streams[1])
            _follow(simulator, tables, state, count if path < few else close, hours)
            labels.values[i] += space.returns[0] / (paths if close else few)
            for number in range(count if path < few else close):
                labels.gains[i, number] += space.returns[number + 1] / (paths if number < close else few)


def _workspace(agent: PolicyNet, alternatives: int, seed: int) -> Workspace:
    model, entries = agent.model, len(agent.model.choices)
    rows = min(_MEMO_ROWS, 2 ** int(math.log2(max(_MEMO_BYTES / 8 / (ACTION + entries), 1))))
    memo, scores = np.zeros((rows, ACTION + entries), np.int64), agent.network.widths[-1]
    return Workspace(
        memo=memo,
        memo_floats=memo.view(float),
        work=np.zeros(2, np.int64),
        multipliers=np.random.default_rng(0).integers(2**63, size=len(model.start)),
        units=np.zeros(sum(agent.network.widths), np.float32),
        allowed=np.zeros(scores, bool),
        odds=np.zeros(scores),
        entry_of=np.repeat(np.arange(entries), model.choices),
        first_of=np.cumsum(model.choices) - model.choices,
        states=np.tile(model.start, (2, 1)),
        actions=np.zeros((alternatives + 3, entries), np.int64),
        arrivals=model.blank_arrivals(),
        rewards=np.zeros(alternatives + 1),
        streams=streams_for(seed, 3),
        walkers=np.tile(model.start, (alternatives + 1, 1)),
        keys=np.zeros(alternatives + 1, np.int64),
        returns=np.zeros(alternatives + 1),
    )


class Plan(NamedTuple):
    states: int
    paths: int
    alternatives: int
    depth: int
    exploration: float
    focused: bool


def label_visits(agent: PolicyNet, critic: Critic, plan: Plan, seed: int) -> tuple[Labels, float]:
    """Labels for states that the agent visits, and the work that they took, in simulated hours."""
    model, space = agent.model, _workspace(agent, plan.alternatives, seed)
    outcomes = mean_outcome_count(model)
    simulator = Simulator(world_of(model, outcomes <= _FEW_OUTCOMES), agent.rule, critic, space, plan.focused)
    states, pairs = np.empty((plan.states, len(model.start)), np.int64), (plan.states, plan.alternatives)
    _visit(simulator, model.tables, float(plan.exploration), len(hour_weights(model).returns), states)
    labels = Labels(
        states[np.argsort(states[:, HOUR], kind="stable")],  # so that the memo holds what is asked next
        np.zeros(plan.states),
        *np.zeros((2, *pairs), np.int32),
        *np.zeros((2, *pairs), np.float32),
    )
    _label(simulator, model.tables, plan.paths, plan.depth, labels)
    hour_size = max(len(model.start) / 8, 1)
    pass_size = len(agent.network.weights.flat) / _WEIGHTS_AN_HOUR
    pass_size += hour_size * outcomes / 3 if simulator.world.averaged else 0
    return labels, float(hour_size * space.work[HOURS] + pass_size * space.work[PASSES])
