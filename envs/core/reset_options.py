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


def array_name_of(name: str) -> str:
    """The array to which a numbered entry belongs, such as "charging" for "charging_1"; or else ""."""
    stem, _, number = name.rpartition("_")
    return stem if number.isdigit() else ""


def _by_name(model: Model, named: Mapping[str, object], defaults: np.ndarray) -> np.ndarray:
    """The (n, state) `defaults` with the `named` entries replaced.

    A name is that of an entry of the state, or one that `decode` gives. A value that `decode` derives cannot
    be set, and must agree with the rest of the state.
    """
    states, described, derived = defaults.copy(), model.describe(defaults), {}
    for name, value in named.items():
        columns = [i for i, entry in enumerate(model.state_names) if entry == name] or [
            i for i, entry in enumerate(model.state_names) if array_name_of(entry) == name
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
    described = model.describe(model.checked_states(states))
    described = described | dict(zip(model.state_names, states.T, strict=True))
    for name, values in derived.items():
        if not np.allclose(described[name].reshape(values.shape), values):
            raise SwapGymError(
                f"{name} cannot be {values[0].squeeze()} in this state. Set it through the state's own "
                f"entries, which are whole numbers: {', '.join(model.state_names):.200}"
            )
    return states


def chosen_starts(model: Model, given: object, defaults: np.ndarray) -> np.ndarray:
    """The (n, state) start states for `options["state"]`, which is raw states or entries by name.

    Entries that a mapping leaves out come from `defaults`.
    """
    states = _by_name(model, given, defaults) if isinstance(given, Mapping) else given
    states = model.running_states(np.asarray(states))
    if len(states) not in (1, len(defaults)):
        raise SwapGymError(f"give one state, or one for each of the {len(defaults)} envs, not {len(states)}")
    return np.broadcast_to(states, defaults.shape)
