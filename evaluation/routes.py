"""How to run a policy on an env: by a fast path where that is known to be equivalent, or by a plain loop."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..agents.base import Agent
from ..envs.core.freezing import frozen
from ..envs.core.identity import same_problem
from ..envs.core.layers import sb3_class
from ..envs.core.model import Model
from ..envs.core.plain_loop import Lanes, spaces_of
from ..envs.core.problem_check import check_time_limit
from ..envs.core.unwrapping import model_of
from ..envs.errors import SwapGymError
from ..wrappers.transform import Transform
from . import sb3_models
from .actors import DirectAgent, PolicyAgent, ProbedAgent
from .policies import Policy, batched, owner_of
from .stacks import Normalised, Stack, off_limits, single_env, stack_of

Result = TypeVar("Result")


class PlainLoop(NamedTuple):
    """`transforms` are all that the wrappers do, or None if that is not known."""

    policy: Policy
    lanes: Lanes
    transforms: list[Transform] | None = None

    def as_agent(self) -> PolicyAgent:
        lanes = self.lanes
        if self.transforms is None or self.policy.batched or not lanes.single:
            return ProbedAgent(self.policy, lanes)
        lanes.reset()
        return DirectAgent(lanes.model, self.policy, self.transforms, lanes.env.unwrapped)


Actor = Agent | PlainLoop


class _UnreadableError(Exception):
    """A built-in agent was shown something that is not an observation of its env."""


def check_layout(agent: Agent, model: Model) -> None:
    """An agent made for other prices or demand can be scored here, but not one for other states."""
    mine = agent.model
    for name in ("env_id", "state_names", "low", "high", "choices"):
        if not np.array_equal(getattr(mine, name), getattr(model, name)) or mine.hours != model.hours:
            raise SwapGymError(
                f"this agent was made for a {mine.env_id} with other states: {model.difference(mine)}"
            )


def with_own_env(policy: Any, env: Any) -> tuple[Any, Any]:
    """A policy may come as a pair with the wrapped env that it needs, which must pose the same problem."""
    if not (isinstance(policy, tuple) and len(policy) == 2):
        return policy, env
    wanted, own = model_of(env), model_of(policy[1])
    if not same_problem(wanted, own):
        raise SwapGymError(f"this policy comes with an env of another problem: {wanted.difference(own)}")
    if altering := stack_of(env).altering:
        raise SwapGymError(
            f"this policy comes with its own env, so {altering[0]} would not apply to it; wrap that env"
        )
    return policy


def _built_in(policy: Any, deterministic: bool) -> Agent | None:
    agent = owner_of(policy)
    if not isinstance(agent, Agent) or type(agent).predict is not Agent.predict or "predict" in vars(agent):
        return None
    return agent.with_chance() if isinstance(agent, DirectAgent) and not deterministic else agent


def action_translator(env: Any, model: Model, stack: Stack) -> Callable[[np.ndarray], np.ndarray] | None:
    """From the model's actions to the same ones in the action space of `env`, if there is a known way."""
    space, own = spaces_of(env)[1], next((t for t in stack.transforms if t.action_space is not None), None)
    if own is None:
        return (lambda actions: actions) if space == model.action_space() else None
    only_clips = isinstance(space, gym.spaces.Box) and np.isinf(space.low).all()
    with suppress(SwapGymError):
        own.actions_for(np.zeros((1, len(model.choices)), np.int64))
        if space == own.action_space or (only_clips and space.shape == own.action_space.shape):  # type: ignore[union-attr]
            return lambda actions: own.actions_for(actions.reshape(len(actions), -1))
    return None


