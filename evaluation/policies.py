"""The many forms that a user's policy can take, brought to one."""

import inspect
from collections.abc import Callable, Sized
from contextlib import suppress
from functools import partial
from typing import Protocol, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ..agents.base import Agent
from ..envs.core.plain_loop import EnvRunner
from ..envs.core.unwrapping import EnvLike
from ..envs.errors import SwapGymError
from ..wrappers.transform import Transform
from . import sb3_models

Answer = TypeVar("Answer")
_KEYWORDS = ("state", "episode_start", "deterministic", "action_masks")  # of Stable-Baselines3's `predict`


class Predictor(Protocol):
    """An object with `predict`, such as a model of Stable-Baselines3 or one of our agents."""

    @property
    def predict(self) -> Callable[..., object]: ...


BarePolicy = Predictor | Callable[..., object]
# What the public functions take as a policy. A pair is a policy and the wrapped env that it needs.
PolicyLike = BarePolicy | tuple[BarePolicy, EnvLike]


def batched(function: Callable[..., Answer]) -> Callable[..., Answer]:
    """Mark a function as taking a batch of observations, which makes `evaluate` much faster.

    Examples:
        >>> import gymnasium as gym, numpy as np, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> fill_every_bay = swapgym.batched(lambda obs: np.full(len(obs), 3))
        >>> swapgym.evaluate(fill_every_bay, env, 100) == swapgym.evaluate(lambda obs: 3, env, 100)
        True
    """
    try:
        setattr(function, "batched", True)  # noqa: B010
    except AttributeError:  # a method takes no attributes
        return batched(partial(function))
    return function


def owner_of(policy: object) -> object:
    """The object whose `predict` this is, or else the policy itself."""
    function = getattr(policy, "predict", policy)
    function = function.func if isinstance(function, partial) and not function.args else function
    return function.__self__ if inspect.ismethod(function) and function.__name__ == "predict" else policy


def _function_of(policy: object) -> Callable[..., object]:
    if not isinstance(policy, type):
        if hasattr(policy, "predict"):
            return policy.predict
        if callable(policy):
            return policy
    raise SwapGymError(
        f"a policy is an object with predict(), or a function obs -> action, not {policy!r:.80}"
    )


def _keywords_of(function: Callable[..., object], is_predict: bool) -> tuple[set[str], set[str]]:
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


def _ndim(value: object) -> int:
    """As `np.ndim`. A tensor that is on a GPU or has a gradient cannot be made an array."""
    return value.ndim if hasattr(value, "ndim") else np.asarray(value).ndim


