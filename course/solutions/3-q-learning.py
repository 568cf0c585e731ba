import numpy as np

from swapgym.course.problems import Simulator


def q_learning_update(
    q: np.ndarray, state: int, action: int, reward: float, after: int, terminated: bool, alpha: float
) -> None:
    sarsa_update(q, state, action, reward, after, q[after].argmax(), terminated, alpha)


def sarsa_update(
    q: np.ndarray,
    state: int,
    action: int,
    reward: float,
    after: int,
    next_action: int,
    terminated: bool,
    alpha: float,
) -> None:
    target = reward + (0 if terminated else q[after, next_action])
    q[state, action] += alpha * (target - q[state, action])


def train(env: Simulator, rng: np.random.Generator, method: str = "q-learning") -> np.ndarray:
    q, budget = np.zeros((env.n_states, env.n_actions)), env.steps_left
    visits = np.zeros_like(q)

    def choose(state: int) -> int:
        # Exploration fades, so that SARSA's values approach the optimal ones too.
        explores = rng.random() < 0.5 * env.steps_left / budget
        return rng.integers(env.n_actions) if explores else q[state].argmax()

    while env.steps_left:
        state, _ = env.reset()
        action, terminated = choose(state), False
        while env.steps_left and not terminated:
            after, reward, terminated, _, _ = env.step(action)
            next_action = choose(after)
            visits[state, action] += 1
            alpha = 4 / (3 + visits[state, action])  # slower to fall than 1 / n, as early targets are wrong
            if method == "sarsa":
                sarsa_update(q, state, action, reward, after, next_action, terminated, alpha)
            else:
                q_learning_update(q, state, action, reward, after, terminated, alpha)
            state, action = after, next_action
    return q
