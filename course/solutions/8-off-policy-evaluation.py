import numpy as np

from swapgym.course.problems import Episode


def stacked(episodes: list[Episode]) -> Episode:
    """One `Episode` of (episodes, steps) arrays."""
    return Episode(*map(np.array, zip(*episodes, strict=True)))


def importance_weights(episode: Episode, target: np.ndarray) -> np.ndarray:
    return np.multiply.accumulate(target[episode.states, episode.actions] / episode.probs, axis=-1)


def ordinary_is(episodes: list[Episode], target: np.ndarray) -> float:
    log = stacked(episodes)
    return importance_weights(log, target)[:, -1] @ log.rewards.sum(axis=1) / len(episodes)


def weighted_is(episodes: list[Episode], target: np.ndarray) -> float:
    return ordinary_is(episodes, target) / importance_weights(stacked(episodes), target)[:, -1].mean()


def per_decision_is(episodes: list[Episode], target: np.ndarray) -> float:
    return doubly_robust(episodes, target, np.zeros(target.shape))  # the same with no model


def fitted_q(episodes: list[Episode], target: np.ndarray) -> np.ndarray:
    log, q, next_values = stacked(episodes), np.zeros(target.shape), 0
    for states, actions, rewards in zip(
        log.states.T[::-1], log.actions.T[::-1], log.rewards.T[::-1], strict=True
    ):
        visits = np.zeros(target.shape)
        np.add.at(visits, (states, actions), 1)
        np.add.at(q, (states, actions), (rewards + next_values) / visits[states, actions])
        next_values = (target * q).sum(axis=1)[states]
    return q


def doubly_robust(episodes: list[Episode], target: np.ndarray, q: np.ndarray) -> float:
    values, estimates = (target * q).sum(axis=1), np.zeros(len(episodes))
    # The recursive form, from the last step back.
    for states, actions, rewards, probs in zip(*(part.T[::-1] for part in stacked(episodes)), strict=True):
        ratios = target[states, actions] / probs
        estimates = values[states] + ratios * (rewards + estimates - q[states, actions])
    return estimates.mean()


def estimate_value(episodes: list[Episode], target: np.ndarray) -> float:
    return doubly_robust(episodes, target, fitted_q(episodes, target))
