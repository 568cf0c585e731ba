import numpy as np

from swapgym.course.problems import Episode, Simulator


def softmax(logits: np.ndarray) -> np.ndarray:
    return np.exp(logits - np.logaddexp.reduce(logits))


def grad_log_prob(logits: np.ndarray, action: int) -> np.ndarray:
    return (np.arange(len(logits)) == action) - softmax(logits)


def returns_of(episode: Episode) -> np.ndarray:
    return np.flip(np.flip(episode.rewards).cumsum())


def policy_gradient(theta: np.ndarray, episodes: list[Episode], baseline: np.ndarray) -> np.ndarray:
    gradient = np.zeros(theta.shape)
    for episode in episodes:
        advantages = (returns_of(episode) - baseline[episode.states]) / len(episodes)
        for state, action, advantage in zip(episode.states, episode.actions, advantages, strict=True):
            gradient[state] += advantage * grad_log_prob(theta[state], action)
    return gradient


def fit_baseline(episodes: list[Episode], n_states: int) -> np.ndarray:
    sums, visits = np.zeros((2, n_states))
    for episode in episodes:  # which visits no state twice
        sums[episode.states] += returns_of(episode)
        visits[episode.states] += 1
    return sums / visits.clip(min=1)


def play(env: Simulator, theta: np.ndarray, rng: np.random.Generator) -> Episode:
    state, steps, terminated = env.reset()[0], [], False
    while not terminated:
        action = np.argmax(theta[state] + rng.gumbel(size=env.n_actions))  # a sample from the softmax
        after, reward, terminated, *_ = env.step(action)
        steps.append((state, action, reward))
        state = after
    return Episode(*map(np.array, zip(*steps, strict=True)))


def reinforce(env: Simulator, rng: np.random.Generator) -> np.ndarray:
    theta, earlier = np.zeros((env.n_states, env.n_actions)), []
    while env.steps_left:
        batch = [play(env, theta, rng) for _ in range(10) if env.steps_left]
        theta += 0.1 * policy_gradient(theta, batch, fit_baseline(earlier, env.n_states))
        earlier = (earlier + batch)[-200:]
    return theta
