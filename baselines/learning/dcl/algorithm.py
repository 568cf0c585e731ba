"""Approximate policy iteration by rollouts, in the manner of Deep Controlled Learning (Temizoz et al.).

A network first imitates the best baseline. Each round then labels states that the policy visits with the
advantages of some changes to its action (`labels.py`), and fits the network to prefer the better actions
(`fitting.py`). A second network, the critic, gives the value at the end of a truncated rollout. No value
comes from a solver, and nothing lists the states.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.nn.features import ObservationView, features_at, obs_mean_std
from swapgym.agents.nn.mlp import Mlp
from swapgym.agents.nn.policy_net import PolicyNet, policy_feature_map
from swapgym.agents.policies.jit_policy import RuleAgent
from swapgym.baselines.catalog import make_baselines
from swapgym.envs.core.episode_length import hour_weights
from swapgym.envs.core.metering import charge_simulated
from swapgym.envs.core.model import Model
from swapgym.envs.core.seed_ranges import DEMONSTRATION_SEED, ROLLOUT_SEED, TUNING_SEED
from swapgym.envs.core.stepping import HOUR
from swapgym.envs.core.vector_env import vector_env
from swapgym.evaluation.evaluate import evaluate

from ..hyperparams import Hyperparams
from .fitting import fit, imitation_loss_grads, normalise_advantages, ranking_loss_grads, squared_error_grads
from .labels import Critic, Labels, LabelSettings, label_visited_states

_LEARNING_RATE = 5e-3
_ROUNDS_KEPT = 4  # in the second half, policies differ little, so recent rounds' labels still serve
_STATIONS_PER_ROUND = 4  # of a family
_PILOT_STATES = 64  # labelled only to measure the work of a path
_TRIAL_HOURS = 30_000  # simulated to compare a new policy with the old
_MAX_DEPTH = 336  # in hours, for the first critic's targets


def _concatenate(batches: Iterable[Sequence[np.ndarray]]) -> tuple[np.ndarray, ...]:
    """Join batches that are each a tuple of arrays into one such tuple."""
    return tuple(map(np.concatenate, zip(*batches, strict=True)))


def best_baseline(model: Model) -> Agent:
    """The baseline with the highest mean return. Compiled rules, which use no solver, are preferred."""
    baselines = [agent for agent in make_baselines(model).values() if not agent.affordable_hours]
    if rules := [agent for agent in baselines if isinstance(agent, RuleAgent)]:
        return max(rules, key=lambda agent: agent.returns(200).mean())
    return max(
        baselines,
        key=lambda agent: evaluate(agent, model, 200, TUNING_SEED, check=False, progress=False).mean_return,
    )


def _demonstrations(
    teacher: Agent, model: Model, count: int, exploration: float, seed: int
) -> tuple[np.ndarray, ...]:
    """At least `count` hours of the teacher's episodes, as its states and its actions in them.

    With probability `exploration`, the action carried out has a random value in one entry.
    """
    hours, generator = len(hour_weights(model).returns), np.random.default_rng(seed)
    envs, samples = vector_env(model, -(-count // hours)), []
    envs.reset(seed=seed)
    ended = np.zeros(envs.num_envs, bool)
    for _ in range(hours):
        states, actions = envs.states[~ended], np.zeros((envs.num_envs, len(model.choices)), np.int64)
        charge_simulated(len(states))
        actions[~ended] = teacher.act(states)
        samples.append((states, model.clip(states, actions[~ended])))
        rows = np.flatnonzero(generator.random(len(actions)) < exploration)
        entries = generator.integers(len(model.choices), size=len(rows))
        actions[rows, entries] = generator.integers(model.choices[entries])
        _, _, ended, _, _ = envs.step(actions[:, 0] if model.discrete else actions)
    return _concatenate(samples)


def imitate(
    stations: Sequence[Model], base: Model, view: ObservationView, hyperparams: Hyperparams, seed: int
) -> PolicyNet:
    """The first policy: a network trained by behaviour cloning on the best baseline of `base`."""
    teacher, stations, batches = best_baseline(base), stations[: 4 * _STATIONS_PER_ROUND], []
    count = -(-2 * hyperparams["steps"] // (hyperparams["rounds"] * len(stations)))
    for number, station in enumerate(stations):
        first_seed = DEMONSTRATION_SEED + (seed << 32) + number * count  # seeds that no evaluation uses
        states, actions = _demonstrations(teacher, station, count, hyperparams["exploration"], first_seed)
        batches.append((features_at(policy_feature_map(station, view), station, states), actions))
    features, actions = _concatenate(batches)
    obs_stats = mean, std = obs_mean_std(features)
    widths = [features.shape[1], *hyperparams["layers"], int(base.choices.sum())]
    network = Mlp.random(widths, np.random.default_rng(seed))
    network.layers[-1][-1] = -3  # the output bias, since most targets are near 0
    data, loss_grads = ((features - mean) / std, actions), partial(imitation_loss_grads, base.choices)
    fit(network, data, loss_grads, hyperparams["updates"], _LEARNING_RATE, seed)
    return PolicyNet(base, network, view, obs_stats, rounds=0)


class PolicyIteration:
    """The rounds of policy iteration. They change the network of `agent` in place.

    Attributes:
        labelled: how many states the last round labelled.
    """

    def __init__(
        self, agent: PolicyNet, stations: Sequence[Model], hyperparams: Hyperparams, seed: int
    ) -> None:
        self.agent, self._stations, self._hyperparams = agent, stations, hyperparams
        self._generator = np.random.default_rng(seed)
        self._critic_network = Mlp.random([*agent.network.widths[:-1], 1], self._generator)
        self._critic = Critic(self._critic_network.weights, 0.0, np.zeros(agent.model.hours + 1))
        self._policy_data = deque[tuple[np.ndarray, ...]](maxlen=_ROUNDS_KEPT)
        self._critic_data = deque[tuple[np.ndarray, ...]](maxlen=2)
        self._work_per_path: dict[tuple[int, int], float] = {}  # by the alternatives and the depth
        depth = _MAX_DEPTH * agent.model.steps_per_hour
        # With no alternatives, this only gathers returns for the first critic.
        self._label(0, min(agent.model.horizon or depth, depth))
        self._fit_critic(_LEARNING_RATE)

    @property
    def _refining(self) -> bool:
        """Whether this is the second half of the rounds, which settles close calls, not large errors."""
        return 2 * self.agent.rounds >= self._hyperparams["rounds"]

    def _next_seed(self) -> int:
        return ROLLOUT_SEED + int(self._generator.integers(2**47))

    def _sample_agents(self) -> list[PolicyNet]:
        """The policy at its one problem, or at a few stations of its family."""
        chosen = self._generator.permutation(len(self._stations))[:_STATIONS_PER_ROUND]
        return [self.agent.at(self._stations[number]) for number in chosen]

    def _label_settings(self, alternatives: int, depth: int, stations: int) -> LabelSettings:
        """Fit the labelling to the round's share of `work`: first by fewer paths, then by fewer states."""
        hyperparams, key = self._hyperparams, (alternatives, depth)
        pilot = LabelSettings(
            _PILOT_STATES, 1, alternatives, depth, hyperparams["exploration"], self._refining
        )
        if key not in self._work_per_path:
            _, work = label_visited_states(self.agent, self._critic, pilot, self._next_seed())
            self._work_per_path[key] = work / pilot.states
        rounds = hyperparams["rounds"]
        share = (0.5 + (self.agent.rounds + 0.5) / rounds) / rounds  # later rounds decide finer points
        paths = share * hyperparams["work"] / self._work_per_path[key]
        states = max(int(min(hyperparams["steps"] / rounds, paths)), stations)
        paths_per_state = min(max(round(paths / states), 1), hyperparams["paths"])
        return pilot._replace(states=states // stations, paths=paths_per_state)

    def _label(self, alternatives: int, depth: int) -> tuple[np.ndarray, ...]:
        """Label a round's states. Keep the critic's data, and return the policy's: features, then pairs."""
        agents, total_work, policy_data, critic_data = self._sample_agents(), 0.0, [], []
        settings = self._label_settings(alternatives, depth, len(agents))
        for agent in agents:
            labels, work = label_visited_states(agent, self._critic, settings, self._next_seed())
            features = features_at(agent.rule.feature_map, agent.model, labels.states)
            offsets, residuals = self._split_by_hour(labels)
            advantages, informative = normalise_advantages(labels.advantages), labels.advantages.any(axis=1)
            columns = (features, labels.policy_index, labels.alt_index, advantages, labels.weights)
            policy_data.append([column[informative] for column in columns])
            critic_data.append((features, residuals))
            total_work += work
        self.labelled = len(agents) * settings.states
        self._work_per_path[alternatives, depth] = total_work / (self.labelled * settings.paths)
        self._critic_data.append(_concatenate(critic_data))
        self._critic = self._critic._replace(offsets=offsets)
        return _concatenate(policy_data)

    def _split_by_hour(self, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
        """Split the labels' values into a mean for each hour and each state's residual.

        The critic learns only the residuals, since the means affect no decision and would swamp them.
        """
        hours, all_hours = labels.states[:, HOUR], np.arange(self.agent.model.hours + 1)
        counts, sums = (np.bincount(hours, weights, len(all_hours)) for weights in (None, labels.values))
        offsets = np.interp(all_hours, all_hours[counts > 0], sums[counts > 0] / counts[counts > 0])
        return offsets, (labels.values - offsets[hours]).astype(np.float32)

    def _fit_critic(self, learning_rate: float) -> None:
        """Regress the critic on recent residuals, in units of their standard deviation."""
        features, values = _concatenate(self._critic_data)
        value_scale = float(values.std()) + 1e-9
        self._critic_network.layers[-1] *= self._critic.value_scale / value_scale
        updates = -(-self._hyperparams["updates"] // 2)
        data = (features, values / np.float32(value_scale))
        fit(self._critic_network, data, squared_error_grads, updates, learning_rate, self._next_seed())
        self._critic = self._critic._replace(value_scale=value_scale)

    def _backtrack_if_worse(self, old_weights: np.ndarray) -> None:
        """Halve the round's change to the weights until the policy is not clearly worse than it was.

        Clearly worse means by over 2.5 standard errors, on common random numbers. If even an eighth of the
        change is clearly worse, the change is undone.
        """
        weights, seed, agents = self.agent.network.weights.flat, self._next_seed(), self._sample_agents()
        hours = len(hour_weights(self.agent.model).returns)
        episodes = max(_TRIAL_HOURS // (len(agents) * hours), 8)

        def returns_with(candidate: np.ndarray) -> np.ndarray:
            weights[:] = candidate
            charge_simulated(episodes * len(agents) * hours)  # an upper bound, if episodes can end early
            returns = [agent.returns(episodes, seed + n * episodes) for n, agent in enumerate(agents)]
            return np.concatenate(returns)

        change, old_returns = weights - old_weights, returns_with(old_weights)
        for share in (1, 1 / 2, 1 / 4, 1 / 8):
            differences = returns_with(old_weights + share * change) - old_returns
            if differences.mean() >= -2.5 * differences.std() / len(differences) ** 0.5:
                return
        weights[:] = old_weights

    def improve(self) -> None:
        """Run one round: label states, fit the policy to the labels, and refit the critic."""
        hyperparams, network, done = self._hyperparams, self.agent.network, self.agent.rounds
        learning_rate = (1 - 0.8 * done / hyperparams["rounds"]) * _LEARNING_RATE
        last = done + 1 == hyperparams["rounds"]
        while len(self._policy_data) > 2 and not self._refining:
            self._policy_data.popleft()
        self._policy_data.append(self._label(hyperparams["alternatives"], hyperparams["depth"]))
        features, *pairs = _concatenate(self._policy_data)
        if len(features):
            old_weights, updates = network.weights.flat.copy(), hyperparams["updates"] * (3 if last else 1)
            data = (features, network.forward_in_chunks(features), *pairs)
            fit(network, data, ranking_loss_grads, updates, learning_rate, self._next_seed())
            self._backtrack_if_worse(old_weights)
        self.agent.rounds += 1
        if not last:
            self._fit_critic(learning_rate)
