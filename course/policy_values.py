"""A fixed stochastic policy on a small station: its exact values and gradient, and sampled episodes."""

import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.dp.tabular_env import TabularEnv
from swapgym.agents.solving import solve

from .problems import Episode, Simulator


class TabularPolicy(Agent):
    """The policy that takes action a in state s of a tabular view with probability `probs[s, a]`.

    Attributes:
        v, q: the exact (states,) values and (states, actions) Q-values.
        visits: the (states,) probabilities that an episode visits each state.
        value: the exact expected return from reset.
    """

    stochastic = True

    def __init__(self, view: TabularEnv, probs: np.ndarray) -> None:
        super().__init__(view.model)
        self.view, self.probs = view, np.asarray(probs, float)
        self.q, self._q_squared, self.v, v_squared = (
            np.zeros(shape) for shape in [self.probs.shape] * 2 + [view.n_states] * 2
        )
        self.visits = view.initial_state_distrib.copy()
        running = range(view.n_states - 1)  # numbered hour by hour, so a next state has a higher number
        for state in reversed(running):
            for action, outcomes in view.P[state].items():
                for prob, after, reward, _ in outcomes:
                    self.q[state, action] += prob * (reward + self.v[after])
                    square = reward**2 + 2 * reward * self.v[after] + v_squared[after]
                    self._q_squared[state, action] += prob * square  # E[G^2 | s, a]
            self.v[state] = self.probs[state] @ self.q[state]
            v_squared[state] = self.probs[state] @ self._q_squared[state]
        for state in running:
            for action, outcomes in view.P[state].items():
                for prob, after, _, terminated in outcomes:
                    self.visits[after] += (
                        self.visits[state] * self.probs[state, action] * prob * (not terminated)
                    )
        self.value = float(view.initial_state_distrib @ self.v)

    def act(self, states: np.ndarray) -> np.ndarray:
        """The likeliest actions, which feedback names. Exact evaluation uses the whole distribution."""
        return self.view.actions[self.probs[self.view.numbers(states)].argmax(axis=1)]

    def action_distribution(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        probs = self.probs[self.view.numbers(states)]
        rows, actions = np.nonzero(probs)
        return rows, self.view.actions[actions], probs[rows, actions]

    def rms_error(self, values: np.ndarray) -> float:
        """The root mean square of values - v, with each state weighted by its visits."""
        return float(np.sqrt(np.average((values - self.v) ** 2, weights=self.visits)))

    @property
    def gradient(self) -> np.ndarray:
        """The exact gradient of `value` with respect to the (states, actions) logits of a softmax policy.

        gradient(s, a) = visits(s) * probs(s, a) * (q(s, a) - v(s))
        """
        return self.visits[:, None] * self.probs * (self.q - self.v[:, None])

    def gradient_variance(self, baseline: np.ndarray) -> float:
        """The exact variance of one episode's REINFORCE estimate with this baseline, summed over all logits.

        An episode visits no state twice, so its steps add to different rows of the estimate:

            variance = sum over s, a of P(s, a) * E[(G - b(s))^2 | s, a] * |grad log_prob|^2 - |gradient|^2
        """
        b = np.asarray(baseline, float)[:, None]
        scores = 1 - 2 * self.probs + (self.probs**2).sum(axis=1, keepdims=True)
        squares = (self._q_squared - 2 * b * self.q + b**2) * scores
        return float(self.visits @ (self.probs * squares).sum(axis=1) - (self.gradient**2).sum())

    def sample(self, count: int, seed: int = 0) -> list[Episode]:
        """`count` episodes of this policy."""
        env, rng = Simulator(self.view, count * self.model.hours, seed), np.random.default_rng(seed)
        cdf, episodes = self.probs.cumsum(axis=1)[:, :-1], []
        for _ in range(count):
            state, steps, terminated = env.reset()[0], [], False
            while not terminated:
                action = int(cdf[state].searchsorted(rng.random(), "right"))
                after, reward, terminated, *_ = env.step(action)
                steps.append((state, action, reward, self.probs[state, action]))
                state = after
            episodes.append(Episode(*map(np.array, zip(*steps, strict=True))))
        return episodes


def epsilon_optimal(view: TabularEnv, epsilon: float) -> TabularPolicy:
    """The policy that takes a random action with probability `epsilon`, and otherwise an optimal one."""
    best = solve(view.model, progress=False).act(view.states)[:, 0]
    probs = epsilon / view.n_actions + (1 - epsilon) * np.eye(view.n_actions)[np.append(best, 0)]
    return TabularPolicy(view, probs)
