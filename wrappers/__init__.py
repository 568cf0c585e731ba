"""Each wrapper is a function that takes a single or a vector env, and returns the wrapped env.

`swapgym.evaluate` works through all of them. The adapters for Stable-Baselines3 and PettingZoo need an extra,
and are in `swapgym.wrappers.sb3` and `swapgym.wrappers.pettingzoo`.
"""

from collections.abc import Sequence
from typing import overload

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from swapgym.envs.core.totals import Levels, Objectives

from .actions import ContinuousActions, FlatActions
from .family import StationFamily
from .family_vector import StationFamilyVector
from .inspection.wrapper_chain import unwrap_chain
from .masks import MaskInInfo, MaskInObservation, Masks
from .objectives import SafetyCost, SafetyCostVector, VectorReward, VectorRewardVector
from .observations import DictObservations, HideObservations, TimeFeatures
from .rewards import ExpectedReward, KnowsRegret, Potential, RecordRegret, ScaleReward, ShapeReward
from .transform import Act, Obs, SingleOrVector, Transform, Transformed, TransformedVector, Wrapped, wrap


@overload
def flat_actions(env: gym.Env[Obs, Act]) -> Transformed[Obs, int | np.integer]: ...
@overload
def flat_actions(env: VectorEnv) -> TransformedVector: ...
def flat_actions(env: SingleOrVector[Obs, Act]) -> Wrapped[Obs, int | np.integer]:
    """Flatten the action space into one `Discrete`. `action_masks()` then marks exactly the feasible actions.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import flat_actions
        >>> env = gym.make("SwapNetwork-v0", scenario="pair")
        >>> env.action_space, flat_actions(env).action_space
        (MultiDiscrete([4 2 5 5 5 5]), Discrete(5000))
    """
    return wrap(env, FlatActions)


@overload
def continuous_actions(env: gym.Env[Obs, Act]) -> Transformed[Obs, np.ndarray]: ...
@overload
def continuous_actions(env: VectorEnv) -> TransformedVector: ...
def continuous_actions(env: SingleOrVector[Obs, Act]) -> Wrapped[Obs, np.ndarray]:
    """Make the action space a `Box` from -1 to 1. Every value maps to a feasible action.

    A network takes three values for each station: the share of its bays to start, and the full and the empty
    batteries that it requests (above 0) or offers (below 0). Offers are matched to requests along the
    cheapest roads first.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import continuous_actions
        >>> continuous_actions(gym.make("SwapStation-v0", scenario="tiny")).action_space
        Box(-1.0, 1.0, (1,), float32)
    """
    return wrap(env, ContinuousActions)


@overload
def mask_in_info(env: gym.Env[Obs, Act]) -> Transformed[Obs, Act]: ...
@overload
def mask_in_info(env: VectorEnv) -> TransformedVector: ...
def mask_in_info(env: SingleOrVector[Obs, Act]) -> Wrapped[Obs, Act]:
    """Add `info["action_mask"]`, in the form that `action_space.sample(mask=...)` takes.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import mask_in_info
        >>> env = mask_in_info(gym.make("SwapStation-v0", scenario="tiny"))
        >>> obs, info = env.reset(seed=0)
        >>> info["action_mask"]  # every battery is full, so no charge can start
        array([1, 0, 0, 0], dtype=int8)
    """
    return wrap(env, MaskInInfo)


@overload
def mask_in_observation(env: gym.Env[Obs, Act]) -> Transformed[dict[str, Obs | Masks], Act]: ...
@overload
def mask_in_observation(env: VectorEnv) -> TransformedVector: ...
def mask_in_observation(env: SingleOrVector[Obs, Act]) -> Wrapped[dict[str, Obs | Masks], Act]:
    """Make the observation a `Dict` of "observation" and "action_mask". The mask is as in `mask_in_info`.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import mask_in_observation
        >>> env = mask_in_observation(gym.make("SwapStation-v0", scenario="tiny"))
        >>> obs, info = env.reset(seed=0)
        >>> obs["action_mask"]
        array([1, 0, 0, 0], dtype=int8)
    """
    return wrap(env, MaskInObservation)


