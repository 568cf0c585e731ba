"""The options of `reset`: starting an episode from a given state."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import SwapGymError, unknown
from .model import Model


def warn_of_unknown_options(model: Model, options: Mapping[str, object], known: Sequence[str]) -> None:
    for name in options:
        if name not in known:
            advice = (
                f'to start from a state, pass options={{"state": {{"{name}": ...}}}}'
                if name in model.state_names
                else f"it knows {' and '.join(map(repr, known))}"
            )
            warnings.warn(f"reset ignores the option {name!r}; {advice}", stacklevel=4)


def stem_of(name: str) -> str:
    """The array to which a numbered entry belongs, as `charging_1` does to `charging`, or else ""."""
    stem, _, number = name.rpartition("_")
    return stem if number.isdigit() else ""


def _by_name(model: Model, named: Mapping[str, object], usual: np.ndarray) -> np.ndarray:
    """Names are those of the state's entries or of `decode`. What that derives must agree with the rest."""
    states, described, derived = usual.copy(), model.describe(usual), {}
    for name, value in named.items():
        columns = [i for i, entry in enumerate(model.state_names) if entry == name] or [
            i for i, entry in enumerate(model.state_names) if stem_of(entry) == name
        ]
        if name not in model.state_names and name not in described:
            raise unknown("entry of the state", name, [*model.state_names, *described])
        values = np.asarray(value)
        shape = described[name].shape if name in described else (len(states),)
        if values.dtype.kind not in "iuf" or values.shape not in ((), shape, shape[1:]):
            raise SwapGymError(f"the state's {name} must be numbers of shape {shape[1:]}, not {value!r:.60}")
        values = np.broadcast_to(values, shape).reshape(len(states), -1)
        if len(columns) == values.shape[1] and (values == np.rint(values)).all():
            states[:, columns] = values.clip(-1e15, 1e15)
        else:
            derived[name] = values
    described = model.describe(model.checked_states(states)) | dict(
        zip(model.state_names, states.T, strict=True)
    )
    for name, values in derived.items():
        if not np.allclose(described[name].reshape(values.shape), values):
            raise SwapGymError(
                f"{name} cannot be {values[0].squeeze()} in this state. Set it through the state's own "
                f"entries, which are whole numbers: {', '.join(model.state_names):.200}"
            )
    return states


def chosen_starts(model: Model, given: object, usual: np.ndarray) -> np.ndarray:
    """The states to start from. Entries that a mapping leaves out are those of the `usual` starts."""
    states = _by_name(model, given, usual) if isinstance(given, Mapping) else given
    states = model.running_states(np.asarray(states))
    if len(states) not in (1, len(usual)):
        raise SwapGymError(f"give one state, or one for each of the {len(usual)} envs, not {len(states)}")
    return np.broadcast_to(states, usual.shape)
