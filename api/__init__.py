"""Gymnasium environments for battery-swap stations, with exact optima to measure agents against.

Importing this package registers the environments. Everything else loads on first use, so that the
import costs no more than Gymnasium's own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .envs.errors import ConfigError, DataError, InfeasibleActionError, SwapGymError, TooLargeError
from .envs.registry import register_envs

if TYPE_CHECKING:
    from .agents.solving import adp, size, solve
    from .agents.storage import load
    from .agents.tabular_view import tabular
    from .baselines.benchmark import benchmark
    from .baselines.catalog import make_baselines
    from .baselines.datasets import export_minari
    from .baselines.evaluation import evaluate
    from .baselines.learning.runs import Run
    from .baselines.learning.training import train
    from .baselines.policies import batched
    from .baselines.replay import replay
    from .baselines.report import Report
    from .baselines.zoo import ZooRun
    from .envs.data.arrival_reader import read_arrivals
    from .envs.data.price_reader import read_prices
    from .envs.market import Market
    from .envs.network.geography import network_from_positions

__version__ = "0.1.0"

_LAZY = {
    "Market": ".envs.market",
    "Report": ".baselines.report",
    "ZooRun": ".baselines.zoo",
    "adp": ".agents.solving",
    "network_from_positions": ".envs.network.geography",
    "Run": ".baselines.learning.runs",
    "train": ".baselines.learning.training",
    "size": ".agents.solving",
    "load": ".agents.storage",
    "batched": ".baselines.policies",
    "benchmark": ".baselines.benchmark",
    "evaluate": ".baselines.evaluation",
    "export_minari": ".baselines.datasets",
    "make_baselines": ".baselines.catalog",
    "read_arrivals": ".envs.data.arrival_reader",
    "read_prices": ".envs.data.price_reader",
    "replay": ".baselines.replay",
    "tabular": ".agents.tabular_view",
    "solve": ".agents.solving",
}

__all__ = [
    "ConfigError",
    "DataError",
    "InfeasibleActionError",
    "Market",
    "Report",
    "Run",
    "SwapGymError",
    "TooLargeError",
    "ZooRun",
    "adp",
    "batched",
    "benchmark",
    "evaluate",
    "export_minari",
    "load",
    "make_baselines",
    "network_from_positions",
    "read_arrivals",
    "read_prices",
    "replay",
    "size",
    "solve",
    "tabular",
    "train",
]


def __getattr__(name: str) -> Any:
    if name == "wrappers":
        return import_module(".wrappers", __name__)
    if name not in _LAZY:
        raise AttributeError(f"module 'swapgym' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})


register_envs()
