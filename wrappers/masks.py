"""Action masks in Gymnasium's form, which `action_space.sample(mask=...)` takes."""

import numpy as np
from gymnasium import spaces

from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError

from .transform import MaskFunction, Space, Transform

Masks = np.ndarray | tuple[np.ndarray, ...]


class _Masks(Transform):
    """The base of the transforms that show masks.

    A `Discrete` action has one int8 mask. A `MultiDiscrete` action has a tuple of them, one for each entry.
    """

    def fit(self, observation_space: Space, action_space: Space, masks: MaskFunction) -> None:
        if not isinstance(action_space, spaces.Discrete | spaces.MultiDiscrete):
            raise SwapGymError(
                f"only discrete actions have masks, and a wrapper has made them {action_space}"
            )
        self._flat_masks, self._single = masks, isinstance(action_space, spaces.Discrete)
        sizes = action_space.n if isinstance(action_space, spaces.Discrete) else action_space.nvec
        self._sizes = np.ravel(sizes).tolist()

    def _gymnasium_masks(self, states: np.ndarray) -> Masks:
        """The masks in Gymnasium's form, for one raw state or a batch."""
        flat = self._flat_masks(np.atleast_2d(states)).astype(np.int8).reshape(*states.shape[:-1], -1)
        if flat.shape[-1] != sum(self._sizes):
            raise SwapGymError("a wrapper has changed the actions, so the env's masks do not fit them")
        return flat if self._single else tuple(np.split(flat, np.cumsum(self._sizes)[:-1], axis=-1))


class HideMasks(Transform):
    """Masks that allow every action, for a task in which the true masks would show the hidden state."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.action_space = model.action_space()

    def actions_for(self, own: np.ndarray) -> np.ndarray:
        return own[:, 0] if self.model.discrete else own

    def masks(self, states: np.ndarray) -> np.ndarray:
        return np.ones((len(states), self.model.choices.sum()), bool)


class MaskInInfo(_Masks):
    """The transform of `mask_in_info`."""

    def info(self, states: np.ndarray) -> dict[str, object]:
        masks = self._gymnasium_masks(states)
        if states.ndim == 1 or self._single:
            return {"action_mask": masks}
        # Gymnasium's vector envs hold what is not an array as one object for each env.
        return {"action_mask": np.fromiter(zip(*masks, strict=True), object, len(states))}


class MaskInObservation(_Masks):
    """The transform of `mask_in_observation`."""

    def fit(self, observation_space: Space, action_space: Space, masks: MaskFunction) -> None:
        super().fit(observation_space, action_space, masks)
        binary = [spaces.MultiBinary(size) for size in self._sizes]
        mask_space = binary[0] if self._single else spaces.Tuple(binary)
        self.observation_space = spaces.Dict({"observation": observation_space, "action_mask": mask_space})

    def observation_in(self, obs: object, states: np.ndarray) -> dict[str, object]:
        return {"observation": obs, "action_mask": self._gymnasium_masks(states)}
