"""Whether an env, with its wrappers, still poses its model's problem."""

import warnings
from copy import deepcopy
from functools import partial
from typing import NamedTuple, cast

import gymnasium as gym
import numpy as np

from ..errors import ModelError, SwapGymError
from .base_env import BaseEnv
from .episodes import hour_weights
from .freezing import frozen
from .identity import data_digest
from .keywords import keywords_of, warn_if_ignored
from .layers import is_container, is_from_a_library, on_members, peel, renders
from .model import Model
from .plain_loop import EnvRunner, cut_short, spaces_of
from .recording import ChangedProblemError, Episode, changed_problem
from .rng import drawn_level
from .stepping import LEVEL
from .unwrapping import EnvLike, model_of

_TRIAL_EPISODES = 6
_TAKE_SEVERAL_STEPS = tuple(
    getattr(gym.wrappers, name, ()) for name in ("MaxAndSkipObservation", "RepeatAction")
)


class _Survey(NamedTuple):
    limit: float  # the least of the time limits that count the env's own steps
    unknown: bool  # whether any layer might change the problem
    keywords: list[tuple[str, object]]  # the attributes that were set on a library's wrappers


def _survey(env: object) -> _Survey:
    wrappers, core = peel(env)
    found = on_members(core, _survey) if is_container(core) else []
    limit = min((member.limit for member in found), default=np.inf)
    unknown = any(member.unknown for member in found)
    for layer in (core, *reversed(wrappers)):
        if why := vars(layer).get("no_optimum"):  # it draws another problem for each episode
            raise SwapGymError(why)
        if isinstance(layer, gym.wrappers.TimeLimit) and not unknown:
            limit = min(limit, layer._max_episode_steps)
        methods = (getattr(layer, name, None) for name in ("step", "reset", "step_async", "step_wait"))
        unknown |= not all(is_from_a_library(method) for method in methods if method)
        unknown |= isinstance(layer, _TAKE_SEVERAL_STEPS)
    names = keywords_of(core.model) if isinstance(core, BaseEnv) else []
    own = [
        item
        for layer in wrappers
        if is_from_a_library(layer)
        for item in vars(layer).items()
        if item[0] in names
    ]
    return _Survey(limit, unknown, own + [item for member in found for item in member.keywords])


def check_time_limit(env: EnvLike, model: Model) -> None:
    _checked_survey(env, model)


def _checked_survey(env: object, model: Model) -> _Survey:
    survey = _survey(env)
    if survey.limit < (model.horizon or 0):
        raise cut_short(model, int(survey.limit))
    for name, value in dict(survey.keywords).items():  # as Stable-Baselines3's `set_attr` leaves them
        warn_if_ignored(model, name, value)
    return survey


def starts_as_usual(model: Model, starts: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """Which of these episodes started where the env's own reset put them."""
    usual = np.tile(model.start, (len(starts), 1))
    usual[:, LEVEL] = [drawn_level(key, model.levels) for key in streams[:, 0]]
    return (starts == usual).all(axis=1)


class _StickyRandomPolicy:
    """Random actions, each kept for a while, so that episodes reach the extremes too."""

    batched = False

    def __init__(self, space: gym.Space[object], needs_masks: bool) -> None:
        self._space, self._generator = deepcopy(space), np.random.default_rng(0)
        self.needs_masks = needs_masks
        self._space.seed(0)

    def __call__(self, obs: object, first: bool, masks: np.ndarray | None) -> object:
        if masks is not None:
            sizes = getattr(self._space, "nvec", None)
            flags = masks.astype(np.int8)
            return self._space.sample(flags if sizes is None else tuple(np.split(flags, sizes.cumsum()[:-1])))
        if first or self._generator.random() < 0.1:
            self._action = self._space.sample()
        return self._action


def _quieten(env: object) -> None:
    """While it is frozen: infeasible actions are clipped, and no frame is shown or recorded."""
    wrappers, core = peel(env)
    if is_container(core):
        on_members(core, _quieten)
    elif isinstance(core, BaseEnv):
        core.on_infeasible = "clip"
        if core.render_mode == "human":
            core.render_mode = None
    for layer, inner in zip(wrappers, [*wrappers[1:], core], strict=False):
        if renders(layer):
            names = [name for name in ("reset", "step", "step_wait") if hasattr(inner, name)]
            vars(layer).update({name: partial(_call_by_name, inner, name) for name in names})


def _call_by_name(owner: object, name: str, *arguments: object, **keywords: object) -> object:
    return getattr(owner, name)(*arguments, **keywords)


def _trial_episodes(env: EnvLike, model: Model) -> list[Episode]:
    """A wrapper may raise on an infeasible action, so a second try keeps to the action masks."""
    hours, errors = len(hour_weights(model).returns), []
    for needs_masks in (False, True):
        policy = _StickyRandomPolicy(spaces_of(env)[1], needs_masks)
        try:
            return list(EnvRunner(env, model).run_episodes(policy, range(_TRIAL_EPISODES), hours))
        except (ChangedProblemError, ModelError):
            raise
        except Exception as error:
            errors.append(error)
    warnings.warn(
        "swapgym could not check whether this env's wrappers change its problem, since random actions raise "
        f"{errors[0]!r:.200}. The result is for the env without them; pass env.unwrapped if you want that",
        stacklevel=5,
    )
    return []


def _try_out(env: EnvLike, model: Model) -> None:
    digest = data_digest(model)
    with frozen(env, model.horizon is None, keep_logs=False):
        _quieten(env)
        episodes = _trial_episodes(env, model)
        if data_digest(model_of(env)) != digest:
            raise changed_problem("a wrapper changes the env's model")
    if not all(starts_as_usual(model, episode.start[None], episode.stream[None])[0] for episode in episodes):
        warnings.warn(
            "a wrapper chooses where episodes start. The agent is optimal from there too, but its value is "
            "for the usual start; agent.values(obs) gives any other",
            stacklevel=4,
        )


def problem_of(env: object) -> Model:
    """`model_of`, but refusing an env that is cut short or changed by a wrapper or a subclass.

    Code that is not a known library's can do anything, so it is tried on a few episodes, and then put back.
    """
    model = model_of(env)
    if env is not model and _checked_survey(env, model).unknown:
        _try_out(cast(EnvLike, env), model)  # `model_of` has accepted it
    return model
