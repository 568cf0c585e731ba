"""PPO's loss and its gradients, and the two distributions over actions.

The actor minimises the clipped surrogate loss less an entropy bonus. The critic minimises the value loss.
The two networks share no weights, so the value loss needs no coefficient. Means are over a minibatch.

    ratio        = exp(log_prob - old_log_prob)
    policy_loss  = -mean(min(ratio * advantage, clip(ratio, 1 - clip_range, 1 + clip_range) * advantage))
    entropy_loss = -ent_coef * mean(entropy)
    value_loss   = mean((error - group_error)^2 + _GROUP_ERROR_WEIGHT * group_error^2) / 2

Here error = value - return, and group_error is its mean over a group of envs with common random numbers.

There is no autograd, and the losses themselves are never computed. The code below gives their gradients with
respect to a network's outputs, and `Mlp.backward` takes those on to the weights. A test checks the actor's
gradient against PyTorch.
"""

import math
from typing import NamedTuple

import numpy as np

from swapgym.agents.nn.adam import Adam
from swapgym.envs.jit.decorators import inline, kernel

# An error that a whole group shares cancels in the advantages, so it matters less.
_GROUP_ERROR_WEIGHT = 0.2


class Minibatch(NamedTuple):
    """The samples of one update of the actor."""

    actions: np.ndarray  # (samples, action entries)
    log_probs: np.ndarray  # (samples,) under the policy that sampled the actions
    advantages: np.ndarray  # (samples,)
    weights: np.ndarray  # (samples,) in the mean. They add up to 1, and are 0 after an episode's early end


def group_means(values: np.ndarray, valid_mask: np.ndarray) -> np.ndarray:
    """The mean over each group's valid members, from (..., members) to (..., 1).

    It is 0 for a group with one valid member, where subtracting the mean would leave nothing to learn from.
    """
    ones = np.ones((valid_mask.shape[-1], 1), np.float32)
    counts = valid_mask @ ones
    return (values * valid_mask) @ ones * (counts > 1) / counts


def value_loss_grads(values: np.ndarray, returns: np.ndarray, valid_mask: np.ndarray) -> np.ndarray:
    """The gradient of the value loss with respect to the values. All arrays are (groups, members).

    d value_loss / d value = (error - (1 - _GROUP_ERROR_WEIGHT) * group_error) / valid samples
    """
    errors = values - returns
    errors -= (1 - _GROUP_ERROR_WEIGHT) * group_means(errors, valid_mask)
    return errors * (valid_mask / valid_mask.sum())


@inline
def _policy_loss_grad(minibatch: Minibatch, i: int, log_prob: float, clip_range: float) -> float:
    """The gradient of the clipped surrogate loss with respect to the log-probability of sample `i`.

    d policy_loss / d log_prob = -weight * advantage * ratio, or 0 where the clipped term is the minimum
    """
    advantage, ratio = minibatch.advantages[i], math.exp(min(log_prob - minibatch.log_probs[i], 20.0))
    clipped = ratio > 1 + clip_range if advantage > 0 else ratio < 1 - clip_range
    return minibatch.weights[i] * (0.0 if clipped else -advantage * ratio)


@kernel
def _policy_loss_grads(
    minibatch: Minibatch, log_probs: np.ndarray, clip_range: float, out: np.ndarray
) -> None:
    for i in range(len(log_probs)):
        out[i] = _policy_loss_grad(minibatch, i, log_probs[i], clip_range)


@kernel
def _subtract_max(sizes: np.ndarray, logits: np.ndarray) -> None:
    """Shift each entry's logits so that the highest is 0 and `exp` cannot overflow.

    They are also kept above -30, since arithmetic on denormal probabilities is slow.
    """
    for row in logits:
        first = 0
        for size in sizes:
            highest = row[first]
            for j in range(first + 1, first + size):
                highest = max(highest, row[j])
            for j in range(first, first + size):
                row[j] = max(row[j] - highest, np.float32(-30))
            first += size


@kernel
def _sample_categorical(
    sizes: np.ndarray, exp_logits: np.ndarray, uniforms: np.ndarray, actions: np.ndarray, probs: np.ndarray
) -> None:
    """Sample each entry of each action by its inverse CDF. Fill `actions`, and their `probs`."""
    for i in range(len(exp_logits)):
        first = 0
        for entry, size in enumerate(sizes):
            total = cumulative = np.float32(0)
            for j in range(first, first + size):
                total += exp_logits[i, j]
            value, threshold = 0, uniforms[i, entry] * total
            for j in range(first, first + size - 1):
                cumulative += exp_logits[i, j]
                value += cumulative <= threshold
            actions[i, entry], probs[i, entry] = value, exp_logits[i, first + value] / total
            first += size


