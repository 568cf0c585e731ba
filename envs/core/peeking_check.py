"""Detecting a policy that plans on a copy of the env that is being scored, and so sees its real future."""

from typing import Self
from weakref import WeakValueDictionary

import numpy as np

from .rng import KEY

_IN_THIS_PROCESS: WeakValueDictionary[int, "LookaheadDetector"] = WeakValueDictionary()


def _found(key: int) -> "LookaheadDetector | None":
    """Unpickle a detector as the same object, or as None in another process."""
    return _IN_THIS_PROCESS.get(key)


class LookaheadDetector:
    """Detects lookahead through copies. The scored env holds one, and its copies and pickles share it.

    Args:
        rng_states: the (envs, 2) RNG states of the scored env.

    Attributes:
        detected: whether a copy has been stepped with the key of one of those RNG states.
        blind: whether such a copy is reseeded, to see if the policy then acts differently.
    """

    def __init__(self, rng_states: np.ndarray) -> None:
        self._scored_rng_states, self.detected, self.blind = rng_states, False, False
        _IN_THIS_PROCESS[id(self)] = self

    def note_copy_steps(self, rng_states: np.ndarray) -> None:
        """Record that a copy with these (envs, 2) RNG states is about to take its first step."""
        if not set(rng_states[:, KEY].tolist()).isdisjoint(self._scored_rng_states[:, KEY].tolist()):
            self.detected = True
            if self.blind:
                np.invert(rng_states, out=rng_states)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _found, (id(self),)
