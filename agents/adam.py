"""Adam (Kingma and Ba, 2015), and a running mean of its iterates, which is less noisy than the last."""

import numpy as np

_AVERAGED_SHARE = 0.05  # of all the steps, about


class Adam:
    """Args:
    like: an array of the gradient's shape and type.
    momentum: the share of the mean of the gradients that each step keeps.
    memory: the same for their squares.
    floor: gradients far below this give short steps.
    """

    def __init__(self, like: np.ndarray, momentum: float, memory: float, floor: float) -> None:
        self._mean, self._square = np.zeros_like(like), np.zeros_like(like)
        self._momentum, self._memory, self._floor, self._steps = momentum, memory, floor, 0

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """A step along the gradient, of about 1 in each entry whose gradient keeps its sign."""
        self._steps += 1
        self._mean += (1 - self._momentum) * (gradient - self._mean)
        self._square += (1 - self._memory) * (gradient**2 - self._square)
        size = np.sqrt(self._square / (1 - self._memory**self._steps)) + self._floor
        return self._mean / (1 - self._momentum**self._steps) / size


def blend_into(mean: np.ndarray, latest: np.ndarray, steps: int) -> None:
    """Update the running mean of a run that has `steps` steps in all."""
    mean += min(1 / (_AVERAGED_SHARE * steps), 1.0) * (latest - mean)
