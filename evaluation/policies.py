"""The many forms that a user's policy can take, brought to one."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ..envs.errors import SwapGymError
from . import sb3_models

Masks = Callable[[], np.ndarray]
_KEYWORDS = ("state", "episode_start", "deterministic", "action_masks")  # of Stable-Baselines3's `predict`


def batched(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function as taking a batch of observations, which makes `evaluate` much faster."""
    try:
        function.batched = True  # type: ignore[attr-defined]
    except AttributeError:  # a method takes no attributes
        return batched(partial(function))
    return function


def owner_of(policy: Any) -> Any:
    """The object whose `predict` this is, or else the policy itself."""
    function = getattr(policy, "predict", policy)
    function = function.func if isinstance(function, partial) and not function.args else function
    return function.__self__ if inspect.ismethod(function) and function.__name__ == "predict" else policy


def _keywords_of(function: Callable[..., Any], is_predict: bool) -> tuple[set[str], set[str]]:
    """Those of `_KEYWORDS` that it names, and those that its `**kwargs` may or may not pass on."""
    try:
        parameters = dict(inspect.signature(getattr(function, "forward", function)).parameters)
    except (ValueError, TypeError):
        return set(), set()
    takes_any = any(found.kind is found.VAR_KEYWORD for found in parameters.values())
    settled = {next(iter(parameters), ""), *(function.keywords if isinstance(function, partial) else ())}
    if "state" in parameters and not is_predict:
        default = parameters["state"].default
        if default is not None and default is not inspect.Parameter.empty:  # the function's own business
            settled.add("state")
    free = set(_KEYWORDS) - settled
    return free & set(parameters), free - set(parameters) if takes_any else set()


def every_action(space: gym.Space[Any]) -> np.ndarray:
    """A discrete space's actions, in row-major order."""
    if isinstance(space, spaces.Discrete):
        return np.arange(space.n) + space.start
    assert isinstance(space, spaces.MultiDiscrete)
    return np.indices(space.nvec.tolist()).reshape(len(space.nvec), -1).T + space.start


