"""`swapgym.evaluate`: how far a policy is from the optimum. The package's docstring maps the steps.

By the performance difference lemma, the expected loss of a policy is the expected sum of its regrets:

    V*(s_0) - J(policy) = E[ sum_t gamma^t (V*(s_t) - Q*(s_t, a_t)) ]

A regret is itself an expectation over the hour's demand and prices, so this sum has far less variance than a
difference of returns. Where no optimum is in reach, the loss is the best known policy's return less this
policy's return, on common random numbers. The gap is the mean loss / |the reference's return|.
"""

import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from swapgym.agents.bounds import quick_bound
from swapgym.agents.dp.generic_backup import backup_class
from swapgym.agents.dp.optimal import Optimum, TablePolicy
from swapgym.agents.solving import baseline_makers, naive_rule, optimum_of
from swapgym.envs.core.fingerprint import same_problem
from swapgym.envs.core.metering import note_model_access
from swapgym.envs.core.model import Model
from swapgym.envs.core.totals import Levels, limits_of, total_names
from swapgym.envs.errors import SwapGymError, TooLargeError
from swapgym.envs.jit.threads import lock_of
from swapgym.envs.utils import validators
from swapgym.envs.utils.ram_limit import within_memory
from swapgym.wrappers.inspection.unwrapping import EnvLike, meter_of, model_of
from swapgym.wrappers.inspection.wrapper_chain import unwrap_chain

from . import caveats
from .best_known_policy import cached_sample, find_best_known
from .exact import Expectation, check_exact, discounted_totals, evaluate_policy
from .fast_path_selection import plan_execution
from .markov_check import check_markov_policy
from .monte_carlo import Sample, sample
from .multi_agent import Policies, as_single_agent
from .report import Details, ReferenceEstimate, Report, relative_gap, skewed_interval, with_score
from .runnable_policies import EnvRolloutPolicy, RunnablePolicy
from .sb3_models import seeded_torch
from .steady_state_check import differs_from_zero, extrapolates, simulated_hours
from .tradeoffs.violations import with_limits
from .user_policy import AgentInWrappers, NotEquivalentError, PolicyLike
from .variance_reduction import reference_estimate_of, with_estimates

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv

Result = TypeVar("Result")
Evaluation = tuple[Report, np.ndarray | None]  # with the result of `totals_of`, if that was asked for
# With no horizon, episodes that drift are made this many times longer, up to these totals of steps.
_STRETCH_FACTOR, _MAX_STEPS, _MAX_PLAIN_STEPS = 4, 20_000_000, 5_000_000


def evaluate(
    policy: Policies,
    env: "EnvLike | ParallelEnv",
    episodes: int = 1000,
    seed: int = 0,
    *,
    at_most: Levels = None,
    at_least: Levels = None,
    exact: bool = False,
    deterministic: bool = True,
    score: bool = False,
    check: bool = True,
    progress: bool = True,
) -> Report:
    """Score a policy against the optimum, and return a `Report`.

    If the env is too large to solve, the reference is the best known policy instead.

    The policy acts through the env's wrappers, as in the loop `env.step(policy(obs))`, but rewards are those
    of the unwrapped env. Running statistics, such as those of a normalising wrapper, are frozen during the
    evaluation. The env is restored afterwards.

    Args:
        policy (PolicyLike): the policy to score. On a `NetworkParallelEnv`, give one shared policy, or a dict
            with a policy for each agent.
        episodes: the number of episodes to sample.
        seed: episode `i` uses the seed `seed + i`.
        at_most (dict): upper limits, as for `solve`. The gap is then to the constrained optimum, and the
            report's `limits` give each violation.
        at_least (dict): lower limits, in the same form.
        exact: compute the expectation over every reachable state, with no sampling. A policy with memory is
            refused.
        deterministic: passed to the policy's `predict`. If it is False, an exact evaluation uses the action
            probabilities of a Stable-Baselines3 model, or of the policy's method `action_probabilities(obs)`.
        score: also run the naive baseline, without wrappers, to fill in the report's `score`.
        check: warn if the confidence interval cannot be trusted. The check calls the policy on up to 30,000
            more states, after the episodes.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> report = swapgym.evaluate(lambda obs: 3, env, exact=True)  # always fill the three bays
        >>> print(f"return {report.mean_return:.2f}, gap {report.gap:.1%}")
        return -56.70, gap 23.3%
    """
    episodes = validators.as_int("episodes", episodes, 1, 10**8)
    seed = validators.as_int("seed", seed, high=2**63)

    def unscored_report(runnable: RunnablePolicy, check: bool) -> Report:
        if exact:
            report, totals = _evaluate_exactly(runnable, model, seed, progress, bool(limits))
        else:
            report, totals = _evaluate_by_sampling(
                runnable, model, episodes, seed, progress, check, bool(limits)
            )
        return report if totals is None else with_limits(report, model, limits, totals)

    def report_of(runnable: RunnablePolicy) -> Report:
        report = unscored_report(runnable, check)
        if not score:
            return report
        name = naive_rule(model)
        return with_score(report, unscored_report(baseline_makers(model)[name](model), False), name)

    with as_single_agent(policy, env, deterministic) as (joint_policy, single_agent_env):
        model = model_of(single_agent_env)
        limits = limits_of(model, at_most, at_least)
        report = with_runnable_policy(report_of, joint_policy, single_agent_env, deterministic, seed)
    for caveat in report.caveats if check else ():
        if caveat != caveats.TOO_FEW_EPISODES:  # the caller knows how many episodes it asked for
            warnings.warn(caveat, caveats.SamplingWarning, stacklevel=2)
    return report


