import numpy as np

from swapgym.course.problems import Episode


def softmax(logits):
    exps = np.exp(logits - logits.max())
    return exps / exps.sum()


def grad_log_prob(logits, action):
    grad = -softmax(logits)
    grad[action] += 1
    return grad


def policy_gradient(theta, episodes, baseline):
    total = np.zeros_like(theta)
    for episode in episodes:
        for t, s in enumerate(episode.states):
            g = episode.rewards[t:].sum()
            total[s] += (g - baseline[s]) * grad_log_prob(theta[s], episode.actions[t])
    return total / len(episodes)


def fit_baseline(episodes, n_states):
    sums, counts = [0.0] * n_states, [0] * n_states
    for states, _, rewards, _ in episodes:
        later = 0.0
        for s, r in zip(states.tolist()[::-1], rewards.tolist()[::-1], strict=True):
            later += r
            sums[s] += later
            counts[s] += 1
    return np.array(sums) / np.maximum(counts, 1)


def reinforce(env, rng):
    theta, baseline, history = np.zeros((env.n_states, env.n_actions)), np.zeros(env.n_states), []
    while env.steps_left > 0:
        batch = []
        while len(batch) < 10 and env.steps_left > 0:
            (state, _), done = env.reset(), False
            states, actions, rewards = [], [], []
            while not done:
                states.append(state)
                actions.append(rng.choice(env.n_actions, p=softmax(theta[state])))
                state, reward, done, _, _ = env.step(actions[-1])
                rewards.append(reward)
            batch.append(Episode(np.array(states), np.array(actions), np.array(rewards)))
        theta += 0.1 * policy_gradient(theta, batch, baseline)
        history += batch
        baseline = fit_baseline(history[-200:], env.n_states)
    return theta
