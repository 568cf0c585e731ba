"""Probe envs that tell one learning algorithm from another, whatever its step sizes and exploration.

Each has the spaces, the episode length and the budget of the station, so a learner runs on it unchanged. Its
states form chains: every action leads to the chain's next state, and the last one to the end.
"""

from collections.abc import Callable

import numpy as np

from .problems import Simulator, Table

_HUGE = 1e12
_DETECTION_LEVEL = 1e5  # far past any first guess at a Q-value, and far below any trace of a huge reward
_EPISODES_ON_A_CHAIN = 12


class _Chains(Simulator):
    """An env of chains of `hours` states. Each chain gets `episodes` episodes, and the last gets the rest."""

    def __init__(
        self, station: Simulator, hours: int, episodes: int, reward: Callable[[int, int], float]
    ) -> None:
        end, self._hours, self._episodes = station.n_states - 1, hours, episodes
        self._chains = end // hours
        table = {}
        for state in range(end + 1):
            last = state == end or (state + 1) % hours == 0
            table[state] = {
                action: [(1.0, end if last else state + 1, reward(state, action), last)]
                for action in range(station.n_actions)
            }
        super().__init__(Table(end + 1, station.n_actions, np.ones(1), table), station.steps_left)

    def _start(self) -> int:
        return min(self.episodes // self._episodes, self._chains - 1) * self._hours


def jackpot(station: Simulator, hours: int) -> Simulator:
    """A probe whose first episode ends with a huge reward, and whose states are then never seen again."""
    return _Chains(station, hours, 1, lambda state, _: _HUGE if state == hours - 1 else 0.0)


def jackpot_reach(q: np.ndarray, hours: int) -> int:
    """How many states of the (states, actions) Q-table the reward reached. Online one-step TD reaches one."""
    return int((q[:hours].max(axis=1) > _DETECTION_LEVEL).sum())


def cliff(station: Simulator, hours: int) -> Simulator:
    """A probe in which action 0 is always free, and any other action has a huge cost."""
    return _Chains(station, hours, _EPISODES_ON_A_CHAIN, lambda _, action: -_HUGE if action else 0.0)


def final_epsilon(nonzero_share: float, n_actions: int) -> float:
    """The epsilon at which a greedy choice of the cliff's free action gives this share of other actions."""
    return min(nonzero_share * n_actions / (n_actions - 1), 1)


def is_on_policy(q: np.ndarray) -> bool:
    """Whether the free action's Q-value fell, as it does only under on-policy targets such as SARSA's."""
    return bool(q[:-1, 0].min() < -_DETECTION_LEVEL)
