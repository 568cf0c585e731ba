"""The training loop of proximal policy optimisation (PPO; Schulman et al., 2017). `loss.py` has the loss.

Each iteration collects a rollout, estimates advantages by GAE, and takes Adam steps on shuffled minibatches.
It differs from the PPO of Stable-Baselines3 and CleanRL in two ways.

- Envs run in groups with common random numbers: the members of a group meet the same demand and prices.
  The group's mean advantage is a baseline, which removes most of the sampling noise and favours no action.
- The critic predicts returns divided by their root mean square, so the scale of the rewards does not matter.
"""

from typing import NamedTuple

import numpy as np

from swapgym.agents.nn.mlp import Mlp

from .loss import Categorical, Gaussian, Minibatch, group_means, value_loss_grads
from .rollouts import GroupedEnvs

_VALUE_SCALE_RATE = 0.1  # of the moving average that tracks the size of the returns


class Settings(NamedTuple):
    """PPO's hyperparameters, with the names and meanings that they have in Stable-Baselines3."""

    n_steps: int
    batch_size: int
    n_epochs: int
    learning_rate: float
    gamma: float
    gae_lambda: float
    ent_coef: float
    clip_range: float
    max_grad_norm: float


class RolloutBatch(NamedTuple):
    """The samples of a rollout. A row is one step of one group, so shuffling rows keeps groups together."""

    obs: np.ndarray  # (rows, members, features), standardised
    actions: np.ndarray  # (rows, members, action entries)
    log_probs: np.ndarray  # (rows, members), as are the rest
    advantages: np.ndarray  # less the group's mean, and normalised
    returns: np.ndarray  # the critic's targets
    valid_mask: np.ndarray  # 0 while an episode that ended early waits for its group, and otherwise 1


def generalised_advantages(
    rewards: np.ndarray, values: np.ndarray, not_done: np.ndarray, gamma: float, gae_lambda: float
) -> np.ndarray:
    """Generalised advantage estimation (GAE). Time is the first axis, and `values` has one more step.

    delta[t]     = rewards[t] + gamma * not_done[t] * values[t + 1] - values[t]
    advantage[t] = delta[t] + gamma * gae_lambda * not_done[t] * advantage[t + 1]
    """
    advantages = rewards + np.float32(gamma) * not_done * values[1:] - values[:-1]
    for t in reversed(range(len(rewards) - 1)):
        advantages[t] += np.float32(gamma * gae_lambda) * not_done[t] * advantages[t + 1]
    return advantages


class Ppo:
    """A PPO learner with separate networks for the actor and the critic.

    Attributes:
        distribution: turns the actor's outputs into actions.
        value_scale: a state's value is the critic's output times this.
    """

    def __init__(
        self,
        envs: GroupedEnvs,
        networks: tuple[Mlp, Mlp],
        distribution: Categorical | Gaussian,
        settings: Settings,
        seed: int,
    ) -> None:
        self.envs, (self.actor, self.critic), self.distribution = envs, networks, distribution
        self.settings, self._generator = settings, np.random.default_rng(seed)
        self.value_scale, self._has_value_scale = 1.0, False

    def collect_rollout(self) -> RolloutBatch:
        """Run the policy for `n_steps` steps in every env, and estimate advantages and returns."""
        envs, settings, n_steps = self.envs, self.settings, self.settings.n_steps
        obs = np.stack([envs.blank_obs()] * (n_steps + 1))
        values = np.empty((n_steps + 1, *envs.shape), np.float32)
        rewards, log_probs, valid_mask = np.empty((3, n_steps, *envs.shape), np.float32)
        not_done, actions = np.empty((n_steps, *envs.shape), bool), []
        for t in range(n_steps + 1):  # the last pass only finds the values to bootstrap from
            envs.observe(obs[t])
            flat_obs = obs[t].reshape(-1, obs.shape[-1])
            values[t] = self.critic.forward(flat_obs).reshape(envs.shape) * self.value_scale
            if t < n_steps:
                action, log_prob = self.distribution.sample(self.actor.forward(flat_obs), self._generator)
                actions.append(action)
                log_probs[t], valid_mask[t] = log_prob.reshape(envs.shape), envs.groups.running
                envs.step(action, rewards[t], not_done[t])

        advantages = generalised_advantages(rewards, values, not_done, settings.gamma, settings.gae_lambda)
        returns = advantages + values[:-1]
        advantages -= group_means(advantages, valid_mask)
        advantages /= advantages[valid_mask > 0].std() + 1e-8

        group_count, members = envs.shape
        shape = (n_steps * group_count, members)
        return RolloutBatch(
            obs[:-1].reshape(*shape, -1),
            np.array(actions).reshape(*shape, -1),
            *(part.reshape(shape) for part in (log_probs, advantages, returns, valid_mask)),
        )

    def _update_value_scale(self, batch: RolloutBatch) -> None:
        """Move `value_scale` towards the root mean square of the returns. The first batch sets it outright.

        As in PopArt, the critic's last layer is rescaled so that its values do not change.
        """
        scale = float(np.sqrt(np.mean(batch.returns[batch.valid_mask > 0] ** 2))) + 1e-8
        if self._has_value_scale:
            scale = self.value_scale + _VALUE_SCALE_RATE * (scale - self.value_scale)
        self.critic.layers[-1] *= self.value_scale / scale
        self.value_scale, self._has_value_scale = scale, True

    def update(self, batch: RolloutBatch, learning_rate: float, ent_coef: float) -> None:
        """Take one gradient step for the actor and one for the critic, on some rows of a rollout."""
        count, settings = batch.valid_mask.size, self.settings
        obs, actions = batch.obs.reshape(count, -1), batch.actions.reshape(count, -1)
        weights = batch.valid_mask / batch.valid_mask.sum()
        minibatch = Minibatch(actions, batch.log_probs.ravel(), batch.advantages.ravel(), weights.ravel())

        # Clipped surrogate loss and entropy bonus
        grads = self.distribution.loss_grads(
            self.actor.forward(obs), minibatch, settings.clip_range, ent_coef
        )
        self.actor.optimizer_step(grads, learning_rate, settings.max_grad_norm)
        self.distribution.optimizer_step(learning_rate)

        # Value loss
        values = self.critic.forward(obs).reshape(weights.shape)
        grads = value_loss_grads(values, batch.returns / self.value_scale, batch.valid_mask)
        self.critic.optimizer_step(grads.reshape(count, 1), learning_rate, settings.max_grad_norm)

    def train_iteration(self, progress_remaining: float) -> int:
        """Collect one rollout and train on it. Returns the number of env steps.

        `progress_remaining` falls from 1 to 0 over a run, and anneals the learning rate and entropy bonus.
        """
        settings, batch = self.settings, self.collect_rollout()
        self._update_value_scale(batch)
        learning_rate = settings.learning_rate * progress_remaining
        ent_coef = settings.ent_coef * progress_remaining
        row_count, members = batch.valid_mask.shape
        minibatch_rows = max(settings.batch_size // members, 1)
        for _ in range(settings.n_epochs):
            order = self._generator.permutation(row_count)
            for start in range(0, row_count, minibatch_rows):
                rows = order[start : start + minibatch_rows]
                self.update(
                    RolloutBatch(*(part.take(rows, axis=0) for part in batch)), learning_rate, ent_coef
                )
        return batch.valid_mask.size
