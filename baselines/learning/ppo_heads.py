"""PPO's two kinds of distribution over actions: drawing from them, and the slopes of the clipped loss."""

import math
from typing import NamedTuple

import numpy as np

from ...agents.adam import Adam
from ...envs.jit.decorators import inline, kernel


class Lesson(NamedTuple):
    """A minibatch. A row whose `weights` is 0 counts for nothing."""

    actions: np.ndarray
    log_chances: np.ndarray  # of those, when they were drawn
    advantages: np.ndarray
    weights: np.ndarray  # which add up to 1


@inline
def _surrogate_slope(log_ratio: float, advantage: float, clip_range: float) -> float:
    """Of the clipped loss, in the action's log-probability."""
    ratio = math.exp(min(log_ratio, 20.0))
    clipped = ratio > 1 + clip_range if advantage > 0 else ratio < 1 - clip_range
    return 0.0 if clipped else -advantage * ratio


@kernel
def _lower(sizes: np.ndarray, logits: np.ndarray) -> None:
    """Make each entry's highest logit 0, so that none overflows, and none so low as to be slow."""
    for row in logits:
        first = 0
        for size in sizes:
            top = row[first]
            for j in range(first + 1, first + size):
                top = max(top, row[j])
            for j in range(first, first + size):
                row[j] = max(row[j] - top, np.float32(-30))
            first += size


@kernel
def _draw(
    sizes: np.ndarray, odds: np.ndarray, uniforms: np.ndarray, actions: np.ndarray, chances: np.ndarray
) -> None:
    for i in range(len(odds)):
        first = 0
        for entry, size in enumerate(sizes):
            total = below = np.float32(0)
            for j in range(first, first + size):
                total += odds[i, j]
            value, level = 0, uniforms[i, entry] * total
            for j in range(first, first + size - 1):
                below += odds[i, j]
                value += below <= level
            actions[i, entry], chances[i, entry] = value, odds[i, first + value] / total
            first += size


@kernel
def _categorical_slopes(
    sizes: np.ndarray,
    logits: np.ndarray,
    lesson: Lesson,
    clip_range: float,
    ent_coef: float,
    odds: np.ndarray,
) -> None:
    """`odds` comes as the exponential of `logits`, and leaves as the slopes."""
    for i in range(len(logits)):
        first, log_chance = 0, 0.0
        for entry, size in enumerate(sizes):
            total = np.float32(0)
            for j in range(first, first + size):
                total += odds[i, j]
            share = np.float32(1) / total
            for j in range(first, first + size):
                odds[i, j] *= share
            log_chance += math.log(odds[i, first + lesson.actions[i, entry]])
            first += size
        slope = _surrogate_slope(log_chance - lesson.log_chances[i], lesson.advantages[i], clip_range)
        first, pull, bonus = (
            0,
            np.float32(slope * lesson.weights[i]),
            np.float32(ent_coef * lesson.weights[i]),
        )
        for entry, size in enumerate(sizes):
            mean = np.float32(0)
            for j in range(first, first + size):
                mean += odds[i, j] * logits[i, j]
            for j in range(first, first + size):
                odds[i, j] *= bonus * (logits[i, j] - mean) - pull
            odds[i, first + lesson.actions[i, entry]] += pull
            first += size


@kernel
def _surrogate_slopes(log_chances: np.ndarray, lesson: Lesson, clip_range: float) -> None:
    """In place."""
    for i in range(len(log_chances)):
        log_ratio = log_chances[i] - lesson.log_chances[i]
        log_chances[i] = lesson.weights[i] * _surrogate_slope(log_ratio, lesson.advantages[i], clip_range)


class Categorical:
    """One for each entry of the action. The network gives their logits, one entry after another."""

    def __init__(self, sizes: np.ndarray) -> None:
        self._sizes = sizes

    def draw(self, logits: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Actions, and their log-probabilities."""
        shape = (len(logits), len(self._sizes))
        actions, chances = np.empty(shape, np.int64), np.empty(shape, np.float32)
        _lower(self._sizes, logits)
        _draw(self._sizes, np.exp(logits), generator.random(shape, np.float32), actions, chances)
        return actions, np.log(chances).sum(axis=1)

    def slopes(self, logits: np.ndarray, lesson: Lesson, clip_range: float, ent_coef: float) -> np.ndarray:
        _lower(self._sizes, logits)
        slopes = np.exp(logits)
        _categorical_slopes(self._sizes, logits, lesson, clip_range, ent_coef, slopes)
        return slopes

    def descend(self, rate: float) -> None:
        """It has no weights of its own."""


class Gaussian:
    """The network gives the means. The deviations are the same in every state, and are learnt here."""

    def __init__(self, log_std: np.ndarray) -> None:
        self.log_std, self.gradient = log_std, np.zeros_like(log_std)
        self._adam = Adam(log_std, momentum=0.9, memory=0.99, floor=1e-8)

    def _log_densities(self, scores: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        return -0.5 * np.einsum("ij,ij->i", scores, scores) - self.log_std.sum()

    def draw(self, means: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        scores = generator.standard_normal(means.shape, np.float32)
        return means + scores * np.exp(self.log_std), self._log_densities(scores)

    def slopes(self, means: np.ndarray, lesson: Lesson, clip_range: float, ent_coef: float) -> np.ndarray:
        precision = np.exp(-self.log_std)
        scores = (lesson.actions - means) * precision
        pulls = self._log_densities(scores)
        _surrogate_slopes(pulls, lesson, clip_range)
        self.gradient = pulls @ (scores * scores) - pulls.sum() - np.float32(ent_coef)
        scores *= precision
        scores *= pulls[:, None]
        return scores

    def descend(self, rate: float) -> None:
        self.log_std -= rate * self._adam.direction(self.gradient)
