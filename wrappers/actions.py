"""Other forms of the action."""

import math

import numpy as np
from gymnasium import spaces

from ..envs.core.model import Model
from ..envs.core.stepping import Tables, clip, copy
from ..envs.errors import SwapGymError, TooLargeError
from ..envs.jit.decorators import allocating_kernel
from .transform import Transform

MAX_FLAT_ACTIONS = 100_000


@allocating_kernel
def _joint_masks(tables: Tables, states: np.ndarray, every: np.ndarray) -> np.ndarray:
    masks, action = np.empty((len(states), len(every)), np.bool_), np.empty(every.shape[1], np.int64)
    for i, code in np.ndindex(masks.shape):
        copy(every[code], action)
        masks[i, code] = not clip(tables, states[i], action)
    return masks


class FlatActions(Transform):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        if math.prod(model.choices.tolist()) > MAX_FLAT_ACTIONS:
            raise TooLargeError(
                f"this {model.env_id} has about 1e{np.log10(model.choices).sum():.0f} actions, past "
                f"the limit of {MAX_FLAT_ACTIONS:,} flat ones; use continuous_actions"
            )
        self.every = model.every_action()
        self.action_space = spaces.Discrete(len(self.every))

    def actions(self, states: np.ndarray, actions: object) -> np.ndarray:
        codes = np.asarray(actions)
        if (
            codes.shape != (len(states),)
            or codes.dtype.kind not in "iu"
            or ((codes < 0) | (codes >= len(self.every))).any()
        ):
            raise SwapGymError(
                f"action {codes.squeeze().tolist()!r:.80} is outside the action space {self.action_space}"
            )
        return self.every[codes, 0] if self.model.discrete else self.every[codes]

    def actions_for(self, own: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(own.T), self.model.choices.tolist())

    def masks(self, states: np.ndarray) -> np.ndarray:
        return _joint_masks(self.model.tables, self.model.checked_states(states), self.every)


class ContinuousActions(Transform):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.action_space = spaces.Box(-1.0, 1.0, (model.continuous_size(),), np.float32)

    def actions(self, states: np.ndarray, actions: object) -> np.ndarray:
        """Values past the ends count as the ends, since Gaussian policies give those."""
        values, size = np.asarray(actions), self.model.continuous_size()
        if values.shape != (len(states), size) or values.dtype.kind not in "fiu" or np.isnan(values).any():
            raise SwapGymError(
                f"an action is {size} numbers from -1 to 1, not {values.squeeze().tolist()!r:.80}"
            )
        chosen = self.model.from_continuous(states, np.ascontiguousarray(values.clip(-1, 1), float))
        return chosen[:, 0] if self.model.discrete else chosen

    def actions_for(self, own: np.ndarray) -> np.ndarray:
        if type(self.model).from_continuous is not Model.from_continuous:
            return super().actions_for(own)
        return ((2 * own + 1) / self.model.choices - 1).astype(np.float32)