def _run_built_in(
    agent: Agent, env: Any, model: Model, stack: Stack, work: Callable[[Actor], Result]
) -> Result:
    """Wrappers that only change the form of things are passed by. Any other is run."""
    check_layout(agent, model)
    if not stack.altering:
        return work(agent)
    space, lanes = spaces_of(env)[1], Lanes(env, model)
    translate = action_translator(env, model, stack)
    if translate is None and (space.shape != model.action_space().shape or np.dtype(space.dtype).kind != "i"):
        raise SwapGymError(
            f"a built-in agent acts in {model.action_space()}, and a wrapper has changed that to {space}; "
            "score it on env.unwrapped, or pass a function that converts its actions"
        )

    def loop(predict: Callable[[Any], np.ndarray]) -> Result:
        decide = batched(lambda obs: translate(predict(obs)) if translate else predict(obs))
        with frozen(env, model.horizon is None):
            return work(PlainLoop(Policy(decide, space), lanes))

    def as_shown(obs: Any) -> np.ndarray:
        if isinstance(obs, np.ndarray) and obs.shape == (lanes.count, len(model.observation_names)):
            with suppress(SwapGymError):
                return agent.predict(obs)[0]
        raise _UnreadableError

    with suppress(_UnreadableError):
        return loop(as_shown)
    warnings.warn(
        f"a built-in agent cannot read what the wrappers ({', '.join(dict.fromkeys(stack.altering))}) show, "
        "so it is given the env's own observations. Its actions still go through them",
        stacklevel=4,
    )
    return loop(lambda obs: agent.predict(model.observe(lanes.states()))[0])


def _prepared(policy: Any, env: Any, deterministic: bool) -> tuple[Policy, Any, Stack]:
    env, normalise = sb3_models.as_trained(owner_of(policy), env)
    stack = stack_of(env)
    if stack.untrained:
        warnings.warn(
            f"this env's {stack.untrained[0]} has seen no observations, and it learns nothing while a policy "
            "is scored; give it the statistics that the policy was trained with",
            stacklevel=4,
        )
    normalised = normalise or "NormalizeObservation" in stack.unknown
    if not (normalised or stack.altering or any(isinstance(found, Normalised) for found in stack.transforms)):
        sb3_models.check_not_trained_normalised(owner_of(policy))
    if not stack.unknown:
        sb3_models.check_observation_shape(owner_of(policy), spaces_of(env)[0])
    return Policy(policy, spaces_of(env)[1], deterministic, normalise), env, stack


def run_policy(policy: Any, env: Any, deterministic: bool, work: Callable[[Actor], Result]) -> Result:
    """`work(actor)`, for an actor that does what `env.step(policy(obs))` does. It may be started twice."""
    policy, env = with_own_env(policy, env)
    model = model_of(env)
    if not isinstance(env, (Model, gym.Env, gym.vector.VectorEnv, *sb3_class("VecEnv"))):
        raise SwapGymError(
            f"{type(env).__name__} is not an env of Gymnasium or Stable-Baselines3; pass the Gymnasium env "
            "inside it, and let the policy apply that library's transforms"
        )
    check_time_limit(env, model)
    if agent := _built_in(policy, deterministic):
        return _run_built_in(agent, env, model, stack_of(env), work)
    form, env, stack = _prepared(policy, env, deterministic)
    transforms = None if stack.unknown else stack.transforms
    if transforms is not None and (form.batched or not isinstance(env, gym.Env)):
        with suppress(ResetNeeded), nullcontext() if form.pure else off_limits(env):
            if form.batched:
                return work(DirectAgent(model, form, transforms))
            return work(PlainLoop(form, Lanes(single_env(model, transforms), model), transforms))
        if isinstance(env, Model):
            raise SwapGymError(
                "the policy looks at an env that has not been reset; pass that env to score it"
            )
    with frozen(env, model.horizon is None):
        return work(PlainLoop(form, Lanes(env, model), transforms))


def adapt(policy: Any, env: Any) -> Agent:
    """`policy` as an agent that needs no env, which is possible if all the wrappers of `env` are known."""
    policy, env = with_own_env(policy, env)
    model, stack = model_of(env), stack_of(env)
    if (agent := _built_in(policy, True)) and not stack.altering:
        check_layout(agent, model)
        return agent
    form, env, stack = _prepared(policy, env, True)
    if stack.unknown:
        raise SwapGymError(f"this cannot run a policy through {stack.unknown[0]}; swapgym.evaluate can")
    if form.batched or not isinstance(env, gym.Env):
        return DirectAgent(model, form, stack.transforms)
    env.reset(seed=0)
    return DirectAgent(model, form, stack.transforms, env.unwrapped)