def totals_of(
    policy: PolicyLike, env: EnvLike, episodes: int | None, seed: int, deterministic: bool
) -> np.ndarray:
    """The (episodes, names) totals that limits apply to. Without `episodes`, one row of expectations."""
    model, seed = model_of(env), validators.as_int("seed", seed, high=2**63)

    def evaluated(runnable: RunnablePolicy) -> Evaluation:
        if episodes is None:
            return _evaluate_exactly(runnable, model, seed, True, True)
        count = validators.as_int("episodes", episodes, 2, 10**8)
        return _evaluate_by_sampling(runnable, model, count, seed, True, False, True)

    _, totals = with_runnable_policy(evaluated, policy, env, deterministic, seed)
    assert totals is not None
    return totals


def with_runnable_policy(
    use: Callable[[RunnablePolicy], Result], policy: PolicyLike, env: EnvLike, deterministic: bool, seed: int
) -> Result:
    """Call `use` with the policy in the fastest runnable form that is equivalent to a plain loop."""
    note_model_access(meter_of(env))
    # Threads that share an env take turns.
    with (
        nullcontext() if isinstance(env, Model) else lock_of(unwrap_chain(env).base_env),
        nullcontext() if deterministic else seeded_torch(seed),
        within_memory("this evaluation", "use fewer episodes"),
    ):
        plan = plan_execution(policy, env, deterministic)
        if plan.tentative:
            with suppress(NotEquivalentError), plan.tentative as runnable:
                return use(runnable)
        with plan.final as runnable:
            return use(runnable)


def _evaluate_exactly(
    runnable: RunnablePolicy, model: Model, seed: int, progress: bool, keep_totals: bool
) -> Evaluation:
    if model.deterministic:
        optimum, (value, totals) = optimum_of(model), _deterministic_return(runnable, model, seed)
    else:
        check_exact(model)
        agent = runnable.as_agent() if isinstance(runnable, EnvRolloutPolicy) else runnable
        check_markov_policy(runnable, agent, seed)
        optimum = optimum_of(model)
        backup = optimum.backup if isinstance(optimum, TablePolicy) else backup_class(model)(model)
        value, totals = evaluate_policy(agent, backup, progress)
    loss = optimum.value - value
    noise = (optimum.error_bound if optimum.converged else 0.0) + 1e-10 * abs(value)
    gap = relative_gap(loss if loss > noise else 0.0, optimum.value)
    report = Report(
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
        caveats=tuple(caveats.solver_caveats(optimum)),
    )
    if not keep_totals:
        return report, None
    if model.horizon is not None:
        return report, np.array([[totals[name] for name in total_names(model)]])
    if model.deterministic:
        return report, sample(runnable, model, 1, seed, None, False, keep_totals=True).discounted_totals
    return report, discounted_totals(agent, backup, progress)[None]


