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
    """Play until env.steps_left is 0. The notebook also asks for the method "sarsa"."""
    q = np.zeros((env.n_states, env.n_actions))
    # Your code goes here.
    return q
