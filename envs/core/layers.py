"""Reaching the innermost envs, under any wrappers, in any vector env, in this process or another.

A *container* is a vector env that holds single envs: Gymnasium's sync and async ones, and Stable-Baselines3's
`DummyVecEnv` and `SubprocVecEnv`. Stable-Baselines3 is never imported here, as whoever has its envs has it.
"""

import gc
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, TypeGuard, TypeVar

import gymnasium as gym

from .base_env import BaseEnv

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper

Result = TypeVar("Result")
LocalContainer: TypeAlias = "gym.vector.SyncVectorEnv | DummyVecEnv"
RemoteContainer: TypeAlias = "gym.vector.AsyncVectorEnv | SubprocVecEnv"
Container: TypeAlias = "LocalContainer | RemoteContainer"
_LIBRARIES = ("swapgym", "gymnasium", "stable_baselines3", "sb3_contrib")
_RENDERERS = ("RenderCollection", "RecordVideo", "HumanRendering")


def loaded_class(module: str, name: str) -> tuple[type, ...]:
    """For `isinstance`: the class if its module has been imported, and otherwise nothing."""
    return (getattr(sys.modules[module], name),) if module in sys.modules else ()


def sb3_class(name: str) -> tuple[type, ...]:
    return loaded_class("stable_baselines3.common.vec_env", name)


def sb3_adapter() -> tuple[type, ...]:
    return loaded_class("swapgym.wrappers.sb3", "SB3VecEnv")


class _Adapter(Protocol):
    envs: gym.vector.VectorEnv


class _Visitable(Protocol):
    """One of our envs, or an object that passes attributes on to one."""

    def visit(self, function: Callable[[BaseEnv], Result]) -> Result: ...


def _is_sb3_wrapper(env: object) -> TypeGuard["VecEnvWrapper"]:
    return isinstance(env, sb3_class("VecEnvWrapper"))


def _is_sb3_adapter(env: object) -> TypeGuard[_Adapter]:
    return isinstance(env, sb3_adapter())


def is_visitable(env: object) -> TypeGuard[_Visitable]:
    return hasattr(env, "visit")


class Layers(NamedTuple):
    wrappers: list[object]  # outermost first
    core: object  # what they wrap: a model, one of our envs, or a container


def peel(env: object) -> Layers:
    wrappers: list[object] = []
    while True:
        inner: object
        if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
            inner = env.env
        elif _is_sb3_wrapper(env):
            inner = env.venv
        elif _is_sb3_adapter(env):
            inner = env.envs
        else:
            return Layers(wrappers, env)
        wrappers.append(env)
        env = inner


def is_local_container(core: object) -> TypeGuard[LocalContainer]:
    return isinstance(core, (gym.vector.SyncVectorEnv, *sb3_class("DummyVecEnv")))


def is_remote_container(core: object) -> TypeGuard[RemoteContainer]:
    return isinstance(core, (gym.vector.AsyncVectorEnv, *sb3_class("SubprocVecEnv")))


def is_container(core: object) -> TypeGuard[Container]:
    return is_local_container(core) or is_remote_container(core)


def call_each(container: Container, method: str, *arguments: object) -> list[Any]:
    """Both libraries call a method by its name, so neither can say what it returns."""
    if isinstance(container, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        return list(container.call(method, *arguments))
    return container.env_method(method, *arguments)


def _caught(function: Callable[[BaseEnv], Result], env: BaseEnv) -> Result | Exception:
    """An error that left a worker would end it, and so break the user's vector env."""
    try:
        return function(env)
    except Exception as error:
        return error


def _visit(env: object, function: Callable[[BaseEnv], Result]) -> Result:
    assert is_visitable(env)
    return env.visit(function)


def on_innermost(core: object, function: Callable[[BaseEnv], Result]) -> list[Result]:
    """`function(env)` for each innermost env, run where that env lives. It must be picklable."""
    if is_local_container(core):
        return [_visit(env.unwrapped, function) for env in core.envs]
    if not is_remote_container(core):
        return [_visit(core, function)]
    results = call_each(core, "visit", partial(_caught, function))
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results


def _from_outside(function: Callable[[object], Result], innermost: BaseEnv) -> Result:
    # A worker only lets us call a method by name, and an env does not know its wrappers, so they are sought.
    wrappers = [found for found in gc.get_objects() if issubclass(type(found), gym.Wrapper)]
    around = [found for found in wrappers if hasattr(found, "env") and peel(found).core is innermost]
    return function(max([innermost, *around], key=lambda env: len(peel(env).wrappers)))


def on_members(container: Container, function: Callable[[object], Result]) -> list[Result]:
    """As `on_innermost`, but `function` gets each of a container's envs with its wrappers."""
    if is_local_container(container):
        return [function(env) for env in container.envs]
    return on_innermost(container, partial(_from_outside, function))


def is_from_a_library(thing: object) -> bool:
    """Whether an object's class, or a function, is ours or that of a library whose wrappers we know."""
    return str(getattr(thing, "__module__", "")).partition(".")[0] in _LIBRARIES


def renders(wrapper: object) -> bool:
    """Whether it shows or records frames."""
    kinds = [
        getattr(module, name, ()) for module in (gym.wrappers, gym.wrappers.vector) for name in _RENDERERS
    ]
    return isinstance(wrapper, (*kinds, *sb3_class("VecVideoRecorder")))


def keeps_methods(instance: object, base: type, *names: str) -> bool:
    """Whether these methods of `instance` are still those of `base`."""
    return isinstance(instance, base) and all(
        name not in vars(instance) and getattr(type(instance), name, None) is getattr(base, name, None)
        for name in names
    )
