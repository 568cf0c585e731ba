"""Detecting a policy that plans on a copy of the env that is being scored, and so sees its real future."""

from typing import Self
from weakref import WeakValueDictionary

import numpy as np

_IN_THIS_PROCESS: WeakValueDictionary[int, "Foresight"] = WeakValueDictionary()


def _found(key: int) -> "Foresight | None":
    return _IN_THIS_PROCESS.get(key)


class Foresight:
    """The scored env holds one, and all its copies and pickles share it.

    Args:
        streams: the (envs, 2) random streams of the scored env.

    Attributes:
        detected: whether a copy has been stepped on one of those streams.
        blind: whether such a copy is to draw another future, to see if the policy then acts otherwise.
    """

    def __init__(self, streams: np.ndarray) -> None:
        self._streams, self.detected, self.blind = streams, False, False
        _IN_THIS_PROCESS[id(self)] = self

    def note_copy_steps(self, streams: np.ndarray) -> None:
        """A copy with these streams is about to take its first step."""
        if not set(streams[:, 0].tolist()).isdisjoint(self._streams[:, 0].tolist()):
            self.detected = True
            if self.blind:
                np.invert(streams, out=streams)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _found, (id(self),)
