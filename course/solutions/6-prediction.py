import numpy as np

from swapgym.course.problems import Episode


def discounted_returns(rewards: np.ndarray, gamma: float) -> np.ndarray:
    return np.array([np.polyval(rewards[t:][::-1], gamma) for t in range(len(rewards))])


def monte_carlo(episodes: list[Episode], n_states: int, gamma: float) -> np.ndarray:
    states = np.concatenate([episode.states for episode in episodes])
    returns = np.concatenate([discounted_returns(episode.rewards, gamma) for episode in episodes])
    return np.bincount(states, returns, n_states) / np.bincount(states, minlength=n_states).clip(min=1)


def td_zero(episodes: list[Episode], n_states: int, gamma: float, alpha: float) -> np.ndarray:
    return td_lambda(episodes, n_states, gamma, alpha, 0)


def td_lambda(episodes: list[Episode], n_states: int, gamma: float, alpha: float, lam: float) -> np.ndarray:
    return linear_td_lambda(episodes, np.eye(n_states), gamma, alpha, lam)  # a table has one-hot features


def linear_td_lambda(
    episodes: list[Episode], features: np.ndarray, gamma: float, alpha: float, lam: float
) -> np.ndarray:
    weights = np.zeros(features.shape[1])
    for episode in episodes:
        trace, path = 0 * weights, [*features[episode.states], 0 * weights]  # the end has no features
        for here, reward, after in zip(path, episode.rewards, path[1:], strict=False):
            trace = here + gamma * lam * trace
            weights += alpha * (reward + (gamma * after - here) @ weights) * trace
    return weights


def estimate_values(episodes: list[Episode], features: np.ndarray) -> np.ndarray:
    return features @ linear_td_lambda(episodes * 20, features, 1, 0.01, 0.5)
