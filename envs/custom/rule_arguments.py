"""The arguments of a rule that runs as plain Python: views of the row of words, by name."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .rule_memory import Field

# What to do instead of setting a read-only argument.
_INSTEAD = {"state": "set next_state", "action": "change it in before", "draws": "change them in before"}


def _check_integer(name: str, value: Any) -> None:
    if type(value) is not int and np.any(np.floor(np.asarray(value, float)) != value):
        raise TypeError(f"{name} holds only whole numbers, not {value!r}; use round(...), or // for division")


class PythonNumberArray(np.ndarray):
    """An array whose entries are Python's own numbers, as those of a list are."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return found.item() if isinstance(found, np.generic) else found

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.dtype.kind == "i":
            _check_integer("this array", value)
        super().__setitem__(index, value)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return array.view(PythonNumberArray) if array.ndim else array.item()


class Record:
    """One argument of a rule, such as `state`, whose attributes are views of `words`.

    The first `read_only` words cannot be set. The index of each word that is read or set goes in `touched`.
    """

    __slots__ = ("_parts",)

    def __init__(
        self, argument: str, fields: dict[str, Field], words: np.ndarray, read_only: int, touched: set[int]
    ) -> None:
        object.__setattr__(self, "_parts", (argument, fields, words, read_only, touched))

    def _find(self, name: str) -> tuple[Field, np.ndarray, bool]:
        """The field of this name, a view of its words in its dtype, and whether the rule may set them."""
        argument, fields, words, read_only, touched = self._parts
        if name not in fields:
            raise AttributeError(f"{argument} has no {name}. It has {', '.join(fields) or 'nothing':.600}")
        field = fields[name]
        start, stop = field.word, field.word + math.prod(field.shape)
        touched.update(range(start, stop))
        values = words[start:stop]
        return field, values if field.kind is np.int64 else values.view(field.kind), start >= read_only

    def __getattr__(self, name: str) -> Any:
        field, values, writeable = self._find(name)
        if not field.shape:
            return values.item()
        view = values.view(PythonNumberArray)
        view.flags.writeable = writeable
        return view

    def __setattr__(self, name: str, value: Any) -> None:
        field, values, writeable = self._find(name)
        if not writeable:
            argument, *_ = self._parts
            raise AttributeError(f"{argument} cannot be changed here; {_INSTEAD[argument]}")
        if value is None or isinstance(value, str | complex):  # NumPy would make a number of each
            raise TypeError(f"{name} must be a real number, not {value!r}")
        if field.kind is np.int64:
            _check_integer(name, value)
        values[slice(None) if field.shape else 0] = value

    __getitem__, __setitem__ = __getattr__, __setattr__
