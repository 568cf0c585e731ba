"""Warnings that a Monte Carlo sample is too small or too skewed for its confidence interval."""

from collections.abc import Iterator

import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.dp.optimal import OptimalAgent, Optimum

from .monte_carlo import Sample
from .rare_state_search import regrets_in_rare_states
from .report import Interval, skewed_interval, skewness
from .runnable_policies import EnvRolloutPolicy, PolicyAgent, RunnablePolicy

FEW_EPISODES = 30
# An unseen loss extends the interval above `_NOTICEABLE` upper margins. It is a caveat above `_ALARM`
# margins, if it also exceeds `_MATERIAL` times the mean. `benchmarks/intervals.py` measures the result.
_NOTICEABLE, _ALARM, _MATERIAL = 0.4, 2.0, 0.15
_NEGLIGIBLE = 0.002  # as a share of the optimal return
_REMEDY = "use more episodes, or exact=True"

TOO_FEW_EPISODES = (
    f"fewer than {FEW_EPISODES} episodes can miss rare losses, so the interval may be too narrow; use more"
)
_CONSTANT = f"every episode has the same loss, so the sample says nothing of rare ones; {_REMEDY}"
_OUTLIERS = (
    f"a few episodes have far larger losses than the rest, so the interval may be too narrow; {_REMEDY}"
)
_RARE_STATES = (
    "the policy makes costly decisions in rare states that these episodes did not meet, so its gap is likely "
    f"well above the estimate; {_REMEDY}"
)
FORESIGHT = (
    "the policy plans on a copy of the env, which replays the real future, so it can beat the optimum. "
    "The gap compares returns on the same episodes, since regrets are invalid here. To plan fairly, give "
    "each copy a new np_random"
)


class SamplingWarning(UserWarning):
    """A sampled figure, or its interval, cannot be trusted."""


def is_constant(losses: np.ndarray) -> bool:
    return bool(np.ptp(losses) <= 1e-9 * max(np.abs(losses).max(), 1))


def is_dominated_by_outliers(losses: np.ndarray, few: int = 10) -> bool:
    """Whether fewer than about `few` episodes carry most of the loss.

    If k of n episodes have a large loss and the others none, the squared skewness is about n / k.
    """
    return len(losses) >= FEW_EPISODES and skewness(losses) ** 2 > len(losses) / few


def drift_caveat(hours: int) -> str:
    return (
        f"the states still drift after {hours:,} simulated hours, so those do not stand for later ones "
        "and the figures may be far off; use exact=True, a lower discount, or fewer and so longer episodes"
    )


def _memoryless_agent(runnable: RunnablePolicy, sampled: Sample) -> Agent | None:
    """The policy as an agent for any state, or None unless that repeats its actions in the sample."""
    if isinstance(runnable, EnvRolloutPolicy):
        if runnable.transforms is None or not runnable.runner.single or sampled.custom_starts is not None:
            return None  # only stepping the user's own wrappers would tell
        runnable = runnable.as_agent()
    if runnable.affordable_hours:
        return None
    if runnable.stochastic:  # it states its own probabilities
        return None if isinstance(runnable, PolicyAgent) and runnable.policy.memory is not None else runnable
    assert sampled.coverage
    states, actions, clip = sampled.coverage.states, sampled.coverage.actions, runnable.model.clip
    # A network's output can differ in its last digits between batches, so one flipped tie is not memory.
    differs = (clip(states, runnable.act(states)) != clip(states, actions)).any(axis=1)
    return runnable if differs.sum() <= 1 else None


def unseen_loss(runnable: RunnablePolicy, optimum: Optimum, sampled: Sample, seed: int) -> float | None:
    """The expected loss in decisions unlike any in the sample, or None where the search cannot run.

    It is sum_i weight_i regret_i over the particles of `rare_state_search.py` that `Coverage` finds new.
    """
    if not isinstance(optimum, OptimalAgent) or not sampled.coverage or sampled.foreseen:
        return None
    try:
        if (agent := _memoryless_agent(runnable, sampled)) is None:
            return None
        states, regrets, weights = regrets_in_rare_states(agent, optimum, len(sampled.losses), seed)
    except Exception:  # a policy that follows a script, say, need not answer out of turn
        return None
    significant = regrets > optimum.error_bound + 1e-9 * max(abs(optimum.value), 1)
    unseen = float((weights * regrets)[significant & sampled.coverage.is_new(states, regrets)].sum())
    if is_dominated_by_outliers(
        sampled.losses
    ):  # the sample has met the costly states, but too rarely to weigh them
        return max(unseen, float(weights @ regrets - sampled.losses.mean()))
    return unseen


def loss_interval(losses: np.ndarray, unseen: float | None, scale: float) -> tuple[Interval, list[str]]:
    """The 95% interval of the expected loss, and the caveats about it.

    Args:
        unseen: as `unseen_loss` gives it.
        scale: the loss that a failure is taken to cost, if no episode has shown one.
    """
    (low, high), mean, count = skewed_interval(losses), float(losses.mean()), len(losses)
    messages = [TOO_FEW_EPISODES] if count < FEW_EPISODES else []
    if is_constant(losses):
        high += 3 / count * scale  # the rule of three: what never happened has a probability below 3 / n
    if unseen is not None:
        # Where hardly any episode has a loss, the margin itself is only a guess.
        outweighs = (is_constant(losses) or is_dominated_by_outliers(losses)) and unseen > max(
            mean, _NEGLIGIBLE * scale
        )
        if outweighs or unseen > max(_ALARM * (high - mean), _MATERIAL * mean):
            messages.append(_RARE_STATES)
        return (low, high + 2 * unseen if unseen > _NOTICEABLE * (high - mean) else high), messages
    if not messages and is_constant(losses):
        messages.append(_CONSTANT)
    elif is_dominated_by_outliers(losses, 3):
        messages.append(_OUTLIERS)
    return (low, high), messages


def solver_caveats(optimum: Optimum | None) -> Iterator[str]:
    """The caveat for an optimum whose solver did not converge."""
    if optimum and not optimum.converged:
        yield (
            f"the solver stopped early, so the optimum may be off by {optimum.error_bound:.3g}; use a "
            "smaller scenario or a lower discount"
        )
