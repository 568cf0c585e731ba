"""The rubric of assignment 8: importance sampling, fitted Q evaluation and the doubly robust estimator."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from swapgym.agents.dp.tabular_env import tabular
from swapgym.envs.station.model import StationModel

from ..policy_values import TabularPolicy, epsilon_optimal
from ..problems import Episode
from ..questions import RIGHT, Answers, Credit, Question, checked_parts, credit_for_closing, variant_question
from ..settings import Settings
from . import FIXED_SEED, as_station, check_fits, three_stations
from .q_learning import MAX_STATES, STATION

EPISODES = 500
BEHAVIOUR_EPSILON, TARGET_EPSILON = 0.7, 0.1
_LOGS = 10  # for each station

Variants = dict[str, ArrayLike]


@cache
def defaults() -> Settings:
    points = {"importance_weights": 10, "ordinary_is": 10, "weighted_is": 10, "per_decision_is": 10}
    points |= {"fitted_q": 15, "doubly_robust": 25, "estimate_value": 20}
    return Settings(StationModel.from_scenario("tiny", **STATION), points, {"estimate_value": 0.4}, EPISODES)


def _stacked(episodes: Sequence[Episode]) -> Episode:
    """The episodes as (episodes, steps) arrays. On a station they are all of one length."""
    return Episode(*map(np.array, zip(*episodes, strict=True)))


def _weight_variants(log: Episode, target: np.ndarray) -> dict[str, np.ndarray]:
    """w_t = product over k <= t of pi(a_k | s_k) / b(a_k | s_k), and its typical mistakes."""
    probs = target[log.states, log.actions]
    ratios = probs / log.probs
    weights = ratios.cumprod(axis=-1)
    return {
        RIGHT: weights,
        "The ratios are upside down. The target's probability goes on top.": 1 / weights,
        "Each weight is one step's ratio. Multiply the ratios of all the steps so far.": ratios,
        "The weights are multiplied twice over. Each is already a product.": weights.cumprod(axis=-1),
        "The ratios are added up. Multiply them.": ratios.cumsum(axis=-1),
        "A step's weight leaves out that step's own ratio.": weights / ratios,
        "The weights are not divided by the behaviour's probabilities, episode.probs.": probs.cumprod(
            axis=-1
        ),
    }


def _sampling_variants(name: str) -> Callable[[Sequence[Episode], np.ndarray], Variants]:
    """The variants of one importance-sampling estimator. The other two count as typical mistakes."""
    estimators: dict[str, Callable[[np.ndarray, np.ndarray], float]] = {
        "ordinary_is": lambda w, r: np.mean(w[:, -1] * r.sum(axis=1)),
        "weighted_is": lambda w, r: np.average(r.sum(axis=1), weights=w[:, -1]),
        "per_decision_is": lambda w, r: np.sum(w * r) / len(r),
    }

    def variants(episodes: Sequence[Episode], target: np.ndarray) -> Variants:
        log, own = _stacked(episodes), estimators[name]
        weights = _weight_variants(log, target)
        w, r = weights[RIGHT], log.rewards
        returns = r[:, ::-1].cumsum(axis=1)[:, ::-1]
        return {
            **{hint: own(each, r) for hint, each in weights.items()},
            **{
                f"This is `{other}`. See how the lesson's two formulas differ.": f(w, r)
                for other, f in estimators.items()
            },
            "It sums over the episodes. Divide as the lesson's formula does.": own(w, r) * len(r),
            "It divides once too often by the number of episodes.": own(w, r) / len(r),
            "It divides by the number of steps. Sum over an episode's steps.": own(w, r) / r.shape[1],
            "It uses the first step's weight. A whole return needs the last, weights[-1].": own(w[:, :1], r),
            "Each step counts its whole return. Take the step's own reward.": own(w, returns),
            "It leaves out the weights, and so estimates the behaviour policy's value.": r.sum(axis=1).mean(),
        }

    return variants


def _fitted_q_variants(episodes: Sequence[Episode], target: np.ndarray) -> Variants:
    """Q(s, a) = the mean of r + sum_a' pi(a' | s') Q(s', a') over the steps from (s, a), and its mistakes."""
    log = _stacked(episodes)
    pairs, hours = log.states * target.shape[1] + log.actions, log.states.shape[1]
    counts = np.bincount(pairs.ravel(), minlength=target.size)

    last = np.zeros(target.size, int)
    np.maximum.at(last, pairs.ravel(), np.arange(pairs.size))

    def fixed_point(value: Callable[[np.ndarray], np.ndarray], shares: np.ndarray | int) -> np.ndarray:
        """`value(q)` is the (episodes, steps) value of each visited state. `shares` weights the targets."""
        q = np.zeros(target.shape)
        for _ in range(hours):
            targets = log.rewards + np.pad(value(q)[:, 1:], [(0, 0), (0, 1)])
            q = np.bincount(pairs.ravel(), targets.ravel() * shares, q.size).reshape(q.shape).astype(float)
        return q

    values: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        RIGHT: lambda q: (target * q).sum(axis=1)[log.states],
        "It takes the best next action, as Q-learning does. Average under the target policy.": (
            lambda q: q.max(axis=1)[log.states]
        ),
        "It takes the logged next action, and so evaluates the behaviour policy. Average under the target.": (
            lambda q: q[log.states, log.actions]
        ),
        "It weights the next actions equally. Weight them by the target's probabilities.": (
            lambda q: q.mean(axis=1)[log.states]
        ),
        "Its Q-values hold only one step's reward. Go from the last step back to the first, so that the next "
        "state's values are ready.": lambda q: 0 * log.rewards,
    }
    is_last = last[pairs.ravel()] == np.arange(pairs.size)
    return {
        **{hint: fixed_point(value, 1 / counts[pairs.ravel()]) for hint, value in values.items()},
        "It sums the targets. Average them.": fixed_point(values[RIGHT], 1),
        "It keeps only the last target of a pair. Average them all.": fixed_point(values[RIGHT], is_last),
    }


