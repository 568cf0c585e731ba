"""The rubric of assignment 7: REINFORCE with a baseline, for a softmax policy in a table."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import softmax

from swapgym.agents.dp.tabular_env import TabularEnv, tabular
from swapgym.agents.policies.random_agent import RandomAgent
from swapgym.envs.core.stepping import HOUR
from swapgym.envs.station.model import StationModel

from ..gaps import Judge, baseline_gaps, grade_by_gaps
from ..harness.calls import RECORDED_STEPS
from ..policy_values import TabularPolicy
from ..problems import Episode, Simulator
from ..questions import RIGHT, Answers, Credit, Question, checked_parts, credit_for_closing, variant_question
from ..settings import Settings
from . import FIXED_SEED, as_station, check_fits, three_stations
from .prediction import mean_return_variants, return_variants
from .q_learning import BASELINE, BUDGET, MAX_STATES, STATION, loop_advice

BASELINE_EPISODES = 500
_OFF_POLICY = (
    "Its last actions were not drawn from its own policy, which halves the mark. REINFORCE is on-policy: "
    "draw each with rng.choice(len(probs), p=probs)."
)


@cache
def defaults() -> Settings:
    points = {"softmax": 10, "grad_log_prob": 15, "policy_gradient": 30, "fit_baseline": 15, "reinforce": 30}
    thresholds = {"fit_baseline": 0.8, "reinforce": 0.9}
    return Settings(StationModel.from_scenario("tiny", **STATION), points, thresholds, BUDGET)


def softmax_policy(view: TabularEnv, theta: np.ndarray) -> TabularPolicy:
    """The policy with the (states, actions) logits `theta`."""
    return TabularPolicy(view, softmax(theta, axis=1))


def _softmax_variants(logits: np.ndarray) -> dict[str, np.ndarray]:
    return {
        RIGHT: softmax(logits),
        "exp overflows for large logits. Subtract the largest logit first.": np.exp(logits)
        / np.exp(logits).sum(),
        "The probabilities do not add up to 1. Divide by their sum.": np.exp(logits - logits.max()),
        "It divides the logits by their sum. Take exp first.": logits / logits.sum(),
    }


def _score_variants(logits: np.ndarray, action: int | np.ndarray) -> dict[str, np.ndarray]:
    """grad log pi(a) = onehot(a) - pi, and its typical mistakes, for one state or a batch."""
    probs, chosen = softmax(logits, axis=-1), np.eye(logits.shape[-1])[action]
    return {
        RIGHT: chosen - probs,
        "This is the gradient of the probability. That of its logarithm is onehot(action) - probs.": (
            (chosen * probs).sum(axis=-1, keepdims=True) * (chosen - probs)
        ),
        "Only the chosen action's logit gets a gradient. Each other logit gets minus its probability.": (
            chosen * (1 - probs)
        ),
        "Every logit gets 1 - probs. Only the chosen action's has the 1.": 1 - probs,
        "It subtracts the logits. Subtract the probabilities, softmax(logits).": chosen - logits,
    }


def _gradient_variants(
    theta: np.ndarray, episodes: Sequence[Episode], baseline: np.ndarray
) -> dict[str, np.ndarray]:
    """The mean over episodes of sum_t (G_t - b(s_t)) * grad log pi(a_t | s_t), and its typical mistakes."""
    states, actions, rewards, _ = map(np.concatenate, zip(*episodes, strict=True))
    by_episode = [return_variants(episode.rewards, 1) for episode in episodes]
    returns = {hint: np.concatenate([variants[hint] for variants in by_episode]) for hint in by_episode[0]}
    scores, b = _score_variants(theta[states], actions), baseline[states]
    whole = np.concatenate([np.full(len(episode.rewards), episode.rewards.sum()) for episode in episodes])
    advantages = {
        **{hint: each - b for hint, each in returns.items()},
        "It weights each step by its reward alone. Use the return: the rewards from that step on.": rewards
        - b,
        "It weights each step by the whole episode's return. That is unbiased but noisier: count only the "
        "rewards from that step on.": whole - b,
        "It ignores the baseline. Weight each step by its return minus baseline[state].": returns[RIGHT],
        "It adds the baseline. Subtract it from the return.": returns[RIGHT] + b,
    }
    terms = {hint: advantages[RIGHT][:, None] * each for hint, each in scores.items()}
    terms |= {hint: each[:, None] * scores[RIGHT] for hint, each in advantages.items()}
    visits, last = np.eye(len(theta))[states].T, np.zeros_like(theta)
    last[states], total = terms[RIGHT], visits @ terms[RIGHT]
    return {
        **{hint: visits @ each / len(episodes) for hint, each in terms.items()},
        "It sums over the episodes. Divide by their number.": total,
        "It divides by the number of steps. Sum over an episode's steps, and average over episodes.": total
        / len(b),
        "A later visit overwrites a state's row. Add to it, with +=.": last / len(episodes),
    }


def _baseline(policies: Sequence[TabularPolicy], settings: Settings) -> Question:
    """The question on variance reduction. The exact values as a baseline set the floor of the variance."""
    cases = [(p.sample(BASELINE_EPISODES, FIXED_SEED + i), p.view.n_states) for i, p in enumerate(policies)]
    threshold, slips = settings.thresholds["fit_baseline"], mean_return_variants(*cases[0])

    def variances(baselines: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([*map(TabularPolicy.gradient_variance, policies, baselines)])

    floor, none = variances([p.v for p in policies]), variances([0 * p.v for p in policies])
    constant = variances([np.full_like(p.v, np.average(p.v, weights=p.visits)) for p in policies])

    def grade(answers: Answers) -> Credit:
        baselines = [checked_parts(answer, policies[0].v.shape)[0] for answer in answers]
        ours = variances(baselines)
        credit, closed = credit_for_closing((ours - floor).clip(min=0), constant - floor, threshold)
        feedback = (
            f"With your baseline, the gradient from one episode has a variance of {ours.mean():,.0f}. It is "
            f"{none.mean():,.0f} with no baseline, {constant.mean():,.0f} with the mean value for all "
            f"states, and {floor.mean():,.0f} with the exact values. Yours goes {closed:.0%} of the way "
            f"from the mean to the exact values, and full marks take {threshold:.0%}."
        )
        hints = [hint for hint, slip in slips.items() if hint and np.allclose(baselines[0], slip)]
        advice = "Give each state the mean of the returns that followed it."
        return credit, [feedback, *([*hints, advice][:1] if credit < 1 else [])]

    return Question("fit_baseline", settings.points["fit_baseline"], "call", cases, grade)


def _ignores_policy(policy: TabularPolicy, steps: np.ndarray) -> bool:
    """Whether these (states, actions) look more like uniform draws than like draws from the policy.

    The mean of pi(a | s) is sum_a pi(a | s)^2 for on-policy actions, and 1 / actions for uniform ones. The
    bar is a quarter of the way up, because the policy that played was a few updates older.
    """
    states, actions = steps.astype(int)
    probs, uniform = policy.probs[states], 1 / policy.view.n_actions
    margin = np.mean(np.sum(probs**2, axis=1)) - uniform
    return bool(margin > 0.2 and np.mean(policy.probs[states, actions]) - uniform < margin / 4)


def _loop_fault(answer: list[np.ndarray], policy: TabularPolicy, budget: int) -> list[str]:
    """A fault of the training loop that the logits or the recorded steps show, if there is one."""
    theta, counts, first_steps, _ = answer
    learnt, is_first_hour = np.count_nonzero(theta[:-1], axis=1), policy.view.states[:, HOUR] == 0
    if not theta.any():
        return ["theta is still 0. Add each update to it, and return it."]
    if not learnt[~is_first_hour].any():
        return [
            "Only the first hour's logits have changed. After each step, the next state takes the state's "
            "place."
        ]
    if not learnt[is_first_hour].any():
        return [
            "The first hour's logits never changed. Store the state in which the action was chosen, not "
            "the next."
        ]
    if np.allclose(theta.sum(axis=1), 1):
        return ["It returns probabilities. Return the logits, theta."]
    if np.ptp(first_steps[1, : 2 * policy.model.hours + 10]) == 0:
        return [
            "Its first episodes all take one action. Sample each action from the softmax, with no argmax."
        ]
    return loop_advice([theta, counts], budget)


def _tuning_advice(policy: TabularPolicy, worse_than_random: bool) -> str:
    if np.average(policy.probs.max(axis=1), weights=policy.visits) < 0.8 and not worse_than_random:
        return "The policy has not settled on its actions yet. Try a larger step size, or smaller batches."
    ascend = "Is the gradient added to theta? The return is to rise. " if worse_than_random else ""
    return (
        f"The policy has settled on poor actions. {ascend}Is a baseline subtracted, and is it fitted to "
        "earlier batches only? If all is as in the lesson, try a smaller step size."
    )


def _reinforce(stations: Sequence[StationModel], settings: Settings) -> Question:
    """The question on training, graded by the exact gap of the softmax policy itself."""
    judges, views = [*map(Judge, stations)], [*map(tabular, stations)]
    zero_gaps = baseline_gaps(judges, map(RandomAgent, stations), BASELINE)
    cases = [
        (Simulator(view, settings.budget, 2 * i), np.random.default_rng(FIXED_SEED + i))
        for i, view in enumerate(views)
    ]

    def grade(answers: Answers) -> Credit:
        thetas = [checked_parts(answer[:1], (views[0].n_states, views[0].n_actions))[0] for answer in answers]
        if not answers[0][1][0]:
            return 0.0, [
                "It took no step in the env. Learn from what env.step() gives, and from nothing else."
            ]
        policies = [*map(softmax_policy, views, thetas)]
        credit, feedback = grade_by_gaps(
            judges, policies, zero_gaps, settings.thresholds["reinforce"], BASELINE
        )
        advice = _loop_fault(answers[0], policies[0], settings.budget) if credit < 1 else []
        is_long = answers[0][1][0] >= 10 * RECORDED_STEPS  # or the last steps' policy is not the final one
        if is_long and not advice and all(map(_ignores_policy, policies, (each[3] for each in answers))):
            return credit / 2, [feedback[0], _OFF_POLICY]
        if credit == 1:
            return credit, feedback
        worse_than_random = judges[0].gap(policies[0]) > zero_gaps[0]
        return credit, [feedback[0], *(advice or [_tuning_advice(policies[0], worse_than_random)])]

    return Question("reinforce", settings.points["reinforce"], "call_with_steps", cases, grade)


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    """The questions. The seed leaves `reinforce` alone, since the unit of money scales its steps."""
    settings, rng, fixed = (
        settings or defaults(),
        np.random.default_rng(seed),
        np.random.default_rng(FIXED_SEED),
    )
    check_fits(model := as_station(settings.model), MAX_STATES)
    views, points = [*map(tabular, three_stations(model, rng.uniform(0.8, 1.25)))], settings.points
    thetas = fixed.normal(size=(3, views[0].n_states, views[0].n_actions))
    policies = [*map(softmax_policy, views, thetas)]
    logits = [(rng.normal(size=3 + case % 3) + 1000 * (case >= 7),) for case in range(10)]
    choices = [(rng.normal(size=4), case % 4) for case in range(10)]
    batches = [
        (theta, policy.sample(12, FIXED_SEED + case), policy.v + rng.normal(size=len(theta)))
        for case, (theta, policy) in enumerate([*zip(thetas, policies, strict=True)] * 2)
    ]
    return [
        variant_question("softmax", points["softmax"], logits, _softmax_variants),
        variant_question("grad_log_prob", points["grad_log_prob"], choices, _score_variants),
        variant_question("policy_gradient", points["policy_gradient"], batches, _gradient_variants),
        _baseline(policies, settings),
        _reinforce(three_stations(model), settings),
    ]
