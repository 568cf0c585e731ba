import numpy as np

from swapgym.course.problems import Episode


def discounted_returns(rewards: np.ndarray, gamma: float) -> np.ndarray:
    """The return from each step of one episode."""
    returns = np.zeros(len(rewards))
    # Your code goes here.
    return returns


def monte_carlo(episodes: list[Episode], n_states: int, gamma: float) -> np.ndarray:
    """Each state's mean return, or 0 if no episode visits it."""
    values = np.zeros(n_states)
    # Your code goes here.
    return values


def td_zero(episodes: list[Episode], n_states: int, gamma: float, alpha: float) -> np.ndarray:
    """The values after one pass of TD(0) over the episodes."""
    values = np.zeros(n_states)
    # Your code goes here.
    return values


def td_lambda(episodes: list[Episode], n_states: int, gamma: float, alpha: float, lam: float) -> np.ndarray:
    """The values after one pass of TD(lambda) over the episodes."""
    values = np.zeros(n_states)
    # Your code goes here.
    return values


def linear_td_lambda(
    episodes: list[Episode], features: np.ndarray, gamma: float, alpha: float, lam: float
) -> np.ndarray:
    """The weights after one pass of semi-gradient TD(lambda). `features` has a row for each state."""
    weights = np.zeros(features.shape[1])
    # Your code goes here.
    return weights


def estimate_values(episodes: list[Episode], features: np.ndarray) -> np.ndarray:
    """Your best estimate of each state's value, with no discount."""
    values = np.zeros(len(features))
    # Your code goes here.
    return values
