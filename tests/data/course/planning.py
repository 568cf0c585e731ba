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
