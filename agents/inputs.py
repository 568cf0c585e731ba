"""What a learner's network is shown of a state, in a form that kernels can work out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..envs.core.model import Model
from ..envs.core.stepping import HOUR, LEVEL, StepSpec, Tables, observe
from ..envs.jit.decorators import inline, kernel
from ..wrappers.family import RELATIVE, FamilyView
from ..wrappers.observations import HideObservations, TimeFeatures
from ..wrappers.transform import Transform

_LEAST_SPREAD = 0.1


class Inputs(NamedTuple):
    """The inputs are `added`, plus `scale` times the observation in the first of them."""

    scale: np.ndarray  # (observation,)
    added: np.ndarray  # (hours + 1, levels, inputs)


class View(NamedTuple):
    """Attributes:
    hidden: the entries of the observation that are left out.
    family: for one policy on a family of stations, the config of their base.
    """

    hidden: Sequence[str] = ()
    family: Mapping[str, object] | None = None

    def transforms(self, model: Model) -> list[Transform]:
        """The wrappers that show it, innermost first."""
        if self.family is not None:
            return [FamilyView(model, self.family)]
        return [*([HideObservations(model, self.hidden)] if self.hidden else []), TimeFeatures(model)]

    def inputs(self, model: Model) -> Inputs:
        """The same as a table. All that the wrappers add depends on the hour and the price level alone."""
        shape = (model.hours + 1, model.levels)
        bare = np.zeros((*shape, len(model.observation_names)), np.float32)
        bare[..., HOUR], bare[..., LEVEL] = np.indices(shape) / model.span[: LEVEL + 1, None, None]
        shown = ~np.isin(model.observation_names, RELATIVE if self.family else self.hidden)
        seen: object = bare
        for transform in self.transforms(model):
            seen = transform.observation(seen)
        added = np.array(seen)
        added[..., : len(shown)] -= shown * bare
        return Inputs(shown.astype(np.float32), added)


def usual_range(seen: np.ndarray) -> np.ndarray:
    """The (2, inputs) mean and spread of a sample. Many inputs stay within a small part of [-1, 1]."""
    return np.array([seen.mean(axis=0, dtype=float), seen.std(axis=0).clip(min=_LEAST_SPREAD)], np.float32)


def standardised(inputs: Inputs, usual: np.ndarray) -> Inputs:
    mean, spread = usual
    return Inputs(inputs.scale / spread[: len(inputs.scale)], (inputs.added - mean) / spread)


@inline
def fill_inputs(inputs: Inputs, spec: StepSpec, tables: Tables, state: np.ndarray, out: np.ndarray) -> None:
    added, observed = inputs.added[state[HOUR], state[LEVEL]], len(inputs.scale)
    observe(spec, tables, state, out[:observed])
    for i in range(observed):
        out[i] = out[i] * inputs.scale[i] + added[i]
    for i in range(observed, len(added)):
        out[i] = added[i]


@kernel
def fill_all_inputs(
    inputs: Inputs, spec: StepSpec, tables: Tables, states: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(states)):
        fill_inputs(inputs, spec, tables, states[i], out[i])


def inputs_at(inputs: Inputs, model: Model, states: np.ndarray) -> np.ndarray:
    """For valid states."""
    out = np.empty((len(states), inputs.added.shape[2]), np.float32)
    fill_all_inputs(inputs, model.step_spec, model.tables, states, out)
    return out
