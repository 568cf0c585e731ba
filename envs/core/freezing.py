"""Borrowing a user's env: its running statistics stand still meanwhile, and afterwards it is as it was."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TypeVar

import gymnasium as gym
import numpy as np

from ..jit.threads import exclusive
from .base_env import BaseEnv
from .layers import (
    Container,
    is_container,
    is_from_a_library,
    on_innermost,
    on_members,
    peel,
    renders,
    sb3_class,
)

Contents = TypeVar("Contents")
Undo = list[Callable[[], object]]
_MEANS = ("mean", "_mean", "obs_mean", "running_mean")


def _is_running_statistics(value: object) -> bool:
    """As the `RunningMeanStd` of Gymnasium, Stable-Baselines3 and Tianshou, and people's copies of it."""
    return {"mean", "count"} <= getattr(value, "__dict__", {}).keys() and hasattr(value, "update")


def _normalises(layer: object) -> bool:
    """Whether it is `VecNormalize`, or keeps a mean of the observations under one of the usual names."""
    means = [vars(layer)[name] for name in _MEANS if name in vars(layer)]
    space = getattr(layer, "single_observation_space", None) or getattr(layer, "observation_space", None)
    shapes = [tuple(mean.shape) for mean in means if hasattr(mean, "shape")]
    of_observations = isinstance(layer, gym.ObservationWrapper) or getattr(space, "shape", None) in shapes
    return isinstance(layer, sb3_class("VecNormalize")) or (bool(means) and of_observations)


def _no_update(*_: object, **__: object) -> None:
    pass


def _refill(clear: Callable[[], None], fill: Callable[[Contents], None], contents: Contents) -> None:
    clear()
    fill(contents)


def _restore(now: dict[object, object], before: dict[object, object]) -> None:
    """It is never empty meanwhile, since another thread may be reading an env's attributes from it."""
    now.update(before)
    for key in now.keys() - before.keys():
        del now[key]


def _remember(value: object, undo: Undo, keep_logs: bool, depth: int = 0) -> None:
    """Note how to put `value` back, in place, and stop the statistics in it."""
    if isinstance(value, np.ndarray) and value.flags.writeable:
        undo.append(partial(np.copyto, value, value.copy()))
    elif isinstance(value, np.random.Generator):
        undo.append(partial(setattr, value.bit_generator, "state", value.bit_generator.state))
    elif isinstance(value, dict | deque | set) or (isinstance(value, list) and not keep_logs):
        fill = value.update if isinstance(value, dict | set) else value.extend
        restore = partial(_restore, value) if type(value) is dict else partial(_refill, value.clear, fill)
        undo.append(partial(restore, value.copy()))
        for entry in value.values() if isinstance(value, dict) and depth < 4 else ():
            _remember(entry, undo, keep_logs, depth + 1)
    elif isinstance(value, sb3_class("StackedObservations")):
        _remember(vars(value), undo, keep_logs, depth)
    elif _is_running_statistics(value):
        _remember(vars(value), undo, keep_logs, depth)
        vars(value)["update"] = _no_update


def _freeze(layer: object, undo: Undo, endless: bool, keep_logs: bool) -> None:
    own = vars(layer)
    _remember(own, undo, keep_logs and not is_from_a_library(layer))
    if _is_running_statistics(layer):
        own["update"] = _no_update
    # Elsewhere than in a normaliser, `training` may switch something that is part of what is scored.
    for switch in ("update_running_mean", "training") if _normalises(layer) else ("update_running_mean",):
        if (switch in own or hasattr(type(layer), switch)) and getattr(layer, switch) is True:
            with suppress(AttributeError):
                setattr(layer, switch, False)
    if "results_writer" in own:  # one of Stable-Baselines3's monitors, whose file is for training episodes
        own |= {"results_writer": None, "allow_early_resets": True}
    if endless and isinstance(layer, gym.wrappers.TimeLimit):
        layer._max_episode_steps = sys.maxsize
    if isinstance(layer, BaseEnv):
        own["_recorder"] = None


def _freeze_layers(endless: bool, keep_logs: bool, env: object) -> Undo:
    wrappers, core = peel(env)
    undo: Undo = []
    inner = [] if is_container(core) or isinstance(core, BaseEnv) else on_innermost(core, lambda found: found)
    for layer in (*wrappers, core, *inner):
        if not (keep_logs and renders(layer)):  # its frames are wanted
            _freeze(layer, undo, endless, keep_logs)
    return undo


def _thaw(undo: Undo) -> None:
    for step in reversed(undo):
        step()


def _freeze_member(endless: bool, keep_logs: bool, env: object) -> None:
    assert isinstance(env, gym.Env)
    thaw = partial(_thaw, _freeze_layers(endless, keep_logs, env))
    on_innermost(env.unwrapped, lambda innermost: vars(innermost).update(_thaw=thaw))


def _thaw_member(innermost: BaseEnv) -> None:
    vars(innermost)["_thaw"]()


def _thaw_members(container: Container) -> None:
    if isinstance(container, gym.vector.AsyncVectorEnv):
        container.reset()  # or its workers would, at their next step
    on_innermost(container, _thaw_member)


@contextmanager
def frozen(env: object, endless: bool, keep_logs: bool = True) -> Iterator[None]:
    """Args:
    endless: whether the problem has no end. Its time limits then only serve training, and are lifted.
    keep_logs: whether recorders, and the lists of a user's own wrappers, keep what is added to them.
    """
    core = peel(env).core
    with exclusive(core), ExitStack() as stack:
        stack.callback(_thaw, _freeze_layers(endless, keep_logs, env))
        if is_container(core):
            on_members(core, partial(_freeze_member, endless, keep_logs))
        try:
            yield
        except BaseException:
            with suppress(Exception):  # its workers may have gone, and the first error says why
                if is_container(core):
                    _thaw_members(core)
            raise
        if is_container(core):
            _thaw_members(core)
