# The public names. Type checkers read this file, and `lazy_loader` imports each name on first use.
from . import wrappers as wrappers
from .agents.base import Agent as Agent
from .agents.dp.optimal import Optimum as Optimum
from .agents.dp.optimal import ValueAgent as ValueAgent
from .agents.dp.tabular_view import TabularEnv as TabularEnv
from .agents.dp.tabular_view import tabular as tabular
from .agents.plan import Plan as Plan
from .agents.sizing import size as size
from .agents.solving import adp as adp
from .agents.solving import solve as solve
from .agents.storage import load as load
from .baselines.benchmark import benchmark as benchmark
from .baselines.catalog import make_baselines as make_baselines
from .baselines.learning.datasets import export_minari as export_minari
from .baselines.learning.runs import Run as Run
from .baselines.learning.training import train as train
from .baselines.learning.zoo import ZooRun as ZooRun
from .baselines.replay import Replay as Replay
from .baselines.replay import replay as replay
from .envs.core.problem_spec import ProblemSpec as ProblemSpec
from .envs.data.arrival_reader import read_arrivals as read_arrivals
from .envs.data.market import Market as Market
from .envs.data.price_reader import read_prices as read_prices
from .envs.errors import ConfigError as ConfigError
from .envs.errors import DataError as DataError
from .envs.errors import InfeasibleActionError as InfeasibleActionError
from .envs.errors import SwapGymError as SwapGymError
from .envs.errors import TooLargeError as TooLargeError
from .envs.network.geography import network_from_positions as network_from_positions
from .evaluation.policies import batched as batched
from .evaluation.report import Report as Report
from .evaluation.scoring import evaluate as evaluate

__version__: str
