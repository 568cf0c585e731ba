"""The Gymnasium env that runs any model."""

from collections.abc import Sequence
from operator import index
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from ..jit.decorators import INTERPRETED, atomic_kernel, bind
from .base_env import RENDER_MODES, BaseEnv
from .ignored_keyword_warning import keywords_of
from .model import Info, LastStep, Model
from .reset_options import chosen_starts, warn_of_unknown_options
from .rng import KEY, seed_key
from .stepping import (
    HOUR,
    INFEASIBLE,
    OK,
    OUTSIDE_SPACE,
    OVER,
    Params,
    StepSpec,
    clip,
    in_space,
    observe,
    reset_state,
    sample_step,
)

# The arguments that are the same at every step; `_step` names them.
StepArgs = tuple[StepSpec, Params, np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool, np.ndarray]
StepResult = tuple[float, bool, Sequence[float]]


@atomic_kernel
def _reset(spec: StepSpec, params: Params, state: np.ndarray, rng_state: np.ndarray, obs: np.ndarray) -> None:
    reset_state(spec, state, rng_state)
    observe(spec, params, state, obs)


@atomic_kernel
def _step(step_args: StepArgs, obs: np.ndarray) -> StepResult | None:
    """Check and clip the action, take one step in place, and write the observation to `obs`.

    Returns (reward, terminated, the values for `info`), or None with the reason in `status`.
    """
    spec, params, state, rng_state, action, arrivals, strict, status = step_args
    if state[HOUR] >= spec.hours:  # another thread has taken the last step
        status[0] = OVER
        return None
    if not in_space(spec, action):
        status[0] = OUTSIDE_SPACE
        return None
    clipped = clip(params, state, action)
    if clipped and strict:
        status[0] = INFEASIBLE
        return None
    reward, parts, counts, terminated = sample_step(spec, params, state, rng_state, action, arrivals)
    observe(spec, params, state, obs)
    return reward, terminated, (*parts, *counts, clipped)


def _step_interpreted(step_args: StepArgs, obs: np.ndarray) -> StepResult | None:
    """`_step` for NUMBA_DISABLE_JIT=1. It returns Python numbers, as the compiled kernel does."""
    if (outcome := _step(step_args, obs)) is None:
        return None
    reward, terminated, info_values = outcome
    return float(reward), bool(terminated), [np.asarray(value).item() for value in info_values]


