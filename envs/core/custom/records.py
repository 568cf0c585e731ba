"""The arguments of a rule that runs as plain Python: views of the row of words, by name."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

_INSTEAD = {"state": "set next_state", "action": "change it in before", "draws": "change them in before"}


def _check_whole(name: str, value: Any) -> None:
    if type(value) is not int and np.any(np.floor(np.asarray(value, float)) != value):
        raise TypeError(f"{name} holds only whole numbers, not {value!r}; use round(...), or // for division")


class Numbers(np.ndarray):
    """An array whose entries are Python's own numbers, as those of a list are."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return found.item() if isinstance(found, np.generic) else found

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.dtype.kind == "i":
            _check_whole("this array", value)
        super().__setitem__(index, value)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return array.view(Numbers) if array.ndim else array.item()


class Field(NamedTuple):
    words: range
    is_real: bool
    is_array: bool
    is_fixed: bool


def fields_of(record: np.dtype, fixed: int) -> dict[str, Field]:
    """Where each entry of a record lies. The first `fixed` words of the row are read-only."""
    found = {}
    for name, (kind, offset, *_) in (record.fields or {}).items():
        words = range(offset // 8, (offset + kind.itemsize) // 8)
        found[name] = Field(words, kind.base.kind == "f", bool(kind.shape), words.start < fixed)
    return found


class Record:
    """One argument. It notes each word that is read or set in `touched`."""

    __slots__ = ("_parts",)

    def __init__(self, argument: str, fields: dict[str, Field], words: np.ndarray, touched: set[int]) -> None:
        object.__setattr__(self, "_parts", (argument, fields, words, touched))

    def _find(self, name: str) -> tuple[Field, np.ndarray]:
        argument, fields, words, touched = self._parts
        if name not in fields:
            raise AttributeError(f"{argument} has no {name}. It has {', '.join(fields) or 'nothing':.600}")
        field = fields[name]
        touched.update(field.words)
        return field, words.view(np.float64) if field.is_real else words

    def __getattr__(self, name: str) -> Any:
        field, words = self._find(name)
        if not field.is_array:
            return words.item(field.words.start)
        view = words[field.words.start : field.words.stop].view(Numbers)
        view.flags.writeable = not field.is_fixed
        return view

    def __setattr__(self, name: str, value: Any) -> None:
        field, words = self._find(name)
        if field.is_fixed:
            raise AttributeError(f"{self._parts[0]} cannot be changed here; {_INSTEAD[self._parts[0]]}")
        if value is None or isinstance(value, str | complex):  # NumPy would make a number of each
            raise TypeError(f"{name} must be a real number, not {value!r}")
        if not field.is_real:
            _check_whole(name, value)
        words[slice(field.words.start, field.words.stop) if field.is_array else field.words.start] = value

    __getitem__, __setitem__ = __getattr__, __setattr__
