"""The long jobs: sizing, and training and bounding networks. These take some minutes."""

import tempfile

from measuring import Row, Rows, in_new_process

_SPAR = "import gymnasium as gym, swapgym; swapgym.adp(gym.make('SwapNetwork-v0', scenario='bay-area'))"
_VALUE_NET = "import gymnasium as gym, swapgym; swapgym.adp(gym.make('SwapNetwork-v0'), 'value-net')"


def measure() -> Rows:
    jobs = {
        "`swapgym size`": ("-m", "swapgym", "size"),
        "`swapgym size --scenario bay-area`": ("-m", "swapgym", "size", "--scenario", "bay-area"),
        "the value net on the `default` network": ("-c", _VALUE_NET),
        "its bound, at an effort of 1": ("-m", "swapgym", "bound", "SwapNetwork-v0", "--effort", "1"),
        "SPAR on the `bay-area` network": ("-c", _SPAR),
    }
    with tempfile.TemporaryDirectory() as cache:  # so that no stored agent saves any work
        in_new_process("-m", "swapgym", "size", "--scenario", "tiny", SWAPGYM_CACHE_DIR=cache)  # compiles
        for label, arguments in jobs.items():
            seconds, gigabytes, _ = in_new_process(*arguments, SWAPGYM_CACHE_DIR=cache)
            yield Row(label, f"{seconds:.1f} s, {gigabytes:.2f} GB")
