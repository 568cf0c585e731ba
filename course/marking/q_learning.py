"""Assignment 3."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...agents.dp.tabular_view import tabular
from ...agents.random_agent import RandomAgent
from ...envs.errors import ConfigError
from ...envs.station.model import StationModel
from .. import probes
from ..problems import Simulator
from ..questions import Answers, Judge, Mark, Question, by_cases, by_gaps, parts, rival_gaps
from ..settings import Settings
from . import FIXED_SEED, as_station, check_fits, varied

BUDGET = 40_000
MAX_STATES = 2_000
RIVAL = "random actions"
# Small enough for any usual step size, and with prices that swing so that no constant action does well.
STATION = {
    "batteries": 6,
    "bays": 3,
    "charge_kwh": [50],
    "max_waiting": 1,
    "demand": [1.5, 1.5, 1, 1, 1],
    "price_mean": [60, 300, 20, 300, 20],
    "price_std": 15,
    "price_levels": 2,
    "wait_cost": 4,
    "lost_cost": 6,
    "horizon": 5,
}
_NO_STEP = "It took no step in the env. Learn from what env.step() gives, and from nothing else."
_TITLES = {"q-learning": "train", "sarsa": "train_sarsa"}


@cache
def defaults() -> Settings:
    points = {"q_learning_update": 15, "sarsa_update": 15, "train": 45, "train_sarsa": 15, "on_policy": 10}
    thresholds = dict.fromkeys(_TITLES.values(), 0.85)
    return Settings(StationModel.from_scenario("tiny", **STATION), points, thresholds, BUDGET)


def _update(name: str, points: float, rng: np.random.Generator) -> Question:
    cases, answers = [], []
    for case in range(20):
        q, reward, alpha, ended = rng.normal(size=(4, 3)), rng.normal(), rng.uniform(0.1, 0.9), case % 3 == 0
        (state, after), action = rng.permutation(4)[:2].tolist(), int(rng.integers(3))
        q[after] += (-4, 4)[case % 2]
        then = int(q[after].argsort()[case // 3 % 3])  # the worst, the middle or the best action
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
    return by_cases(name, points, "call_in_place", cases, right, dict(zip(hints, wrong, strict=True)))


def _case(env: Simulator, method: str, number: int = 0) -> tuple[object, ...]:
    return env, np.random.default_rng(FIXED_SEED + number), method


def _table(answer: list[np.ndarray], env: Simulator) -> np.ndarray:
    return parts(answer[:1], (env.n_states, env.n_actions))[0]


def _why_not_the_method(answer: list[np.ndarray], env: Simulator, hours: int) -> str:
    """From a run on the probe `jackpot`."""
    if not answer[1][0]:
        return _NO_STEP
    reach = probes.jackpot_reach(_table(answer, env), hours)
    if reach == 0:
        return "In a test env, the reward of an episode's last step did not reach q. Update on that step too."
    if reach > 1:
        return (
            "In a test env, one episode's last reward changed the values of earlier states at once. Make "
            "one update after each step, from that step alone: no replay, returns or model of the env."
        )
    return ""


def _advice(counts: np.ndarray, budget: int) -> list[str]:
    steps, episodes, repeated_seeds, action_changes = counts
    if repeated_seeds > episodes / 2:
        return ["Each reset has the same seed, so each episode has the same drivers. Seed only the first."]
    if episodes <= 1:
        return ["It finished at most one episode. Call env.reset() after each terminated step."]
    if not action_changes:
        return [
            "The action never changes within an episode. After each step, the next action takes its place."
        ]
    if steps < 0.9 * budget:
        return [f"It took {steps:,.0f} of its {budget:,} steps. Go on until env.steps_left is 0."]
    return [
        "Compare your loop with the handout's, line by line. Then look at the step size: a large one stays "
        "noisy, and a very small one is slow. 0.1 and 1 / n both work."
    ]


def _train(
    method: str, judges: Sequence[Judge], envs: Sequence[Simulator], zero: Sequence[float], settings: Settings
) -> Question:
    title, hours = _TITLES[method], settings.model.hours

    def mark(answers: Answers) -> Mark:
        *runs, probed = answers
        tables = [_table(answer, env) for answer, env in zip(runs, envs, strict=True)]
        if reason := _why_not_the_method(probed, envs[0], hours):
            return 0.0, [reason]
        agents = [judge.table(q[:-1].argmax(axis=1)) for judge, q in zip(judges, tables, strict=True)]
        share, feedback = by_gaps(judges, agents, zero, settings.thresholds[title], RIVAL)
        return share, feedback + (_advice(runs[0][1], settings.budget) if share < 1 else [])

    cases = [_case(env, method, i) for i, env in enumerate([*envs, probes.jackpot(envs[0], hours)])]
    return Question("train", settings.points[title], "call_to_learn", cases, mark, title)


def _on_policy(env: Simulator, settings: Settings) -> Question:
    def mark(answers: Answers) -> Mark:
        q_learning, sarsa = (probes.fears_the_cliff(_table(answer, env)) for answer in answers)
        start = "In a test env where exploring is costly, "
        if not all(answer[1][0] for answer in answers):
            return 0.0, [_NO_STEP]
        if q_learning:
            return 0.0, [
                f'{start}"q-learning" counted that cost in the values of the best actions. '
                "Its target takes the best next action, whichever is really taken."
            ]
        if not sarsa:
            return 0.0, [
                f'{start}"sarsa" did not count that cost. Its target takes the next action that is really '
                "taken, which must sometimes be a random one. Does train() look at `method`?"
            ]
        return 1.0, []

    cases = [_case(probes.cliff(env, settings.model.hours), method) for method in _TITLES]
    return Question("train", settings.points["on_policy"], "call_to_learn", cases, mark, "on_policy")


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    settings, rng = settings or defaults(), np.random.default_rng(seed)
    check_fits(model := as_station(settings.model), MAX_STATES)
    if settings.budget < 100 * model.hours:
        raise ConfigError(f"budget must be at least {100 * model.hours:,} steps, which is 100 episodes")
    money = rng.uniform(0.8, 1.25)
    judges = [Judge(varied(model, 1 + side * 0.1, 1 - side * 0.1, money=money)) for side in (-1, 0, 1)]
    envs = [Simulator(tabular(judge.model), settings.budget, 2 * i) for i, judge in enumerate(judges)]
    zero = rival_gaps(judges, (RandomAgent(judge.model) for judge in judges), RIVAL)
    return [
        *(_update(name, settings.points[name], rng) for name in ("q_learning_update", "sarsa_update")),
        *(_train(method, judges, envs, zero, settings) for method in _TITLES),
        _on_policy(envs[0], settings),
    ]
