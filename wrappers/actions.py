"""Transforms of the action space: one flat `Discrete`, or a continuous `Box`."""

import math

import numpy as np
from gymnasium import spaces

from swapgym.envs.core.model import Model
from swapgym.envs.core.stepping import Params, clip, copy
from swapgym.envs.errors import SwapGymError, TooLargeError
from swapgym.envs.jit.decorators import allocating_kernel

from .transform import Transform

MAX_FLAT_ACTIONS = 100_000


@allocating_kernel
def _joint_masks(params: Params, states: np.ndarray, all_actions: np.ndarray) -> np.ndarray:
    """(states, actions) flags: whether each of `all_actions` is feasible in each state."""
    masks, action = (
        np.empty((len(states), len(all_actions)), np.bool_),
        np.empty(all_actions.shape[1], np.int64),
    )
    for i, index in np.ndindex(masks.shape):
        copy(all_actions[index], action)
        masks[i, index] = not clip(params, states[i], action)
    return masks


class FlatActions(Transform):
    """The transform of `flat_actions`: an action is an index into the list of all actions."""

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
        indices = np.asarray(actions)
        if (
            indices.shape != (len(states),)
            or indices.dtype.kind not in "iu"
            or ((indices < 0) | (indices >= len(self.every))).any()
        ):
            raise SwapGymError(
                f"action {indices.squeeze().tolist()!r:.80} is outside the action space {self.action_space}"
            )
        return self.every[indices, 0] if self.model.discrete else self.every[indices]

    def actions_for(self, own: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(own.T), self.model.choices.tolist())

    def masks(self, states: np.ndarray) -> np.ndarray:
        return _joint_masks(self.model.step_params, self.model.checked_states(states), self.every)


class ContinuousActions(Transform):
    """The transform of `continuous_actions`."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.action_space = spaces.Box(-1.0, 1.0, (model.continuous_size(),), np.float32)

    def actions(self, states: np.ndarray, actions: object) -> np.ndarray:
        """The env's actions for values in [-1, 1]. Others are clipped, as Gaussian policies give them."""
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
