"""Refusing work that cannot fit in memory, before it starts."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import TooLargeError

_ALWAYS_FITS = 1e8  # bytes, below which it is not worth asking the system


def usable_bytes() -> float:
    """What this process may still take, under the machine's, its container's and its own limits."""
    import psutil

    used = psutil.Process().memory_info()
    limits = [psutil.virtual_memory().total - used.rss]
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_bytes()) - used.rss)
    if sys.platform != "win32":
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    return max(min(limits), 0)


@contextmanager
def within_memory(what: str, advice: str, size: float = 0) -> Iterator[None]:
    """Raise `TooLargeError` at once if `size` bytes cannot fit, and in place of any `MemoryError`."""
    if size > _ALWAYS_FITS and size > (usable := usable_bytes()):
        raise TooLargeError(
            f"{what} needs about {size / 1e9:,.1f} GB, and this process can have {usable / 1e9:,.1f}; "
            f"{advice}"
        )
    try:
        yield
    except MemoryError:
        raise TooLargeError(f"{what} needs more memory than this process can have; {advice}") from None
