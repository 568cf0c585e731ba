import numpy as np


def q_learning_update(q, state, action, reward, after, terminated, alpha):
    later = 0 if terminated else max(q[after].tolist())
    q[state, action] = (1 - alpha) * q[state, action] + alpha * (reward + later)


def sarsa_update(q, state, action, reward, after, next_action, terminated, alpha):
    later = 0 if terminated else q[after, next_action]
    q[state, action] = (1 - alpha) * q[state, action] + alpha * (reward + later)


def train(env, rng, method="q-learning"):
    q = np.zeros((env.n_states, env.n_actions))
    visits = np.zeros(q.shape)

    def act(state):
        return int(rng.integers(env.n_actions)) if rng.random() < 0.1 else int(q[state].argmax())

    while env.steps_left > 0:
        state, _ = env.reset()
        action, terminated, truncated = act(state), False, False
        while not (terminated or truncated):
            after, reward, terminated, truncated, _ = env.step(action)
            next_action = act(after)
            visits[state, action] += 1
            alpha = visits[state, action] ** -0.7
            if method == "sarsa":
                sarsa_update(q, state, action, reward, after, next_action, terminated, alpha)
            else:
                q_learning_update(q, state, action, reward, after, terminated, alpha)
            state, action = after, next_action
    return q
