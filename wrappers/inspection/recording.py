"""Recording the states and actions that reach the innermost env, below every wrapper.

A recorder takes the place of the env's compiled step, so an env that is not recorded pays nothing. An
episode's start, RNG state and actions are enough to replay it without the wrappers.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from swapgym.envs.core.base_env import BaseEnv
from swapgym.envs.core.env import SwapEnv
from swapgym.envs.core.peeking_check import LookaheadDetector
from swapgym.envs.core.vector_env import SwapVectorEnv
from swapgym.envs.errors import SwapGymError

from .wrapper_chain import keeps_methods

CHANGED_PROBLEM_REMEDY = "State the change in the env's keywords or in its model, or pass the env without it"

Recorded = TypeVar("Recorded", bound=SwapEnv | SwapVectorEnv)
Outcome = TypeVar("Outcome")
SingleOutcome = tuple[float, bool, object] | None  # reward, terminated and info; None for a refused action


class Episode(NamedTuple):
    """One episode as the innermost env saw it."""

    start: np.ndarray  # (state,)
    rng_state: np.ndarray  # (2,) at the start
    actions: np.ndarray  # (steps, action) as they reached the env, before clipping
    reward: float  # undiscounted
    terminated: bool
    foreseen: bool = False  # whether a copy of the env has been stepped with the same random numbers


class ChangedProblemError(SwapGymError):
    """A wrapper or a subclass has made the env another problem than its model."""


def changed_problem(how: str) -> ChangedProblemError:
    """The error for a changed problem. `how` says what changed it."""
    return ChangedProblemError(
        f"{how}, which makes it another problem than the one with the known optimum. {CHANGED_PROBLEM_REMEDY}"
    )


class _Recorder(Generic[Recorded, Outcome]):
    """Records one episode of each sub-env, from the first step after `clear`."""

    def __init__(self, env: Recorded, base: type, step: Callable[..., Outcome]) -> None:
        self._env, self._recorded_step, own = env, step, vars(env)
        self._latest_rewards: float | np.ndarray = 0.0
        self.bound = False  # whether `_kernel` is still right for the env
        self.foresight = LookaheadDetector(env._rng_states_view())
        own["_kernel"], own["_foresight"] = step, self.foresight
        if not keeps_methods(env, base, "step"):
            self._own_step: Callable[..., tuple[object, np.ndarray | float, object, object, object]] = (
                env.step
            )
            own["step"] = self._checked_step
        self.clear()

    def clear(self) -> None:
        self._fault, self.foresight.detected = "", False

    def _bind(self) -> None:
        """Let the env bind its compiled step, and put the recorder's step in its place."""
        self._env._bind_step()
        self._kernel: Callable[..., Outcome] = self._env._kernel
        self._env._kernel, self.bound = self._recorded_step, True

    def _checked_step(self, action: object) -> tuple[object, ...]:
        """Call a subclass's own `step`, and note a fault unless it returns the model's reward."""
        self._latest_rewards = 0.0
        _, reward, *_ = result = self._own_step(action)
        if not np.allclose(reward, self._latest_rewards, rtol=1e-6, atol=1e-9):
            self._fault = f"{type(self._env).__name__}.step changes the reward"
        return result

    def episodes(self) -> list[Episode]:
        """The recorded episodes. This raises if something was seen to change the problem."""
        if self._fault:
            raise changed_problem(self._fault)
        if not (episodes := self._episodes()):
            raise changed_problem("the actions do not reach the model of the env that was given")
        return [episode._replace(foreseen=self.foresight.detected) for episode in episodes]

    def _episodes(self) -> list[Episode]:
        """The episode of each sub-env, or an empty list before the first step."""
        raise NotImplementedError


class _SingleRecorder(_Recorder[SwapEnv, SingleOutcome]):
    def __init__(self, env: SwapEnv) -> None:
        super().__init__(env, SwapEnv, self._step)

    def clear(self) -> None:
        super().clear()
        self._actions: list[bytes] = []
        self._expected, self._reward, self._open, self._terminated = b"", 0.0, True, False

    def _notice_jump(self) -> None:
        """Handle a state that the last step did not leave: a first step, a reset, or a changed state."""
        env = self._env
        if not self._actions:
            self._start, self._rng_state = env._state.copy(), env._rng_state.copy()
        elif env._rng_state[0] != self._rng_state[0]:  # it was reset
            self._open = False
        else:
            self._fault = "a wrapper, a subclass or the policy sets the env's state within an episode"

    def _step(self, fixed: object, obs: np.ndarray) -> SingleOutcome:
        if not self.bound:
            self._bind()
        state = self._env._state
        if self._open and state.tobytes() != self._expected:
            self._notice_jump()
        asked = self._env._action.tobytes()
        outcome = self._kernel(self._env._step_args, obs)
        if outcome is not None:
            reward, terminated, _ = outcome
            self._latest_rewards += reward
            if self._open:
                self._actions.append(asked)
                self._reward += reward
                self._expected = state.tobytes()
                if terminated:
                    self._open, self._terminated = False, True
        return outcome

    def _episodes(self) -> list[Episode]:
        if not self._actions:
            return []
        actions = np.frombuffer(b"".join(self._actions), np.int64).reshape(len(self._actions), -1)
        return [Episode(self._start, self._rng_state, actions, self._reward, self._terminated)]


class _VectorRecorder(_Recorder[SwapVectorEnv, int]):
    def __init__(self, env: SwapVectorEnv) -> None:
        super().__init__(env, SwapVectorEnv, self._step)

    def clear(self) -> None:
        super().clear()
        self._actions: list[np.ndarray] = []
        count = self._env.num_envs
        self._lengths, self._rewards = np.zeros(count, int), np.zeros(count)
        self._open, self._terminated = np.ones(count, bool), np.zeros(count, bool)

    def _step(self, fixed: object, actions: np.ndarray, *outputs: np.ndarray) -> int:
        if not self.bound:
            self._bind()
        env = self._env
        if not self._actions:
            self._starts, self._rng_states = env._states.copy(), env._rng_states.copy()
        else:
            self._open &= env._rng_states[:, 0] == self._rng_states[:, 0]
            if (env._states != self._expected)[self._open].any():
                self._fault = "a wrapper or a subclass sets the env's state within an episode"
        ending = self._kernel(env._step_args, actions, *outputs)
        if ending >= 0:  # no action was refused
            _, rewards, *_ = outputs
            self._latest_rewards += rewards
            self._actions.append(actions.copy())
            self._expected: np.ndarray = env._states.copy()
            self._lengths[self._open] += 1
            self._rewards += np.where(self._open, rewards, 0.0)
            self._terminated |= self._open & env._ended
            self._open &= ~env._ended
        return ending

    def _episodes(self) -> list[Episode]:
        if not self._actions:
            return []
        actions = np.array(self._actions)
        return [
            Episode(
                self._starts[i],
                self._rng_states[i],
                actions[:length, i],
                self._rewards[i],
                self._terminated[i],
            )
            for i, length in enumerate(self._lengths.tolist())
        ]


def start_recording(env: BaseEnv) -> None:
    """Start recording an innermost env. Call this before each reset, within `eval_mode`."""
    own = vars(env)
    if own.get("_recorder"):
        own["_recorder"].clear()
    elif isinstance(env, SwapEnv):
        own["_recorder"] = _SingleRecorder(env)
    else:
        assert isinstance(env, SwapVectorEnv)
        own["_recorder"] = _VectorRecorder(env)


def recorded_episodes(env: BaseEnv) -> list[Episode]:
    return vars(env)["_recorder"].episodes()
