"""The losses of the rollout learner's two networks, and the supervised loop that minimises them.

Each `*_grads` function returns the gradient of a loss, summed over a minibatch, with respect to the
network's (samples, outputs) outputs.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from swapgym.agents.nn.mlp import Mlp
from swapgym.envs.jit.decorators import inline, kernel

BATCH_SIZE = 512
_ANCHOR_COEF = np.float32(1e-3)  # of the penalty on a change in the scores
_MAX_ADVANTAGE = 100.0  # in units of the median magnitude

LossGrads = Callable[..., np.ndarray]


def fit(
    network: Mlp, data: Sequence[np.ndarray], loss_grads: LossGrads, updates: int, max_lr: float, seed: int
) -> None:
    """Take `updates` Adam steps on random minibatches of `data`, which is the features and then any labels.

    `loss_grads(outputs, *labels)` gives the gradient of the loss. The learning rate warms up towards
    `max_lr`, and then falls linearly to zero. The gradient is clipped to three times the moving average of
    its norm.
    """
    generator, mean_norm = np.random.default_rng(seed), math.inf
    for update in range(updates):
        rows, progress = generator.integers(len(data[0]), size=BATCH_SIZE), update / updates
        features, *labels = (part.take(rows, axis=0) for part in data)
        learning_rate = max_lr * min(20 * progress + 0.05, 1 - progress)
        network.optimizer_step(loss_grads(network.forward(features), *labels), learning_rate, 3 * mean_norm)
        norm = float(np.linalg.norm(network.gradient))
        mean_norm = 0.95 * mean_norm + 0.05 * norm if 0 < mean_norm < math.inf else norm or math.inf


def squared_error_grads(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The gradient of the critic's loss, (output - target)^2 / 2."""
    return outputs - targets[:, None]


@kernel
def _subtract_targets(choices: np.ndarray, actions: np.ndarray, grads: np.ndarray) -> None:
    """Subtract 0.9 at the teacher's value of each entry, and 0.05 at the two values beside it."""
    for i in range(len(actions)):
        first = 0
        for entry, size in enumerate(choices):
            teacher_value = actions[i, entry]
            for value in range(max(teacher_value - 1, 0), min(teacher_value + 2, size)):
                grads[i, first + value] -= 0.9 if value == teacher_value else 0.05
            first += size


def imitation_loss_grads(choices: np.ndarray, scores: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """The gradient of the behaviour cloning loss, a binary cross-entropy for each score.

    loss = -target * log(sigmoid(score)) - (1 - target) * log(1 - sigmoid(score))
    d loss / d score = sigmoid(score) - target

    The target is 0.905 for the teacher's value, 0.055 for its two neighbours, and 0.005 for the rest.
    """
    grads = np.float32(1) / (np.float32(1) + np.exp(-scores.clip(-30, 30))) - np.float32(0.005)
    _subtract_targets(choices, actions, grads)
    return grads


@inline
def _add_pair_grad(scores: np.ndarray, value: int, other: int, advantage: float, grads: np.ndarray) -> None:
    """Add the ranking loss's gradient for one pair of scores. `advantage` is that of `value` over `other`."""
    margin = (scores[value] - scores[other]) * (1 if advantage > 0 else -1)
    grad = advantage / (1 + math.exp(min(margin, 30.0)))
    grads[value] -= grad
    grads[other] += grad


@kernel
def _add_ranking_grads(scores: np.ndarray, pairs: tuple[np.ndarray, ...], grads: np.ndarray) -> None:
    """Rank each alternative against the policy's value, and against other alternatives in the same entry."""
    policy_index, alt_index, advantages, weights = pairs
    for i in range(len(advantages)):
        for j in range(advantages.shape[1]):
            if policy_index[i, j] == alt_index[i, j]:  # this state has no more alternatives
                break
            advantage = weights[i, j] * advantages[i, j]
            _add_pair_grad(scores[i], alt_index[i, j], policy_index[i, j], advantage, grads[i])
            for k in range(j):
                if policy_index[i, k] == policy_index[i, j]:  # they change the same entry
                    advantage = min(weights[i, j], weights[i, k]) * (advantages[i, j] - advantages[i, k])
                    _add_pair_grad(scores[i], alt_index[i, j], alt_index[i, k], advantage, grads[i])


def ranking_loss_grads(scores: np.ndarray, old_scores: np.ndarray, *pairs: np.ndarray) -> np.ndarray:
    """The gradient of the policy's loss, a pairwise logistic loss weighted by the size of each advantage.

    For two values a and b of one entry, where A is the weighted advantage of a over b:

        loss = |A| * log(1 + exp(-sign(A) * (score[a] - score[b])))

    Its expectation is least at score[a] - score[b] = log(E[max(A, 0)] / E[max(-A, 0)]). That has the sign of
    E[A], however noisy each label is. A penalty _ANCHOR_COEF * (scores - old_scores)^2 / 2 keeps scores with
    no label where they were.

    `pairs` are the `policy_index`, `alt_index`, `advantages` and `weights` of `Labels`.
    """
    grads = _ANCHOR_COEF * (scores - old_scores)
    _add_ranking_grads(scores, pairs, grads)
    return grads


def normalise_advantages(advantages: np.ndarray) -> np.ndarray:
    """Divide advantages by the median magnitude of those that are not zero, and clip outliers."""
    magnitudes = np.abs(advantages[np.abs(advantages) > 1e-9])
    if not len(magnitudes):
        return advantages
    return (advantages / np.median(magnitudes)).clip(-_MAX_ADVANTAGE, _MAX_ADVANTAGE)
