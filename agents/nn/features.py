"""The input features of a learner's network, in a form that kernels can compute from a state."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.core.stepping import HOUR, LEVEL, Params, StepSpec, observe
from swapgym.envs.jit.decorators import inline, kernel
from swapgym.wrappers.family import RELATIVE, FamilyView
from swapgym.wrappers.observations import HideObservations, TimeFeatures
from swapgym.wrappers.transform import Transform

_MIN_STD = 0.1


class FeatureMap(NamedTuple):
    """An affine map from an observation to a network's input features.

    features = offset[hour, price_level] + scale * obs

    The product is padded with zeros, as there are more features than entries of the observation.
    """

    scale: np.ndarray  # (obs_size,)
    offset: np.ndarray  # (hours + 1, price levels, features)


class ObservationView(NamedTuple):
    """What a policy is shown of the env. The field names are keys of saved agents.

    Attributes:
        hidden: the entries of the observation that are left out.
        family: for one policy on a family of stations, the config of the family's base station.
    """

    hidden: Sequence[str] = ()
    family: Mapping[str, object] | None = None

    def transforms(self, model: Model) -> list[Transform]:
        """The observation wrappers that give this view, innermost first."""
        if self.family is not None:
            return [FamilyView(model, self.family)]
        return [*([HideObservations(model, self.hidden)] if self.hidden else []), TimeFeatures(model)]

    def feature_map(self, model: Model) -> FeatureMap:
        """Tabulate the view's wrappers. All that they add depends on the hour and the price level alone."""
        shape = (model.hours + 1, model.levels)
        blank_obs = np.zeros((*shape, len(model.observation_names)), np.float32)
        blank_obs[..., HOUR], blank_obs[..., LEVEL] = np.indices(shape) / model.span[: LEVEL + 1, None, None]
        visible = ~np.isin(model.observation_names, RELATIVE if self.family else self.hidden)
        obs: object = blank_obs
        for transform in self.transforms(model):
            obs = transform.observation(obs)
        offset = np.array(obs)
        offset[..., : len(visible)] -= visible * blank_obs
        return FeatureMap(visible.astype(np.float32), offset)


def obs_mean_std(obs: np.ndarray) -> np.ndarray:
    """The mean and standard deviation of a (samples, features) array, stacked as (2, features).

    Networks need them for standardising, because many features stay within a small part of [-1, 1].
    """
    return np.array([obs.mean(axis=0, dtype=float), obs.std(axis=0).clip(min=_MIN_STD)], np.float32)


def standardised(feature_map: FeatureMap, obs_stats: np.ndarray) -> FeatureMap:
    """The map that gives (features - mean) / std, for `obs_stats` from `obs_mean_std`."""
    mean, std = obs_stats
    scale, offset = feature_map
    return FeatureMap(scale / std[: len(scale)], (offset - mean) / std)


@inline
def fill_features(
    feature_map: FeatureMap, spec: StepSpec, params: Params, state: np.ndarray, out: np.ndarray
) -> None:
    """Write the features of one state to the start of `out`."""
    offset, obs_size = feature_map.offset[state[HOUR], state[LEVEL]], len(feature_map.scale)
    observe(spec, params, state, out[:obs_size])
    for i in range(obs_size):
        out[i] = out[i] * feature_map.scale[i] + offset[i]
    for i in range(obs_size, len(offset)):
        out[i] = offset[i]


@kernel
def fill_batch_features(
    feature_map: FeatureMap, spec: StepSpec, params: Params, states: np.ndarray, out: np.ndarray
) -> None:
    """Write the features of each of `states` to a row of `out`."""
    for i in range(len(states)):
        fill_features(feature_map, spec, params, states[i], out[i])


def features_at(feature_map: FeatureMap, model: Model, states: np.ndarray) -> np.ndarray:
    """The (states, features) float32 inputs of a network. The states must be valid: nothing checks them."""
    out = np.empty((len(states), feature_map.offset.shape[2]), np.float32)
    fill_batch_features(feature_map, model.step_spec, model.step_params, states, out)
    return out
