"""For solving: checking that an env, with its wrappers, still poses the problem of its model."""

import math
import warnings
from copy import deepcopy
from functools import partial
from itertools import pairwise
from typing import NamedTuple, cast

import gymnasium as gym
import numpy as np

from swapgym.envs.core.base_env import BaseEnv
from swapgym.envs.core.episode_length import hour_weights
from swapgym.envs.core.fingerprint import model_digest
from swapgym.envs.core.ignored_keyword_warning import keywords_of, warn_if_ignored
from swapgym.envs.core.metering import note_model_access
from swapgym.envs.core.model import Model
from swapgym.envs.core.rng import start_price_level
from swapgym.envs.core.stepping import LEVEL
from swapgym.envs.errors import ModelError, SwapGymError

from .episode_runner import EnvRunner, early_end_error, spaces_of
from .eval_mode import eval_mode
from .recording import ChangedProblemError, Episode, changed_problem
from .unwrapping import EnvLike, meter_of, model_of
from .wrapper_chain import Layer, layers_of, walk_sub_envs

_TRIAL_EPISODES = 6


class _Inspection(NamedTuple):
    """What the layers of an env show about its problem without being run."""

    time_limit: float  # the shortest of the time limits that count the env's own steps
    needs_probing: bool  # whether any layer might change the problem
    keywords: dict[str, object]  # the env's keywords that were set as attributes of a library's wrappers


def _inspect(layers: list[Layer]) -> _Inspection:
    time_limit, needs_probing = math.inf, False
    for layer in reversed(layers):
        if layer.no_optimum:
            raise SwapGymError(layer.no_optimum)
        if not needs_probing:  # above an unknown layer, a step need not be one step of the env
            time_limit = min(time_limit, layer.time_limit)
        needs_probing |= not layer.keeps_dynamics
    *wrappers, base = layers
    names = keywords_of(base.env.model) if isinstance(base.env, BaseEnv) else []
    attributes = [vars(layer.env) for layer in wrappers if layer.from_library]
    keywords = {name: value for own in attributes for name, value in own.items() if name in names}
    for sub_env in walk_sub_envs(layers, _inspect):
        time_limit = min(time_limit, sub_env.time_limit)
        needs_probing |= sub_env.needs_probing
        keywords |= sub_env.keywords
    return _Inspection(time_limit, needs_probing, keywords)


def check_time_limit(env: EnvLike, model: Model) -> None:
    """Refuse an env whose time limit ends episodes before the model's horizon."""
    _check_layers(env, model)


def _check_layers(env: object, model: Model) -> _Inspection:
    inspection = _inspect(layers_of(env))
    if inspection.time_limit < (model.horizon or 0):
        raise early_end_error(model, int(inspection.time_limit))
    for name, value in inspection.keywords.items():  # as Stable-Baselines3's `set_attr` leaves them
        warn_if_ignored(model, name, value)
    return inspection


def is_default_start(model: Model, starts: np.ndarray, rng_states: np.ndarray) -> np.ndarray:
    """Which episodes started where the env's own reset puts them, and not where a wrapper did.

    Args:
        starts: (episodes, state) the first state of each episode.
        rng_states: (episodes, 2) the state of each episode's random generator at that time.
    """
    default_starts = np.tile(model.start, (len(starts), 1))
    default_starts[:, LEVEL] = [start_price_level(key, model.levels) for key in rng_states[:, 0]]
    return (starts == default_starts).all(axis=1)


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


def _disable_errors_and_rendering(layers: list[Layer]) -> None:
    """Make the env clip infeasible actions, and show or record no frames. Leaving `eval_mode` undoes this."""
    walk_sub_envs(layers, _disable_errors_and_rendering)
    if isinstance(innermost := layers[-1].env, BaseEnv):
        innermost.on_infeasible = "clip"
        if innermost.render_mode == "human":
            innermost.render_mode = None
    for layer, inner in pairwise(layers):
        if layer.renders:
            names = [name for name in ("reset", "step", "step_wait") if hasattr(inner.env, name)]
            vars(layer.env).update({name: partial(_call_by_name, inner.env, name) for name in names})


def _call_by_name(owner: object, name: str, *arguments: object, **keywords: object) -> object:
    return getattr(owner, name)(*arguments, **keywords)


def _trial_episodes(env: EnvLike, model: Model) -> list[Episode]:
    """Record a few episodes of random actions.

    A wrapper may raise on an infeasible action, so a second try keeps to the action masks.
    """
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


def _probe_wrappers(env: EnvLike, model: Model) -> None:
    """Run unknown wrappers on trial episodes, and raise if they change the problem."""
    digest = model_digest(model)
    with eval_mode(env, model.horizon is None, keep_logs=False):
        _disable_errors_and_rendering(layers_of(env))
        episodes = _trial_episodes(env, model)
        if model_digest(model_of(env)) != digest:
            raise changed_problem("a wrapper changes the env's model")
    if not all(
        is_default_start(model, episode.start[None], episode.rng_state[None])[0] for episode in episodes
    ):
        warnings.warn(
            "a wrapper chooses where episodes start. The agent is optimal from there too, but its value is "
            "for the usual start; agent.values(obs) gives any other",
            stacklevel=4,
        )


def problem_of(env: object) -> Model:
    """The model of `env`, as from `model_of`, unless a wrapper or a subclass changes the problem.

    Code that is not from a known library can do anything, so it is run on a few episodes and then restored.
    """
    model = model_of(env)
    note_model_access(meter_of(env))
    if env is not model and _check_layers(env, model).needs_probing:
        _probe_wrappers(cast(EnvLike, env), model)  # `model_of` has accepted it
    return model
