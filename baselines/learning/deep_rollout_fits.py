"""Fitting the rollout learner's two networks."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...agents.mlp import Mlp
from ...envs.jit.decorators import inline, kernel

BATCH = 512
_ANCHOR = np.float32(1e-3)
_LARGEST_GAIN = 100.0  # that counts in full, in typical gains

Slopes = Callable[..., np.ndarray]


def fit(
    network: Mlp, data: Sequence[np.ndarray], slopes: Slopes, updates: int, rate: float, seed: int
) -> None:
    """`data` is the inputs and then any labels. `slopes(outputs, *labels)` gives those of the summed loss."""
    generator, usual_norm = np.random.default_rng(seed), math.inf
    for update in range(updates):
        rows, done = generator.integers(len(data[0]), size=BATCH), update / updates
        inputs, *labels = (part.take(rows, axis=0) for part in data)
        step = rate * min(20 * done + 0.05, 1 - done)
        network.descend(slopes(network.forward(inputs), *labels), step, 3 * usual_norm)
        norm = float(np.linalg.norm(network.gradient))
        usual_norm = 0.95 * usual_norm + 0.05 * norm if 0 < usual_norm < math.inf else norm or math.inf


def squared_error_slopes(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return outputs - targets[:, None]


@kernel
def _nearness_slopes(choices: np.ndarray, actions: np.ndarray, chances: np.ndarray) -> None:
    for i in range(len(actions)):
        first = 0
        for entry, size in enumerate(choices):
            taken = actions[i, entry]
            for value in range(max(taken - 1, 0), min(taken + 2, size)):
                chances[i, first + value] -= 0.9 if value == taken else 0.05
            first += size


def imitation_slopes(choices: np.ndarray, scores: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """A logistic loss that scores the teacher's value highest, and its neighbours next."""
    chances = np.float32(1) / (np.float32(1) + np.exp(-scores.clip(-30, 30))) - np.float32(0.005)
    _nearness_slopes(choices, actions, chances)
    return chances


@inline
def _rank(scores: np.ndarray, value: int, rival: int, gain: float, slopes: np.ndarray) -> None:
    """`gain` is that of `value` over `rival`."""
    lead = (scores[value] - scores[rival]) * (1 if gain > 0 else -1)
    slope = gain / (1 + math.exp(min(lead, 30.0)))
    slopes[value] -= slope
    slopes[rival] += slope


@kernel
def _pair_slopes(scores: np.ndarray, pairs: tuple[np.ndarray, ...], out: np.ndarray) -> None:
    own, other, gains, weights = pairs
    for i in range(len(gains)):
        for one in range(gains.shape[1]):
            if own[i, one] == other[i, one]:  # there were no more to try
                break
            _rank(scores[i], other[i, one], own[i, one], weights[i, one] * gains[i, one], out[i])
            for earlier in range(one):
                if own[i, earlier] == own[i, one]:  # they change the same entry
                    gain = min(weights[i, one], weights[i, earlier]) * (gains[i, one] - gains[i, earlier])
                    _rank(scores[i], other[i, one], other[i, earlier], gain, out[i])


def pair_slopes(scores: np.ndarray, before: np.ndarray, *pairs: np.ndarray) -> np.ndarray:
    """A logistic loss for ranking each pair wrongly, times the size of its gain. `pairs` are as in `Labels`.

    It is least when the other value leads by log(mean of the gains above 0 / mean size of those below). That
    has the sign of the expected gain, however noisy each label is. Scores with no label stay near `before`.
    """
    out = _ANCHOR * (scores - before)
    _pair_slopes(scores, pairs, out)
    return out


def in_typical_units(gains: np.ndarray) -> np.ndarray:
    sizes = np.abs(gains[np.abs(gains) > 1e-9])
    return (gains / np.median(sizes)).clip(-_LARGEST_GAIN, _LARGEST_GAIN) if len(sizes) else gains
