"""Wrappers. Each takes a single or a vector env, and `swapgym.evaluate` sees through all of them.

`swapgym.wrappers.sb3` and `swapgym.wrappers.pettingzoo` hold the adapters that need an extra.
"""

from typing import Any

from .actions import ContinuousActions, FlatActions
from .masks import MaskInInfo, MaskInObservation
from .observations import DictObservations, TimeFeatures
from .rewards import ExpectedReward, Potential, RecordRegret, ScaleReward, ShapeReward
from .transform import wrap


def flat_actions(env: Any) -> Any:
    """One `Discrete` for all the action's entries. Its `action_masks()` marks just the feasible ones."""
    return wrap(env, FlatActions)


def continuous_actions(env: Any) -> Any:
    """A `Box` in [-1, 1], always turned into a feasible action.

    A network takes three values for each station: the share of its bays to start, and the full and the empty
    batteries that it wants (above 0) or offers (below 0). Offers meet wishes along the cheapest roads first.
    """
    return wrap(env, ContinuousActions)


def mask_in_info(env: Any) -> Any:
    """Adds `info["action_mask"]`, in the form that `action_space.sample(mask=...)` takes."""
    return wrap(env, MaskInInfo)


def mask_in_observation(env: Any) -> Any:
    """A `Dict` of the `observation` and its `action_mask`, which is as for `mask_in_info`."""
    return wrap(env, MaskInObservation)


def dict_observations(env: Any) -> Any:
    """A `Dict` with an entry for each of `observation_names`."""
    return wrap(env, DictObservations)


def time_features(env: Any) -> Any:
    """Adds finer measures of the time of day, the time left, and the mean demand of the coming hours."""
    return wrap(env, TimeFeatures)


def scale_reward(env: Any, factor: float) -> Any:
    """Rewards times a constant above 0."""
    return wrap(env, ScaleReward, factor)


def shape_reward(env: Any, potential: Potential | None = None) -> Any:
    """Rewards that credit an action sooner, with the same best policy. Apply it before `scale_reward`.

    Each gains the change of `potential(raw states)`, by default what the state would be settled at if the
    episode ended, and loses the part of the cost that arrivals bring whatever the agent does.
    """
    return wrap(env, ShapeReward, potential)


def expected_reward(env: Any) -> Any:
    """Each reward's mean over the hour's arrivals, which has less noise. It goes innermost."""
    return wrap(env, ExpectedReward)


def record_regret(env: Any, optimum: Any) -> Any:
    """Adds `info["regret"]`: the action's expected loss against `optimum`, from `swapgym.solve(env)`."""
    return wrap(env, RecordRegret, optimum)
