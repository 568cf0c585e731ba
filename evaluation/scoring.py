"""`swapgym.evaluate`: how far a policy is from the optimum.

Where none is in reach, `rivals.py` finds the best known policy to stand in for it.
A policy goes one way from `evaluate` to its score. No file calls one that is named before it:

1. `routes.py` looks at the policy and the env's wrappers, and chooses how to run the policy: by a fast path
   where that is known to be equivalent, or else by a plain loop. That gives an *actor*.
2. For an exact score, `memory_check.py` makes sure that the actor has no memory, and `exact.py` carries the
   distribution over states forward. Otherwise `sampling.py` runs seeded episodes.
3. Both get their actions from `actors.py`, which calls the user's policy through `policies.py`.
   `stacks.py` and `sb3_models.py` hold what is known of other libraries' wrappers and models.
4. `estimates.py` sets the return beside the optimum's, or the best known policy's and a bound, in the
   `Report` of `report.py`.

The expected loss of a policy equals the expected sum of its regrets V*(s) - Q*(s, a) along an episode.
A regret is itself an expectation over the hour's demand and prices, so the sum has far less noise than
a difference of returns.
"""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import TypeVar

import numpy as np

from ..agents.bounds import quick_bound
from ..agents.dp.generic_backup import backup_class
from ..agents.dp.optimal import TablePolicy
from ..agents.solving import baseline_makers, naive_rule, optimum_of
from ..envs.core.model import Model
from ..envs.core.unwrapping import EnvLike, model_of
from ..envs.errors import TooLargeError
from ..envs.utils import fields
from ..envs.utils.memory import within_memory
from .actors import Actor, PlainLoop
from .estimates import anchor_of, with_estimates
from .exact import check_exact, evaluate_policy
from .memory_check import check_memoryless
from .policies import NotEquivalentError, PolicyLike
from .report import Anchor, Details, Report, mean_interval, relative, with_score
from .rivals import remembered_sample, rivals_of
from .routes import choose_routes
from .sampling import sample
from .sb3_models import seeded_torch

Result = TypeVar("Result")


def evaluate(
    policy: PolicyLike,
    env: EnvLike,
    episodes: int = 1000,
    seed: int = 0,
    *,
    exact: bool = False,
    deterministic: bool = True,
    score: bool = False,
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

    def plain_report(actor: Actor) -> Report:
        if exact:
            return _evaluate_exactly(actor, model, seed, progress)
        return _evaluate_by_sampling(actor, model, episodes, seed, progress)

    def report_of(actor: Actor) -> Report:
        report = plain_report(actor)
        if not score:
            return report
        name = naive_rule(model)
        return with_score(report, plain_report(baseline_makers(model)[name](model)), name)

    return with_actor(report_of, policy, env, deterministic, seed)


def with_actor(
    use: Callable[[Actor], Result], policy: PolicyLike, env: EnvLike, deterministic: bool, seed: int
) -> Result:
    """Call `use` with the actor of the first route that serves."""
    with (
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
    )


def _one_episode(actor: Actor, model: Model, seed: int) -> tuple[float, dict[str, float]]:
    """Where nothing is drawn, an episode is exact, unless the policy or a wrapper draws."""
    returns, _, totals, paths, _ = sample(actor, model, 32, seed, None, False)
    stochastic = (actor.policy if isinstance(actor, PlainLoop) else actor).stochastic
    if stochastic or np.ptp(returns) or (paths and not paths.usual.all()):
        raise TooLargeError(
            "a policy or a wrapper that acts at random here has too many paths; leave out exact=True"
        )
    return float(returns[0]), totals


def _evaluate_by_sampling(actor: Actor, model: Model, episodes: int, seed: int, progress: bool) -> Report:
    try:
        optimum = optimum_of(model)
    except TooLargeError:
        optimum = None
    regret = optimum.regret if optimum and not model.deterministic else None
    known = None if optimum else remembered_sample(actor, model, episodes, seed, progress)
    returns, losses, totals, paths, details = known or sample(actor, model, episodes, seed, regret, progress)
    own_starts = paths.starts if paths and not paths.usual.all() else None
    if optimum:
        best = np.full(episodes, optimum.value) if own_starts is None else optimum.state_values(own_starts)
        reference, least_loss = "optimum", 0.0
        anchor = Anchor(optimum.value) if own_starts is None else anchor_of(best, seed)
        reference_return = anchor.mean
        losses = (best - returns).round(8) if model.deterministic else losses
    else:
        rivals = rivals_of(model)
        reference, least_loss = rivals.best, -np.inf
        if paths:  # a wrapper may have chosen the seeds or the starts
            best = sample(rivals.agents[reference], model, episodes, seed, None, progress, paths).returns
        else:
            best = rivals.best_returns(episodes, seed, progress)
        anchor = rivals.anchor(episodes, seed, progress) if own_starts is None else anchor_of(best, seed)
        losses, reference_return = best - returns, float(best.mean())
    low, high = mean_interval(losses)
    report = Report(
        env_id=model.env_id,
        mean_return=float(returns.mean()),
        return_interval=mean_interval(returns),
        gap=relative(float(losses.mean()), reference_return),
        gap_interval=(relative(max(low, least_loss), reference_return), relative(high, reference_return)),
        reference=reference,
        reference_return=reference_return,
        bound=None if optimum or own_starts is not None else quick_bound(model),
        episodes=episodes,
        metrics=model.metrics(totals),
        totals=dict(totals),
        returns=returns.copy(),
        details=Details(seed, losses, best, details or {}, anchor),
    )
    return with_estimates(report, anchor)
