"""Calling a Python function of a row of words from a kernel, with memoisation.

A solver calls a rule millions of times, but the rule reads only a few words, which take few values. So the
results are kept in a direct-mapped hash table, keyed by the words that the function has ever touched.
Threads read the table without a lock: a row carries a checksum, so a half-written one is only a miss.
"""

import ctypes
from collections.abc import Callable
from threading import RLock

import numpy as np

from ..decorators import INTERPRETED, inline, kernel, subroutine
from ..function_pointers import call_at, stack_words, words_at

_CALLBACK, _TABLE = 0, 1  # the words at a `PythonCall`'s address
_TABLE_WORDS, _WIDEST_KEY = 2**20, 256
# A table is its key's width, its number of rows, the key's columns, and then the rows.
# A row is the key's words before the call, the same after it, the result, and a checksum.
_KEY_WIDTH, _ROW_COUNT, _HEADER = 0, 1, 2
_REQUEST_WORDS, _REQUEST_RESULT = 0, 1  # the callback is passed the address of the words, and sets the result


@inline
def _hashed(digest: int, word: int) -> int:
    mixed = (digest ^ word) * -7046029254386353131
    return mixed ^ (mixed >> 29)


@inline
def _row_start(table: np.ndarray, words: np.ndarray) -> int:
    """The index in `table` of the row to which the key in `words` hashes."""
    width, digest = table[_KEY_WIDTH], 1
    for i in range(width):
        digest = _hashed(digest, words[table[_HEADER + i]])
    return _HEADER + width + ((digest >> 20) & (table[_ROW_COUNT] - 1)) * (2 * width + 2)


@kernel
def _store(table: np.ndarray, before: np.ndarray, after: np.ndarray, result: int) -> None:
    """Memoise one call: the key's words before and after it, and the bits of its result."""
    width, start, checksum = table[_KEY_WIDTH], _row_start(table, before), 1
    for i in range(2 * width + 1):
        word = result if i == 2 * width else (before if i < width else after)[table[_HEADER + i % width]]
        table[start + i], checksum = word, _hashed(checksum, word)
    table[start + 2 * width + 1] = checksum


@subroutine
def call_python(address: int, words: np.ndarray) -> float:
    """The result of the `PythonCall` at `address`, which may set `words`. It is NaN after an error."""
    if INTERPRETED:  # the rule has already run as Python
        return np.nan
    target, row = words_at(address, 2), stack_words(2 * _WIDEST_KEY + 2)
    if target[_TABLE]:
        table = words_at(target[_TABLE], _TABLE_WORDS)
        width, start, checksum = table[_KEY_WIDTH], _row_start(table, words), 1
        for i in range(2 * width + 1):
            row[i] = table[start + i]
            checksum = _hashed(checksum, row[i])
        found = checksum == table[start + 2 * width + 1]
        for i in range(width):
            found &= row[i] == words[table[_HEADER + i]]
        if found:
            for i in range(width):
                words[table[_HEADER + i]] = row[width + i]
            return row.view(np.float64)[2 * width]
    # ctypes swallows an exception that leaves a callback, so the result is NaN unless the callback sets it.
    row[_REQUEST_WORDS], row.view(np.float64)[_REQUEST_RESULT] = words.ctypes.data, np.nan
    call_at(target[_CALLBACK], row)
    return row.view(np.float64)[_REQUEST_RESULT]


class PythonCall:
    """A Python function that kernels can call through `call_python`.

    Args:
        function: `function(words, touched)` adds the index of each word that it reads or sets to `touched`.
        size: the number of words.

    Attributes:
        address: for `call_python`. It is valid for as long as this object lives.
        interruption: what the function raised. Until that is cleared, every new call gives NaN.
    """

    def __init__(self, function: Callable[[np.ndarray, set[int]], float], size: int) -> None:
        self._function, self._row_type, self._lock = function, ctypes.c_int64 * size, RLock()
        self._callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)(self._answer)
        self._target = np.array([ctypes.cast(self._callback, ctypes.c_void_p).value, 0], np.int64)
        self._touched: set[int] = set()
        self._tables: list[np.ndarray] = []  # another thread may still be reading an old one
        self.address, self.interruption = self._target.ctypes.data, list[BaseException]()

    def _answer(self, request: int) -> float:
        if not self.interruption:
            try:
                row = ctypes.c_int64.from_address(request).value
                with self._lock:
                    result = self._call(np.asarray(self._row_type.from_address(row)))
                ctypes.c_double.from_address(request + 8 * _REQUEST_RESULT).value = result
            except BaseException as error:
                self.interruption.append(error)
        return 0.0

    def _call(self, words: np.ndarray) -> float:
        before = words.copy()
        result = self._function(words, self._touched)
        if (width := len(self._touched)) <= _WIDEST_KEY:
            if not self._tables or self._tables[-1][_KEY_WIDTH] != width:
                table = np.zeros(_TABLE_WORDS, np.int64)
                rows = (_TABLE_WORDS - _HEADER - width) // (2 * width + 2)
                table[: _HEADER + width] = width, 1 << rows.bit_length() - 1, *sorted(self._touched)
                self._tables.append(table)
                self._target[_TABLE] = table.ctypes.data
            _store(self._tables[-1], before, words, int(np.float64(result).view(np.int64)))
        return result
