"""How to run a policy on an env: by a fast path where that is known to be equivalent, or by a plain loop.

A *route* is a context manager. It prepares the user's env, gives an actor, and then puts the env back.
"""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..agents.base import Agent
from ..envs.core.freezing import frozen
from ..envs.core.identity import same_problem
from ..envs.core.layers import sb3_class
from ..envs.core.model import Model
from ..envs.core.plain_loop import EnvRunner, spaces_of
from ..envs.core.problem_check import check_time_limit
from ..envs.core.unwrapping import EnvLike, model_of
from ..envs.errors import SwapGymError
from ..wrappers.transform import Transform
from . import sb3_models
from .actors import Actor, DirectAgent, PlainLoop
from .policies import AgentInWrappers, BarePolicy, NotEquivalentError, Policy, PolicyLike, owner_of
from .stacks import Normalised, Stack, off_limits, single_env, stack_of

Route = AbstractContextManager[Actor]


class Routes(NamedTuple):
    """Attributes:
    tentative: to take first, if there is one. It raises `NotEquivalentError` if it proves not to serve.
    final: to take otherwise.
    """

    tentative: Route | None
    final: Route


def check_layout(agent: Agent, model: Model) -> None:
    """An agent made for other prices, demand or rules can be scored here, but not one for other states."""
    mine = agent.model
    for name in ("state_names", "low", "high", "choices", "discrete", "hours"):
        if not np.array_equal(getattr(mine, name), getattr(model, name)):
            raise SwapGymError(
                f"this agent was made for a {mine.env_id} with other states: {model.difference(mine)}"
            )


def with_own_env(policy: PolicyLike, env: EnvLike) -> tuple[BarePolicy, EnvLike]:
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


def _built_in(policy: BarePolicy, deterministic: bool) -> Agent | None:
    agent = owner_of(policy)
    if not isinstance(agent, Agent) or type(agent).predict is not Agent.predict or "predict" in vars(agent):
        return None
    return agent.as_stochastic() if isinstance(agent, DirectAgent) and not deterministic else agent


def _action_transform(stack: Stack) -> Transform | None:
    return next((found for found in stack.transforms if found.action_space is not None), None)


def can_translate_actions(env: EnvLike, model: Model, stack: Stack) -> bool:
    """Whether there is a known way from the model's actions to the same ones in the action space of `env`."""
    space, own = spaces_of(env)[1], _action_transform(stack)
    if own is None or own.action_space is None:
        return space == model.action_space()
    only_clips = isinstance(space, gym.spaces.Box) and bool(np.isinf(space.low).all())
    with suppress(SwapGymError):
        own.actions_for(np.zeros((1, len(model.choices)), np.int64))
        return space == own.action_space or (only_clips and space.shape == own.action_space.shape)
    return False


@contextmanager
def _on_users_env(loop: PlainLoop, warning: str = "") -> Iterator[Actor]:
    if warning:
        warnings.warn(warning, stacklevel=4)
    with frozen(loop.runner.env, loop.runner.model.horizon is None):
        yield loop


@contextmanager
def _on_own_env(policy: Policy, env: EnvLike, model: Model, transforms: list[Transform]) -> Iterator[Actor]:
    """The fast path, which leaves the user's env idle. It does not serve a policy that looks at that env."""
    try:
        with nullcontext() if policy.pure else off_limits(env):
            if policy.batched:
                yield DirectAgent(model, policy, transforms)
            else:
                yield PlainLoop(policy, EnvRunner(single_env(model, transforms), model), transforms)
    except ResetNeeded:
        if isinstance(env, Model):
            raise SwapGymError(
                "the policy looks at an env that has not been reset; pass that env to score it"
            ) from None
        raise NotEquivalentError from None


def _built_in_routes(agent: Agent, env: EnvLike, model: Model) -> Routes:
    """Wrappers that only change the form of things are passed by. Any other is run."""
    stack = stack_of(env)
    check_layout(agent, model)
    agent = agent.at(model)
    if not stack.altering:
        return Routes(None, nullcontext(agent))
    space, runner = spaces_of(env)[1], EnvRunner(env, model)
    translates = can_translate_actions(env, model, stack)
    if not translates and (space.shape != model.action_space().shape or np.dtype(space.dtype).kind != "i"):
        raise SwapGymError(
            f"a built-in agent acts in {model.action_space()}, and a wrapper has changed that to {space}; "
            "score it on env.unwrapped, or pass a function that converts its actions"
        )
    translator = _action_transform(stack) if translates else None
    as_shown, as_it_is = (
        PlainLoop(Policy(AgentInWrappers(agent, runner, translator, shown), space), runner)
        for shown in (True, False)
    )
    unreadable = (
        f"a built-in agent cannot read what the wrappers ({', '.join(dict.fromkeys(stack.altering))}) show, "
        "so it is given the env's own observations. Its actions still go through them"
    )
    return Routes(_on_users_env(as_shown), _on_users_env(as_it_is, unreadable))


def _prepared(policy: BarePolicy, env: EnvLike, deterministic: bool) -> tuple[Policy, EnvLike, Stack]:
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


def choose_routes(policy: PolicyLike, env: EnvLike, deterministic: bool) -> Routes:
    """Ways to an actor that does what `env.step(policy(obs))` does."""
    policy, env = with_own_env(policy, env)
    model = model_of(env)
    if not isinstance(env, (Model, gym.Env, gym.vector.VectorEnv, *sb3_class("VecEnv"))):
        raise SwapGymError(
            f"{type(env).__name__} is not an env of Gymnasium or Stable-Baselines3; pass the Gymnasium env "
            "inside it, and let the policy apply that library's transforms"
        )
    check_time_limit(env, model)
    if agent := _built_in(policy, deterministic):
        return _built_in_routes(agent, env, model)
    form, env, stack = _prepared(policy, env, deterministic)
    transforms = None if stack.unknown else stack.transforms
    if isinstance(env, Model):
        return Routes(None, _on_own_env(form, env, model, stack.transforms))
    plain = _on_users_env(PlainLoop(form, EnvRunner(env, model), transforms))
    if transforms is not None and (form.batched or not isinstance(env, gym.Env)):
        return Routes(_on_own_env(form, env, model, transforms), plain)
    return Routes(None, plain)


def adapt(policy: PolicyLike, env: EnvLike) -> Agent:
    """`policy` as an agent that needs no env, which is possible if all the wrappers of `env` are known."""
    policy, env = with_own_env(policy, env)
    model, stack = model_of(env), stack_of(env)
    if (agent := _built_in(policy, True)) and not stack.altering:
        check_layout(agent, model)
        return agent.at(model)
    form, env, stack = _prepared(policy, env, True)
    if stack.unknown:
        raise SwapGymError(f"this cannot run a policy through {stack.unknown[0]}; swapgym.evaluate can")
    if form.batched or not isinstance(env, gym.Env):
        return DirectAgent(model, form, stack.transforms)
    env.reset(seed=0)
    return DirectAgent(model, form, stack.transforms, env)
