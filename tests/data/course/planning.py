import numpy as np


def backward_induction(rewards, transitions, end_values):
    values, actions = [end_values], []
    for reward, moves in zip(rewards[::-1], transitions[::-1], strict=True):
        q = reward + moves.dot(values[0])
        values.insert(0, np.max(q, 1))
        actions.insert(0, np.argmax(q, 1))
    return np.array(values), np.array(actions)


def value_iteration(P, discount, tolerance):
    values, actions, change = [0.0] * len(P), [0] * len(P), np.inf
    while change >= tolerance * (1 - discount) / discount:
        before = list(values)
        for state, table in P.items():
            q = [
                sum(p * (r + (0 if ends else discount * before[to])) for p, to, r, ends in outcomes)
                for outcomes in table.values()
            ]
            values[state], actions[state] = max(q), q.index(max(q))
        change = max(abs(new - old) for new, old in zip(values, before, strict=True))
    return np.array(values), np.array(actions)


def backup_rows(P, discount):
    """For each state and action, the expected reward and the row of coefficients of Q(s, a) - V(s)."""
    for state, table in P.items():
        for outcomes in table.values():
            row = -np.eye(len(P))[state]
            for p, to, _, closes in outcomes:
                row[to] += p * discount * (not closes)
            yield sum(p * r for p, _, r, _ in outcomes), row


def policy_iteration(P, discount):
    rewards, rows = map(np.array, zip(*backup_rows(P, discount), strict=True))
    history = [[0] * len(P)]
    for _ in range(100):
        picked = np.arange(len(P)) * len(P[0]) + history[-1]
        exact = np.linalg.solve(rows[picked], -rewards[picked])
        gains = (rewards + rows.dot(exact)).reshape(len(P), -1)
        if gains.max() < 1e-9:
            break
        history.append(gains.argmax(1).tolist())
    return exact, history


def linear_program(P, discount):
    rewards, rows = map(np.array, zip(*backup_rows(P, discount), strict=True))
    return [1] * len(P), rows, -rewards
