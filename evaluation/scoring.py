"""`swapgym.evaluate`: how far a policy is from the optimum.

Where none is in reach, `rivals.py` finds the best known policy to stand in for it.
A policy goes one way from `evaluate` to its score. No file calls one that is named before it:

1. `routes.py` looks at the policy and the env's wrappers, and chooses how to run the policy: by a fast path
   where that is known to be equivalent, or else by a plain loop. That gives an *actor*.
2. `caveats.py` says when a sample cannot support its interval. `rare_losses.py` looks for what it missed.
3. For an exact score, `memory_check.py` makes sure that the actor has no memory, and `exact.py` carries the
   distribution over states forward. Otherwise `sampling.py` runs seeded episodes, and with no horizon
   `stationarity.py` tests whether they were long enough.
4. All get their actions from `actors.py`, which calls the user's policy through `policies.py`.
   `stacks.py` and `sb3_models.py` hold what is known of other libraries' wrappers and models.
5. `estimates.py` sets the return beside the optimum's, or the best known policy's and a bound, in the
   `Report` of `report.py`.

The expected loss of a policy equals the expected sum of its regrets V*(s) - Q*(s, a) along an episode.
A regret is itself an expectation over the hour's demand and prices, so the sum has far less noise than
a difference of returns.
"""

import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..agents.bounds import quick_bound
from ..agents.dp.generic_backup import backup_class
from ..agents.dp.optimal import Optimum, TablePolicy
from ..agents.solving import baseline_makers, naive_rule, optimum_of
from ..envs.core.episodes import hour_weights
from ..envs.core.identity import same_problem
from ..envs.core.layers import peel
from ..envs.core.model import Model
from ..envs.core.unwrapping import EnvLike, model_of
from ..envs.errors import TooLargeError
from ..envs.jit.threads import exclusive
from ..envs.utils import fields
from ..envs.utils.memory import within_memory
from . import caveats
from .actors import Actor, PlainLoop
from .estimates import anchor_of, with_estimates
from .exact import check_exact, evaluate_policy
from .memory_check import check_memoryless
from .policies import AgentInWrappers, NotEquivalentError, PolicyLike
from .report import Anchor, Details, Report, relative, skewed_interval, with_score
from .rivals import remembered_sample, rivals_of
from .routes import choose_routes
from .sampling import Sample, sample
from .sb3_models import seeded_torch
from .stationarity import differs_from_zero, extrapolates

Result = TypeVar("Result")
_STRETCH, _MOST_STEPS, _MOST_PLAIN_STEPS = 4, 20_000_000, 5_000_000  # for longer episodes, if there is no end


def evaluate(
    policy: PolicyLike,
    env: EnvLike,
    episodes: int = 1000,
    seed: int = 0,
    *,
    exact: bool = False,
    deterministic: bool = True,
    score: bool = False,
    check: bool = True,
    progress: bool = True,
) -> Report:
    """Score a policy against the optimum, or against the best known policy where no optimum is in reach.

    The figure is what the loop `env.step(policy(obs))` earns on `env` as you give it, counted in the
    innermost env's own reward. Running statistics stand still meanwhile, and the env is then put back as it
    was.

    Args:
        policy: an object with Stable-Baselines3's `predict`, or a function from an observation to an action.
            It may also be a pair of such a policy and the wrapped env that it needs.
        env: a single or vector env of Gymnasium or Stable-Baselines3, with any wrappers.
        episodes: how many to sample. Episode `i` is that of an env seeded `seed + i`.
        exact: sum over every reachable state instead. A policy with a memory is refused.
        deterministic: passed to `predict`. With False and `exact`, the sum uses the policy's probabilities:
            those of a Stable-Baselines3 model, or of a method `action_probabilities(obs)`.
        score: also run the problem's naive rule, without wrappers, to fill in the report's `score`.
        check: whether to warn where the sample cannot support its interval. To find out, the policy is
            afterwards asked about up to 30,000 states outside the episodes.
        progress: whether long work shows a bar.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> report = swapgym.evaluate(lambda obs: 3, env, exact=True)  # always fill the three bays
        >>> print(f"return {report.mean_return:.2f}, gap {report.gap:.1%}")
        return -56.70, gap 23.3%
    """
    model = model_of(env)
    episodes, seed = fields.whole("episodes", episodes, 1, 10**8), fields.whole("seed", seed, high=2**63)

    def plain_report(actor: Actor, check: bool) -> Report:
        if exact:
            return _evaluate_exactly(actor, model, seed, progress)
        return _evaluate_by_sampling(actor, model, episodes, seed, progress, check)

    def report_of(actor: Actor) -> Report:
        report = plain_report(actor, check)
        if not score:
            return report
        name = naive_rule(model)
        return with_score(report, plain_report(baseline_makers(model)[name](model), False), name)

    report = with_actor(report_of, policy, env, deterministic, seed)
    for caveat in report.caveats if check else ():
        if caveat != caveats.FEW:  # the report says it, and the caller knows how many episodes it asked for
            warnings.warn(caveat, caveats.SamplingWarning, stacklevel=2)
    return report