@overload
def dict_observations(env: gym.Env[Obs, Act]) -> Transformed[dict[str, np.ndarray], Act]: ...
@overload
def dict_observations(env: VectorEnv) -> TransformedVector: ...
def dict_observations(env: SingleOrVector[Obs, Act]) -> Wrapped[dict[str, np.ndarray], Act]:
    """Make the observation a `Dict` with an entry for each of `observation_names`.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import dict_observations
        >>> env = dict_observations(gym.make("SwapStation-v0", scenario="tiny"))
        >>> obs, info = env.reset(seed=0)
        >>> obs["stock"]
        array([1.], dtype=float32)
    """
    return wrap(env, DictObservations)


@overload
def time_features(env: gym.Env[Obs, Act]) -> Transformed[np.ndarray, Act]: ...
@overload
def time_features(env: VectorEnv) -> TransformedVector: ...
def time_features(env: SingleOrVector[Obs, Act]) -> Wrapped[np.ndarray, Act]:
    """Add finer features of the time of day, the time left, and the mean demand of the coming hours.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import time_features
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> env.observation_space.shape, time_features(env).observation_space.shape
        ((9,), (23,))
    """
    has_time_features = any(
        isinstance(layer, StationFamily | StationFamilyVector) for layer in unwrap_chain(env).wrappers
    )
    return wrap(env, Transform if has_time_features else TimeFeatures)


@overload
def hide_observations(env: gym.Env[Obs, Act], names: Sequence[str] | str) -> Transformed[np.ndarray, Act]: ...
@overload
def hide_observations(env: VectorEnv, names: Sequence[str] | str) -> TransformedVector: ...
def hide_observations(env: SingleOrVector[Obs, Act], names: Sequence[str] | str) -> Wrapped[np.ndarray, Act]:
    """Replace the observation's entries in `names` by 0. Built-in agents and the optimum still see them.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import hide_observations
        >>> env = hide_observations(gym.make("SwapStation-v0", scenario="tiny"), ["stock"])
        >>> float(env.reset(seed=0)[0][2])  # though all batteries are full
        0.0
    """
    return wrap(env, HideObservations, names)


@overload
def scale_reward(env: gym.Env[Obs, Act], factor: float) -> Transformed[Obs, Act]: ...
@overload
def scale_reward(env: VectorEnv, factor: float) -> TransformedVector: ...
def scale_reward(env: SingleOrVector[Obs, Act], factor: float) -> Wrapped[Obs, Act]:
    """Multiply each reward by `factor`, which must be positive.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import scale_reward
        >>> env = scale_reward(gym.make("SwapStation-v0", scenario="tiny"), 0.1)
        >>> obs, info = env.reset(seed=0, options={"state": {"stock": 5}})
        >>> obs, reward, terminated, truncated, info = env.step(3)
        >>> print(f"{reward:.3f} from {info['reward_energy']:.2f}")
        -0.564 from -5.64
    """
    return wrap(env, ScaleReward, factor)


@overload
def shape_reward(env: gym.Env[Obs, Act], potential: Potential | None = None) -> Transformed[Obs, Act]: ...
@overload
def shape_reward(env: VectorEnv, potential: Potential | None = None) -> TransformedVector: ...
def shape_reward(env: SingleOrVector[Obs, Act], potential: Potential | None = None) -> Wrapped[Obs, Act]:
    """Apply potential-based reward shaping, which credits an action sooner and keeps the optimal policy.

    The change in `potential(states)`, a function of raw states, is added to each reward. The default
    potential is what the state would be worth if the episode ended there. In a built-in problem, the wrapper
    also removes the cost that arrivals cause whatever the agent does. Apply it before `scale_reward`.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import shape_reward
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> for each in (env, shape_reward(env)):  # starting three charges now also earns their worth
        ...     _ = each.reset(seed=0, options={"state": {"stock": 5}})
        ...     print(f"{each.step(3)[1]:.2f}")
        -5.64
        3.17
    """
    return wrap(env, ShapeReward, potential)


