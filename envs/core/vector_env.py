"""The Gymnasium vector env that runs any model in one compiled loop."""

from collections.abc import Sequence, Sized
from functools import cached_property
from itertools import starmap
from operator import itemgetter
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ..errors import ConfigError, SwapGymError
from ..jit.decorators import atomic_kernel, bind
from ..jit.intrinsics import assume, local
from ..utils import validators
from ..utils.ram_limit import within_memory
from .base_env import RENDER_MODES, BaseEnv
from .metering import note_model_access
from .model import Info, LastStep, Model
from .reset_options import chosen_starts, warn_of_unknown_options
from .rng import KEY, rng_states_for, seed_key
from .stepping import (
    HOUR,
    Params,
    StepSpec,
    clip,
    copy,
    fill,
    in_space,
    load,
    observe,
    reset_state,
    reset_where,
    sample_step,
)

MAX_ENVS = 10_000_000
TERMINATED, TRUNCATED, CLIPPED, PRESENT = range(4)  # the rows of `flags`; the last is the mask of `info`
_MANY_ENVS, _NARROW_STATE = 256, 16  # the kernel is unrolled for this many envs, up to this state size
# Looked up once, because a whole step takes microseconds.
_INT64, _DISABLED, _SAME_STEP = np.dtype(np.int64), AutoresetMode.DISABLED, AutoresetMode.SAME_STEP

# The arguments that are the same at every step; `_step_all` names them.
StepArgs = tuple[
    StepSpec, Params, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, tuple[tuple[int, ...], ...]
]


@atomic_kernel
def _step_all(
    step_args: StepArgs,
    actions: np.ndarray,
    obs: np.ndarray,
    rewards: np.ndarray,
    parts: np.ndarray,
    counts: np.ndarray,
    flags: np.ndarray,
) -> int:
    """Step each env, or reset it if it has ended. Return how many end now, or -1 for an invalid action.

    `flags` is (4, envs), and the other arrays have one row for each env.
    """
    spec, params, states, rng_states, ended, action, arrivals, widths = step_args
    state_width, action_width, arrivals_width, obs_width, parts_width, counts_width = widths
    if len(state_width):
        assume(states.shape[1] == len(state_width))
        assume(obs.shape[1] == len(obs_width))
    if len(action_width):
        assume(actions.shape[1] == len(action_width))
    if len(parts_width):
        assume(parts.shape[1] == len(parts_width))
        assume(counts.shape[1] == len(counts_width))
    assume(rng_states.shape[1] == 2)
    inside = True
    for i in range(len(states)):
        inside &= in_space(spec, actions[i])
    if not inside:
        return -1
    action, arrivals = local(action, action_width), local(arrivals, arrivals_width)
    for i in range(len(states)):
        state, rng_state = local(states[i], state_width), local(rng_states[i], (0, 0))
        if len(state_width):  # or else `state` is that very row
            load(states[i], state)
        load(rng_states[i], rng_state)
        if ended[i] | (state[HOUR] >= spec.hours):  # the second only if threads share the env
            reset_state(spec, state, rng_state)
            rewards[i] = flags[TERMINATED, i] = flags[CLIPPED, i] = 0
            fill(parts[i], 0)
            fill(counts[i], 0)
        else:
            load(actions[i], action)
            flags[CLIPPED, i] = clip(params, state, action)
            step = sample_step(spec, params, state, rng_state, action, arrivals)
            rewards[i], step_parts, step_counts, flags[TERMINATED, i] = step
            copy(step_parts, parts[i])
            copy(step_counts, counts[i])
        copy(rng_state, rng_states[i])
        if len(state_width):
            obs_row = local(obs[i], obs_width)
            observe(spec, params, state, obs_row)
            copy(state, states[i])
            copy(obs_row, obs[i])
    if not len(state_width):  # a pass of its own, because SIMD loads would wait for the stores above
        for i in range(len(states)):
            observe(spec, params, states[i], obs[i])
    ended_count = 0
    for i in range(len(states)):
        flags[TRUNCATED, i] = False
        flags[PRESENT, i] = True
        ended[i] = flags[TERMINATED, i]
        ended_count += ended[i]
    return ended_count


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if isinstance(mode, AutoresetMode):
        return mode
    spelled = {"next-step": "NextStep", "same-step": "SameStep", "disabled": "Disabled"}
    name = spelled.get(str(mode).lower().replace("_", "-"), mode)
    return AutoresetMode(validators.choice("autoreset_mode", name, list(spelled.values())))