def with_actor(
    use: Callable[[Actor], Result], policy: PolicyLike, env: EnvLike, deterministic: bool, seed: int
) -> Result:
    """Call `use` with the actor of the first route that serves."""
    # Threads that share an env take turns.
    with (
        nullcontext() if isinstance(env, Model) else exclusive(peel(env).core),
        nullcontext() if deterministic else seeded_torch(seed),
        within_memory("this evaluation", "use fewer episodes"),
    ):
        routes = choose_routes(policy, env, deterministic)
        if routes.tentative:
            with suppress(NotEquivalentError), routes.tentative as actor:
                return use(actor)
        with routes.final as actor:
            return use(actor)


def _evaluate_exactly(actor: Actor, model: Model, seed: int, progress: bool) -> Report:
    if model.deterministic:
        optimum, (value, totals) = optimum_of(model), _one_episode(actor, model, seed)
    else:
        check_exact(model)
        agent = actor.as_agent() if isinstance(actor, PlainLoop) else actor
        check_memoryless(actor, agent, seed)
        optimum = optimum_of(model)
        backup = optimum.backup if isinstance(optimum, TablePolicy) else backup_class(model)(model)
        value, totals = evaluate_policy(agent, backup, progress)
    loss = optimum.value - value
    noise = (optimum.error_bound if optimum.converged else 0.0) + 1e-10 * abs(value)
    gap = relative(loss if loss > noise else 0.0, optimum.value)
    return Report(
        env_id=model.env_id,
        mean_return=value,
        return_interval=(value, value),
        gap=gap,
        gap_interval=(gap, gap),
        reference="optimum",
        reference_return=optimum.value,
        true_gap=(gap, gap),
        true_gap_interval=(gap, gap),
        episodes=None,
        metrics=model.metrics(totals),
        totals=totals,
        caveats=tuple(caveats.of_solver(optimum)),
    )


def _one_episode(actor: Actor, model: Model, seed: int) -> tuple[float, dict[str, float]]:
    """Where nothing is drawn, an episode is exact, unless the policy or a wrapper draws."""
    returns, _, totals, paths, *_ = sample(actor, model, 32, seed, None, False)
    stochastic = (actor.policy if isinstance(actor, PlainLoop) else actor).stochastic
    if stochastic or np.ptp(returns) or (paths and not paths.usual.all()):
        raise TooLargeError(
            "a policy or a wrapper that acts at random here has too many paths; leave out exact=True"
        )
    return float(returns[0]), totals


def _can_stretch(actor: Actor, model: Model, episodes: int, stretch: int) -> bool:
    most = _MOST_PLAIN_STEPS if isinstance(actor, PlainLoop) else _MOST_STEPS
    return episodes * len(hour_weights(model, stretch * _STRETCH).returns) <= most


def _long_enough(
    run: Callable[[int], list[Sample]], actor: Actor, model: Model, episodes: int
) -> tuple[list[Sample], int]:
    """`run(stretch)`, with longer episodes for as long as its first sample drifts, and that `stretch`."""
    stretch = 1
    while (samples := run(stretch))[0].drifts and _can_stretch(actor, model, episodes, stretch):
        stretch *= _STRETCH
    return samples, stretch


def _own_starts(found: Sample) -> np.ndarray | None:
    return found.paths.starts if found.paths and not found.paths.usual.all() else None


