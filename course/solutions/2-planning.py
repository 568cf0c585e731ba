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


def as_arrays(P: dict[int, dict[int, list[Outcome]]]) -> tuple[np.ndarray, np.ndarray]:
    rewards, moves = np.zeros((len(P), len(P[0]))), np.zeros((len(P), len(P[0]), len(P)))
    for state, action in np.ndindex(rewards.shape):
        for probability, after, reward, terminated in P[state][action]:
            rewards[state, action] += probability * reward
            if not terminated:
                moves[state, action, after] += probability
    return rewards, moves


def value_iteration(
    P: dict[int, dict[int, list[Outcome]]], discount: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    (rewards, moves), values = as_arrays(P), np.zeros(len(P))
    while True:
        q = rewards + discount * moves @ values
        change, values = np.abs(q.max(axis=1) - values).max(), q.max(axis=1)
        if change * discount / (1 - discount) < tolerance:  # the changes still to come are a geometric series
            return values, q.argmax(axis=1)


def policy_iteration(
    P: dict[int, dict[int, list[Outcome]]], discount: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    (rewards, moves), policies = as_arrays(P), [np.zeros(len(P), int)]
    while True:
        chosen = np.arange(len(P)), policies[-1]
        values = np.linalg.solve(np.eye(len(P)) - discount * moves[chosen], rewards[chosen])
        q = rewards + discount * moves @ values
        if np.allclose(q.max(axis=1), values, rtol=0, atol=1e-9):
            return values, policies
        policies.append(q.argmax(axis=1))


def linear_program(
    P: dict[int, dict[int, list[Outcome]]], discount: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rewards, moves = as_arrays(P)
    return np.ones(len(P)), np.vstack(discount * moves - np.eye(len(P))[:, None]), -rewards.ravel()
