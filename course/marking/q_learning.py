"""Assignment 3."""

import numpy as np

from ...agents.dp.tabular_view import tabular
from ...agents.random_agent import RandomAgent
from ..problems import Simulator
from ..questions import Answers, Judge, Mark, Question, by_cases, by_gaps, parts
from . import drawn_station

BUDGET = 400_000
STATION = {
    "batteries": 5,
    "bays": 2,
    "max_waiting": 2,
    "price_levels": 2,
    "demand": 0.6,
    "wait_cost": 4,
    "lost_cost": 8,
    "horizon": 12,
}


def _update(name: str, rng: np.random.Generator) -> Question:
    cases, answers = [], []
    for case in range(20):
        q, reward, alpha, ended = rng.normal(size=(4, 3)), rng.normal(), rng.uniform(0.1, 0.9), case % 3 == 0
        (state, after), (action, then) = rng.permutation(4)[:2].tolist(), rng.integers(3, size=2).tolist()
        taken, best = q[after, then], q[after].max()
        own, other, next_action = (taken, best, [then]) if "sarsa" in name else (best, taken, [])
        cases.append((q, state, action, reward, after, *next_action, ended, alpha))
        answers.append(np.tile(q, (4, 1, 1)))
        laters = np.array([0, own, 0, 0] if ended else [own, own, other, q[after].min()])
        answers[-1][:, state, action] += alpha * (reward + laters - q[state, action])
    right, *wrong = np.swapaxes(answers, 0, 1)
    hints = (
        "Nothing follows the end of an episode: when terminated, the target is the reward alone.",
        "Q-learning looks at the best next action, and SARSA at the one that is taken.",
        "The sign is wrong: rewards are minus costs, so the best action has the largest value.",
    )
    return by_cases(name, 20, "call_in_place", cases, right, dict(zip(hints, wrong, strict=True)))


def questions(seed: int) -> list[Question]:
    rng = np.random.default_rng(seed)
    judges = [Judge(drawn_station(rng, "tiny", **STATION)) for _ in range(2)]
    cases = [(Simulator(tabular(j.model), BUDGET, seed), np.random.default_rng(seed)) for j in judges]
    at_random = [judge.gap(RandomAgent(judge.model)) for judge in judges]

    def mark(answers: Answers) -> Mark:
        agents, errors = [], []
        for judge, answer, (env, _) in zip(judges, answers, cases, strict=True):
            (q,) = parts(answer, (env.n_states, env.n_actions))
            agents.append(judge.table(q[:-1].argmax(axis=1)))
            starts = judge.optimum.backup.index(judge.model.start_states())
            learnt = q[:-1].max(axis=1).reshape(-1, *judge.optimum.backup.shape)[0][starts].mean()
            errors.append(abs(learnt / judge.optimum.value - 1))
        share, feedback = by_gaps(judges, agents, at_random, 0.7, "random actions")
        feedback.append(
            f"The Q-values at reset are {max(errors):.1%} from the true ones; full marks take 20%."
        )
        return 0.75 * share + 0.25 * float(np.interp(max(errors), (0.2, 0.6), (1, 0))), feedback

    return [
        _update("q_learning_update", rng),
        _update("sarsa_update", rng),
        Question("train", 60, "call", cases, mark),
    ]