def _deterministic_return(runnable: RunnablePolicy, model: Model, seed: int) -> Expectation:
    """The return and totals in a deterministic problem. Repeats check that nothing is random."""
    runs = sample(runnable, model, 32, seed, None, False)
    stochastic = (runnable.policy if isinstance(runnable, EnvRolloutPolicy) else runnable).stochastic
    if stochastic or np.ptp(runs.returns) or runs.custom_starts is not None:
        raise TooLargeError(
            "a policy or a wrapper that acts at random here has too many paths; leave out exact=True"
        )
    return Expectation(float(runs.returns[0]), runs.totals)


def _can_stretch(runnable: RunnablePolicy, model: Model, episodes: int, stretch: int) -> bool:
    """Whether episodes can be made longer than `stretch` within the budget of steps."""
    budget = _MAX_PLAIN_STEPS if isinstance(runnable, EnvRolloutPolicy) else _MAX_STEPS
    return episodes * simulated_hours(model, stretch * _STRETCH_FACTOR) <= budget


def _run_until_stationary(
    run: Callable[[int], list[Sample]], runnable: RunnablePolicy, model: Model, episodes: int
) -> tuple[list[Sample], int]:
    """Call `run(stretch)` with longer episodes until its first sample stops drifting.

    Returns:
        The last samples, and their `stretch`.
    """
    stretch = 1
    while (samples := run(stretch))[0].drifts and _can_stretch(runnable, model, episodes, stretch):
        stretch *= _STRETCH_FACTOR
    return samples, stretch


def _against_the_optimum(
    runnable: RunnablePolicy,
    optimum: Optimum,
    model: Model,
    episodes: int,
    seed: int,
    progress: bool,
    keep_totals: bool,
) -> tuple[Sample, Details]:
    """Sample the policy, with each episode's loss as its sum of regrets."""

    def optimal_returns(sampled: Sample) -> np.ndarray:
        starts = sampled.custom_starts
        return np.full(episodes, optimum.value) if starts is None else optimum.state_values(starts)

    def run(stretch: int) -> list[Sample]:
        regret = None if model.deterministic else optimum.regret
        sampled = sample(
            runnable, model, episodes, seed, regret, progress, stretch=stretch, keep_totals=keep_totals
        )
        if extrapolates(model, simulated_hours(model, stretch)) and not sampled.foreseen:
            # Return and loss add up to V* in expectation, and V* knows of changes too slow for any sample.
            excess = sampled.returns + sampled.losses - optimal_returns(sampled)
            tolerance = optimum.error_bound + 1e-4 * abs(optimum.value)
            sampled = sampled._replace(drifts=sampled.drifts or differs_from_zero(excess, tolerance))
            # A few episodes that fail for good are too few for those tests, so look once more.
            has_outliers = stretch == 1 and caveats.is_dominated_by_outliers(sampled.losses, 25)
            if has_outliers and _can_stretch(runnable, model, episodes, stretch):
                sampled = sampled._replace(drifts=True)
        return [sampled]

    (sampled,), stretch = _run_until_stationary(run, runnable, model, episodes)
    optimal_values, losses = optimal_returns(sampled), sampled.losses
    is_exact = sampled.custom_starts is None
    estimate = ReferenceEstimate(optimum.value) if is_exact else reference_estimate_of(optimal_values, seed)
    if sampled.foreseen:  # regrets assume an unknown future, so compare returns on common random numbers
        optimal = sample(optimum, model, episodes, seed, None, progress, sampled.paths, stretch)
        losses = optimal.returns - sampled.returns
    elif model.deterministic:
        losses = (optimal_values - sampled.returns).round(8)
    return sampled, Details(seed, losses, optimal_values, sampled.episode_totals or {}, estimate, stretch)