def _doubly_robust_variants(episodes: Sequence[Episode], target: np.ndarray, q: np.ndarray) -> Variants:
    """The mean of sum_t w_t (r_t - Q(s_t, a_t)) + w_(t-1) V(s_t), with w_(-1) = 1, and its mistakes."""
    log = _stacked(episodes)
    weights, v = _weight_variants(log, target), (target * q).sum(axis=1)
    w, residuals = weights[RIGHT], log.rewards - q[log.states, log.actions]

    def estimate(w: np.ndarray, v: np.ndarray, first: float = 1) -> float:
        before = np.pad(w[:, :-1], [(0, 0), (1, 0)], constant_values=first)
        return np.sum(w * residuals + before * v[log.states]) / len(w)

    return {
        **{hint: estimate(each, v) for hint, each in weights.items()},
        "V(s) gets this step's weight. It does not depend on the action, so it takes the weight of the step "
        "before, and 1 at step 0.": np.sum(w * (residuals + v[log.states])) / len(w),
        "At step 0, V(s) gets weights[-1], which is the last step's. Give it 1.": (
            np.sum(w * residuals + np.roll(w, 1, axis=1) * v[log.states]) / len(w)
        ),
        "V(s) of step 0 is missing. It has the weight 1.": estimate(w, v, 0),
        "V(s) has no weight. It takes the weight of the step before.": np.sum(w * residuals + v[log.states])
        / len(w),
        "V(s) is the largest Q-value. It should be their mean under the target policy.": estimate(
            w, q.max(axis=1)
        ),
        "V(s) weights the actions equally. Weight them by the target's probabilities.": estimate(
            w, q.mean(axis=1)
        ),
        "It subtracts Q(s, a), and does not add V(s) back.": estimate(w, 0 * v),
        "It sums over the episodes. Divide by their number.": estimate(w, v) * len(w),
        "It divides by the number of steps. Sum over an episode's steps.": estimate(w, v) / w.shape[1],
    }