@overload
def expected_reward(env: gym.Env[Obs, Act]) -> Transformed[Obs, Act]: ...
@overload
def expected_reward(env: VectorEnv) -> TransformedVector: ...
def expected_reward(env: SingleOrVector[Obs, Act]) -> Wrapped[Obs, Act]:
    """Replace each reward by its mean over the step's possible arrivals, to reduce variance. Apply it first.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import expected_reward
        >>> env = expected_reward(gym.make("SwapStation-v0", scenario="tiny"))
        >>> for seed in (0, 1):  # no battery is full, and the cost is the same whoever comes
        ...     _ = env.reset(seed=seed, options={"state": {"stock": 0, "price_level": 0}})
        ...     print(f"{env.step(0)[1]:.2f}")
        -0.35
        -0.35
    """
    return wrap(env, ExpectedReward)


@overload
def record_regret(env: gym.Env[Obs, Act], optimum: KnowsRegret) -> Transformed[Obs, Act]: ...
@overload
def record_regret(env: VectorEnv, optimum: KnowsRegret) -> TransformedVector: ...
def record_regret(env: SingleOrVector[Obs, Act], optimum: KnowsRegret) -> Wrapped[Obs, Act]:
    """Add `info["regret"]`, the action's expected loss against `optimum`, the result of `swapgym.solve(env)`.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> from swapgym.wrappers import record_regret
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> env = record_regret(env, swapgym.solve(env))
        >>> obs, info = env.reset(seed=0, options={"state": {"stock": 0}})
        >>> print(f"{env.step(0)[4]['regret']:.2f}")  # charging nothing, with no battery full
        1.94
    """
    return wrap(env, RecordRegret, optimum)


@overload
def safety_cost(env: gym.Env[Obs, Act], at_most: Levels = None, at_least: Levels = None) -> SafetyCost: ...
@overload
def safety_cost(env: VectorEnv, at_most: Levels = None, at_least: Levels = None) -> SafetyCostVector: ...
def safety_cost(
    env: SingleOrVector[Obs, Act], at_most: Levels = None, at_least: Levels = None
) -> SafetyCost | SafetyCostVector:
    """Make `step` return `(obs, reward, cost, terminated, truncated, info)`, as in Safety-Gymnasium.

    Give one limit, as for `swapgym.solve`. A policy meets the limit if its expected total cost is at most the
    wrapper's `cost_limit`. The cost is also in `info["cost"]`. Apply this wrapper last.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import safety_cost
        >>> env = safety_cost(gym.make("SwapStation-v0", scenario="tiny"), at_most={"waiting": 0.5})
        >>> obs, info = env.reset(seed=0, options={"state": {"stock": -2}})
        >>> obs, reward, cost, terminated, truncated, info = env.step(0)
        >>> cost == info["waiting"] >= 2, env.cost_limit
        (True, 0.5)
    """
    if isinstance(env, gym.Env):
        return SafetyCost(env, at_most, at_least)
    return SafetyCostVector(env, at_most, at_least)


@overload
def vector_reward(env: gym.Env[Obs, Act], objectives: Objectives) -> VectorReward: ...
@overload
def vector_reward(env: VectorEnv, objectives: Objectives) -> VectorRewardVector: ...
def vector_reward(env: SingleOrVector[Obs, Act], objectives: Objectives) -> VectorReward | VectorRewardVector:
    """Make the reward a vector, with `reward_space` and `reward_dim` as in MO-Gymnasium. Apply it last.

    Name the `objectives` as for `swapgym.pareto_front`. An objective that is minimised has its sign reversed,
    since MO-Gymnasium maximises every entry.

    Examples:
        >>> import gymnasium as gym
        >>> from swapgym.wrappers import vector_reward
        >>> env = vector_reward(gym.make("SwapStation-v0", scenario="tiny"), ["reward_energy", "started"])
        >>> obs, info = env.reset(seed=0, options={"state": {"stock": 5}})
        >>> env.step(3)[1].round(2)
        array([-5.64, -3.  ], dtype=float32)
    """
    return VectorReward(env, objectives) if isinstance(env, gym.Env) else VectorRewardVector(env, objectives)
