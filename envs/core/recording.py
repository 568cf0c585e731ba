"""Recording what reaches the innermost env, below every wrapper.

A recorder takes the place of the env's compiled step, so an env that is not recorded pays nothing. An
episode's start, random stream and actions are enough to run it again without the wrappers.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..errors import SwapGymError
from .base_env import BaseEnv
from .foresight import Foresight
from .layers import keeps_methods
from .single import SwapEnv
from .vector import SwapVectorEnv

STATE_IT = "State the change in the env's keywords or in its model, or pass the env without it"

Recorded = TypeVar("Recorded", bound=SwapEnv | SwapVectorEnv)
Outcome = TypeVar("Outcome")
SingleOutcome = tuple[float, bool, object] | None  # reward, terminated and info; None for a refused action


class Episode(NamedTuple):
    start: np.ndarray
    stream: np.ndarray
    actions: np.ndarray  # (steps, action) as they reached the env, before clipping
    reward: float  # undiscounted
    terminated: bool
    foreseen: bool = False  # whether a copy of the env has been stepped on the same random stream


class ChangedProblemError(SwapGymError):
    """A wrapper or a subclass has made the env another problem than its model."""


def changed_problem(how: str) -> ChangedProblemError:
    return ChangedProblemError(
        f"{how}, which makes it another problem than the one with the known optimum. {STATE_IT}"
    )


class _Recorder(Generic[Recorded, Outcome]):
    """It records one episode of each sub-env, from the first step after `clear`."""

    def __init__(self, env: Recorded, base: type, step: Callable[..., Outcome]) -> None:
        self._env, self._recorded_step, own = env, step, vars(env)
        self._latest_rewards: float | np.ndarray = 0.0
        self.bound = False  # whether `_kernel` is still right for the env
        self.foresight = Foresight(env._random_streams())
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
        self._env._bind_step()
        self._kernel: Callable[..., Outcome] = self._env._kernel
        self._env._kernel, self.bound = self._recorded_step, True

    def _checked_step(self, action: object) -> tuple[object, ...]:
        """A subclass's `step` must return the model's reward."""
        self._latest_rewards = 0.0
        result = self._own_step(action)
        if not np.allclose(result[1], self._latest_rewards, rtol=1e-6, atol=1e-9):
            self._fault = f"{type(self._env).__name__}.step changes the reward"
        return result

    def episodes(self) -> list[Episode]:
        if self._fault:
            raise changed_problem(self._fault)
        if not (episodes := self._episodes()):
            raise changed_problem("the actions do not reach the model of the env that was given")
        return [found._replace(foreseen=True) for found in episodes] if self.foresight.detected else episodes

    def _episodes(self) -> list[Episode]:
        """None at all before the first step."""
        raise NotImplementedError


class _SingleRecorder(_Recorder[SwapEnv, SingleOutcome]):
    def __init__(self, env: SwapEnv) -> None:
        super().__init__(env, SwapEnv, self._step)

    def clear(self) -> None:
        super().clear()
        self._actions: list[bytes] = []
        self._expected, self._reward, self._open, self._terminated = b"", 0.0, True, False

    def _notice_jump(self) -> None:
        env = self._env
        if not self._actions:
            self._start, self._stream = env._state.copy(), env._stream.copy()
        elif env._stream[0] != self._stream[0]:  # it was reset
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
        outcome = self._kernel(self._env._fixed, obs)
        if outcome is not None:
            self._latest_rewards += outcome[0]
            if self._open:
                self._actions.append(asked)
                self._reward += outcome[0]
                self._expected = state.tobytes()
                if outcome[1]:
                    self._open, self._terminated = False, True
        return outcome

    def _episodes(self) -> list[Episode]:
        if not self._actions:
            return []
        actions = np.frombuffer(b"".join(self._actions), np.int64).reshape(len(self._actions), -1)
        return [Episode(self._start, self._stream, actions, self._reward, self._terminated)]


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
            self._starts, self._streams = env._states.copy(), env._streams.copy()
        else:
            self._open &= env._streams[:, 0] == self._streams[:, 0]
            if (env._states != self._expected)[self._open].any():
                self._fault = "a wrapper or a subclass sets the env's state within an episode"
        ending = self._kernel(env._fixed, actions, *outputs)
        if ending >= 0:
            self._latest_rewards += outputs[1]
            self._actions.append(actions.copy())
            self._expected: np.ndarray = env._states.copy()
            self._lengths[self._open] += 1
            self._rewards += np.where(self._open, outputs[1], 0.0)
            self._terminated |= self._open & env._ended
            self._open &= ~env._ended
        return ending

    def _episodes(self) -> list[Episode]:
        if not self._actions:
            return []
        actions = np.array(self._actions)
        return [
            Episode(
                self._starts[i], self._streams[i], actions[:length, i], self._rewards[i], self._terminated[i]
            )
            for i, length in enumerate(self._lengths.tolist())
        ]


def start_recording(env: BaseEnv) -> None:
    """Call it on an innermost env before each reset. `freezing.frozen` takes the recorder off again."""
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
