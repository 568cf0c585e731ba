"""The rubric of assignment 3: Q-learning and SARSA."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from swapgym.agents.dp.tabular_env import tabular
from swapgym.agents.policies.random_agent import RandomAgent
from swapgym.envs.errors import ConfigError
from swapgym.envs.station.model import StationModel

from .. import probes
from ..gaps import Judge, baseline_gaps, grade_by_gaps
from ..problems import Simulator
from ..questions import Answers, Credit, Question, case_question, checked_parts
from ..settings import Settings
from . import FIXED_SEED, MAX_EPSILON, as_station, check_fits, three_stations

BUDGET = 40_000
MAX_STATES = 2_000
BASELINE = "random actions"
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
_TUNING = (
    "If your updates have full marks and your loop is the lesson's, tune it. A large step size stays "
    "noisy, and a very small one is slow: n ** -0.7 is in between. Try an epsilon that falls from 0.5 too."
)
_TITLES = {"q-learning": "train", "sarsa": "train_sarsa"}


@cache
def defaults() -> Settings:
    points = {"q_learning_update": 15, "sarsa_update": 15, "train": 45, "train_sarsa": 15, "on_policy": 10}
    thresholds = dict.fromkeys(_TITLES.values(), 0.85)
    return Settings(StationModel.from_scenario("tiny", **STATION), points, thresholds, BUDGET)


def _update(name: str, points: float, rng: np.random.Generator) -> Question:
    """The question on one update: Q(s, a) += alpha * (r + V(s') - Q(s, a)), with V(s') = 0 if terminated.

    V(s') is max_a' Q(s', a') for Q-learning, and Q(s', a') of the action taken for SARSA.
    """
    cases, answers = [], []
    for case in range(20):
        q, reward, alpha, ended = rng.normal(size=(4, 3)), rng.normal(), rng.uniform(0.1, 0.9), case % 3 == 0
        (state, next_state), action = rng.permutation(4)[:2].tolist(), int(rng.integers(3))
        q[next_state] += (-4, 4)[case % 2]
        chosen = int(q[next_state].argsort()[case // 3 % 3])  # the worst, the middle or the best action
        taken, best = q[next_state, chosen], q[next_state].max()
        own, other, next_action = (taken, best, [chosen]) if "sarsa" in name else (best, taken, [])
        cases.append((q, state, action, reward, next_state, *next_action, ended, alpha))
        answers.append(np.tile(q, (5, 1, 1)))
        next_values = np.array([0, own, 0, 0, 0] if ended else [own, own, other, q[next_state].min(), own])
        steps = np.array([alpha] * 4 + [1 - alpha])
        answers[-1][:, state, action] += steps * (reward + next_values - q[state, action])
    expected, *wrong = np.swapaxes(answers, 0, 1)
    hints = (
        "Nothing follows the end of an episode: when terminated, the target is the reward alone.",
        "Q-learning looks at the best next action, and SARSA at the one that is taken.",
        "The sign is wrong: rewards are minus costs, so the best action has the largest value.",
        "The step size is reversed: alpha is the weight of the target, and 1 - alpha that of the old value.",
    )
    return case_question(name, points, "call_in_place", cases, expected, dict(zip(hints, wrong, strict=True)))


def _case(env: Simulator, method: str, number: int = 0) -> tuple[object, ...]:
    return env, np.random.default_rng(FIXED_SEED + number), method


def _took_steps(answer: list[np.ndarray]) -> bool:
    _, (steps, *_) = answer
    return bool(steps)


def _q_table(answer: list[np.ndarray], env: Simulator) -> np.ndarray:
    return checked_parts(answer[:1], (env.n_states, env.n_actions))[0]


def _why_not_one_step_td(answer: list[np.ndarray], env: Simulator, hours: int) -> str:
    """Why a run on the probe `jackpot` was not online one-step TD learning, or "" if it was."""
    if not _took_steps(answer):
        return _NO_STEP
    reach = probes.jackpot_reach(_q_table(answer, env), hours)
    if reach == 0:
        return "In a test env, the reward of an episode's last step did not reach q. Update on that step too."
    if reach > 1:
        return (
            "In a test env, one episode's last reward changed the values of earlier states at once. Make "
            "one update after each step, from that step alone: no replay, returns or model of the env."
        )
    return ""


def loop_advice(answer: list[np.ndarray], budget: int) -> list[str]:
    """A fault of a learner's loop that the simulator's counts show, if there is one."""
    _, (steps, episodes, repeated_seeds, action_changes, _) = answer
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
    return []


def _train(
    method: str,
    judges: Sequence[Judge],
    envs: Sequence[Simulator],
    zero_gaps: Sequence[float],
    settings: Settings,
) -> Question:
    """The question on training with one method, graded by how much of a random policy's gap it closes."""
    title, hours = _TITLES[method], settings.model.hours

    def grade(answers: Answers) -> Credit:
        *runs, probed = answers
        tables = [_q_table(answer, env) for answer, env in zip(runs, envs, strict=True)]
        if reason := _why_not_one_step_td(probed, envs[0], hours):
            return 0.0, [reason]
        agents = [judge.table_policy(q[:-1].argmax(axis=1)) for judge, q in zip(judges, tables, strict=True)]
        share, feedback = grade_by_gaps(judges, agents, zero_gaps, settings.thresholds[title], BASELINE)
        return share, feedback + (loop_advice(runs[0], settings.budget) or [_TUNING] if share < 1 else [])

    cases = [_case(env, method, i) for i, env in enumerate([*envs, probes.jackpot(envs[0], hours)])]
    return Question("train", settings.points[title], "call_to_learn", cases, grade, title)


def _on_policy(env: Simulator, settings: Settings) -> Question:
    """The question on whether SARSA's targets are on-policy and those of Q-learning are off-policy."""

    def grade(answers: Answers) -> Credit:
        q_learning, sarsa = (probes.is_on_policy(_q_table(answer, env)) for answer in answers)
        start = "In a test env where exploring is costly, "
        if not all(map(_took_steps, answers)):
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
        if (epsilon := probes.final_epsilon(answers[0][1][-1], env.n_actions)) > MAX_EPSILON:
            return 0.5, [
                f"{start}about {epsilon:.0%} of its last actions were random. Is epsilon reversed? Explore "
                "when rng.random() < epsilon, take the argmax otherwise, and end with an epsilon of at "
                "most 0.5."
            ]
        return 1.0, []

    cases = [_case(probes.cliff(env, settings.model.hours), method) for method in _TITLES]
    return Question("train", settings.points["on_policy"], "call_to_learn", cases, grade, "on_policy")


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    settings, rng = settings or defaults(), np.random.default_rng(seed)
    check_fits(model := as_station(settings.model), MAX_STATES)
    if settings.budget < 100 * model.hours:
        raise ConfigError(f"budget must be at least {100 * model.hours:,} steps, which is 100 episodes")
    money = rng.uniform(0.8, 1.25)
    judges = [*map(Judge, three_stations(model, money))]
    envs = [Simulator(tabular(judge.model), settings.budget, 2 * i) for i, judge in enumerate(judges)]
    zero_gaps = baseline_gaps(judges, (RandomAgent(judge.model) for judge in judges), BASELINE)
    return [
        *(_update(name, settings.points[name], rng) for name in ("q_learning_update", "sarsa_update")),
        *(_train(method, judges, envs, zero_gaps, settings) for method in _TITLES),
        _on_policy(envs[0], settings),
    ]
