"""Proximal policy optimisation (Schulman et al., 2017), in a loop that keeps up with the envs.

It differs from Stable-Baselines3's in two ways.

- Episodes run in groups that meet the same demand and prices. An advantage counts by how far it is above its
  group's mean, which takes out most of the luck and favours no action.
- The critic's output is in units of its targets' spread, so the scale of the rewards does not matter.
"""

from typing import NamedTuple

import numpy as np

from ...agents.mlp import Mlp
from .ppo_episodes import Episodes
from .ppo_heads import Categorical, Gaussian, Lesson

_SHARED_ERROR = 0.2  # the weight of the part of the critic's error that a whole group shares
_UNIT_STEP = 0.1


class Settings(NamedTuple):
    """By Stable-Baselines3's names."""

    n_steps: int
    batch_size: int
    n_epochs: int
    learning_rate: float
    gamma: float
    gae_lambda: float
    ent_coef: float
    clip_range: float
    max_grad_norm: float


class Batch(NamedTuple):
    """Each array has a row for each hour of each group, and in that an entry for each member."""

    inputs: np.ndarray
    actions: np.ndarray
    log_chances: np.ndarray
    advantages: np.ndarray
    targets: np.ndarray
    taken: np.ndarray  # False after an early end


def generalised_advantages(
    rewards: np.ndarray, values: np.ndarray, goes_on: np.ndarray, gamma: float, gae_lambda: float
) -> np.ndarray:
    """Time is the first axis, and `values` has one more row."""
    advantages = rewards + np.float32(gamma) * goes_on * values[1:] - values[:-1]
    for hour in reversed(range(len(rewards) - 1)):
        advantages[hour] += np.float32(gamma * gae_lambda) * goes_on[hour] * advantages[hour + 1]
    return advantages


def _group_means(values: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Over the members that took the step, or 0 if there is just one."""
    ones = np.ones((taken.shape[-1], 1), np.float32)
    counts = taken @ ones
    return (values * taken) @ ones * (counts > 1) / counts


class Ppo:
    """Attributes:
    unit: the critic's values are its outputs times this.
    """

    def __init__(
        self,
        episodes: Episodes,
        networks: tuple[Mlp, Mlp],
        head: Categorical | Gaussian,
        settings: Settings,
        seed: int,
    ) -> None:
        self.episodes, (self.actor, self.critic), self.head = episodes, networks, head
        self.settings, self.unit, self._generator = settings, 1.0, np.random.default_rng(seed)
        self._scaled = False

    def collect(self) -> Batch:
        episodes, hours, shape = self.episodes, self.settings.n_steps, self.episodes.shape
        inputs = np.stack([episodes.blank_inputs()] * (hours + 1))
        rewards, values = np.empty((hours, *shape), np.float32), np.empty((hours + 1, *shape), np.float32)
        taken, goes_on, drawn = np.empty((hours, *shape), np.float32), np.empty((hours, *shape), bool), []
        for hour in range(hours + 1):
            episodes.observe(inputs[hour])
            seen = inputs[hour].reshape(-1, inputs.shape[-1])
            values[hour] = self.critic.forward(seen).reshape(shape) * self.unit
            if hour < hours:
                taken[hour] = episodes.groups.running
                drawn.append(self.head.draw(self.actor.forward(seen), self._generator))
                episodes.step(drawn[-1][0], rewards[hour], goes_on[hour])
        advantages = generalised_advantages(
            rewards, values, goes_on, self.settings.gamma, self.settings.gae_lambda
        )
        targets = advantages + values[:-1]
        advantages -= _group_means(advantages, taken)
        advantages /= advantages[taken > 0].std() + 1e-8
        actions, log_chances = (np.array(part) for part in zip(*drawn, strict=True))
        rows = (hours * shape[0], shape[1])
        return Batch(
            inputs[:-1].reshape(*rows, -1),
            actions.reshape(*rows, -1),
            *(part.reshape(rows) for part in (log_chances, advantages, targets, taken)),
        )

    def _rescale(self, batch: Batch) -> None:
        """Change the critic's unit, and leave its values as they are. An untrained one starts afresh."""
        spread = float(np.sqrt(np.mean(batch.targets[batch.taken > 0] ** 2))) + 1e-8
        unit = self.unit + _UNIT_STEP * (spread - self.unit) if self._scaled else spread
        self.critic.layers[-1] *= self.unit / unit
        self.unit, self._scaled = unit, True

    def update(self, batch: Batch, rate: float, ent_coef: float) -> None:
        """One step on a minibatch."""
        count, settings = batch.taken.size, self.settings
        inputs, weights = batch.inputs.reshape(count, -1), batch.taken / batch.taken.sum()
        columns = (part.reshape(count) for part in (batch.log_chances, batch.advantages, weights))
        lesson = Lesson(batch.actions.reshape(count, -1), *columns)
        slopes = self.head.slopes(self.actor.forward(inputs), lesson, settings.clip_range, ent_coef)
        self.actor.descend(slopes, rate, settings.max_grad_norm)
        self.head.descend(rate)
        errors = self.critic.forward(inputs).reshape(weights.shape) - batch.targets / self.unit
        errors -= (1 - _SHARED_ERROR) * _group_means(errors, batch.taken)
        self.critic.descend((errors * weights).reshape(count, 1), rate, settings.max_grad_norm)

    def improve(self, left: float) -> int:
        """One batch, with `left` of the training still to come. Return the steps that it took."""
        settings, batch = self.settings, self.collect()
        self._rescale(batch)
        size = max(settings.batch_size // self.episodes.shape[1], 1)
        for _ in range(settings.n_epochs):
            order = self._generator.permutation(len(batch.taken))
            for first in range(0, len(order), size):
                minibatch = Batch(*(part.take(order[first : first + size], axis=0) for part in batch))
                self.update(minibatch, settings.learning_rate * left, settings.ent_coef * left)
        return batch.taken.size
