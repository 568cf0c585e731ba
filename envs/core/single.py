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
from .keywords import keywords_of
from .model import Info, Model
from .rng import seed_key
from .starts import chosen_starts, warn_of_unknown_options
from .stepping import (
    HOUR,
    INFEASIBLE,
    OK,
    OUTSIDE_SPACE,
    OVER,
    StepSpec,
    Tables,
    begin,
    clip,
    in_space,
    observe,
    sample_step,
)

Fixed = tuple[StepSpec, Tables, np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool, np.ndarray]
Stepped = tuple[float, bool, Sequence[float]]


@atomic_kernel
def _reset(spec: StepSpec, tables: Tables, state: np.ndarray, stream: np.ndarray, obs: np.ndarray) -> None:
    begin(spec, state, stream)
    observe(spec, tables, state, obs)


@atomic_kernel
def _step(fixed: Fixed, obs: np.ndarray) -> Stepped | None:
    """(reward, terminated, the values for `info`), or None with the reason in `status`."""
    spec, tables, state, stream, action, arrivals, strict, status = fixed
    if state[HOUR] >= spec.hours:  # another thread has taken the last step
        status[0] = OVER
        return None
    if not in_space(spec, action):
        status[0] = OUTSIDE_SPACE
        return None
    clipped = clip(tables, state, action)
    if clipped and strict:
        status[0] = INFEASIBLE
        return None
    reward, parts, counts, terminated = sample_step(spec, tables, state, stream, action, arrivals)
    observe(spec, tables, state, obs)
    return reward, terminated, (*parts, *counts, clipped)


def _step_interpreted(fixed: Fixed, obs: np.ndarray) -> Stepped | None:
    """Compiled code hands back Python's own numbers, so this does too."""
    if (outcome := _step(fixed, obs)) is None:
        return None
    return float(outcome[0]), bool(outcome[1]), [np.asarray(value).item() for value in outcome[2]]


class SwapEnv(BaseEnv, gym.Env[np.ndarray, Any]):
    """Args:
    scenario: a built-in one's name, or a scenario file. Any other keyword overrides its field.
    prices, arrivals: data to fit, as `read_prices` and `read_arrivals` take or give them.
    render_mode: "ansi", "rgb_array" or "human".
    on_infeasible: "clip" an action that cannot be carried out now, or "raise".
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
        self._stream = np.zeros(2, np.uint64)
        self._action = np.zeros(len(model.choices), np.int64)
        self._status = np.array([OK])
        self._info_keys = (*model.part_names, *model.count_names, "clipped")
        self._obs_size = len(model.observation_names)
        self._discrete = model.discrete
        self._keyed_by: np.random.Generator | None = None
        self._running = False

    @property
    def state(self) -> np.ndarray:
        """A copy of the raw state, whose entries `model.state_names` names. Assign one to go on from it."""
        self._require_reset()
        return self._state.copy()

    @state.setter
    def state(self, state: np.ndarray) -> None:
        self._require_reset()
        self._state[:] = self.model.checked_states(state)[0]
        self._running = bool(self.model.running(self._state[None])[0])

    @property
    def last_action(self) -> np.ndarray:
        """The action that the last step carried out, after clipping."""
        return self._action.copy()

    @gym.Env.np_random.setter  # type: ignore[attr-defined]
    def np_random(self, generator: np.random.Generator) -> None:
        """The rest of the episode is drawn anew, from this generator."""
        self._np_random, self._np_random_seed = generator, -1
        self._unbind()

    def set_wrapper_attr(self, name: str, value: object, *, force: bool = True) -> bool:
        """A keyword is set here, where it warns, and not on a wrapper."""
        return super().set_wrapper_attr(name, value, force=force or name in keywords_of(self.model))

    def _random_streams(self) -> np.ndarray:
        return self._stream[None]

    def _require_reset(self) -> None:
        if self._keyed_by is None:
            raise ResetNeeded("call reset() first")

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        """`options={"state": ...}` starts from a raw state, or from entries by name: `{"stock": 3}`."""
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if seed is not None:
            self._stream[0] = seed_key(seed)
        elif self._keyed_by is not self.np_random:  # never seeded, or given a new generator
            self._stream[0] = self.np_random.integers(2**63)
        self._keyed_by = self.np_random
        obs = np.empty(self._obs_size, np.float32)
        _reset(self.model.step_spec, self.model.tables, self._state, self._stream, obs)
        self._running = True
        if options or self._forced_starts is not None:
            obs = self._apply_options(options or {})
        if self.render_mode == "human":
            self.render()
        return obs, self.model.reset_info.copy()

    def _apply_options(self, options: Info) -> np.ndarray:
        warn_of_unknown_options(self.model, options, ["state"])
        if self._forced_starts is not None:
            self._state[:] = self._forced_starts[self.np_random_seed % len(self._forced_starts)]
        elif options.get("state") is not None:
            self._state[:] = chosen_starts(self.model, options["state"], self._state[None])[0]
        return self.model.observe(self._state[None])[0]

    def _bind_step(self) -> None:
        if self._keyed_by is not None and self._keyed_by is not self.np_random:  # a new future
            self._stream[:], self._keyed_by = self.np_random.integers(2**63), self.np_random
        self._before_first_step()
        model = self.model
        buffers = (self._state, self._stream, self._action, model.blank_arrivals())
        fixed = (model.step_spec, model.tables, *buffers, self._strict, self._status)
        self._use(_step_interpreted if INTERPRETED else bind(_step, fixed, np.empty(0, np.float32)), fixed)

    def _load(self, action: ArrayLike) -> None:
        """Copy `action` to the kernel's buffer, which checks its range."""
        array = np.asarray(action)
        if array.shape != self._action.shape or array.dtype.kind not in "iu":
            raise self.model.outside_space(action)
        self._action[:] = array

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, Info]:
        if not self._running:
            self._require_reset()
            raise ResetNeeded("the episode is over; call reset()")
        if self._kernel is None:
            self._bind_step()
        try:
            if self._discrete:
                self._action[0] = index(action)  # type: ignore[arg-type]
            else:
                self._load(action)
        except (TypeError, ValueError, OverflowError):
            raise self.model.outside_space(action) from None
        obs = np.empty(self._obs_size, np.float32)
        outcome = self._kernel(self._fixed, obs)
        if outcome is None:
            raise self._refusal(action)
        reward, terminated, info_values = outcome
        self._running = not terminated
        if self.render_mode == "human":
            self.render()
        return obs, reward, terminated, False, dict(zip(self._info_keys, info_values))  # noqa: B905

    def _refusal(self, action: ArrayLike) -> Exception:
        if self._status[0] == OVER:
            return ResetNeeded("the episode is over, as another thread stepped this env; give each its own")
        if self._status[0] == OUTSIDE_SPACE:
            return self.model.outside_space(action)
        return self._infeasible(self._state, np.array(action, np.int64, ndmin=1))

    def action_masks(self) -> np.ndarray:
        """The feasible values of each entry of the action, in the state just returned."""
        self._require_reset()
        return self.model.masks_unchecked(self._state[None])[0]

    def render(self) -> Any:
        return self._render(self.state)

    def close(self) -> None:
        self._close_viewer()