def _bytes_per_env(model: Model) -> int:
    """The memory for one sub-env: its state, its share of the batched spaces, and two steps' arrays."""
    results = len(model.part_names) + len(model.count_names) + 2
    return 16 * len(model.start) + 18 * len(model.observation_names) + 42 * len(model.choices) + 16 * results


class SwapVectorEnv(BaseEnv, VectorEnv):
    """The vector env of any model: `SwapVectorEnv(num_envs, model)`. Each built-in problem has a subclass.

    It takes the single env's keywords, with `num_envs` and `autoreset_mode`. Sub-env `i` of a vector env
    seeded `s` gives the trajectory of a single env seeded `s + i`.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    _new_generator = False  # whether `np_random` was assigned, and the RNG states are yet to follow it
    final_states: np.ndarray  # in same-step mode, the raw states behind the latest `final_obs`

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str | Model | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        on_infeasible: str = "clip",
        **overrides: object,
    ) -> None:
        if "max_episode_steps" in overrides:
            raise ConfigError("a native vector env has no max_episode_steps; set horizon instead")
        self._configure(scenario, render_mode, on_infeasible, **overrides)
        self.num_envs = validators.as_int("num_envs", num_envs, 1, MAX_ENVS)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        size = self.num_envs * _bytes_per_env(self.model)
        with within_memory(f"a vector env of {self.num_envs:,} {self.model.env_id}", "use fewer envs", size):
            self._allocate()

    def _allocate(self) -> None:
        model, count = self.model, self.num_envs
        self.single_observation_space = model.observation_space()
        self.single_action_space = model.action_space()
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)
        self._action_shape = self.action_space.shape
        self._states = np.tile(model.start, (count, 1))
        self._rng_states = np.zeros((count, 2), np.uint64)
        self._ended = np.zeros(count, bool)
        self._part_columns = itemgetter(*range(len(model.part_names)))  # several times faster than unpacking
        counts = range(len(model.count_names))
        self._count_columns = itemgetter(*counts) if len(counts) > 1 else tuple
        self._layouts = (  # the shapes and dtypes of obs, rewards, parts, counts and flags
            ((count, len(model.observation_names)), np.dtype(np.float32)),
            ((count,), np.dtype(float)),
            ((count, len(model.part_names)), np.dtype(float)),
            ((count, len(model.count_names)), _INT64),
            ((4, count), np.dtype(bool)),
        )
        self._last_rows = np.zeros((count, len(model.choices)), np.int64)
        self._started = False

    @property
    def states(self) -> np.ndarray:
        """A copy of the raw states, whose entries `model.state_names` names."""
        self._require_reset()
        self._note_state_read()
        return self._states.copy()

    @property
    def last_actions(self) -> np.ndarray:
        """The (num_envs, action) actions that the last step was given, before clipping."""
        return self._last_rows.copy()

    @VectorEnv.np_random.setter  # type: ignore[attr-defined]
    def np_random(self, generator: np.random.Generator) -> None:
        """Assigning a generator reseeds the rest of every episode from it."""
        self._np_random, self._np_random_seed, self._new_generator = generator, -1, True
        self._unbind()

    def _rng_states_view(self) -> np.ndarray:
        return self._rng_states

    def _ended_view(self) -> np.ndarray:
        return self._ended

    def _decisions(self) -> tuple[np.ndarray, np.ndarray]:
        return self._states[~self._ended], self._last_rows[~self._ended]

    def _follow_generator(self) -> None:
        """Reseed the RNG states from `np_random`, if it has been assigned since they were seeded."""
        if self._new_generator:
            self._rng_states[:] = self.np_random.integers(2**63, size=(self.num_envs, 1))
            self._rng_states += np.uint64(self._key_offset)
            self._new_generator = False

    def _before_first_step(self) -> None:
        self._require_reset()
        self._follow_generator()
        super()._before_first_step()

    def _require_reset(self) -> None:
        if not self._started:
            raise ResetNeeded("call reset() first")

    def _reset_mask(self, options: Info | None) -> np.ndarray:
        if not options or "reset_mask" not in options:
            return np.ones(self.num_envs, bool)
        where = np.array(options["reset_mask"])
        if where.dtype != bool or where.shape != (self.num_envs,):
            raise SwapGymError(
                f"reset_mask must be {self.num_envs} booleans, not {where.dtype} {where.shape}"
            )
        if not where.all():
            self._require_reset()
        return where

    def _seed(self, seed: int | Sequence[int | None] | None, where: np.ndarray) -> None:
        count = self.num_envs
        self._new_generator |= not self._started
        self._follow_generator()
        keys = self._rng_states[:, KEY].copy()
        if validators.is_sequence(seed):
            seeds = list(seed)
            if len(seeds) != count:
                raise SwapGymError(f"a list of seeds must have {count} entries, not {len(seeds)}")
            for i, entry in enumerate(seeds):
                if entry is not None:
                    keys[i] = seed_key(validators.as_int("seed", entry, high=2**128) + self._key_offset)
        elif seed is not None:
            first = validators.as_int("seed", seed, high=2**128)
            super().reset(seed=first)
            keys = rng_states_for(first + self._key_offset, count)[:, KEY]
        self._rng_states[where, KEY] = keys[where]

    def _restart(self, where: np.ndarray, starts: object = None) -> np.ndarray:
        """Start new episodes where the mask `where` is set, and return the observations of all envs."""
        reset_where(self.model.step_spec, self._states, self._rng_states, where)
        self._ended[where] = False
        if starts is not None:
            self._note_simulator_access("chosen states")
            defaults = np.where(where[:, None], self._states, self.model.start)
            self._states[where] = chosen_starts(self.model, starts, defaults)[where]
        return self.model.observe(self._states)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        """Start new episodes.

        `options` may hold `reset_mask`, and a single env's `state`: one for all envs, or one for each.
        """
        options = options or {}
        self._check_options(options)
        where = self._reset_mask(options)
        self._seed(seed, where)
        self._started, self._is_copy = True, False
        starts = options.get("state") if self._forced_starts is None else self._forced_starts
        obs = self._restart(where, starts)
        if self.render_mode == "human":
            self.render()
        parts = np.zeros((len(self.model.part_names), self.num_envs))
        counts = np.zeros((len(self.model.count_names), self.num_envs), np.int64)
        return obs, self._info((*parts, *counts, np.zeros(self.num_envs, bool)), where)

    def _check_options(self, options: Info) -> None:
        """Warn of unknown options, from the same depth of the stack as the single env does."""
        warn_of_unknown_options(self.model, options, ["state", "reset_mask"])

    def resume(self, states: np.ndarray, streams: np.ndarray) -> None:
        """Continue the episodes that have these (envs, state) raw states and (envs, 2) RNG states."""
        self._note_simulator_access("chosen states")
        self._states[:], self._rng_states[:] = self.model.running_states(states), streams
        self._ended[:], self._started = False, True

    def _outputs(self) -> tuple[np.ndarray, ...]:
        return tuple(starmap(np.empty, self._layouts))

    def _bind_step(self) -> None:
        """Compile or load `_step_all` for this model, so that each step skips numba's dispatch."""
        self._before_first_step()
        model = self.model
        action = np.zeros(len(model.choices), np.int64)
        arrivals = model.blank_arrivals()
        # A tuple's length is part of its type, so these compile the kernel for the model's exact widths.
        many = self.num_envs >= _MANY_ENVS
        narrow = many and len(model.start) <= _NARROW_STATE
        short = narrow or (many and len(action) + len(arrivals) <= _NARROW_STATE)
        names = (model.observation_names, model.part_names, model.count_names)
        rows: tuple[Sized, ...] = (model.start, action, arrivals, *names)
        known = (narrow, short, short, narrow, many, many)
        widths = tuple((0,) * len(row) * is_known for row, is_known in zip(rows, known, strict=True))
        buffers = (self._states, self._rng_states, self._ended, action, arrivals)
        step_args = (model.step_spec, model.step_params, *buffers, widths)
        self._use(bind(_step_all, step_args, action[None].copy(), *self._outputs()), step_args)

    def _action_rows(self, actions: ArrayLike) -> np.ndarray:
        """The actions as an (envs, action) int64 array. The kernel checks their range."""
        if (
            type(actions) is np.ndarray
            and actions.dtype is _INT64
            and actions.shape == self._action_shape
            and actions.flags.carray
            and not self._strict
        ):
            return actions if actions.ndim == 2 else actions[:, None]
        rows = self.model.actions_of(actions, self.num_envs)
        if self._strict:
            infeasible = (self.model.clip(self._states, rows) != rows).any(axis=1) & ~self._ended
            if infeasible.any():
                raise self._infeasible(self._states[infeasible.argmax()], rows[infeasible.argmax()])
        return rows

    def step(self, actions: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        if self._kernel is None:
            self._bind_step()
        if self.autoreset_mode is _DISABLED and self._ended.any():
            raise ResetNeeded(f"env {self._ended.argmax()} has ended; reset it with options['reset_mask']")
        obs, reward, parts, counts, flags = outputs = self._outputs()
        self._last_rows = self._action_rows(actions)
        before = (self._states.copy(), self._ended.copy()) if self.render_mode else None
        ended_count = self._kernel(self._step_args, self._last_rows, *outputs)
        if ended_count < 0:
            self.model.actions_of(actions, self.num_envs)  # raises, naming the action
        if before:
            self._note_step(*before, counts)
        terminated, truncated = flags[TERMINATED], flags[TRUNCATED]
        values = self._part_columns(parts.T) + self._count_columns(counts.T) + (flags[CLIPPED],)
        if ended_count and self.autoreset_mode is _SAME_STEP:
            info = self._final_info(obs, values, terminated)
            self.final_states = self.states
            obs = self._restart(terminated)
        else:
            # As in Gymnasium's own vector envs, an env that has just restarted gives the `info` of its reset.
            info = self._info(values, flags[PRESENT])
        if self.render_mode == "human":
            self.render()
        return obs, reward, terminated, truncated, info

    def _note_step(self, states: np.ndarray, restarted: np.ndarray, counts: np.ndarray) -> None:
        """Keep what the scenes show of the step from `states`."""
        envs, names = np.flatnonzero(~restarted).tolist(), self.model.count_names
        actions = self.model.clip(states[envs], self._last_rows[envs])
        self._last_steps = {
            (i, self._states[i].tobytes()): LastStep(
                action, dict(zip(names, counts[i].tolist(), strict=True))
            )
            for i, action in zip(envs, actions, strict=True)
        }

    @cached_property
    def _keys_and_masks(self) -> tuple[str, ...]:
        keys = (*self.model.part_names, *self.model.count_names, "clipped")
        return (*keys, *(f"_{key}" for key in keys))

    def _info(self, values: Sequence[np.ndarray], present: np.ndarray) -> Info:
        """Gymnasium's vector `info`: an array for each key, with the mask `present` under "_key"."""
        return dict(zip(self._keys_and_masks, tuple(values) + (present,) * len(values)))  # noqa: B905

    def _final_info(self, obs: np.ndarray, values: Sequence[np.ndarray], ended: np.ndarray) -> Info:
        """The `info` of same-step autoreset: an ended env's step moves to `final_obs` and `final_info`."""
        final_obs = np.full(self.num_envs, None, dtype=object)
        for i in np.flatnonzero(ended):
            final_obs[i] = obs[i]
        return {
            **self._info([column * ~ended for column in values], np.ones_like(ended)),
            "final_info": self._info([column * ended for column in values], ended.copy()),
            "_final_info": ended.copy(),
            "final_obs": final_obs,
            "_final_obs": ended.copy(),
        }

    def action_masks(self) -> np.ndarray:
        """The (envs, sum(choices)) action masks, each row as the single env gives it."""
        self._require_reset()
        with within_memory(f"a mask for each of {self.num_envs:,} envs", "use fewer envs"):
            return self.model.masks_unchecked(self._states)

    def render(self) -> Any:
        """A frame for each env. A window shows the first env alone."""
        if self.render_mode in (None, "human"):
            return self._render(self.states[0])
        return tuple(self._render(state, i) for i, state in enumerate(self.states))

    def close_extras(self, **kwargs: object) -> None:
        self._close_viewer()


def vector_env(model: Model, count: int) -> SwapVectorEnv:
    """An unwrapped vector env of `count` copies of a model, in which swapgym's own tools simulate.

    They need their seeds as they are, so it is never metered. Training that uses them has model access.
    """
    note_model_access()
    envs = SwapVectorEnv(count, model)
    envs._meter = None
    return envs


_AnyVectorEnv = SwapVectorEnv  # the name in pickles of swapgym 0.1.0
