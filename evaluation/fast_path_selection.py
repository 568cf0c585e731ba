"""Choosing how to run a policy: by `env.step(policy(obs))` on the user's env, or an equivalent fast path."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from swapgym.agents.base import Agent
from swapgym.envs.core.fingerprint import same_problem
from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError
from swapgym.wrappers.inspection.episode_runner import EnvRunner, spaces_of
from swapgym.wrappers.inspection.eval_mode import eval_mode
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of
from swapgym.wrappers.inspection.wrapper_chain import sb3_class
from swapgym.wrappers.inspection.wrapper_check import check_time_limit
from swapgym.wrappers.transform import Transform

from . import sb3_models
from .runnable_policies import DirectAgent, EnvRolloutPolicy, RunnablePolicy
from .user_policy import AgentInWrappers, BarePolicy, NotEquivalentError, PolicyLike, UserPolicy, owner_of
from .wrapper_effects import FrozenNormaliser, WrapperEffects, block_env_access, single_env, wrapper_effects

# A context that prepares the user's env, gives the policy in a runnable form, and then restores the env.
RunContext = AbstractContextManager[RunnablePolicy]


class ExecutionPlan(NamedTuple):
    """The ways to run a policy, in the order in which they are tried.

    Attributes:
        tentative: the first way, if any. It raises `NotEquivalentError` if it proves unlike a plain loop.
        final: the way to take otherwise.
    """

    tentative: RunContext | None
    final: RunContext


def check_layout(agent: Agent, model: Model) -> None:
    """Refuse an agent that was made for other states. Other prices, demand or rules are fine."""
    for name in ("state_names", "low", "high", "choices", "discrete", "hours"):
        if not np.array_equal(getattr(agent.model, name), getattr(model, name)):
            raise SwapGymError(
                f"this agent was made for a {agent.model.env_id} with other states: "
                f"{model.difference(agent.model)}"
            )


def with_own_env(policy: PolicyLike, env: EnvLike) -> tuple[BarePolicy, EnvLike]:
    """Unpack a policy that comes paired with its own wrapped env, which must pose the same problem."""
    if not (isinstance(policy, tuple) and len(policy) == 2):
        return policy, env
    _, own_env = policy
    wanted, own = model_of(env), model_of(own_env)
    if not same_problem(wanted, own):
        raise SwapGymError(f"this policy comes with an env of another problem: {wanted.difference(own)}")
    if altering := wrapper_effects(env).altering:
        raise SwapGymError(
            f"this policy comes with its own env, so {altering[0]} would not apply to it; wrap that env"
        )
    return policy


def _built_in_agent(policy: BarePolicy, deterministic: bool) -> Agent | None:
    """The `Agent` behind a policy, unless there is none or its `predict` is overridden."""
    agent = owner_of(policy)
    if not isinstance(agent, Agent) or type(agent).predict is not Agent.predict or "predict" in vars(agent):
        return None
    return agent.as_stochastic() if isinstance(agent, DirectAgent) and not deterministic else agent


def _action_transform(effects: WrapperEffects) -> Transform | None:
    """The outermost transform that changes the action space, if any."""
    return next((transform for transform in effects.transforms if transform.action_space is not None), None)


def can_translate_actions(env: EnvLike, model: Model, effects: WrapperEffects) -> bool:
    """Whether there is a known way from the model's actions to the same ones in the action space of `env`."""
    space, transform = spaces_of(env)[1], _action_transform(effects)
    if transform is None or transform.action_space is None:
        return space == model.action_space()
    only_clips = isinstance(space, gym.spaces.Box) and bool(np.isinf(space.low).all())
    with suppress(SwapGymError):
        transform.actions_for(np.zeros((1, len(model.choices)), np.int64))
        return space == transform.action_space or (only_clips and space.shape == transform.action_space.shape)
    return False


@contextmanager
def _on_users_env(
    policy: UserPolicy, runner: EnvRunner, transforms: list[Transform] | None = None, warning: str = ""
) -> Iterator[RunnablePolicy]:
    """Run a plain loop on the user's env, in eval mode."""
    if warning:
        warnings.warn(warning, stacklevel=4)
    with eval_mode(runner.env, runner.model.horizon is None):
        yield EnvRolloutPolicy(policy, runner, transforms)


@contextmanager
def _on_own_env(
    policy: UserPolicy, env: EnvLike, model: Model, transforms: list[Transform]
) -> Iterator[RunnablePolicy]:
    """The fast path, which leaves the user's env idle. It fails for a policy that looks at that env."""
    try:
        with nullcontext() if policy.pure else block_env_access(env):
            if policy.batched:
                yield DirectAgent(model, policy, transforms)
            else:
                yield EnvRolloutPolicy(policy, EnvRunner(single_env(model, transforms), model), transforms)
    except ResetNeeded:
        if isinstance(env, Model):
            raise SwapGymError(
                "the policy looks at an env that has not been reset; pass that env to score it"
            ) from None
        raise NotEquivalentError from None