@kernel
def _categorical_loss_grads(
    sizes: np.ndarray,
    logits: np.ndarray,
    minibatch: Minibatch,
    clip_range: float,
    ent_coef: float,
    out: np.ndarray,
) -> None:
    """The kernel of `Categorical.loss_grads`. `out` holds exp(logits) at first, and then the gradient."""
    probs = out  # each row is normalised in place, and then overwritten with its gradient
    for i in range(len(logits)):
        first, log_prob = 0, 0.0
        for entry, size in enumerate(sizes):
            total = np.float32(0)
            for j in range(first, first + size):
                total += probs[i, j]
            normaliser = np.float32(1) / total
            for j in range(first, first + size):
                probs[i, j] *= normaliser
            log_prob += math.log(probs[i, first + minibatch.actions[i, entry]])
            first += size
        log_prob_grad = np.float32(_policy_loss_grad(minibatch, i, log_prob, clip_range))
        first, entropy_weight = 0, np.float32(ent_coef * minibatch.weights[i])
        for entry, size in enumerate(sizes):
            mean_logit = np.float32(0)
            for j in range(first, first + size):
                mean_logit += probs[i, j] * logits[i, j]
            for j in range(first, first + size):
                out[i, j] *= entropy_weight * (logits[i, j] - mean_logit) - log_prob_grad
            out[i, first + minibatch.actions[i, entry]] += log_prob_grad
            first += size


class Categorical:
    """An independent categorical distribution for each entry of the action, with `sizes[entry]` values.

    The actor outputs (samples, sum(sizes)) logits, one entry after another. The methods shift them in place.
    """

    def __init__(self, sizes: np.ndarray) -> None:
        self._sizes = sizes

    def sample(self, logits: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Sample (samples, entries) actions, and return them with their (samples,) log-probabilities."""
        shape = (len(logits), len(self._sizes))
        actions, probs = np.empty(shape, np.int64), np.empty(shape, np.float32)
        _subtract_max(self._sizes, logits)
        _sample_categorical(self._sizes, np.exp(logits), generator.random(shape, np.float32), actions, probs)
        return actions, np.log(probs).sum(axis=1)

    def loss_grads(
        self, logits: np.ndarray, minibatch: Minibatch, clip_range: float, ent_coef: float
    ) -> np.ndarray:
        """The gradient of policy_loss + entropy_loss with respect to the logits.

        For each entry, with p = softmax(logits):

            d policy_loss / d logits  = d policy_loss / d log_prob * (one_hot(action) - p)
            d entropy_loss / d logits = ent_coef * weight * p * (logits - sum(p * logits))
        """
        _subtract_max(self._sizes, logits)
        grads = np.exp(logits)
        _categorical_loss_grads(self._sizes, logits, minibatch, clip_range, ent_coef, grads)
        return grads

    def optimizer_step(self, learning_rate: float) -> None:
        """Do nothing: unlike `Gaussian`, this distribution has no weights of its own."""


class Gaussian:
    """A diagonal Gaussian over actions. The actor outputs the (samples, entries) means.

    Attributes:
        log_std: the (entries,) log standard deviations, which are learnt and are the same in every state.
        gradient: the gradient with respect to `log_std`, from the last `loss_grads`.
    """

    def __init__(self, log_std: np.ndarray) -> None:
        self.log_std, self.gradient = log_std, np.zeros_like(log_std)
        self._adam = Adam(log_std, beta1=0.9, beta2=0.99, eps=1e-8)

    def _log_probs(self, z_scores: np.ndarray) -> np.ndarray:
        """The log-density -sum(z^2) / 2 - sum(log_std), without the constant that cancels in the ratio."""
        return -0.5 * np.einsum("ij,ij->i", z_scores, z_scores) - self.log_std.sum()

    def sample(self, means: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Sample (samples, entries) actions, and return them with their (samples,) log-densities."""
        z_scores = generator.standard_normal(means.shape, np.float32)
        return means + z_scores * np.exp(self.log_std), self._log_probs(z_scores)

    def loss_grads(
        self, means: np.ndarray, minibatch: Minibatch, clip_range: float, ent_coef: float
    ) -> np.ndarray:
        """The gradient of policy_loss + entropy_loss with respect to the means. This also sets `gradient`.

        With z = (action - mean) / std and g = d policy_loss / d log_prob:

            d loss / d mean    = g * z / std
            d loss / d log_std = sum over samples of g * (z^2 - 1), less ent_coef
        """
        inverse_std, log_prob_grads = np.exp(-self.log_std), np.empty(len(means), np.float32)
        z_scores = (minibatch.actions - means) * inverse_std
        _policy_loss_grads(minibatch, self._log_probs(z_scores), clip_range, log_prob_grads)
        self.gradient = log_prob_grads @ (z_scores * z_scores) - log_prob_grads.sum() - np.float32(ent_coef)
        return z_scores * inverse_std * log_prob_grads[:, None]

    def optimizer_step(self, learning_rate: float) -> None:
        """Take one Adam step on `log_std`."""
        self.log_std -= learning_rate * self._adam.direction(self.gradient)
