"""A disk cache for compiled kernels.

numba's own `cache=True` fails at import when nothing is writable, and goes stale when a callee in
another file changes. This one keeps a file per kernel and signature, named by a digest of every source
file that the kernel can reach. Trouble with the disk, or with numba's private names, is a miss.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numba

from ..utils.files import atomic_write, cache_folder, prepare_cache
from ..utils.source_hash import is_swapgym, repr_digest, source_digest

# Named tuples for which a user implemented a generic function. Nothing tracks what that code depends on.
USERS_TUPLES: set[type] = set()
_SAVED: set[Path] = set()


def filled_the_cache() -> bool:
    """Whether this process has compiled a kernel and kept it, as happens in a first run."""
    return bool(_SAVED)


def runs_users_code(tuple_class: type) -> bool:
    """Whether the generic functions of this named tuple may run code from outside swapgym."""
    return tuple_class in USERS_TUPLES or not is_swapgym(tuple_class)


def _tuple_classes(argument_types: Iterable[numba.types.Type]) -> Iterator[type]:
    """The named-tuple classes within these types. Generic kernels run code from those classes' modules."""
    for argument in argument_types:
        if isinstance(argument, numba.types.BaseNamedTuple):
            yield argument.instance_class
        if isinstance(argument, numba.types.BaseTuple):
            yield from _tuple_classes(argument.types)


class KernelCache:
    """The disk cache of one kernel, which replaces the cache of its numba dispatcher."""

    cache_path = None

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    def _path(
        self, signature: Iterable[numba.types.Type], codegen: "numba.core.codegen.Codegen"
    ) -> Path | None:
        """The file for this signature, or None if the kernel runs code that no digest covers."""
        function, tuples = self._function, set(_tuple_classes(signature))
        if any(map(runs_users_code, tuples)):
            return None
        sources = source_digest({function.__module__, *(kind.__module__ for kind in tuples)})
        if sources is None:
            return None
        settings = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        toolchain = (sys.version, numba.__version__, settings, codegen.magic_tuple())
        digest = repr_digest((function.__module__, str(signature), toolchain, sources))[:32]
        return cache_folder() / "kernels" / f"{function.__name__}-{digest}.bin"

    def load_overload(
        self, signature: Iterable[numba.types.Type], target_context: "numba.core.base.BaseContext"
    ) -> object:
        with suppress(OSError, ImportError, AttributeError, TypeError):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            # numba's own cache first imports all its implementations, which only compiling needs.
            rtsys.initialize(target_context)
            if path := self._path(signature, target_context.codegen()):
                stored = path.read_bytes()
                checksum, payload = stored[:32], stored[32:]
                if hashlib.sha256(payload).digest() == checksum:
                    return CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(
        self, signature: Iterable[numba.types.Type], result: "numba.core.compiler.CompileResult"
    ) -> None:
        with suppress(OSError, ImportError, AttributeError, TypeError):
            from numba.core.serialize import dumps

            path = self._path(signature, result.codegen)
            # Dynamic globals are addresses that are valid in this process alone.
            if path and not result.library.has_dynamic_globals:
                payload = dumps(result._reduce())
                prepare_cache(path.parent)
                with atomic_write(path) as file:
                    file.write(hashlib.sha256(payload).digest() + payload)
                _SAVED.add(path)

    def flush(self) -> None:
        """numba calls this to recompile. Our files never go stale, so they can stay."""
