import numpy as np

from swapgym.course.problems import Simulator


def q_learning_update(
    q: np.ndarray, state: int, action: int, reward: float, after: int, terminated: bool, alpha: float
) -> None:
    """Change q in place. `after` is the next state."""
    raise NotImplementedError


def sarsa_update(
    q: np.ndarray,
    state: int,
    action: int,
    reward: float,
    after: int,
    next_action: int,
    terminated: bool,
    alpha: float,
) -> None:
    """Change q in place."""
    raise NotImplementedError


def train(env: Simulator, rng: np.random.Generator, method: str = "q-learning") -> np.ndarray:
    """Learn until env.steps_left is 0. `method` is "q-learning" or "sarsa"."""
    q = np.zeros((env.n_states, env.n_actions))
    # Your code goes here.
    return q
