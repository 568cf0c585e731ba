"""An in-memory cache of one result, for work that callers mostly repeat on the same problem."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import TypeVar

Value = TypeVar("Value")


class Memo(dict[Hashable, Value]):
    """A dictionary of only the latest result, since a result can take gigabytes.

    A key must cover all that the result depends on. A model's arrays can be edited in place, so the key of a
    problem is `problem_key(model)`, which hashes those arrays, and not the model itself.
    """

    def store(self, key: Hashable, value: Value) -> Value:
        """Replace the stored result with `value`, and return `value`."""
        self.clear()
        self[key] = value
        return value

    def get_or_make(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The stored result if it has this key, or else the result of `make()`, which replaces it."""
        with suppress(KeyError):
            return self[key]
        self.clear()  # free the old result before the new one takes its memory
        return self.store(key, make())
