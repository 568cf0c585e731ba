"""The row of 8-byte words through which a rule reads and writes, and the names that it knows them by.

    derived values | state | action | draws | next state | reward parts | counts

Each argument of a rule is a record over part of that row.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from ..core.reset_options import array_name_of
from ..errors import ModelError, TooLargeError
from ..jit.function_pointers import MAX_WORDS


class Offsets(NamedTuple):
    """The index at which each part of the row begins. The derived integers begin at 0."""

    floats: int
    state: int
    action: int
    draws: int
    next_state: int
    reward: int
    counts: int
    end: int


class Field(NamedTuple):
    """One entry of a rule's argument, such as `state.stock`: a number, or an array if it has a shape."""

    name: str
    word: int  # the index of its first word in the row
    kind: type[np.generic]
    shape: tuple[int, ...] = ()


def identifier(name: str) -> str:
    return re.sub(r"\W+", "_", name)


def _fields(names: Iterable[str | None], first: int, kind: type[np.generic] = np.int64) -> list[Field]:
    """The fields of consecutive words from `first`. A name of None hides its word.

    Entries such as `charging_1` and `charging_2` are also the array `charging`.
    """
    single = [Field(identifier(name), first + i, kind) for i, name in enumerate(names) if name]
    runs = [
        (stem, list(run)) for stem, run in groupby(single, lambda field: array_name_of(field.name)) if stem
    ]
    stems = [stem for stem, _ in runs] + [field.name for field in single]
    return single + [
        Field(stem, run[0].word, kind, (len(run),)) for stem, run in runs if stems.count(stem) == 1
    ]


class Layout:
    """Where each entry of each argument of a rule lies in the row.

    Args:
        whole, real: the names of the base's derived integers and floats.
        empty_groups: the names of arrays that have no entries under these settings.
        inherited: the length of the base's state.

    Attributes:
        fields: for each argument, its fields by name, for a rule that runs as Python.
        records: for each argument, a record dtype as long as the whole row, for a compiled rule.
    """

    def __init__(
        self,
        *,
        whole: Sequence[str],
        real: Sequence[str],
        state: Sequence[str],
        action: Sequence[str],
        draws: Sequence[str | None],
        reward: Sequence[str],
        counts: Sequence[str],
        empty_groups: Sequence[str],
        inherited: int,
    ) -> None:
        parts = (whole, real, state, action, draws, state, reward, counts)
        self.offsets = at = Offsets(*accumulate(map(len, parts)))
        if at.end > MAX_WORDS:
            raise TooLargeError(
                f"a rule would see {at.end:,} numbers, and the limit is {MAX_WORDS:,}; use a smaller scenario"
            )
        empty = [Field(name, 0, np.int64, (0,)) for name in empty_groups]
        derived = _fields(whole, 0) + _fields(real, at.floats, np.float64)
        # The base may derive again entries of its own that lie apart, to make an array of them.
        repeated = {field.name for field in derived} & {field.name for field in _fields(state[:inherited], 0)}
        stored = _fields(state, at.state)
        arguments = {
            "state": [f for f in stored if f.name not in repeated] + derived + empty,
            "action": _fields(action, at.action),
            "draws": _fields(draws, at.draws),
            "next_state": _fields(state, at.next_state) + empty,
            "reward": _fields(reward, at.reward, np.float64),
            "counts": _fields(counts, at.counts),
        }
        self.fields = {name: {field.name: field for field in fields} for name, fields in arguments.items()}
        self.records = {name: self._record(name, fields) for name, fields in arguments.items()}

    def _record(self, argument: str, fields: list[Field]) -> np.dtype:
        names = [field.name for field in fields]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            raise ModelError(f"{argument} already has an entry {repeated}; give yours another name")
        formats = [(field.kind, field.shape) for field in fields]
        offsets = [8 * field.word for field in fields]
        return np.dtype(
            {"names": names, "formats": formats, "offsets": offsets, "itemsize": 8 * self.offsets.end}
        )

    def read_only_words(self, role: str) -> int:
        """The number of words at the start of the row that a rule of this role must not change."""
        if role in ("before", "end_value"):
            return self.offsets.action
        return self.offsets.draws if role in ("allowed", "event") else self.offsets.next_state
