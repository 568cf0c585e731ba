"""Assignment 2."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...agents.dp.tabular_view import tabular
from ...envs.station.model import StationModel
from ..problems import Dense, dense_arrays
from ..questions import Answers, Judge, Mark, Question, compare, parts
from . import drawn_station

_WRONG_WAY = "The sign is wrong: rewards are minus costs, so the best action has the largest value."


def _mistaken(arrays: Dense, end_weight: float = 1, best: Callable[..., np.ndarray] = np.max) -> np.ndarray:
    values = [end_weight * arrays.end_values]
    for rewards, transitions in zip(arrays.rewards[::-1], arrays.transitions[::-1], strict=True):
        values.append(best(rewards + transitions @ values[-1], axis=1))
    return np.array(values[::-1])


def _marker(
    judges: Sequence[Judge],
    right: Sequence[np.ndarray],
    shape: tuple[int, ...],
    mistakes: Mapping[str, Sequence[np.ndarray]],
) -> Callable[[Answers], Mark]:
    """Half for the values, and half for the policy, of which nothing is left at a gap of 50%."""

    def mark(answers: Answers) -> Mark:
        values, policies = zip(*(parts(answer, right[0].shape, shape) for answer in answers), strict=True)
        share, feedback = compare(values, right, mistakes, tolerance=1e-3)
        agents = [
            j.table(policy.ravel()[: len(j.states)]) for j, policy in zip(judges, policies, strict=True)
        ]
        gaps = np.array([judge.gap(agent) for judge, agent in zip(judges, agents, strict=True)])
        if gaps.max() > 1e-5:
            feedback.append(f"The policies' exact gaps are {', '.join(f'{gap:.2%}' for gap in gaps)}.")
            feedback += judges[int(gaps.argmax())].costliest(agents[int(gaps.argmax())])
        return (share + np.where(gaps > 1e-5, (0.6 - 1.2 * gaps).clip(min=0), 1).mean()) / 2, feedback

    return mark


def _backward_induction(judges: Sequence[Judge]) -> Question:
    cases = [dense_arrays(judge.model) for judge in judges]
    right = [np.array([values.ravel() for values in judge.optimum.kept_values.values()]) for judge in judges]
    mistakes = {
        "The end value is missing: values[-1] must be end_values, not zeros.": [
            _mistaken(c, 0) for c in cases
        ],
        _WRONG_WAY: [_mistaken(case, best=np.min) for case in cases],
    }
    mark = _marker(judges, right, cases[0].rewards.shape[:2], mistakes)
    return Question("backward_induction", 50, "call", cases, mark)


def _value_iteration(judges: Sequence[Judge]) -> Question:
    views = [tabular(judge.model) for judge in judges]
    right = [np.append(judge.optimum.state_values(judge.states), 0) for judge in judges]
    worst = []
    for view in views:
        rewards, transitions, states, _ = view.arrays()
        values = np.zeros(view.n_states)
        for _ in range(600):
            q_values = rewards + view.discount * (transitions @ values)
            values = np.minimum.reduceat(q_values, np.searchsorted(states, np.arange(view.n_states)))
        worst.append(values)
    cases = [(dict(view.P), view.discount, 1e-4) for view in views]
    return Question(
        "value_iteration", 50, "call", cases, _marker(judges, right, right[0].shape, {_WRONG_WAY: worst})
    )


def questions(seed: int) -> list[Question]:
    rng = np.random.default_rng(seed)
    days = [StationModel.from_scenario("tiny"), *(drawn_station(rng, "tiny") for _ in range(2))]
    cycle = {"demand": [0.4, 1.2], "price_mean": [40, 120], "price_std": 20, "batteries": 5, "horizon": None}
    endless = [
        drawn_station(rng, "tiny", **cycle, discount=round(rng.uniform(0.85, 0.92), 2)) for _ in range(2)
    ]
    return [_backward_induction([*map(Judge, days)]), _value_iteration([*map(Judge, endless)])]
