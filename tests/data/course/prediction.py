import numpy as np


def discounted_returns(rewards, gamma):
    returns, later = [], 0.0
    for reward in rewards[::-1]:
        later = reward + gamma * later
        returns.append(later)
    return np.array(returns[::-1])


def monte_carlo(episodes, n_states, gamma):
    totals, visits = np.zeros(n_states), np.zeros(n_states)
    for episode in episodes:
        for state, g in zip(episode.states, discounted_returns(episode.rewards, gamma), strict=True):
            totals[state] += g
            visits[state] += 1
    return totals / np.maximum(visits, 1)


def td_zero(episodes, n_states, gamma, alpha):
    v = np.zeros(n_states)
    for states, _, rewards, _ in episodes:
        for t, s in enumerate(states):
            target = rewards[t] + (gamma * v[states[t + 1]] if t + 1 < len(states) else 0)
            v[s] = (1 - alpha) * v[s] + alpha * target
    return v


def td_lambda(episodes, n_states, gamma, alpha, lam):
    v, z = np.zeros(n_states), np.zeros(n_states)
    for states, _, rewards, _ in episodes:
        z[:] = 0
        for t, s in enumerate(states):
            later = v[states[t + 1]] if t + 1 < len(states) else 0
            z *= gamma * lam
            z[s] += 1
            v += alpha * (rewards[t] + gamma * later - v[s]) * z
    return v


def linear_td_lambda(episodes, features, gamma, alpha, lam):
    w = np.zeros(features.shape[1])
    for episode in episodes:
        x, trace = features[episode.states], np.zeros(len(w))
        for t in range(len(x)):
            delta = episode.rewards[t] - x[t].dot(w)
            if t < len(x) - 1:
                delta += gamma * x[t + 1].dot(w)
            trace = lam * gamma * trace + x[t]
            w = w + alpha * delta * trace
    return w


def estimate_values(episodes, features):
    w = linear_td_lambda(episodes * 20, features, 1.0, 0.01, 0.5)
    return features.dot(w)
