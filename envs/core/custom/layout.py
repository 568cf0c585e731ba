"""The row of 8-byte words through which a rule reads and writes, and the names that it knows them by.

    derived values | state | action | draws | next state | reward parts | counts

Each argument of a rule is a record over part of that row.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, TooLargeError
from ...jit.raw_memory import MAX_WORDS
from ..starts import stem_of


class Offsets(NamedTuple):
    """Where each part of the row begins. The whole numbers derived from the state come first."""

    real: int
    state: int
    action: int
    draws: int
    next_state: int
    reward: int
    counts: int
    end: int


class Field(NamedTuple):
    name: str
    word: int
    kind: type[np.generic]
    shape: tuple[int, ...] = ()


def identifier(name: str) -> str:
    return re.sub(r"\W+", "_", name)


def _fields(names: Iterable[str | None], first: int, kind: type[np.generic] = np.int64) -> list[Field]:
    """Entries such as `charging_1`, `charging_2` are also the array `charging`. None is hidden."""
    single = [Field(identifier(name), first + i, kind) for i, name in enumerate(names) if name]
    runs = [(stem, list(run)) for stem, run in groupby(single, lambda field: stem_of(field.name)) if stem]
    stems = [stem for stem, _ in runs] + [field.name for field in single]
    return single + [
        Field(stem, run[0].word, kind, (len(run),)) for stem, run in runs if stems.count(stem) == 1
    ]


class Layout:
    """Attributes:
    records: for each argument of a rule, the type of a record that is as long as the whole row.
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
        derived = _fields(whole, 0) + _fields(real, at.real, np.float64)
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
        """How much of the row a rule must leave as it is."""
        if role in ("before", "end_value"):
            return self.offsets.action
        return self.offsets.draws if role in ("allowed", "event") else self.offsets.next_state