class SwapEnv(BaseEnv, gym.Env[np.ndarray, Any]):
    """The Gymnasium env that `gym.make` creates. Reach its members through `env.unwrapped`.

    Each built-in problem has a subclass. `gym.make` takes the keywords below, and the problem's own keywords,
    which override the scenario.

    Args:
        scenario: a built-in scenario's name, a scenario file or a `Model`.
        prices, arrivals: data to fit, as a file or as a series from `read_prices` or `read_arrivals`.
        render_mode: "ansi", "rgb_array" or "human".
        on_infeasible: "clip" replaces an action that is impossible now. "raise" raises an error.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> obs, info = env.reset(seed=0)
        >>> env.unwrapped.decode(obs)["stock"]
        8
        >>> env.unwrapped.action_masks().tolist()  # every battery is full, so no charge can start
        [True, False, False, False]
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | Model | None = None,
        *,
        render_mode: str | None = None,
        on_infeasible: str = "clip",
        **overrides: object,
    ) -> None:
        self._configure(scenario, render_mode, on_infeasible, **overrides)
        model = self.model
        self.observation_space = model.observation_space()
        self.action_space = model.action_space()
        self._state = model.start.copy()
        self._rng_state = np.zeros(2, np.uint64)
        self._action = np.zeros(len(model.choices), np.int64)
        self._status = np.array([OK])
        self._info_keys = (*model.part_names, *model.count_names, "clipped")
        self._obs_size = len(model.observation_names)
        self._discrete = model.discrete
        self._keyed_by: np.random.Generator | None = None  # the generator that seeded the episode
        self._running = False

    @property
    def state(self) -> np.ndarray:
        """A copy of the raw state: an integer array, whose entries are named by `model.state_names`.

        Assign a raw state to continue the episode from there.
        """
        self._require_reset()
        self._note_state_read()
        return self._state.copy()

    @state.setter
    def state(self, state: np.ndarray) -> None:
        self._require_reset()
        self._note_simulator_access("chosen states")
        self._state[:] = self.model.checked_states(state)[0]
        self._running = bool(self.model.running(self._state[None])[0])

    @property
    def last_action(self) -> np.ndarray:
        """The action that the last step carried out, after clipping."""
        return self._action.copy()

    @gym.Env.np_random.setter  # type: ignore[attr-defined]
    def np_random(self, generator: np.random.Generator) -> None:
        """Assigning a generator reseeds the rest of the episode from it."""
        self._np_random, self._np_random_seed = generator, -1
        self._unbind()

    def set_wrapper_attr(self, name: str, value: object, *, force: bool = True) -> bool:
        """Set an attribute. A keyword's name is always set on this env, which warns, and not on a wrapper."""
        return super().set_wrapper_attr(name, value, force=force or name in keywords_of(self.model))

    def _rng_states_view(self) -> np.ndarray:
        return self._rng_state[None]

    def _decisions(self) -> tuple[np.ndarray, np.ndarray]:
        return self._state[None], self._action[None]

    def _require_reset(self) -> None:
        if self._keyed_by is None:
            raise ResetNeeded("call reset() first")

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        """Start an episode, and return `(observation, info)`.

        To choose the first state, pass `options={"state": {"stock": 3}}`, or a raw state in place of the
        dict.
        """
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if seed is not None:
            self._rng_state[KEY] = seed_key(int(seed) + self._key_offset)
        elif self._keyed_by is not self.np_random:  # never seeded, or given a new generator
            self._rng_state[KEY] = self._drawn_key()
        self._keyed_by, self._is_copy = self.np_random, False
        obs = np.empty(self._obs_size, np.float32)
        _reset(self.model.step_spec, self.model.step_params, self._state, self._rng_state, obs)
        self._running = True
        if options or self._forced_starts is not None:
            obs = self._apply_options(options or {})
        if self.render_mode == "human":
            self.render()
        return obs, self.model.reset_info.copy()

    def _drawn_key(self) -> int:
        return int(self.np_random.integers(2**63)) + self._key_offset

    def _apply_options(self, options: Info) -> np.ndarray:
        """Move to the start state that scoring or `options` asks for, and return its observation."""
        warn_of_unknown_options(self.model, options, ["state"])
        if self._forced_starts is not None:
            self._state[:] = self._forced_starts[self.np_random_seed % len(self._forced_starts)]
        elif options.get("state") is not None:
            self._note_simulator_access("chosen states")
            self._state[:] = chosen_starts(self.model, options["state"], self._state[None])[0]
        return self.model.observe(self._state[None])[0]

    def _bind_step(self) -> None:
        """Compile or load `_step` for this model, so that each step skips numba's dispatch."""
        if self._keyed_by is not None and self._keyed_by is not self.np_random:  # `np_random` was assigned
            self._rng_state[:], self._keyed_by = self._drawn_key(), self.np_random
        self._before_first_step()
        model = self.model
        buffers = (self._state, self._rng_state, self._action, model.blank_arrivals())
        step_args = (model.step_spec, model.step_params, *buffers, self._strict, self._status)
        self._use(
            _step_interpreted if INTERPRETED else bind(_step, step_args, np.empty(0, np.float32)), step_args
        )

    def _copy_action(self, action: ArrayLike) -> None:
        """Copy a MultiDiscrete action to the kernel's buffer. The kernel checks its range."""
        array = np.asarray(action)
        if array.shape != self._action.shape or array.dtype.kind not in "iu":
            raise self.model.outside_space(action)
        self._action[:] = array

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, Info]:
        """Take an action, and return `(observation, reward, terminated, truncated, info)`.

        `info` holds the parts of the reward, the step's counts, and whether the action was `clipped`.
        """
        if not self._running:
            self._require_reset()
            raise ResetNeeded("the episode is over; call reset()")
        if self._kernel is None:
            self._bind_step()
        try:
            if self._discrete:
                self._action[0] = index(action)  # type: ignore[arg-type]
            else:
                self._copy_action(action)
        except (TypeError, ValueError, OverflowError):
            raise self.model.outside_space(action) from None
        obs = np.empty(self._obs_size, np.float32)
        outcome = self._kernel(self._step_args, obs)
        if outcome is None:
            raise self._step_error(action)
        reward, terminated, info_values = outcome
        self._running = not terminated
        if self.render_mode:
            self._note_step(info_values)
        return obs, reward, terminated, False, dict(zip(self._info_keys, info_values))  # noqa: B905

    def _note_step(self, info_values: tuple[float, ...]) -> None:
        """Keep what the scene shows of this step, beside the state that it led to."""
        info = dict(zip(self._info_keys, info_values, strict=True))
        last = LastStep(self.last_action, {name: int(info[name]) for name in self.model.count_names})
        self._last_steps = {(0, self._state.tobytes()): last}
        if self.render_mode == "human":
            self.render()

    def _step_error(self, action: ArrayLike) -> Exception:
        """The error for a step that the kernel has refused."""
        if self._status[0] == OVER:
            return ResetNeeded("the episode is over, as another thread stepped this env; give each its own")
        if self._status[0] == OUTSIDE_SPACE:
            return self.model.outside_space(action)
        return self._infeasible(self._state, np.array(action, np.int64, ndmin=1))

    def action_masks(self) -> np.ndarray:
        """Return a boolean array that is True for each action that is feasible in the current state.

        If an action has several entries, their masks are concatenated. A vector env returns a row for each
        env.
        """
        self._require_reset()
        return self.model.masks_unchecked(self._state[None])[0]

    def render(self) -> Any:
        return self._render(self.state)

    def close(self) -> None:
        self._close_viewer()
