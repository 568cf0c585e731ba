"""Assignment 5."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from ...agents.base import Agent
from ...baselines.catalog import make_baselines
from ...envs.network.model import NetworkModel
from ...envs.station.model import StationModel
from ..questions import Answers, BadAnswerError, Judge, Mark, Question, by_cases, by_gaps, parts, rival_gaps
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
    cases = [(*rng.normal(size=(2, 8)), *rng.uniform(0.5, 1, 2).tolist()) for _ in range(10)]
    right, one_step, without_gamma = [], [], []
    for rewards, values, gamma, lam in cases:
        one_step.append(rewards + gamma * np.append(values[1:], 0) - values)
        right.append(lfilter([1], [1, -gamma * lam], one_step[-1][::-1])[::-1])
        without_gamma.append(lfilter([1], [1, -lam], one_step[-1][::-1])[::-1])
    mistakes = {
        "These are the one-step errors. Sum the later ones too, weighted by gamma * lam.": one_step,
        "Later errors are weighted by gamma * lam, not by lam alone.": without_gamma,
    }
    return by_cases("advantages", points, "call", cases, right, mistakes)


def _policy(function: str, how: str, judge: Judge, rival: str, settings: Settings, *seed: int) -> Question:
    model = judge.model
    zero = rival_gaps([judge], [make_baselines(model, rival)[rival]], rival)

    def table(actions: np.ndarray) -> Agent:
        rows = actions.reshape(len(judge.states), -1)
        if (wrong := (rows != np.rint(rows)) | (rows < 0)).any():
            raise BadAnswerError(f"An action's entries are whole numbers from 0, not {rows[wrong][0]:g}.")
        return judge.table(
            np.ravel_multi_index(tuple(np.minimum(rows, model.choices - 1).astype(int).T), model.choices)
        )

    def mark(answers: Answers) -> Mark:
        shape = (len(judge.states), *(model.action_space().shape or ()))
        agent = table(*parts(answers[0], shape))
        share, feedback = by_gaps([judge], [agent], zero, settings.thresholds[function], rival)
        return share, [*feedback, _ADVICE[function]] if share < 1 else feedback

    case = (model.env_id, model.config.as_dict(), model.observe(judge.states), *seed)
    return Question(function, settings.points[function], how, [case], mark)


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    """Any change to an env sends a network's training another way, so the seed changes neither env."""
    settings = settings or defaults()
    check_fits(settings.model, MAX_STATES)
    station, network = Judge(settings.model), Judge(NetworkModel.from_scenario(**NETWORK))
    return [
        _advantages(settings.points["advantages"], np.random.default_rng(seed)),
        _policy("train", "call_for_trained_model", station, "random", settings, TRAINING_SEED),
        _policy("network_policy", "call_for_policy", network, "never-ship", settings),
    ]
