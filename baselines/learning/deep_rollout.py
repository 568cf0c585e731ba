"""Approximate policy iteration by rollouts, in the manner of Deep Controlled Learning (Temizoz et al.).

A network first imitates the best baseline. Each round then labels states that it visits with what some
changes to its action would gain, and fits it to make those that do. A second network, the critic, stands in
for the far end of each rollout. No value comes from a solver, and nothing lists the states.
"""

from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...agents.base import Agent
from ...agents.inputs import View, inputs_at, usual_range
from ...agents.mlp import Mlp
from ...agents.policy_net import PolicyNet, policy_inputs
from ...agents.rules import TUNING_SEED, RuleAgent
from ...envs.core.episodes import hour_weights
from ...envs.core.model import Model
from ...envs.core.stepping import HOUR
from ...envs.core.vector import vector_env
from ...evaluation.scoring import evaluate
from ..catalog import make_baselines
from .deep_rollout_fits import fit, imitation_slopes, in_typical_units, pair_slopes, squared_error_slopes
from .deep_rollout_labels import Critic, Labels, Plan, label_visits
from .recipes import Recipe

_LEARNING_RATE = 5e-3
_ROUNDS_KEPT = 4  # in the second half, policies differ little, so recent rounds' labels still serve
_STATIONS_A_ROUND = 4  # of a family
_PILOT_STATES = 64
_TRIAL_HOURS = 30_000
_LONGEST_ROLLOUT = 336


def best_baseline(model: Model) -> Agent:
    """A compiled rule if there is one. Those use no solver."""
    baselines = [agent for agent in make_baselines(model).values() if not agent.affordable_hours]
    if rules := [agent for agent in baselines if isinstance(agent, RuleAgent)]:
        return max(rules, key=lambda agent: agent.returns(200).mean())
    return max(
        baselines,
        key=lambda agent: evaluate(agent, model, 200, TUNING_SEED, check=False, progress=False).mean_return,
    )


