import numpy as np

from swapgym.course.problems import Episode


def importance_weights(episode: Episode, target: np.ndarray) -> np.ndarray:
    """The importance weight of each step. `target[s, a]` is the target policy's probability of a in s."""
    weights = np.zeros(len(episode.states))
    # Your code goes here.
    return weights


def ordinary_is(episodes: list[Episode], target: np.ndarray) -> float:
    """The estimate of ordinary importance sampling."""
    # Your code goes here.
    return 0.0


def weighted_is(episodes: list[Episode], target: np.ndarray) -> float:
    """The estimate of weighted importance sampling."""
    # Your code goes here.
    return 0.0


def per_decision_is(episodes: list[Episode], target: np.ndarray) -> float:
    """The estimate of per-decision importance sampling."""
    # Your code goes here.
    return 0.0


def fitted_q(episodes: list[Episode], target: np.ndarray) -> np.ndarray:
    """The target policy's Q-values, by fitted Q evaluation. A pair that the log lacks keeps 0."""
    q = np.zeros(target.shape)
    # Your code goes here.
    return q


def doubly_robust(episodes: list[Episode], target: np.ndarray, q: np.ndarray) -> float:
    """The doubly robust estimate, with `q` as its model."""
    # Your code goes here.
    return 0.0


def estimate_value(episodes: list[Episode], target: np.ndarray) -> float:
    """Your best estimate of the target policy's expected return."""
    # Your code goes here.
    return 0.0
