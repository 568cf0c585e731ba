"""Eval mode for a user's env: its running statistics are frozen, and it is restored afterwards."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TypeVar

import gymnasium as gym
import numpy as np

from swapgym.envs.core.base_env import BaseEnv
from swapgym.envs.jit.threads import lock_of

from .wrapper_chain import (
    Layer,
    is_container,
    layers_of,
    on_innermost,
    sb3_class,
    unwrap_chain,
    walk_sub_envs,
)

Contents = TypeVar("Contents")
Undo = list[Callable[[], object]]


def _is_running_statistics(value: object) -> bool:
    """Whether `value` is like the `RunningMeanStd` of Gymnasium, Stable-Baselines3 or Tianshou."""
    return {"mean", "count"} <= getattr(value, "__dict__", {}).keys() and hasattr(value, "update")


def _no_update(*_: object, **__: object) -> None:
    pass


def _refill(clear: Callable[[], None], fill: Callable[[Contents], None], contents: Contents) -> None:
    clear()
    fill(contents)


def _restore_dict(current: dict[object, object], saved: dict[object, object]) -> None:
    """Restore a dict in place, without emptying it: another thread may be reading an env's attributes."""
    current.update(saved)
    for key in current.keys() - saved.keys():
        del current[key]


def _snapshot(value: object, undo: Undo, keep_logs: bool, depth: int = 0) -> None:
    """Add to `undo` the steps that restore `value` in place, and freeze any running statistics in it."""
    if isinstance(value, np.ndarray) and value.flags.writeable:
        undo.append(partial(np.copyto, value, value.copy()))
    elif isinstance(value, np.random.Generator):
        undo.append(partial(setattr, value.bit_generator, "state", value.bit_generator.state))
    elif isinstance(value, dict | deque | set) or (isinstance(value, list) and not keep_logs):
        fill = value.update if isinstance(value, dict | set) else value.extend
        restore = (
            partial(_restore_dict, value) if type(value) is dict else partial(_refill, value.clear, fill)
        )
        undo.append(partial(restore, value.copy()))
        for entry in value.values() if isinstance(value, dict) and depth < 4 else ():
            _snapshot(entry, undo, keep_logs, depth + 1)
    elif isinstance(value, sb3_class("StackedObservations")):
        _snapshot(vars(value), undo, keep_logs, depth)
    elif _is_running_statistics(value):
        _snapshot(vars(value), undo, keep_logs, depth)
        vars(value)["update"] = _no_update


def _freeze(layer: Layer, undo: Undo, endless: bool, keep_logs: bool) -> None:
    """Put one layer in eval mode, and add to `undo` the steps that restore it."""
    env, attributes = layer.env, vars(layer.env)
    _snapshot(attributes, undo, keep_logs and not layer.from_library)
    if _is_running_statistics(env):
        attributes["update"] = _no_update
    # Elsewhere than in a normaliser, `training` may switch something that is part of what is scored.
    for switch in ("update_running_mean", "training") if layer.normalises else ("update_running_mean",):
        if (switch in attributes or hasattr(type(env), switch)) and getattr(env, switch) is True:
            with suppress(AttributeError):
                setattr(env, switch, False)
    if "results_writer" in attributes:  # a monitor of Stable-Baselines3, whose file is for training episodes
        attributes |= {"results_writer": None, "allow_early_resets": True}
    if endless and isinstance(env, gym.wrappers.TimeLimit):
        env._max_episode_steps = sys.maxsize
    if isinstance(env, BaseEnv):
        attributes["_recorder"] = None


def _freeze_layers(endless: bool, keep_logs: bool, layers: list[Layer]) -> Undo:
    undo: Undo = []
    base_env = layers[-1].env
    if not (is_container(base_env) or isinstance(base_env, BaseEnv)):  # a view that holds an env of its own
        layers = layers + on_innermost(base_env, layers_of)[0]
    for layer in layers:
        if not (keep_logs and layer.renders):  # its frames are wanted
            _freeze(layer, undo, endless, keep_logs)
    return undo


def _thaw(undo: Undo) -> None:
    for step in reversed(undo):
        step()


def _freeze_sub_env(endless: bool, keep_logs: bool, layers: list[Layer]) -> None:
    """Freeze a sub-env. Its undo steps cannot leave its process, so its innermost env keeps them."""
    thaw = partial(_thaw, _freeze_layers(endless, keep_logs, layers))
    on_innermost(layers[-1].env, lambda innermost: vars(innermost).update(_thaw=thaw))


def _thaw_sub_env(innermost: BaseEnv) -> None:
    vars(innermost)["_thaw"]()


def _thaw_sub_envs(base_env: object) -> None:
    if isinstance(base_env, gym.vector.AsyncVectorEnv):
        base_env.reset()  # or its workers would reset, at their next step
    if is_container(base_env):
        on_innermost(base_env, _thaw_sub_env)


@contextmanager
def eval_mode(env: object, endless: bool, keep_logs: bool = True) -> Iterator[None]:
    """Freeze the running statistics of `env` within the block, and restore all its layers afterwards.

    Args:
        endless: whether the problem has no horizon. Time limits then only serve training, and are lifted.
        keep_logs: whether video recorders, and the lists of a user's own wrappers, keep what is added.
    """
    base_env = unwrap_chain(env).base_env
    with lock_of(base_env), ExitStack() as stack:
        layers = layers_of(env)
        stack.callback(_thaw, _freeze_layers(endless, keep_logs, layers))
        walk_sub_envs(layers, partial(_freeze_sub_env, endless, keep_logs))
        try:
            yield
        except BaseException:
            with suppress(Exception):  # its workers may have gone, and the first error says why
                _thaw_sub_envs(base_env)
            raise
        _thaw_sub_envs(base_env)