def _demonstrations(
    teacher: Agent, model: Model, count: int, exploration: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """States of episodes in which it sometimes errs in one entry, and its actions there."""
    hours, generator = len(hour_weights(model).returns), np.random.default_rng(seed)
    envs, shown = vector_env(model, -(-count // hours)), []
    envs.reset(seed=seed)
    ended = np.zeros(envs.num_envs, bool)
    for _ in range(hours):
        states, actions = envs.states[~ended], np.zeros((envs.num_envs, len(model.choices)), np.int64)
        actions[~ended] = teacher.act(states)
        shown.append((states, model.clip(states, actions[~ended])))
        rows = np.flatnonzero(generator.random(len(actions)) < exploration)
        entries = generator.integers(len(model.choices), size=len(rows))
        actions[rows, entries] = generator.integers(model.choices[entries])
        ended = envs.step(actions[:, 0] if model.discrete else actions)[2]
    states, actions = map(np.concatenate, zip(*shown, strict=True))
    return states, actions


def imitate(stations: Sequence[Model], base: Model, view: View, recipe: Recipe, seed: int) -> PolicyNet:
    teacher, some = best_baseline(base), stations[: 4 * _STATIONS_A_ROUND]
    first_seed = 6 * TUNING_SEED + (seed << 32)  # of episodes that no evaluation uses
    count, seen, taken = -(-2 * recipe["steps"] // (recipe["rounds"] * len(some))), [], []
    for number, station in enumerate(some):
        states, actions = _demonstrations(
            teacher, station, count, recipe["exploration"], first_seed + number * count
        )
        seen.append(inputs_at(policy_inputs(station, view), station, states))
        taken.append(actions)
    inputs = np.concatenate(seen)
    usual = usual_range(inputs)
    widths = [inputs.shape[1], *recipe["layers"], int(base.choices.sum())]
    network = Mlp.random(widths, np.random.default_rng(seed))
    network.layers[-1][-1] = -3
    data = ((inputs - usual[0]) / usual[1], np.concatenate(taken))
    fit(network, data, partial(imitation_slopes, base.choices), recipe["updates"], _LEARNING_RATE, seed)
    return PolicyNet(base, network, view, usual, rounds=0)


class PolicyIteration:
    """It changes the network of `agent` in place.

    Attributes:
        labelled: how many states the last round labelled.
    """

    def __init__(self, agent: PolicyNet, stations: Sequence[Model], recipe: Recipe, seed: int) -> None:
        self.agent, self._stations, self._recipe = agent, stations, recipe
        self._generator = np.random.default_rng(seed)
        self._critic_network = Mlp.random([*agent.network.widths[:-1], 1], self._generator)
        self._critic = Critic(self._critic_network.weights, 0.0, np.zeros(agent.model.hours + 1))
        self._pairs = deque[tuple[np.ndarray, ...]](maxlen=_ROUNDS_KEPT)
        self._values = deque[tuple[np.ndarray, ...]](maxlen=2)
        self._work_by_path: dict[tuple[int, int], float] = {}  # by the alternatives and the depth
        self._label(0, min(agent.model.horizon or _LONGEST_ROLLOUT, _LONGEST_ROLLOUT))  # the first critic
        self._fit_critic(1.0)

    @property
    def _refining(self) -> bool:
        """The first half of the rounds looks for large mistakes, and the second settles close calls."""
        return 2 * self.agent.rounds >= self._recipe["rounds"]

    def _seed(self) -> int:
        return 5 * TUNING_SEED + int(self._generator.integers(2**47))

    def _some_agents(self) -> list[PolicyNet]:
        """The policy at its one problem, or at a few stations of its family."""
        chosen = self._generator.permutation(len(self._stations))[:_STATIONS_A_ROUND]
        return [self.agent.at(self._stations[number]) for number in chosen]

    def _plan(self, alternatives: int, depth: int, stations: int) -> Plan:
        """Within the round's share of the work: first fewer paths, and then fewer states."""
        recipe, kind = self._recipe, (alternatives, depth)
        plan = Plan(_PILOT_STATES, 1, alternatives, depth, recipe["exploration"], self._refining)
        if kind not in self._work_by_path:
            self._work_by_path[kind] = (
                label_visits(self.agent, self._critic, plan, self._seed())[1] / plan.states
            )
        rounds = recipe["rounds"]
        share = (0.5 + (self.agent.rounds + 0.5) / rounds) / rounds  # later rounds decide finer points
        paths = share * recipe["work"] / self._work_by_path[kind]
        states = max(int(min(recipe["steps"] / recipe["rounds"], paths)), stations)
        return plan._replace(
            states=states // stations, paths=min(max(round(paths / states), 1), recipe["paths"])
        )

    def _label(self, alternatives: int, depth: int) -> tuple[np.ndarray, ...]:
        chosen = self._some_agents()
        plan, work, pairs, values = self._plan(alternatives, depth, len(chosen)), 0.0, [], []
        for agent in chosen:
            labels, spent = label_visits(agent, self._critic, plan, self._seed())
            inputs, (offsets, rest) = (
                inputs_at(agent.rule.inputs, agent.model, labels.states),
                self._by_hour(labels),
            )
            matters = labels.gains.any(axis=1)
            pairs.append(
                [
                    part[matters]
                    for part in (
                        inputs,
                        labels.own,
                        labels.other,
                        in_typical_units(labels.gains),
                        labels.weights,
                    )
                ]
            )
            values.append((inputs, rest))
            work += spent
        self.labelled = len(chosen) * plan.states
        self._work_by_path[alternatives, depth] = work / (len(chosen) * plan.states * plan.paths)
        self._values.append(tuple(map(np.concatenate, zip(*values, strict=True))))
        self._critic = self._critic._replace(offsets=offsets)
        return tuple(map(np.concatenate, zip(*pairs, strict=True)))

    def _by_hour(self, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
        """The mean value of each hour, which decides nothing and would swamp the rest, and that rest."""
        hours, every = labels.states[:, HOUR], np.arange(self.agent.model.hours + 1)
        counts, sums = (np.bincount(hours, weights, len(every)) for weights in (None, labels.values))
        offsets = np.interp(every, every[counts > 0], sums[counts > 0] / counts[counts > 0])
        return offsets, (labels.values - offsets[hours]).astype(np.float32)

    def _fit_critic(self, rate: float) -> None:
        inputs, values = map(np.concatenate, zip(*self._values, strict=True))
        unit = float(values.std()) + 1e-9
        self._critic_network.layers[-1] *= self._critic.unit / unit
        updates = -(-self._recipe["updates"] // 2)
        data = (inputs, values / np.float32(unit))
        fit(self._critic_network, data, squared_error_slopes, updates, rate * _LEARNING_RATE, self._seed())
        self._critic = self._critic._replace(unit=unit)

    def _retreat_if_worse(self, before: np.ndarray) -> None:
        """Halve the round's change to the weights until the policy is not clearly worse than it was."""
        weights, seed, agents = self.agent.network.weights.flat, self._seed(), self._some_agents()
        episodes = max(_TRIAL_HOURS // (len(agents) * len(hour_weights(self.agent.model).returns)), 8)

        def returns_with(tried: np.ndarray) -> np.ndarray:
            weights[:] = tried
            return np.concatenate(
                [agent.returns(episodes, seed + n * episodes) for n, agent in enumerate(agents)]
            )

        change, earlier = weights - before, returns_with(before)
        for share in (1, 1 / 2, 1 / 4, 1 / 8):
            gains = returns_with(before + share * change) - earlier
            if gains.mean() >= -2.5 * gains.std() / len(gains) ** 0.5:
                return
        weights[:] = before

    def improve(self) -> None:
        """One round."""
        recipe, network, done = self._recipe, self.agent.network, self.agent.rounds
        rate, last = 1 - 0.8 * done / recipe["rounds"], done + 1 == recipe["rounds"]
        while len(self._pairs) > 2 and not self._refining:
            self._pairs.popleft()
        self._pairs.append(self._label(recipe["alternatives"], recipe["depth"]))
        inputs, *pairs = map(np.concatenate, zip(*self._pairs, strict=True))
        if len(inputs):
            before, updates = network.weights.flat.copy(), recipe["updates"] * (3 if last else 1)
            data = (inputs, network.outputs(inputs), *pairs)
            fit(network, data, pair_slopes, updates, rate * _LEARNING_RATE, self._seed())
            self._retreat_if_worse(before)
        self.agent.rounds += 1
        if not last:
            self._fit_critic(rate)
