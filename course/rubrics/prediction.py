"""The rubric of assignment 6: Monte Carlo and temporal-difference prediction."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from swapgym.agents.dp.tabular_env import TabularEnv, tabular
from swapgym.envs.station.model import StationModel

from ..policy_values import TabularPolicy, epsilon_optimal
from ..problems import Episode
from ..questions import RIGHT, Answers, Credit, Question, checked_parts, credit_for_closing, variant_question
from ..settings import Settings
from . import FIXED_SEED, as_station, check_fits, three_stations
from .q_learning import STATION

EPISODES = 100
EPSILON = 0.3
MAX_STATES = 2_000


@cache
def defaults() -> Settings:
    points = {"discounted_returns": 10, "monte_carlo": 15, "td_zero": 15, "td_lambda": 20}
    points |= {"linear_td_lambda": 20, "estimate_values": 20}
    model = StationModel.from_scenario("tiny", **STATION | {"horizon": 10})
    return Settings(model, points, {"estimate_values": 0.5}, EPISODES)


def features_of(view: TabularEnv) -> np.ndarray:
    """The (states, features) array: one-hot hours, then the stock, its shortfall below 2 and the price level.

    The last three are standardised, so that one step size suits them all.
    """
    now = view.model.describe(view.states)
    columns = np.column_stack([now["stock"], np.maximum(2 - now["stock"], 0), now["price_level"]])
    scaled = (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-9) / 2
    return np.pad(np.hstack([np.eye(view.model.hours)[now["hour"]], scaled]), [(0, 1), (0, 0)])


def _decay(steps: int, factor: float) -> np.ndarray:
    """The (steps, steps) matrix whose entry (t, k) is factor ** (k - t) for k >= t, and otherwise 0."""
    return np.triu(float(factor) ** np.abs(np.subtract.outer(range(steps), range(steps))))


def return_variants(rewards: np.ndarray, gamma: float) -> dict[str, np.ndarray]:
    """G_t = sum over k >= t of gamma ** (k - t) * r_k, and its typical mistakes."""
    weights = _decay(len(rewards), gamma)
    returns = weights @ rewards
    return {
        RIGHT: returns,
        "The returns are not discounted. Multiply by gamma at each step.": _decay(len(rewards), 1) @ rewards,
        "Each return sums the earlier rewards. It should sum the later ones, so work back from the end.": (
            weights.T @ rewards
        ),
        "The returns are in reverse order. The first should be that of step 0.": returns[::-1],
        "A step's return leaves out its own reward, rewards[t].": np.append(returns[1:], 0),
        "The discount is counted from the episode's start. Count it from step t.": weights[0] * returns,
        "A step's own reward is discounted too. G = reward + gamma * G.": gamma * returns,
    }


def mean_return_variants(
    episodes: Sequence[Episode], n_states: int, gamma: float = 1
) -> dict[str, np.ndarray]:
    """V(s) = the mean of the returns that followed s, or 0 with no visit, and its typical mistakes."""
    states = np.concatenate([episode.states for episode in episodes])
    counts, by_episode = (
        np.bincount(states, minlength=n_states),
        [return_variants(e.rewards, gamma) for e in episodes],
    )
    returns = {hint: np.concatenate([variants[hint] for variants in by_episode]) for hint in by_episode[0]}
    sums, last = np.bincount(states, returns[RIGHT], n_states), np.zeros(n_states)
    last[states] = returns[RIGHT]
    targets = {
        **returns,
        "It averages single rewards. Average the returns, which run to the episode's end.": np.concatenate(
            [episode.rewards for episode in episodes]
        ),
        "Every state gets the whole episode's return. Count only the rewards from its "
        "own step on.": np.concatenate(
            [np.full(len(variants[RIGHT]), variants[RIGHT][0]) for variants in by_episode]
        ),
    }
    return {
        **{hint: np.bincount(states, each, n_states) / counts.clip(1) for hint, each in targets.items()},
        "It sums the returns. Divide by the state's number of visits.": sums,
        "It divides by the number of episodes. Divide by the state's own number of visits.": sums
        / len(episodes),
        "It keeps only a state's last return. Average them all.": last,
        "A state with no visit gets 0 / 0. Give it 0.": np.where(counts, sums / counts.clip(1), np.nan),
    }


_TD_SLIPS = {
    "wraps": (
        "At the last step it bootstraps from a state. Nothing follows it, so the target is the reward alone."
    ),
    "skips": "It skips each episode's last step. Update there too, with the reward alone as the target.",
    "undiscounted": "The target has no discount. It is reward + gamma * the next state's value.",
    "no error": "It adds alpha * target. Move by alpha * (target - the state's own value).",
    "reversed": (
        "The step size is reversed: alpha is the weight of the target, and 1 - alpha that of the old value."
    ),
    "descends": "It subtracts the update. Add alpha * error, where error = target - value.",
    "backwards": "It goes through each episode backwards. Update in the order in which the steps happened.",
}
_TRACE_SLIPS = {
    "carries": "The trace lives on into the next episode. Set it to 0 at the start of each.",
    "lam alone": "The trace decays by lam alone. It decays by gamma * lam.",
    "no decay": "The trace never decays. Multiply it by gamma * lam at each step.",
    "decays last": (
        "The trace decays after the visit is added. Decay it first, so that the visit counts in full."
    ),
    "no trace": (
        "This is TD(0): only the current state is updated. Update by alpha * error * the whole trace."
    ),
}
_LINEAR_SLIPS = {
    "full gradient": (
        "The trace holds the next state's features too. A semi-gradient takes only the current ones."
    ),
    "stale": "It computes values once for each episode. Use the latest weights at every step.",
}


def _td_weights(
    episodes: Sequence[Episode], features: np.ndarray, gamma: float, alpha: float, lam: float, slip: str
) -> np.ndarray:
    """The weights of semi-gradient TD(lambda), with a slip or none. A table has one-hot features.

    w += alpha * (r_t - d_t . w) * z_t,    d_t = x_t - gamma x_(t+1),    z_t = sum_k (gamma lam)^(t-k) x_k
    """
    factor = {"lam alone": lam, "no decay": 1, "no trace": 0}.get(slip, gamma * lam)
    alpha = {"reversed": 1 - alpha, "descends": -alpha, "decays last": alpha * factor}.get(slip, alpha)
    weights, carried = np.zeros((2, features.shape[1]))
    for states, _, rewards, _ in episodes:
        x, steps = features[states], np.arange(len(states))
        following = np.vstack([x[1:], x[-1] * (slip == "wraps")])
        differences = x * (slip != "no error") - following * (1 if slip == "undiscounted" else gamma)
        traces = _decay(len(x), factor).T @ (differences if slip == "full gradient" else x)
        traces += np.outer(factor ** (steps + 1), carried)
        carried, at_start = traces[-1] * (slip == "carries"), weights
        for t in {"skips": steps[:-1], "backwards": steps[::-1]}.get(slip, steps):
            error = rewards[t] - differences[t] @ (at_start if slip == "stale" else weights)
            weights = weights + alpha * error * traces[t]
    return weights


def _td_question(
    function: str, points: float, cases: Sequence[tuple[object, ...]], slips: dict[str, str]
) -> Question:
    def variants(
        episodes: Sequence[Episode], features: np.ndarray | int, gamma: float, alpha: float, lam: float = 0
    ) -> dict[str, np.ndarray]:
        x = np.eye(features) if isinstance(features, int) else features
        hints = {"": RIGHT, **slips}
        return {hint: _td_weights(episodes, x, gamma, alpha, lam, slip) for slip, hint in hints.items()}

    return variant_question(function, points, cases, variants)


def _estimate(policies: Sequence[TabularPolicy], settings: Settings) -> Question:
    """The question on the RMS error to the exact values, against that of Monte Carlo in a table."""
    twice, threshold = [*policies, *policies], settings.thresholds["estimate_values"]
    cases = [(p.sample(settings.budget, FIXED_SEED + i), features_of(p.view)) for i, p in enumerate(twice)]
    tables = [mean_return_variants(episodes, len(features))[RIGHT] for episodes, features in cases]
    theirs = [*map(TabularPolicy.rms_error, twice, tables)]

    def grade(answers: Answers) -> Credit:
        if answers[0][0].shape == cases[0][1].shape[1:]:
            return 0.0, ["It returns the weights. Return each state's value, which is features @ weights."]
        values = [checked_parts(answer, tables[0].shape)[0] for answer in answers]
        ours = [*map(TabularPolicy.rms_error, twice, values)]
        credit, closed = credit_for_closing(ours, theirs, threshold)
        feedback = [
            f"The RMS error to the exact values is {np.mean(ours):.3g} on average, against "
            f"{np.mean(theirs):.3g} for Monte Carlo in a table. Counting 0% for each log on which yours is "
            f"larger, it removes {closed:.0%} of the error. Full marks take {threshold:.0%}."
        ]
        if credit == 1:
            return credit, feedback
        if not any(each.any() for each in values):
            return credit, [*feedback, "It returns only zeros. Is it written yet?"]
        rarely_visited = [np.mean(each[:-1] == 0) > 0.05 for each in values]
        shrunk = np.mean([p.visits @ each / (p.visits @ p.v) for p, each in zip(twice, values, strict=True)])
        if all(rarely_visited):
            advice = "A table learns nothing of the states that it has not seen. Use the features."
        elif 0 < shrunk < 0.9:
            advice = (
                "The values are too near 0. They are undiscounted, so gamma is 1. If it is, make more "
                "passes within one call, as with `episodes * 20`: each call starts again from zero."
            )
        else:
            advice = (
                "If `linear_td_lambda` has full marks, the values are noisy: try a smaller alpha and more "
                "passes."
            )
        return credit, [*feedback, advice]

    return Question("estimate_values", settings.points["estimate_values"], "call", cases, grade)


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    settings, rng = settings or defaults(), np.random.default_rng(seed)
    check_fits(model := as_station(settings.model), MAX_STATES)
    stations = three_stations(model, rng.uniform(0.8, 1.25))
    policies, points = [epsilon_optimal(tabular(station), EPSILON) for station in stations], settings.points
    size, features = policies[1].view.n_states, features_of(policies[1].view)
    logs = [policies[1].sample(12, FIXED_SEED + i) for i in range(6)]
    drawn = [
        (1.0 if i < 2 else rng.uniform(0.7, 0.95), rng.uniform(0.05, 0.2), rng.uniform(0.4, 0.9))
        for i in range(6)
    ]
    tables = [(log, size, *numbers) for log, numbers in zip(logs, drawn, strict=True)]
    linear = [(log, features, *numbers) for log, numbers in zip(logs, drawn, strict=True)]
    returns = [(log[0].rewards, gamma) for log, (gamma, *_) in zip(logs, drawn, strict=True)]
    return [
        variant_question("discounted_returns", points["discounted_returns"], returns, return_variants),
        variant_question(
            "monte_carlo", points["monte_carlo"], [case[:3] for case in tables], mean_return_variants
        ),
        _td_question("td_zero", points["td_zero"], [case[:4] for case in tables], _TD_SLIPS),
        _td_question("td_lambda", points["td_lambda"], tables, _TD_SLIPS | _TRACE_SLIPS),
        _td_question(
            "linear_td_lambda", points["linear_td_lambda"], linear, _TD_SLIPS | _TRACE_SLIPS | _LINEAR_SLIPS
        ),
        _estimate(policies, settings),
    ]