def _against_the_best_known(
    runnable: RunnablePolicy, model: Model, episodes: int, seed: int, progress: bool, keep_totals: bool
) -> tuple[Sample, Details]:
    """Sample the policy, with each episode's loss against the best known policy on the same path."""

    def run(stretch: int) -> list[Sample]:
        is_plain = stretch == 1 and not keep_totals
        cached = cached_sample(runnable, model, episodes, seed, progress) if is_plain else None
        sampled = cached or sample(
            runnable, model, episodes, seed, None, progress, stretch=stretch, keep_totals=keep_totals
        )
        known = find_best_known(model)
        if sampled.paths or extrapolates(model, simulated_hours(model)):
            # A wrapper may have chosen the seeds or the starts, and the reference may drift too.
            best = sample(known.best_agent, model, episodes, seed, None, progress, sampled.paths, stretch)
            return [sampled._replace(drifts=sampled.drifts or best.drifts), best]
        return [sampled, sampled._replace(returns=known.best_returns(episodes, seed, progress))]

    (sampled, reference), stretch = _run_until_stationary(run, runnable, model, episodes)
    if sampled.custom_starts is None and stretch == 1:
        estimate = find_best_known(model).reference_estimate(episodes, seed, progress)
    else:
        estimate = reference_estimate_of(reference.returns, seed)
    losses = reference.returns - sampled.returns
    return sampled, Details(seed, losses, reference.returns, sampled.episode_totals or {}, estimate, stretch)


def _is_the_optimum(runnable: RunnablePolicy, model: Model) -> bool:
    """Whether the policy is the optimal agent itself, in wrappers or not."""
    given = runnable.policy.given if isinstance(runnable, EnvRolloutPolicy) else runnable
    agent = given.agent if isinstance(given, AgentInWrappers) else given
    return isinstance(agent, Optimum) and same_problem(agent.model, model)


def _evaluate_by_sampling(
    runnable: RunnablePolicy,
    model: Model,
    episodes: int,
    seed: int,
    progress: bool,
    check: bool,
    keep_totals: bool,
) -> Evaluation:
    try:
        optimum = optimum_of(model)
    except TooLargeError:
        optimum = None
    if optimum:
        sampled, details = _against_the_optimum(
            runnable, optimum, model, episodes, seed, progress, keep_totals
        )
        reference, reference_return = "optimum", details.reference_estimate.mean
    else:
        sampled, details = _against_the_best_known(runnable, model, episodes, seed, progress, keep_totals)
        reference, reference_return = find_best_known(model).best, float(details.reference_returns.mean())
    if keep_totals and sampled.custom_starts is not None:
        raise SwapGymError(
            "limits and fronts are for the usual start, but a wrapper chooses another; remove it"
        )
    losses, messages = details.losses, list[str]()
    low, high = skewed_interval(losses)
    # Without an optimum, losses are all the same if the policy is the reference itself.
    certain = caveats.is_constant(losses) and (
        model.deterministic or not optimum or _is_the_optimum(runnable, model)
    )
    if not certain:
        unseen = caveats.unseen_loss(runnable, optimum, sampled, seed) if optimum and check else None
        (low, high), messages = caveats.loss_interval(losses, unseen, abs(reference_return))
    if sampled.foreseen:
        messages.append(caveats.FORESIGHT)
    elif optimum:
        low = max(low, 0.0)
    if sampled.drifts:
        messages.append(caveats.drift_caveat(simulated_hours(model, details.stretch)))
    report = Report(
        env_id=model.env_id,
        mean_return=float(sampled.returns.mean()),
        return_interval=skewed_interval(sampled.returns),
        gap=relative_gap(float(losses.mean()), reference_return),
        gap_interval=(relative_gap(low, reference_return), relative_gap(high, reference_return)),
        reference=reference,
        reference_return=reference_return,
        bound=None if optimum or sampled.custom_starts is not None else quick_bound(model),
        episodes=episodes,
        metrics=model.metrics(sampled.totals),
        totals=dict(sampled.totals),
        returns=sampled.returns.copy(),
        caveats=(*messages, *caveats.solver_caveats(optimum)),
        details=details,
    )
    report = with_estimates(report, details.reference_estimate)
    low, high = report.return_interval
    if optimum and not low <= report.expected_return <= high:
        # The episodes lack some rare cost, which V* has.
        ends = (low, high, *report.expected_return_interval)
        report = replace(report, return_interval=(min(ends), max(ends)))
    return report, sampled.discounted_totals
