"""When a sample cannot support its interval, and what the user can do about it."""

from collections.abc import Iterator

import numpy as np

from ..agents.base import Agent
from ..agents.dp.optimal import OptimalAgent, Optimum
from .actors import Actor, PlainLoop, PolicyAgent
from .rare_losses import regrets_in_rare_states
from .report import Interval, skewed_interval, skewness
from .sampling import Sample

FEW_EPISODES = 30
# The unseen loss, as a multiple of the interval's upper margin, at which it extends the interval, and at
# which it is a caveat if it is also this share of the mean. `benchmarks/intervals.py` measures the result.
_NOTICEABLE, _ALARM, _MATERIAL = 0.4, 2.0, 0.15
_NEGLIGIBLE = 0.002  # as a share of the optimal return
_REMEDY = "use more episodes, or exact=True"

FEW = f"fewer than {FEW_EPISODES} episodes can miss rare losses, so the interval may be too narrow; use more"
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


def rests_on_few(losses: np.ndarray, few: int = 10) -> bool:
    """If k of n episodes have a large loss and the others none, the squared skewness is about n / k."""
    return len(losses) >= FEW_EPISODES and skewness(losses) ** 2 > len(losses) / few


def drift_caveat(hours: int) -> str:
    return (
        f"the states still drift after {hours:,} simulated hours, so those do not stand for later ones "
        "and the figures may be far off; use exact=True, a lower discount, or fewer and so longer episodes"
    )


def _memoryless_agent(actor: Actor, found: Sample) -> Agent | None:
    """The form of `actor` that can be asked about any state, if that gives what it did in the sample."""
    if isinstance(actor, PlainLoop):
        if (
            actor.transforms is None
            or not actor.runner.single
            or (found.paths and not found.paths.usual.all())
        ):
            return None  # only stepping the user's own wrappers would tell
        actor = actor.as_agent()
    if actor.affordable_hours:
        return None
    if actor.stochastic:  # it states its own probabilities
        return None if isinstance(actor, PolicyAgent) and actor.policy.memory is not None else actor
    assert found.coverage
    states, actions, clip = found.coverage.states, found.coverage.actions, actor.model.clip
    # A network's output can differ in its last digits between batches, so one flipped tie is not memory.
    return (
        actor if (clip(states, actor.act(states)) != clip(states, actions)).any(axis=1).sum() <= 1 else None
    )


def unseen_loss(actor: Actor, optimum: Optimum, found: Sample, seed: int) -> float | None:
    """The expected loss in decisions unlike any of the sample's. None where the search cannot run."""
    if not isinstance(optimum, OptimalAgent) or not found.coverage or found.foreseen:
        return None
    try:
        if (agent := _memoryless_agent(actor, found)) is None:
            return None
        states, regrets, weights = regrets_in_rare_states(agent, optimum, len(found.losses), seed)
    except Exception:  # a policy that follows a script, say, need not answer out of turn
        return None
    real = regrets > optimum.error_bound + 1e-9 * max(abs(optimum.value), 1)
    unseen = float((weights * regrets)[real & found.coverage.is_new(states, regrets)].sum())
    if rests_on_few(found.losses):  # which have met the costly states, but cannot tell how often that happens
        return max(unseen, float(weights @ regrets - found.losses.mean()))
    return unseen


def loss_interval(losses: np.ndarray, unseen: float | None, scale: float) -> tuple[Interval, list[str]]:
    """The 95% interval of the expected loss, and the caveats about it.

    Args:
        unseen: as `unseen_loss` gives it.
        scale: the loss that a failure is taken to cost, if no episode has shown one.
    """
    (low, high), mean, count = skewed_interval(losses), float(losses.mean()), len(losses)
    found = [FEW] if count < FEW_EPISODES else []
    if is_constant(losses):
        high += 3 / count * scale  # the rule of three: what never happened has a probability below 3 / n
    if unseen is not None:
        # Where hardly any episode has a loss, the margin itself is only a guess.
        outweighs = (is_constant(losses) or rests_on_few(losses)) and unseen > max(mean, _NEGLIGIBLE * scale)
        if outweighs or unseen > max(_ALARM * (high - mean), _MATERIAL * mean):
            found.append(_RARE_STATES)
        return (low, high + 2 * unseen if unseen > _NOTICEABLE * (high - mean) else high), found
    if not found and is_constant(losses):
        found.append(_CONSTANT)
    elif rests_on_few(losses, 3):
        found.append(_OUTLIERS)
    return (low, high), found


def of_solver(optimum: Optimum | None) -> Iterator[str]:
    if optimum and not optimum.converged:
        yield (
            f"the solver stopped early, so the optimum may be off by {optimum.error_bound:.3g}; use a "
            "smaller scenario or a lower discount"
        )
