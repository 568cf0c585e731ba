"""`swapgym reproduce network`."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from study_support import assert_best_among_its_neighbours, ledger, operating_cost, reproduced
from support import DATA
from swapgym.studies import network


@pytest.mark.long
def test_network(cli, monkeypatch):
    """Two stations stand in for ten, and charges of 2 hours and 1 for those of 8 and 7.

    The run starts on a released ledger of the same effort, whose results would fail every check.
    """
    scope = {"demands": (1,), "fares": (10,), "counts": (1,), "bays": (11,)}
    monkeypatch.setattr(network, "QUICK", {"effort": 0.01, "base_effort": 0.01, **scope})
    monkeypatch.setattr(network, "CHARGE_HOURS", (2, 1))
    whole = network._network
    monkeypatch.setattr(network, "_network", lambda hours, count, *rest: whole(hours, min(count, 2), *rest))
    Path("out").mkdir()
    released = (DATA / "released/32af737/ledgers/network-quick.json").read_text()
    Path("out/network-quick.json").write_text(released.replace(' 0.05"', ' 0.01"'))
    before, tables = ledger("network"), reproduced(cli, "network", pictures=1)
    assert before.items() < ledger("network").items()

    alone, shipping = {}, {}
    for hours in (2, 1):
        batteries, bays, alone[hours] = tables["Table 5"][f"{hours} hours, no shipping"][:3]
        charge = (22 / hours,) * hours
        assert_best_among_its_neighbours(
            batteries / 2, bays / 2, 500 * alone[hours], rel=1e-3, charge_kwh=charge
        )
        sized, row = (
            tables["Table 5"][f"{hours} hours, with shipping"],
            tables[f"Table 6, {hours} hours"]["1"],
        )
        shipping[hours], charge_now = sized[2], row[-2] / 5  # that column is for ten stations
        assert row[: len(sized)] == sized and 0.9 * alone[hours] < sized[2] < charge_now
        plan = ledger("network")[f"charge_now {hours} 1 0.01"]
        equipment = {name: plan[name] // 10 for name in ("batteries", "bays")}
        env = gym.make("SwapStation-v0", scenario="bay-area", charge_kwh=charge, price_levels=1, **equipment)
        rule = swapgym.make_baselines(env, "charge-now")["charge-now"]
        total = (
            np.dot((12_500, 25_000), [*equipment.values()])
            - swapgym.evaluate(rule, env, exact=True).mean_return
        )
        assert 500 * charge_now == pytest.approx(total, abs=plan["margin"] / 5)  # twice one station's margin
        assert 0.9 * alone[hours] < tables[f"Table 7, {hours} hours"]["10%"][2] < 1.01 * alone[hours]
        assert tables["Table 5"][f"{hours} hours, the paper's plan"][:2] == [52, 18]
    savings = [row[0] for row in tables["Where the saving comes from"].values()]
    steps = [alone[2] - shipping[2], alone[2] - alone[1], alone[1] - shipping[1], alone[2] - shipping[1]]
    assert savings == pytest.approx([*(100 * np.array(steps) / alone[2]), 6.2], abs=0.2)
    exact, approximate = ledger("network")["batteries_by_bays 11 0.01"]
    totals = [12_500 * count + operating_cost(count, 11) for count in (exact - 1, exact, exact + 1)]
    assert np.argmin(totals) == 1 and abs(approximate - exact) <= 1


def test_the_network_study_has_the_papers_travel_times():
    model = network._network(7, 10, 1, 100)
    assert set(model.step_params.travel_time[tuple(model.roads.T)]) == {4, 5, 6}
    assert model.step_params.charge_kwh.shape == (
        10,
        7,
    ) and model.step_params.charge_kwh.sum() == pytest.approx(220)
