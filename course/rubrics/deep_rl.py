"""The rubric of assignment 5: advantage estimation, training with Stable-Baselines3, and a network policy."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from swapgym.agents.base import Agent
from swapgym.baselines.catalog import make_baselines
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.station.model import StationModel

from ..gaps import Judge, baseline_gaps, grade_by_gaps
from ..questions import Answers, BadAnswerError, Credit, Question, case_question, checked_parts
from ..settings import Settings
from . import check_fits

MAX_STATES = 200_000
NETWORK = {"scenario": "pair", "horizon": 24}
TRAINING_SEED = 0
_ADVICE = {
    "train": "Take more steps, or try another learning_rate. A vector env makes steps quick.",
    "network_policy": "Ship full batteries downtown when it runs low, and bring its spare empty ones back.",
}


@cache
def defaults() -> Settings:
    points = {"advantages": 20, "train": 55, "network_policy": 25}
    return Settings(StationModel.from_scenario("tiny"), points, {"train": 0.7, "network_policy": 0.5})


def _advantages(points: float, rng: np.random.Generator) -> Question:
    """The question on generalised advantage estimation (GAE), with V = 0 after the last step.

    delta_t = r_t + gamma V_(t+1) - V_t,    A_t = sum_k (gamma lam)^k delta_(t+k)
    """
    cases = [(*rng.normal(size=(2, 8)), *rng.uniform(0.5, 1, 2).tolist()) for _ in range(10)]
    expected, td_errors, without_gamma, earlier = [], [], [], []
    for rewards, values, gamma, lam in cases:
        td_errors.append(rewards + gamma * np.append(values[1:], 0) - values)
        expected.append(lfilter([1], [1, -gamma * lam], td_errors[-1][::-1])[::-1])
        without_gamma.append(lfilter([1], [1, -lam], td_errors[-1][::-1])[::-1])
        earlier.append(lfilter([1], [1, -gamma * lam], td_errors[-1]))
    mistakes = {
        "It sums the earlier errors. An advantage sums the later ones, so work back from the end.": earlier,
        "These are the one-step errors. Sum the later ones too, weighted by gamma * lam.": td_errors,
        "Later errors are weighted by gamma * lam, not by lam alone.": without_gamma,
    }
    return case_question("advantages", points, "call", cases, expected, mistakes)


def _policy(
    function: str, caller: str, judge: Judge, baseline: str, settings: Settings, *seed: int
) -> Question:
    """A question whose function returns a policy, graded by how much of the baseline's gap it closes."""
    model = judge.model
    zero_gaps = baseline_gaps([judge], [make_baselines(model, baseline)[baseline]], baseline)

    def table_policy(actions: np.ndarray) -> Agent:
        rows = actions.reshape(len(judge.states), -1)
        if (wrong := (rows != np.rint(rows)) | (rows < 0)).any():
            raise BadAnswerError(f"An action's entries are whole numbers from 0, not {rows[wrong][0]:g}.")
        clipped = np.minimum(rows, model.choices - 1).astype(int)
        return judge.table_policy(np.ravel_multi_index(tuple(clipped.T), model.choices))

    def grade(answers: Answers) -> Credit:
        shape = (len(judge.states), *(model.action_space().shape or ()))
        agent = table_policy(*checked_parts(answers[0], shape))
        share, feedback = grade_by_gaps([judge], [agent], zero_gaps, settings.thresholds[function], baseline)
        return share, [*feedback, _ADVICE[function]] if share < 1 else feedback

    case = (model.env_id, model.config.as_dict(), model.observe(judge.states), *seed)
    return Question(function, settings.points[function], caller, [case], grade)


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    """The questions. The seed changes neither env, since any change would send training another way."""
    settings = settings or defaults()
    check_fits(settings.model, MAX_STATES)
    station, network = Judge(settings.model), Judge(NetworkModel.from_scenario(**NETWORK))
    return [
        _advantages(settings.points["advantages"], np.random.default_rng(seed)),
        _policy("train", "call_for_trained_model", station, "random", settings, TRAINING_SEED),
        _policy("network_policy", "call_for_policy", network, "never-ship", settings),
    ]
