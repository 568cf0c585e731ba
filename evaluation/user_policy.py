"""One calling convention for a user's policy, be it a function or an object with `predict`."""

import inspect
from collections.abc import Callable, Sized
from functools import partial
from typing import Protocol, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from swapgym.agents.base import Agent
from swapgym.envs.errors import SwapGymError
from swapgym.wrappers.inspection.episode_runner import EnvRunner
from swapgym.wrappers.inspection.unwrapping import EnvLike
from swapgym.wrappers.transform import Transform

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
    """Mark a policy function as taking a batch of observations, and return it.

    `evaluate` is then much faster.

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
    """The `_KEYWORDS` that `function` names, and those that its `**kwargs` may or may not accept."""
    try:
        parameters = dict(inspect.signature(getattr(function, "forward", function)).parameters)
    except (ValueError, TypeError):
        return set(), set()
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    bound = {next(iter(parameters), ""), *(function.keywords if isinstance(function, partial) else ())}
    if "state" in parameters and not is_predict:
        default = parameters["state"].default
        if default is not None and default is not inspect.Parameter.empty:  # it is not a recurrent state
            bound.add("state")
    free = set(_KEYWORDS) - bound
    return free & set(parameters), free - set(parameters) if takes_any else set()


def _ndim(value: object) -> int:
    """Like `np.ndim`, but also for a tensor on a GPU or with a gradient, which cannot be made an array."""
    return value.ndim if hasattr(value, "ndim") else np.asarray(value).ndim


def every_action(space: gym.Space[object]) -> np.ndarray:
    """A discrete space's actions, in row-major order."""
    if isinstance(space, spaces.Discrete):
        return np.arange(space.n) + space.start
    assert isinstance(space, spaces.MultiDiscrete)
    return np.indices(space.nvec.tolist()).reshape(len(space.nvec), -1).T + space.start


class UserPolicy:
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
        marks = (getattr(holder, "batched", None) for holder in (policy, self._function, self._owner))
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

    def as_stochastic(self) -> "UserPolicy":
        return UserPolicy(self.given, self.action_space, False, self._prepare)

    def prepared(self, obs: object) -> object:
        """The observation after the normaliser that the model holds, if it holds one."""
        return self._prepare(obs) if self._prepare else obs

    def __call__(self, obs: object, first: bool, masks: np.ndarray | None) -> object:
        # We sample for Stable-Baselines3, whose DQN would explore in all episodes of a batch at once.
        if self.stochastic and (self.quantile is not None or self.pure):
            return self._sample(self.probabilities(obs, first, masks))
        obs = self.prepared(obs)
        try:
            if self._untried:
                output = self._first_call(obs, first, masks)
            elif self._keywords:
                output = self._function(obs, **self._arguments(obs, first, masks))
            else:
                output = self._function(obs)
        except Exception as error:
            if first and not self.batched:
                error.add_note(
                    "The policy was given one observation. If it takes batches, pass swapgym.batched(it)."
                )
            raise
        if isinstance(output, tuple) and self._has_state(output):
            output, self.memory = output
        if hasattr(output, "detach") and not hasattr(obs, "detach"):
            return output.detach().cpu().numpy()
        return output

    def _arguments(self, obs: object, first: bool, masks: np.ndarray | None) -> dict[str, object]:
        """The keyword arguments that the policy takes, with their values for this step."""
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
        """Call the policy, and drop each keyword that the model behind its `**kwargs` refuses."""
        while True:
            try:
                output = self._function(obs, **self._arguments(obs, first, masks))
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
                return output

    def _has_state(self, output: tuple[object, ...]) -> bool:
        """Whether a tuple is `(action, state)`, as `predict` gives, and not the action itself."""
        if len(output) != 2 or output[1] is None:
            return len(output) == 2
        if isinstance(self.action_space, spaces.Tuple):
            return isinstance(output[0], tuple) == (len(self.action_space) == 2)
        return self.batched or _ndim(output[0]) > 0 or self.action_space.shape != (2,)

    def probabilities(self, obs: object, first: bool, masks: np.ndarray | None) -> np.ndarray:
        """The probability of each of `every_action`, for one observation or for each of a batch."""
        obs = self.prepared(obs)
        if self._own_probabilities is not None:
            keywords = {"action_masks": masks} if self._probabilities_take_masks else {}
            output = self._own_probabilities(obs, **keywords)
        else:
            keywords = {"action_masks": masks} if self.takes_masks and not self._untried else {}
            output = sb3_models.action_probabilities(self._owner, obs, **keywords)
        probs = np.asarray(output.detach().cpu() if hasattr(output, "detach") else output, float)
        count = np.prod(getattr(self.action_space, "nvec", getattr(self.action_space, "n", 0)))
        is_valid = probs.shape[-1:] == (count,) and not (probs < 0).any()
        if not (is_valid and np.allclose(probs.sum(axis=-1), 1, atol=1e-3)):
            raise SwapGymError(
                f"action_probabilities must give {count} numbers that add up to 1, one for each action"
            )
        return probs / probs.sum(axis=-1, keepdims=True)

    def _sample(self, probs: np.ndarray) -> np.ndarray:
        """Sample actions by inverting the cumulative distribution, or take its `quantile` if that is set."""
        level = sb3_models.uniform(probs.shape[:-1]) if self.quantile is None else np.array(self.quantile)
        indices = (probs.cumsum(axis=-1)[..., :-1] <= level[..., None]).sum(axis=-1)
        return every_action(self.action_space)[indices]


class NotEquivalentError(Exception):
    """Running a policy has shown that a fast path does not give what the plain loop would."""


class AgentInWrappers:
    """A built-in agent as a policy for a plain loop.

    Args:
        translator: the transform that the env's actions go through, if there is one.
        shown: whether the agent reads what the wrappers show, and not the innermost env's own state.
    """

    batched = True

    def __init__(self, agent: Agent, runner: EnvRunner, translator: Transform | None, shown: bool) -> None:
        self.agent, self._runner, self._translator, self._shown = agent, runner, translator, shown
        self.batched = not (runner.single and shown and translator is None)
        self._shape = (runner.count,) * self.batched + (len(runner.model.observation_names),)

    def _own_actions(self, obs: object) -> np.ndarray:
        if not self._shown:
            return self.agent.predict(self.agent.model.observe(self._runner.states()))[0]
        if not isinstance(obs, np.ndarray) or obs.shape != self._shape:
            raise NotEquivalentError
        try:
            return self.agent.predict(obs)[0][()]
        except SwapGymError:
            raise NotEquivalentError from None

    def __call__(self, obs: object) -> np.ndarray:
        actions = self._own_actions(obs)
        if self._translator is None:
            return actions
        return self._translator.actions_for(actions.reshape(len(actions), -1))
