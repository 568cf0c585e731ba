from collections import defaultdict

import numpy as np


def importance_weights(episode, target):
    weights, product = [], 1.0
    for s, a, b in zip(episode.states, episode.actions, episode.probs, strict=True):
        product *= target[s, a] / b
        weights.append(product)
    return np.array(weights)


def ordinary_is(episodes, target):
    return np.mean([importance_weights(e, target)[-1] * e.rewards.sum() for e in episodes])


def weighted_is(episodes, target):
    last = [importance_weights(e, target)[-1] for e in episodes]
    return sum(w * e.rewards.sum() for w, e in zip(last, episodes, strict=True)) / sum(last)


def per_decision_is(episodes, target):
    return np.mean([importance_weights(e, target).dot(e.rewards) for e in episodes])


def fitted_q(episodes, target):
    q, steps = np.zeros(target.shape), len(episodes[0].states)
    for t in reversed(range(steps)):
        targets = defaultdict(list)
        for e in episodes:
            after = e.states[(t + 1) % steps]
            later = target[after].dot(q[after]) if t + 1 < steps else 0
            targets[e.states[t], e.actions[t]].append(e.rewards[t] + later)
        for pair, listed in targets.items():
            q[pair] = np.mean(listed)
    return q


def doubly_robust(episodes, target, q):
    total = 0.0
    for e in episodes:
        w = importance_weights(e, target)
        for t, s in enumerate(e.states):
            before = w[t - 1] if t else 1
            total += w[t] * (e.rewards[t] - q[s, e.actions[t]]) + before * target[s].dot(q[s])
    return total / len(episodes)


def estimate_value(episodes, target):
    model = fitted_q(episodes, target)
    return doubly_robust(episodes, target, model)
