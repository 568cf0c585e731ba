"""Whether an env, with its wrappers, still poses its model's problem."""

import warnings
from copy import deepcopy
from typing import NamedTuple, cast

import gymnasium as gym
import numpy as np

from ..errors import SwapGymError
from .episodes import hour_weights
from .freezing import frozen
from .identity import data_digest
from .layers import is_container, is_from_a_library, on_members, peel, renders
from .model import Model
from .plain_loop import EnvRunner, cut_short, spaces_of
from .recording import ChangedProblemError, changed_problem
from .rng import drawn_level
from .stepping import LEVEL
from .unwrapping import EnvLike, model_of

_TRIAL_EPISODES = 6
_TAKE_SEVERAL_STEPS = ("MaxAndSkipObservation", "RepeatAction")


class _Survey(NamedTuple):
    limit: float  # the least of the time limits that count the env's own steps
    unknown: bool  # whether any layer might change the problem
    renders: bool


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
        unknown |= type(layer).__name__ in _TAKE_SEVERAL_STEPS
    on_screen = getattr(core, "render_mode", None) == "human"
    return _Survey(limit, unknown, on_screen or any(map(renders, wrappers)) or any(m.renders for m in found))


def check_time_limit(env: EnvLike, model: Model) -> None:
    if (limit := _survey(env).limit) < (model.horizon or 0):
        raise cut_short(model, int(limit))


def starts_as_usual(model: Model, starts: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """Which of these episodes started where the env's own reset put them."""
    usual = np.tile(model.start, (len(starts), 1))
    usual[:, LEVEL] = [drawn_level(key, model.levels) for key in streams[:, 0]]
    return (starts == usual).all(axis=1)


class _StickyRandomPolicy:
    """Random actions, each kept for a while, so that episodes reach the extremes too."""

    batched = needs_masks = False

    def __init__(self, space: gym.Space[object]) -> None:
        self._space, self._generator = deepcopy(space), np.random.default_rng(0)
        self._space.seed(0)

    def __call__(self, obs: object, first: bool, masks: np.ndarray | None) -> object:
        if first or self._generator.random() < 0.1:
            self._action = self._space.sample()
        return self._action


def _try_out(env: EnvLike, model: Model) -> None:
    digest, hours = data_digest(model), len(hour_weights(model).returns)
    episodes = []
    with frozen(env, model.horizon is None, keep_logs=False):
        try:
            episodes = list(
                EnvRunner(env, model).run_episodes(
                    _StickyRandomPolicy(spaces_of(env)[1]), range(_TRIAL_EPISODES), hours
                )
            )
        except ChangedProblemError:
            raise
        except Exception:  # random actions may be more than a wrapper, or a strict env, accepts
            return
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
    if env is not model:
        survey = _survey(env)
        if survey.limit < (model.horizon or 0):
            raise cut_short(model, int(survey.limit))
        if survey.unknown and not survey.renders:
            _try_out(cast(EnvLike, env), model)  # `model_of` has accepted it
    return model
