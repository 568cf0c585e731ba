import numpy as np

Outcome = tuple[float, int, float, bool]  # probability, next state, reward, terminated


def backward_induction(
    rewards: np.ndarray, transitions: np.ndarray, end_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values, of shape (hours + 1, states), and the best actions, of shape (hours, states)."""
    hours, states, _ = rewards.shape
    values, policy = np.zeros((hours + 1, states)), np.zeros((hours, states), int)
    # Your code goes here.
    return values, policy


def value_iteration(
    P: dict[int, dict[int, list[Outcome]]], discount: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The values and the best actions, each of shape (states,)."""
    values, policy = np.zeros(len(P)), np.zeros(len(P), int)
    # Your code goes here.
    return values, policy


def policy_iteration(
    P: dict[int, dict[int, list[Outcome]]], discount: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Optional: the values, and each policy that was evaluated. All have shape (states,)."""
    values, policies = np.zeros(len(P)), [np.zeros(len(P), int)]
    # Your code goes here.
    return values, policies


def linear_program(
    P: dict[int, dict[int, list[Outcome]]], discount: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Optional: c of shape (states,), A_ub of shape (states * actions, states), and b_ub."""
    raise NotImplementedError
