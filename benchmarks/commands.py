"""`swapgym benchmark` on the network, first with empty caches and then with full ones."""

import tempfile

import numpy as np
from measuring import Row, Rows, in_new_process


def measure() -> Rows:
    with tempfile.TemporaryDirectory() as cache:
        command = ("-m", "swapgym", "benchmark", "SwapNetwork-v0")
        first, *later = (in_new_process(*command, SWAPGYM_CACHE_DIR=cache)[0] for _ in range(4))
    yield Row("`swapgym benchmark SwapNetwork-v0`, first run", f"{first:.1f} s")
    yield Row("`swapgym benchmark SwapNetwork-v0`, later runs", f"{np.median(later):.1f} s")
