"""The rubric of assignment 1: the cost of an hour, and a hand-written policy."""

from functools import cache

import numpy as np

from swapgym.envs.core.stepping import HOUR
from swapgym.envs.errors import ConfigError
from swapgym.envs.station.env import SwapStationEnv
from swapgym.envs.station.model import StationModel
from swapgym.envs.station.scenarios import trips

from ..gaps import Judge, baseline_gaps, grade_by_gaps
from ..questions import Answers, Credit, Question, case_question, checked_parts
from ..settings import Settings
from . import FIXED_SEED, as_station, check_fits, vary_station

MAX_STATES = 200_000
BASELINE = "charge-now"


@cache
def defaults() -> Settings:
    fixed = {"batteries": 14, "bays": 4, "price_levels": 3, "max_waiting": 3, "wait_cost": 6, "horizon": 48}
    model = StationModel.from_scenario("default", demand=trips(0.5), **fixed)
    return Settings(model, {"hour_cost": 30, "policy": 70}, {"policy": 0.7})


def _hour_cost(model: StationModel, states: np.ndarray, points: float) -> Question:
    """The question on one hour's cost. The expected answers come from env steps with fixed arrivals."""
    rng, most = np.random.default_rng(FIXED_SEED), model.config.batteries * 2 // 3
    envs = [SwapStationEnv(model, demand_pmf=[0] * arrivals + [1]) for arrivals in range(most + 1)]
    cases, costs = [], []
    for state in rng.choice(states[states[:, HOUR] < model.hours - 1], 40):
        now = model.decode(model.observe(state[None])[0])
        starts, arrivals = int(rng.integers(now["max_starts"] + 1)), int(rng.integers(len(envs)))
        envs[arrivals].reset(seed=0)
        envs[arrivals].state = state
        *_, info = envs[arrivals].step(starts)
        cases.append((now, starts, arrivals, model.config))
        costs.append([-info[f"reward_{part}"] for part in ("energy", "waiting", "lost")])
    energy, waiting, lost = np.transpose(costs)
    config = model.config
    queues = np.array([max(arrivals - now["stock"], 0) for now, _, arrivals, _ in cases])
    newcomers = np.array([max(arrivals - max(now["stock"], 0), 0) for now, _, arrivals, _ in cases])
    started = np.array([now["price"] * starts * config.charge_kwh[0] / 1000 for now, starts, _, _ in cases])
    mistakes = {
        "Prices are per MWh, and charge_kwh is in kWh.": 1000 * energy + waiting + lost,
        "Batteries that are already in a bay draw energy too.": started + waiting + lost,
        "Drivers who were already waiting, as a negative stock, pay wait_cost again.": (
            energy + config.wait_cost * newcomers + lost
        ),
        "Drivers beyond max_waiting leave, at lost_cost each.": energy + waiting,
        "The batteries that finish charging serve the queue before anyone leaves.": (
            energy + waiting + config.lost_cost * (queues - config.max_waiting).clip(min=0)
        ),
    }
    return case_question("hour_cost", points, "call", cases, list(energy + waiting + lost), mistakes)


def _policy(judges: list[Judge], settings: Settings) -> Question:
    """The question on a hand-written policy, graded by the share of charge-now's gap that it closes."""
    bays = settings.model.config.bays
    charge_now = [judge.table_policy(np.full(len(judge.states), bays)) for judge in judges]
    zero_gaps = baseline_gaps(judges, charge_now, BASELINE)
    # Where nothing can be started there is no choice, and asking would only take time.
    asked = [judge.model.describe(judge.states)["max_starts"] > 0 for judge in judges]

    def grade(answers: Answers) -> Credit:
        agents = []
        for judge, chosen, answer in zip(judges, asked, answers, strict=True):
            starts = np.zeros(len(chosen))
            starts[chosen] = checked_parts(answer, (int(chosen.sum()),))[0].clip(0, bays)
            agents.append(judge.table_policy(starts))
        return grade_by_gaps(judges, agents, zero_gaps, settings.thresholds["policy"], BASELINE)

    cases = [
        (j.model.describe(j.states[rows]), j.model.config) for j, rows in zip(judges, asked, strict=True)
    ]
    return Question("policy", settings.points["policy"], "call_in_states", cases, grade)


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    settings, rng = settings or defaults(), np.random.default_rng(seed)
    check_fits(model := as_station(settings.model), MAX_STATES)
    if model.config.demand is None:
        raise ConfigError("students' policies read station.demand here, so give demand and not demand_pmf")
    # What the seed adds to the first station it takes from the last. A rule may hold a price as a number,
    # and its grade would jump as a price passed that. So the seed changes prices for `hour_cost` alone.
    demand = rng.uniform(-0.015, 0.015)
    repriced = vary_station(model, 1, rng.uniform(0.8, 1.25), money=rng.uniform(0.8, 1.25))
    stations = [
        vary_station(model, 1 + side * (0.05 + demand), 1 + side * 0.1, 2 * side) for side in (-1, 0, 1)
    ]
    judges = [Judge(station) for station in stations]
    return [_hour_cost(repriced, judges[1].states, settings.points["hour_cost"]), _policy(judges, settings)]
