"""Loading a user's policy from code, a training run or a saved agent."""

import inspect
from pathlib import Path
from typing import cast

import gymnasium as gym

from swapgym.agents.base import Agent
from swapgym.agents.io.loading import load
from swapgym.envs.errors import DataError, SwapGymError, unknown
from swapgym.envs.utils.importing import import_source
from swapgym.evaluation.user_policy import PolicyLike

from .learning.sb3.model_files import is_model_file, load_model
from .learning.sb3.zoo import ZooRun, is_zoo_run


def bind_to_env(target: object, env: gym.Env) -> object:
    """The policy that `target` is or makes.

    A class, or a function of `env` or of nothing, is called to make the policy. A function of `(obs, env)` is
    given the env on each call.
    """
    if (hasattr(target, "predict") and not isinstance(target, type)) or not callable(target):
        return target
    parameters = inspect.signature(target).parameters.values()
    required = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    if not required and (isinstance(target, type) or not parameters):
        return target()
    if required == ["env"] or isinstance(target, type):
        return target(env)
    if len(required) == 2:
        return lambda obs: target(obs, env)
    return target


def stored_agent(spec: str) -> Agent | ZooRun | None:
    """The agent of a training run or a saved file, if that is what `spec` names. Each has its `model`."""
    path = Path(spec)
    if is_zoo_run(path):
        return ZooRun(path)
    if path.is_dir() or (path.name in ("model.zip", "run.json") and (path.parent / "run.json").exists()):
        from .learning.runs import Run

        return Run(path if path.is_dir() else path.parent).agent()
    return load(path) if path.is_file() and path.suffix != ".py" and not is_model_file(path) else None


def check_spec(spec: str) -> str:
    """Check the form of a `file.py:name` or `module:name` that another process will load. Import nothing."""
    source, _, name = spec.rpartition(":")
    if spec.endswith(".py") or not source or not name:
        raise SwapGymError(f"give the function as file.py:name or module:name, not {spec!r}")
    if source.endswith(".py") and not Path(source).is_file():
        raise SwapGymError(f"there is no file {source}")
    return spec


def find_object(spec: str) -> object:
    """Import the object that `file.py:name` or `module:name` names. A bare file stands for its `policy`."""
    source, _, name = spec.rpartition(":")
    if spec.endswith(".py"):
        source, name = spec, "policy"
    if Path(spec).suffix in (".zip", ".npz") and not Path(spec).exists():
        raise DataError(f"there is no file {spec}")
    if not source or not name:
        raise SwapGymError(
            f"a policy is given as file.py:name, module:name, a run's folder or a saved agent, not {spec!r}"
        )
    module = import_source(source)
    if not hasattr(module, name):
        raise unknown(
            f"name in {source}:", name, [known for known in vars(module) if not known.startswith("_")]
        )
    return getattr(module, name)


def load_policy(spec: str, env: gym.Env) -> PolicyLike:
    return cast(PolicyLike, bind_to_env(find_object(spec), env))  # scoring refuses anything else


def named_policy(spec: str, stored: Agent | ZooRun | None, env: gym.Env) -> PolicyLike:
    """The policy for `env` that `--policy` names. `stored` is `stored_agent(spec)`."""
    if isinstance(stored, ZooRun):
        return stored.policy(env)
    if not stored and is_model_file(Path(spec)):
        return load_model(Path(spec))
    return stored or load_policy(spec, env)