class Policy:
    """A user's policy as a function of observations. It keeps the `state` that a recurrent one returns.

    Attributes:
        batched: whether it takes batches. Stable-Baselines3's models do. Others must say so, as a wrong guess
            would go unnoticed.
        pure: whether it is known to look at nothing but its arguments.
        stochastic: whether it draws its actions with probabilities that `probabilities` gives.
        quantile: if set, it takes the action at this quantile of those probabilities instead of drawing.
    """

    def __init__(
        self,
        policy: Any,
        action_space: gym.Space[Any],
        deterministic: bool = True,
        prepare: Callable[[Any], Any] | None = None,
    ) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise SwapGymError(
                f"a policy is an object with predict(), or a function obs -> action, not {policy!r:.80}"
            )
        self.given, self.action_space, self._prepare = policy, action_space, prepare
        self._owner, self._function = owner_of(policy), getattr(policy, "predict", policy)
        self._is_predict = self._owner is not policy or hasattr(policy, "predict")
        self._deterministic = getattr(self._function, "keywords", {}).get("deterministic", deterministic)
        self._keywords, self._untried = _keywords_of(self._function, self._is_predict)
        self._discrete = isinstance(action_space, spaces.Discrete | spaces.MultiDiscrete)
        if not self._discrete:
            self._untried.discard("action_masks")
        self._keywords |= self._untried
        self.pure = sb3_models.predicts_as_usual(self._owner)
        marks = (getattr(found, "batched", None) for found in (policy, self._function, self._owner))
        self.batched: bool = next(
            (mark for mark in marks if isinstance(mark, bool)), sb3_models.is_model(self._owner)
        )
        has_probabilities = hasattr(self._owner, "action_probabilities") or sb3_models.has_probabilities(
            self._owner
        )
        self.stochastic = not self._deterministic and self._discrete and has_probabilities
        self.quantile: float | None = None
        self.memory: Any = None

    @property
    def takes_masks(self) -> bool:
        return "action_masks" in self._keywords

    def with_chance(self) -> "Policy":
        return Policy(self.given, self.action_space, False, self._prepare)

    def __call__(self, obs: Any, first: bool, masks: Masks) -> Any:
        # We draw for Stable-Baselines3, whose DQN would explore in all episodes of a batch at once.
        if self.stochastic and (self.quantile is not None or self.pure):
            return self._pick(self.probabilities(obs, first, masks))
        if self._prepare:
            obs = self._prepare(obs)
        try:
            if self._untried:
                answer = self._first_call(obs, first, masks)
            elif self._keywords:
                answer = self._function(obs, **self._arguments(obs, first, masks))
            else:
                answer = self._function(obs)
        except Exception as error:
            if first and not self.batched:
                error.add_note(
                    "The policy was given one observation. If it takes batches, pass swapgym.batched(it)."
                )
            raise
        if isinstance(answer, tuple) and self._has_state(answer):
            answer, self.memory = answer
        if hasattr(answer, "detach") and not hasattr(obs, "detach"):
            return answer.detach().cpu().numpy()
        return answer

    def _arguments(self, obs: Any, first: bool, masks: Masks) -> dict[str, Any]:
        while isinstance(obs, dict | tuple):
            obs = next(iter(obs.values() if isinstance(obs, dict) else obs))
        offered = {
            "state": None if first else self.memory,
            "episode_start": np.full(len(obs) if self.batched else 1, first),
            "deterministic": self._deterministic,
            "action_masks": masks() if self.takes_masks else None,
        }
        return {name: offered[name] for name in self._keywords}

    def _first_call(self, obs: Any, first: bool, masks: Masks) -> Any:
        """Only trying shows which keywords the model behind a `**kwargs` takes."""
        while True:
            try:
                answer = self._function(obs, **self._arguments(obs, first, masks))
            except (TypeError, RuntimeError) as error:
                refused = {name for name in self._untried if f"keyword argument '{name}'" in str(error)}
                if not refused and not self._is_predict:  # a compiled function, say, has other words for it
                    refused = self._untried
                if not refused:
                    raise
                self._keywords, self._untried = self._keywords - refused, self._untried - refused
            else:
                self._untried = set()
                return answer

    def _has_state(self, answer: tuple[Any, ...]) -> bool:
        """Whether a tuple is `(action, state)`, as `predict` gives, and not the action itself."""
        if len(answer) != 2 or answer[1] is None:
            return len(answer) == 2
        if isinstance(self.action_space, spaces.Tuple):
            return (
                not isinstance(answer[0], tuple)
                if len(self.action_space) != 2
                else isinstance(answer[0], tuple)
            )
        return self.batched or np.ndim(answer[0]) > 0 or self.action_space.shape != (2,)

    def probabilities(self, obs: Any, first: bool, masks: Masks) -> np.ndarray:
        """Of each of `every_action`, for one observation or for each of a batch."""
        obs = self._prepare(obs) if self._prepare else obs
        keywords = {"action_masks": masks()} if self.takes_masks and not self._untried else {}
        if hasattr(self._owner, "action_probabilities"):
            named = inspect.signature(self._owner.action_probabilities).parameters
            found = self._owner.action_probabilities(
                obs, **({"action_masks": masks()} if "action_masks" in named else {})
            )
        else:
            found = sb3_models.action_probabilities(self._owner, obs, **keywords)
        chances = np.asarray(found.detach().cpu() if hasattr(found, "detach") else found, float)
        count = np.prod(getattr(self.action_space, "nvec", getattr(self.action_space, "n", 0)))
        if (
            chances.shape[-1:] != (count,)
            or (chances < 0).any()
            or not np.allclose(chances.sum(axis=-1), 1, atol=1e-3)
        ):
            raise SwapGymError(
                f"action_probabilities must give {count} numbers that add up to 1, one for each action"
            )
        return chances / chances.sum(axis=-1, keepdims=True)

    def _pick(self, chances: np.ndarray) -> np.ndarray:
        level = sb3_models.uniform(chances.shape[:-1]) if self.quantile is None else np.array(self.quantile)
        picks = (chances.cumsum(axis=-1)[..., :-1] <= level[..., None]).sum(axis=-1)
        return every_action(self.action_space)[picks]
