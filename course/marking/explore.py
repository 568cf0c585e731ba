"""Assignment 1."""

from types import SimpleNamespace

import numpy as np

from ...envs.station.env import SwapStationEnv
from ...envs.station.model import StationModel
from ...envs.station.scenarios import trips
from ..questions import Answers, Judge, Mark, Question, by_cases, by_gaps, parts
from . import drawn_station


def _hour_cost(model: StationModel, rng: np.random.Generator, states: np.ndarray) -> Question:
    cases, costs = [], []
    for state in rng.choice(states[states[:, 0] < model.hours - 1], 40):
        now = {name: values[0].tolist() for name, values in model.describe(state[None]).items()}
        starts, arrivals = int(rng.integers(now["max_starts"] + 1)), int(rng.integers(9))
        env = SwapStationEnv(model, demand_pmf=[0] * arrivals + [1])
        env.reset(seed=0)
        env.state = state
        info = env.step(starts)[4]
        cases.append((now, starts, arrivals, SimpleNamespace(**model.config.as_dict())))
        costs.append([-info[f"reward_{part}"] for part in ("energy", "waiting", "lost")])
    energy, waiting, lost = np.transpose(costs)
    mistakes = {
        "Prices are per MWh, and charge_kwh is in kWh.": 1000 * energy + waiting + lost,
        "Drivers beyond max_waiting leave, at lost_cost each.": energy + waiting,
    }
    return by_cases("hour_cost", 30, "call", cases, list(energy + waiting + lost), mistakes)


def questions(seed: int) -> list[Question]:
    rng = np.random.default_rng(seed)
    fixed = {"bays": 5, "demand": trips(0.8), "price_levels": 3, "max_waiting": 3, "horizon": 48}
    models = [drawn_station(rng, "default", batteries=rng.integers(17, 21), **fixed) for _ in range(3)]
    judges = [Judge(model) for model in models]
    charge_now = [judge.gap(judge.table(np.full(len(judge.states), 5))) for judge in judges]

    def mark(answers: Answers) -> Mark:
        agents = [
            judge.table(*parts(answer, (len(judge.states),)))
            for judge, answer in zip(judges, answers, strict=True)
        ]
        return by_gaps(judges, agents, charge_now, 0.5, "charge-now")

    cases = [(judge.model.describe(judge.states), judge.model.config.as_dict()) for judge in judges]
    return [
        _hour_cost(models[0], rng, judges[0].states),
        Question("policy", 70, "call_in_states", cases, mark),
    ]
