import numpy as np

Outcome = tuple[float, int, float, bool]  # probability, next state, reward, terminated


def backward_induction(
    rewards: np.ndarray, transitions: np.ndarray, end_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    hours, states, _ = rewards.shape
    values, policy = np.zeros((hours + 1, states)), np.zeros((hours, states), int)
    values[hours] = end_values
    for hour in reversed(range(hours)):
        q = rewards[hour] + transitions[hour] @ values[hour + 1]
        values[hour], policy[hour] = q.max(axis=1), q.argmax(axis=1)
    return values, policy


def value_iteration(
    P: dict[int, dict[int, list[Outcome]]], discount: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    rewards, moves = np.zeros((len(P), len(P[0]))), np.zeros((len(P), len(P[0]), len(P)))
    for state, action in np.ndindex(rewards.shape):
        for probability, after, reward, terminated in P[state][action]:
            rewards[state, action] += probability * reward
            if not terminated:
                moves[state, action, after] += probability
    values = np.zeros(len(P))
    while True:
        q = rewards + discount * moves @ values
        change, values = np.abs(q.max(axis=1) - values).max(), q.max(axis=1)
        if change * discount / (1 - discount) < tolerance:  # the changes still to come are a geometric series
            return values, q.argmax(axis=1)