def every_action(space: gym.Space[object]) -> np.ndarray:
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
        needs_masks: whether it must be given the action masks.
        quantile: if set, it takes the action at this quantile of those probabilities instead of drawing.
    """

    def __init__(
        self,
        policy: object,
        action_space: gym.Space[object],
        deterministic: bool = True,
        prepare: Callable[..., object] | None = None,
    ) -> None:
        self.given, self.action_space, self._prepare = policy, action_space, prepare
        self._owner, self._function = owner_of(policy), _function_of(policy)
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
        self._own_probabilities = getattr(self._owner, "action_probabilities", None)
        has_probabilities = self._own_probabilities is not None or sb3_models.has_probabilities(self._owner)
        self.stochastic = not self._deterministic and self._discrete and has_probabilities
        self._probabilities_take_masks = (
            self.stochastic
            and self._own_probabilities is not None
            and "action_masks" in inspect.signature(self._own_probabilities).parameters
        )
        self.needs_masks = self.takes_masks or self._probabilities_take_masks
        self.quantile: float | None = None
        self.memory: object = None

    @property
    def takes_masks(self) -> bool:
        return "action_masks" in self._keywords

    def as_stochastic(self) -> "Policy":
        return Policy(self.given, self.action_space, False, self._prepare)

    def prepared(self, obs: object) -> object:
        return self._prepare(obs) if self._prepare else obs

    def __call__(self, obs: object, first: bool, masks: np.ndarray | None) -> object:
        # We draw for Stable-Baselines3, whose DQN would explore in all episodes of a batch at once.
        if self.stochastic and (self.quantile is not None or self.pure):
            return self._draw(self.probabilities(obs, first, masks))
        obs = self.prepared(obs)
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

    def _arguments(self, obs: object, first: bool, masks: np.ndarray | None) -> dict[str, object]:
        while isinstance(obs, dict | tuple):
            obs = next(iter(obs.values() if isinstance(obs, dict) else obs))
        count = len(obs) if self.batched and isinstance(obs, Sized) else 1
        offered = {
            "state": None if first else self.memory,
            "episode_start": np.full(count, first),
            "deterministic": self._deterministic,
            "action_masks": masks,
        }
        return {name: offered[name] for name in self._keywords}

    def _first_call(self, obs: object, first: bool, masks: np.ndarray | None) -> object:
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
                self.needs_masks = self.takes_masks or self._probabilities_take_masks
            else:
                self._untried = set()
                return answer

    def _has_state(self, answer: tuple[object, ...]) -> bool:
        """Whether a tuple is `(action, state)`, as `predict` gives, and not the action itself."""
        if len(answer) != 2 or answer[1] is None:
            return len(answer) == 2
        if isinstance(self.action_space, spaces.Tuple):
            return (
                not isinstance(answer[0], tuple)
                if len(self.action_space) != 2
                else isinstance(answer[0], tuple)
            )
        return self.batched or _ndim(answer[0]) > 0 or self.action_space.shape != (2,)

    def probabilities(self, obs: object, first: bool, masks: np.ndarray | None) -> np.ndarray:
        """Of each of `every_action`, for one observation or for each of a batch."""
        obs = self._prepare(obs) if self._prepare else obs
        if self._own_probabilities is not None:
            keywords = {"action_masks": masks} if self._probabilities_take_masks else {}
            found = self._own_probabilities(obs, **keywords)
        else:
            keywords = {"action_masks": masks} if self.takes_masks and not self._untried else {}
            found = sb3_models.action_probabilities(self._owner, obs, **keywords)
        probabilities = np.asarray(found.detach().cpu() if hasattr(found, "detach") else found, float)
        count = np.prod(getattr(self.action_space, "nvec", getattr(self.action_space, "n", 0)))
        if (
            probabilities.shape[-1:] != (count,)
            or (probabilities < 0).any()
            or not np.allclose(probabilities.sum(axis=-1), 1, atol=1e-3)
        ):
            raise SwapGymError(
                f"action_probabilities must give {count} numbers that add up to 1, one for each action"
            )
        return probabilities / probabilities.sum(axis=-1, keepdims=True)

    def _draw(self, probabilities: np.ndarray) -> np.ndarray:
        level = (
            sb3_models.uniform(probabilities.shape[:-1]) if self.quantile is None else np.array(self.quantile)
        )
        picks = (probabilities.cumsum(axis=-1)[..., :-1] <= level[..., None]).sum(axis=-1)
        return every_action(self.action_space)[picks]


class NotEquivalentError(Exception):
    """Running a policy has shown that this route does not give what the plain loop would."""


class AgentInWrappers:
    """A built-in agent as a batched policy for a plain loop.

    Args:
        translator: the transform that the env's actions go through, if there is one.
        shown: whether the agent reads what the wrappers show, and not the innermost env's own state.
    """

    batched = True

    def __init__(self, agent: Agent, runner: EnvRunner, translator: Transform | None, shown: bool) -> None:
        self.agent, self._runner, self._translator, self._shown = agent, runner, translator, shown

    def _own_actions(self, obs: object) -> np.ndarray:
        agent, runner = self.agent, self._runner
        if not self._shown:
            return agent.predict(agent.model.observe(runner.states()))[0]
        if isinstance(obs, np.ndarray) and obs.shape == (runner.count, len(runner.model.observation_names)):
            with suppress(SwapGymError):
                return agent.predict(obs)[0]
        raise NotEquivalentError

    def __call__(self, obs: object) -> np.ndarray:
        actions = self._own_actions(obs)
        if self._translator is None:
            return actions
        return self._translator.actions_for(actions.reshape(len(actions), -1))