def _direct_method_variants(episodes: Sequence[Episode], target: np.ndarray) -> dict[str, float]:
    """The direct method, and mistakes whose bias is too small here for their RMS error to show it."""
    q, log = np.asarray(_fitted_q_variants(episodes, target)[RIGHT]), _stacked(episodes)
    starts, v = log.states[:, 0], (target * q).sum(axis=1)
    values = {
        RIGHT: v[starts],
        "It takes the logged first action. Average Q under the target policy.": q[starts, log.actions[:, 0]],
        "It takes the largest Q-value. Average Q under the target policy.": q[starts].max(axis=1),
        "It uses the first episode's start alone. Average over the starts of all episodes.": v[starts[:1]],
    }
    return {hint: each.mean() for hint, each in values.items()}


def _estimate(pairs: Sequence[tuple[TabularPolicy, TabularPolicy]], settings: Settings) -> Question:
    """The question on the RMS error to the exact value, against that of ordinary importance sampling."""
    repeated, threshold = [*pairs] * _LOGS, settings.thresholds["estimate_value"]
    cases = [
        (b.sample(settings.budget, FIXED_SEED + i), target.probs) for i, (b, target) in enumerate(repeated)
    ]
    exact = np.array([target.value for _, target in repeated])
    ordinary = [_sampling_variants("ordinary_is")(*case)[RIGHT] for case in cases]
    direct = [_direct_method_variants(*case) for case in cases]

    def grade(answers: Answers) -> Credit:
        found = [checked_parts(answer, ())[0] for answer in answers]
        ours, theirs = (np.sqrt(np.mean((np.array(each) - exact) ** 2)) for each in (found, ordinary))
        credit, closed = credit_for_closing([ours], [theirs], threshold)
        feedback = (
            f"Over {len(cases)} logs, the RMS error to the exact value is {ours:.3g}, against {theirs:.3g} "
            f"for ordinary importance sampling. That removes {closed:.0%} of the error, and full marks take "
            f"{threshold:.0%}."
        )
        hints = [hint for hint in direct[0] if np.allclose(found, [each[hint] for each in direct])]
        if hints and RIGHT not in hints:
            return credit / 2, [feedback, f"{hints[0]} That bias halves the mark."]
        advice = (
            "Once `fitted_q` and `doubly_robust` have full marks, pass the first one's Q-values to the "
            "second."
        )
        return credit, [feedback, advice] if credit < 1 else [feedback]

    return Question("estimate_value", settings.points["estimate_value"], "call", cases, grade)


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    settings, rng = settings or defaults(), np.random.default_rng(seed)
    check_fits(model := as_station(settings.model), MAX_STATES)
    views, points = [*map(tabular, three_stations(model, rng.uniform(0.8, 1.25)))], settings.points
    pairs = [
        (epsilon_optimal(view, BEHAVIOUR_EPSILON), epsilon_optimal(view, TARGET_EPSILON)) for view in views
    ]
    shape = views[0].n_states, views[0].n_actions
    logs = [
        (behaviour.sample(30, FIXED_SEED + i), rng.dirichlet(np.full(shape[1], 4), shape[0]))
        for i, (behaviour, _) in enumerate(pairs * 2)
    ]
    singles = [(episodes[0], target) for episodes, target in logs]
    with_q = [(*log, pairs[0][1].q + rng.normal(size=shape)) for log in logs]
    return [
        variant_question("importance_weights", points["importance_weights"], singles, _weight_variants),
        *(
            variant_question(name, points[name], logs, _sampling_variants(name))
            for name in ("ordinary_is", "weighted_is", "per_decision_is")
        ),
        variant_question("fitted_q", points["fitted_q"], logs, _fitted_q_variants),
        variant_question("doubly_robust", points["doubly_robust"], with_q, _doubly_robust_variants),
        _estimate(pairs, settings),
    ]
