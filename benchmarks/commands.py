"""`swapgym benchmark`, first with empty caches and then with full ones."""

import tempfile

from measuring import Row, Rows, in_new_process


def first_and_later(*arguments: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        command = ("-m", "swapgym", "benchmark", *arguments)
        runs = [in_new_process(*command, SWAPGYM_CACHE_DIR=cache)[0] for _ in range(3)]
    return runs[0], min(runs[1:])


def measure() -> Rows:
    station, network = first_and_later(), first_and_later("SwapNetwork-v0")
    for when, seconds in zip(("first run", "later runs"), station, strict=True):
        yield Row(f"`swapgym benchmark`, {when}", f"{seconds:.1f} s")
    for when, seconds, peer in zip(("first run", "later runs"), network, station, strict=True):
        beside = f"{seconds / peer:.1f}x the station's time"
        yield Row(f"`swapgym benchmark SwapNetwork-v0`, {when}", f"{seconds:.1f} s", beside)