def _against_the_optimum(
    actor: Actor, optimum: Optimum, model: Model, episodes: int, seed: int, progress: bool
) -> tuple[Sample, Details]:
    def optimal_returns(found: Sample) -> np.ndarray:
        starts = _own_starts(found)
        return np.full(episodes, optimum.value) if starts is None else optimum.state_values(starts)

    def run(stretch: int) -> list[Sample]:
        regret = None if model.deterministic else optimum.regret
        found = sample(actor, model, episodes, seed, regret, progress, stretch=stretch)
        if extrapolates(model, len(hour_weights(model, stretch).returns)) and not found.foreseen:
            # Return and loss add up to V* in expectation, and V* knows of changes too slow for any sample.
            excess = found.returns + found.losses - optimal_returns(found)
            tolerance = optimum.error_bound + 1e-4 * abs(optimum.value)
            found = found._replace(drifts=found.drifts or differs_from_zero(excess, tolerance))
            # A few episodes that fail for good are too few for those tests, so look once more.
            if (
                stretch == 1
                and caveats.rests_on_few(found.losses, 25)
                and _can_stretch(actor, model, episodes, 1)
            ):
                found = found._replace(drifts=True)
        return [found]

    (found,), stretch = _long_enough(run, actor, model, episodes)
    best, losses = optimal_returns(found), found.losses
    anchor = Anchor(optimum.value) if _own_starts(found) is None else anchor_of(best, seed)
    if found.foreseen:
        losses = (
            sample(optimum, model, episodes, seed, None, progress, found.paths, stretch).returns
            - found.returns
        )
    elif model.deterministic:
        losses = (best - found.returns).round(8)
    return found, Details(seed, losses, best, found.episode_totals or {}, anchor, stretch)


def _against_the_best_known(
    actor: Actor, model: Model, episodes: int, seed: int, progress: bool
) -> tuple[Sample, Details]:
    def run(stretch: int) -> list[Sample]:
        known = remembered_sample(actor, model, episodes, seed, progress) if stretch == 1 else None
        found = known or sample(actor, model, episodes, seed, None, progress, stretch=stretch)
        rivals = rivals_of(model)
        if found.paths or extrapolates(model, len(hour_weights(model).returns)):
            # A wrapper may have chosen the seeds or the starts, and the reference may drift too.
            best = sample(
                rivals.agents[rivals.best], model, episodes, seed, None, progress, found.paths, stretch
            )
            return [found._replace(drifts=found.drifts or best.drifts), best]
        return [found, found._replace(returns=rivals.best_returns(episodes, seed, progress))]

    (found, reference), stretch = _long_enough(run, actor, model, episodes)
    best, usual = reference.returns, _own_starts(found) is None and stretch == 1
    anchor = rivals_of(model).anchor(episodes, seed, progress) if usual else anchor_of(best, seed)
    return found, Details(seed, best - found.returns, best, found.episode_totals or {}, anchor, stretch)


def _is_the_optimum(actor: Actor, model: Model) -> bool:
    """Whether it is the optimal agent itself, in wrappers or not."""
    given = actor.policy.given if isinstance(actor, PlainLoop) else actor
    agent = given.agent if isinstance(given, AgentInWrappers) else given
    return isinstance(agent, Optimum) and same_problem(agent.model, model)


def _evaluate_by_sampling(
    actor: Actor, model: Model, episodes: int, seed: int, progress: bool, check: bool
) -> Report:
    try:
        optimum = optimum_of(model)
    except TooLargeError:
        optimum = None
    if optimum:
        found, details = _against_the_optimum(actor, optimum, model, episodes, seed, progress)
        reference, reference_return = "optimum", details.anchor.mean
    else:
        found, details = _against_the_best_known(actor, model, episodes, seed, progress)
        reference, reference_return = rivals_of(model).best, float(details.reference_returns.mean())
    losses, (low, high), doubts = details.losses, skewed_interval(details.losses), list[str]()
    # Without an optimum, losses are all the same if the policy is the reference itself.
    certain = caveats.is_constant(losses) and (
        model.deterministic or not optimum or _is_the_optimum(actor, model)
    )
    if not certain:
        unseen = caveats.unseen_loss(actor, optimum, found, seed) if optimum and check else None
        (low, high), doubts = caveats.loss_interval(losses, unseen, abs(reference_return))
    if found.foreseen:
        doubts.append(caveats.FORESIGHT)
    elif optimum:
        low = max(low, 0.0)
    if found.drifts:
        doubts.append(caveats.drift_caveat(len(hour_weights(model, details.stretch).returns)))
    report = Report(
        env_id=model.env_id,
        mean_return=float(found.returns.mean()),
        return_interval=skewed_interval(found.returns),
        gap=relative(float(losses.mean()), reference_return),
        gap_interval=(relative(low, reference_return), relative(high, reference_return)),
        reference=reference,
        reference_return=reference_return,
        bound=None if optimum or _own_starts(found) is not None else quick_bound(model),
        episodes=episodes,
        metrics=model.metrics(found.totals),
        totals=dict(found.totals),
        returns=found.returns.copy(),
        caveats=(*doubts, *caveats.of_solver(optimum)),
        details=details,
    )
    report = with_estimates(report, details.anchor)
    low, high = report.return_interval
    if optimum and not low <= report.expected_return <= high:
        # The episodes lack some rare cost, which V* has.
        ends = (low, high, *report.expected_return_interval)
        return replace(report, return_interval=(min(ends), max(ends)))
    return report
