"""Baseline estimators of a target policy's return from a data set. None reads the model's probabilities."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from .datasets import Dataset
from .epsilon_greedy import EpsilonGreedy

_CENTRES, _RIDGE = 64, 1e-3  # of fitted Q evaluation, for each step


def log_importance_weights(data: Dataset, target: EpsilonGreedy) -> np.ndarray:
    """The (episodes, steps) logarithms of w_t = prod_{k <= t} pi(a_k | s_k) / mu(a_k | s_k)."""
    episodes, running = data.episodes, data.episodes.running
    assert episodes.action_probabilities is not None
    ratios = 1 / episodes.action_probabilities
    ratios[running] *= target.probability(episodes.observations[:, :-1][running], episodes.actions[running])
    return np.log(ratios).cumsum(axis=1)


def importance_sampling(data: Dataset, target: EpsilonGreedy) -> float:
    """Return the trajectory-wise importance sampling estimate of the target's value. It is unbiased.

    The estimate is the mean over episodes of `w_T * sum_t r_t`. The weight `w_t` is the product, up to step
    `t`, of the ratios of target to behaviour probabilities.
    """
    return float(
        np.mean(np.exp(log_importance_weights(data, target)[:, -1]) * data.episodes.rewards.sum(axis=1))
    )


def weighted_per_decision_importance_sampling(data: Dataset, target: EpsilonGreedy) -> float:
    """Return the weighted per-decision importance sampling estimate of the target's value.

    The estimate is `sum_t (sum_i w_t^i * r_t^i / sum_i w_t^i)`, over steps `t` and episodes `i`. It is
    biased, but has far less variance than `importance_sampling`.
    """
    return float((softmax(log_importance_weights(data, target), axis=0) * data.episodes.rewards).sum())


def _fitted_values(inputs: np.ndarray, targets: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Ridge regression on Gaussian radial basis functions, centred at some of the standardised inputs."""
    scale = inputs.std(axis=0)
    varies = scale > 1e-6
    inputs, queries = (each[:, varies] / scale[varies] for each in (inputs, queries))
    distinct = np.unique(inputs, axis=0)
    centres = distinct[np.linspace(0, len(distinct) - 1, min(_CENTRES, len(distinct))).astype(int)]
    features, asked = (
        np.exp(-cdist(each, centres, "sqeuclidean") / (4 * max(varies.sum(), 1)))
        for each in (inputs, queries)
    )
    mean = features.mean(axis=0)
    features -= mean
    gram = features.T @ features + _RIDGE * np.eye(len(centres))
    fitted = targets.mean() + (asked - mean) @ np.linalg.solve(gram, features.T @ (targets - targets.mean()))
    return fitted.clip(targets.min(), targets.max())  # extrapolation would compound over the steps


def fitted_q_evaluation(data: Dataset, target: EpsilonGreedy) -> float:
    """Return the fitted Q evaluation estimate of the target's value (Le, Voloshin and Yue 2019).

    It fits one regression for each step, from the last step to the first, with `a'` sampled from the target
    policy:

        Q_t(s_t, a_t) ~ r_t + Q_{t+1}(s_{t+1}, a')

    The regression uses executed actions, so the target's actions are clipped too.
    """
    episodes, model = data.episodes, data.model
    values = np.zeros(len(episodes.rewards))
    for step in reversed(range(episodes.rewards.shape[1])):
        if (rows := episodes.running[:, step]).any():
            obs, taken = episodes.observations[rows, step], episodes.executed_actions[rows, step]
            states = model.states_of(obs)
            chosen = model.clip(states, target.act(states))
            inputs, queries = (np.column_stack([obs, actions]) for actions in (taken, chosen))
            values[rows] = _fitted_values(inputs, episodes.rewards[rows, step] + values[rows], queries)
    return float(values.mean())
