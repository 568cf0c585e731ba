"""Made-up envs that tell one way of learning from another, whatever its step sizes and exploration.

Each has the spaces, the episode length and the budget of the station, so a learner runs on it unchanged. Its
states form chains: every action leads to the chain's next state, and the last one to the end.
"""

from collections.abc import Callable

import numpy as np

from .problems import Simulator, Table

_HUGE = 1e12
_FELT = 1e5  # far past any first guess at a Q-value, and far below any trace of a huge reward
_EPISODES_ON_A_CHAIN = 12


class _Chains(Simulator):
    """Episodes take the chains in turn, `episodes` on each, and then stay on the last."""

    def __init__(
        self, like: Simulator, hours: int, episodes: int, reward: Callable[[int, int], float]
    ) -> None:
        end, self._hours, self._episodes = like.n_states - 1, hours, episodes
        self._chains = end // hours
        table = {}
        for state in range(end + 1):
            last = state == end or (state + 1) % hours == 0
            table[state] = {
                action: [(1.0, end if last else state + 1, reward(state, action), last)]
                for action in range(like.n_actions)
            }
        super().__init__(Table(end + 1, like.n_actions, np.ones(1), table), like.steps_left)

    def _start(self) -> int:
        return min(self.episodes // self._episodes, self._chains - 1) * self._hours


def jackpot(like: Simulator, hours: int) -> Simulator:
    """The first episode ends with a huge reward, and its states are never seen again."""
    return _Chains(like, hours, 1, lambda state, _: _HUGE if state == hours - 1 else 0.0)


def jackpot_reach(q: np.ndarray, hours: int) -> int:
    """How many states have felt the reward. Updates of one step, made as the steps are, reach just one."""
    return int((q[:hours].max(axis=1) > _FELT).sum())


def cliff(like: Simulator, hours: int) -> Simulator:
    """Action 0 is always free, and any other costs hugely."""
    return _Chains(like, hours, _EPISODES_ON_A_CHAIN, lambda _, action: -_HUGE if action else 0.0)


def fears_the_cliff(q: np.ndarray) -> bool:
    """The free action's value falls only if the targets follow the actions that were really taken."""
    return bool(q[:-1, 0].min() < -_FELT)
