"""The look-ahead planner books in bulk and stops early. A plain plan, one charge at a time, must agree."""

import numpy as np
import pytest

from support import random_station
from swapgym.agents.dp.generic_backup import backup_class
from swapgym.baselines.station.look_ahead import WINDOW, look_ahead
from swapgym.envs.station.model import StationModel


def plain_plan(model, rule, state):
    now, kwh = model.describe_one(state), model.config.charge_kwh
    hours, phase = len(kwh), now["hour"] % model.period
    demand, reserve = rule.demand[phase:], rule.reserve[phase:]
    reach = range(WINDOW + hours - 1)
    drift = rule.drift[now["price_level"]]
    price = [rule.price_mean[phase + k] + rule.price_std[phase + k] * drift[k] for k in reach]
    cost = [sum((price[k + n] * kwh[n] * 1e-3 for n in range(hours)), np.float64(0)) for k in range(WINDOW)]
    bays = np.array([model.config.bays - now["charging"][: max(hours - 1 - k, 0)].sum() for k in reach])
    empties = np.cumsum([now["empty"], *demand[: WINDOW - 1]])
    position, starts = np.subtract.reduce([now["stock"] + now["charging"].sum(), *demand[:hours]]), 0
    for last in range(WINDOW):
        position -= demand[last + hours]
        while position < reserve[last + hours]:
            is_open = [k for k in range(WINDOW) if bays[k : k + hours].min() >= 1]
            if not is_open or empties.min() < 1:
                return starts
            start = min((k for k in is_open if k <= last), key=cost.__getitem__, default=is_open[0])
            bays[start : start + hours] -= 1
            empties[start:] -= 1
            position, starts = position + 1, starts + (start == 0)
    return starts


@pytest.mark.parametrize("seed", range(4))
def test_it_starts_what_a_plain_plan_starts(seed):
    settings = random_station(seed, horizon=30, batteries=6 + 3 * seed, bays=3 + seed) if seed else {}
    model, rng = StationModel.from_scenario(**settings), np.random.default_rng(seed)
    agent, states = look_ahead(model), rng.choice(backup_class(model)(model).cell_states(), 60)
    states[:, 0], states[:, 1] = rng.integers(model.hours, size=60), rng.integers(model.levels, size=60)
    expected = [plain_plan(model, agent.rule, state) for state in states]
    assert agent.act(states)[:, 0].tolist() == expected
    assert len(set(expected)) > 1
