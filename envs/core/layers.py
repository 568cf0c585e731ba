"""Reaching the innermost envs, under any wrappers, in any vector env, in this process or another.

A *container* is a vector env that holds single envs: Gymnasium's sync and async ones, and Stable-Baselines3's
`DummyVecEnv` and `SubprocVecEnv`. Stable-Baselines3 is never imported here, as whoever has its envs has it.
"""

import gc
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import gymnasium as gym

Result = TypeVar("Result")
_LIBRARIES = ("swapgym", "gymnasium", "stable_baselines3", "sb3_contrib")


def loaded_class(module: str, name: str) -> tuple[type, ...]:
    """For `isinstance`: the class if its module has been imported, and otherwise nothing."""
    return (getattr(sys.modules[module], name),) if module in sys.modules else ()


def sb3_class(name: str) -> tuple[type, ...]:
    return loaded_class("stable_baselines3.common.vec_env", name)


def sb3_adapter() -> tuple[type, ...]:
    return loaded_class("swapgym.wrappers.sb3", "SB3VecEnv")


class Layers(NamedTuple):
    wrappers: list[Any]  # outermost first
    core: Any  # what they wrap: a model, one of our envs, or a container


def peel(env: Any) -> Layers:
    wrappers: list[Any] = []
    while True:
        if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
            inner = env.env
        elif isinstance(env, sb3_class("VecEnvWrapper")):
            inner = env.venv  # type: ignore[attr-defined]
        elif isinstance(env, sb3_adapter()):
            inner = env.envs  # type: ignore[attr-defined]
        else:
            return Layers(wrappers, env)
        wrappers.append(env)
        env = inner


def is_local_container(core: Any) -> bool:
    return isinstance(core, (gym.vector.SyncVectorEnv, *sb3_class("DummyVecEnv")))


def is_remote_container(core: Any) -> bool:
    return isinstance(core, (gym.vector.AsyncVectorEnv, *sb3_class("SubprocVecEnv")))


def is_container(core: Any) -> bool:
    return is_local_container(core) or is_remote_container(core)


def call_each(container: Any, method: str, *arguments: Any) -> list[Any]:
    call = container.env_method if hasattr(container, "env_method") else container.call
    return list(call(method, *arguments))


def _caught(function: Callable[[Any], Any], env: Any) -> Any:
    """An error that left a worker would end it, and so break the user's vector env."""
    try:
        return function(env)
    except Exception as error:
        return error


def on_innermost(core: Any, function: Callable[[Any], Result]) -> list[Result]:
    """`function(env)` for each innermost env, run where that env lives. It must be picklable."""
    if is_local_container(core):
        return [env.unwrapped.visit(function) for env in core.envs]
    if not is_remote_container(core):
        return [core.visit(function)]
    results = call_each(core, "visit", partial(_caught, function))
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results


def _from_outside(function: Callable[[Any], Result], innermost: Any) -> Result:
    # A worker only lets us call a method by name, and an env does not know its wrappers, so they are sought.
    wrappers = [found for found in gc.get_objects() if issubclass(type(found), gym.Wrapper)]
    around = [found for found in wrappers if hasattr(found, "env") and peel(found).core is innermost]
    return function(max([innermost, *around], key=lambda env: len(peel(env).wrappers)))


def on_members(container: Any, function: Callable[[Any], Result]) -> list[Result]:
    """As `on_innermost`, but `function` gets each of a container's envs with its wrappers."""
    if is_local_container(container):
        return [function(env) for env in container.envs]
    return on_innermost(container, partial(_from_outside, function))


def is_from_a_library(thing: Any) -> bool:
    """Whether an object's class, or a function, is ours or that of a library whose wrappers we know."""
    return str(getattr(thing, "__module__", "")).partition(".")[0] in _LIBRARIES


def renders(wrapper: Any) -> bool:
    return type(wrapper).__module__.endswith((".rendering", ".vec_video_recorder"))


def keeps_methods(instance: Any, base: type, *names: str) -> bool:
    """Whether these methods of `instance` are still those of `base`."""
    return isinstance(instance, base) and all(
        name not in vars(instance) and getattr(type(instance), name, None) is getattr(base, name, None)
        for name in names
    )