def _plan_for_built_in(agent: Agent, env: EnvLike, model: Model) -> ExecutionPlan:
    """The plan for a built-in agent. Wrappers are skipped if they only change the form of things."""
    effects = wrapper_effects(env)
    check_layout(agent, model)
    agent = agent.at(model)
    if not effects.altering:
        return ExecutionPlan(None, nullcontext(agent))
    space, runner = spaces_of(env)[1], EnvRunner(env, model)
    translates = can_translate_actions(env, model, effects)
    if not translates and (space.shape != model.action_space().shape or np.dtype(space.dtype).kind != "i"):
        raise SwapGymError(
            f"a built-in agent acts in {model.action_space()}, and a wrapper has changed that to {space}; "
            "score it on env.unwrapped, or pass a function that converts its actions"
        )
    translator = _action_transform(effects) if translates else None
    on_wrapped_obs = UserPolicy(AgentInWrappers(agent, runner, translator, shown=True), space)
    on_own_obs = UserPolicy(AgentInWrappers(agent, runner, translator, shown=False), space)
    unreadable = (
        f"a built-in agent cannot read what the wrappers ({', '.join(dict.fromkeys(effects.altering))}) "
        "show, so it is given the env's own observations. Its actions still go through them"
    )
    return ExecutionPlan(
        _on_users_env(on_wrapped_obs, runner), _on_users_env(on_own_obs, runner, warning=unreadable)
    )


def _prepare_users_policy(
    policy: BarePolicy, env: EnvLike, deterministic: bool
) -> tuple[UserPolicy, EnvLike, WrapperEffects]:
    """A user's policy behind its one interface, the env as it was trained on, and that env's effects."""
    env, normalise = sb3_models.as_trained(owner_of(policy), env)
    effects = wrapper_effects(env)
    if effects.untrained:
        warnings.warn(
            f"this env's {effects.untrained[0]} has seen no observations, and it learns nothing while a "
            "policy is scored; give it the statistics that the policy was trained with",
            stacklevel=4,
        )
    has_normaliser = any(isinstance(transform, FrozenNormaliser) for transform in effects.transforms)
    if not (normalise or has_normaliser or "NormalizeObservation" in effects.unknown or effects.altering):
        sb3_models.check_not_trained_normalised(owner_of(policy))
    if not effects.unknown:
        sb3_models.check_observation_shape(owner_of(policy), spaces_of(env)[0])
    return UserPolicy(policy, spaces_of(env)[1], deterministic, normalise), env, effects


def plan_execution(policy: PolicyLike, env: EnvLike, deterministic: bool) -> ExecutionPlan:
    """Choose how to run `policy` so that the result is that of `env.step(policy(obs))`."""
    policy, env = with_own_env(policy, env)
    model = model_of(env)
    if not isinstance(env, (Model, gym.Env, gym.vector.VectorEnv, *sb3_class("VecEnv"))):
        raise SwapGymError(
            f"{type(env).__name__} is not an env of Gymnasium or Stable-Baselines3; pass the Gymnasium env "
            "inside it, and let the policy apply that library's transforms"
        )
    check_time_limit(env, model)
    if agent := _built_in_agent(policy, deterministic):
        return _plan_for_built_in(agent, env, model)
    user_policy, env, effects = _prepare_users_policy(policy, env, deterministic)
    transforms = None if effects.unknown else effects.transforms
    if isinstance(env, Model):
        return ExecutionPlan(None, _on_own_env(user_policy, env, model, effects.transforms))
    plain = _on_users_env(user_policy, EnvRunner(env, model), transforms)
    if transforms is not None and (user_policy.batched or not isinstance(env, gym.Env)):
        return ExecutionPlan(_on_own_env(user_policy, env, model, transforms), plain)
    return ExecutionPlan(None, plain)


def policy_to_agent(policy: PolicyLike, env: EnvLike) -> Agent:
    """`policy` as an agent that needs no env, which is possible if all the wrappers of `env` are known."""
    policy, env = with_own_env(policy, env)
    model, effects = model_of(env), wrapper_effects(env)
    if (agent := _built_in_agent(policy, True)) and not effects.altering:
        check_layout(agent, model)
        return agent.at(model)
    user_policy, env, effects = _prepare_users_policy(policy, env, True)
    if effects.unknown:
        raise SwapGymError(f"this cannot run a policy through {effects.unknown[0]}; swapgym.evaluate can")
    if user_policy.batched or not isinstance(env, gym.Env):
        return DirectAgent(model, user_policy, effects.transforms)
    env.reset(seed=0)
    return DirectAgent(model, user_policy, effects.transforms, env)
