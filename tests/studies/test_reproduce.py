"""Each reproduction's code, on far less than even `--quick` runs.

A study prints the paper's figures beside its own, so these tests read the cells that it computes.
"""

import json
import re
import threading
import time
from functools import cache
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import DATA
from swapgym.agents.hub.operation import Design, annual_profit, typical_days
from swapgym.envs.utils.progress import progress_bar
from swapgym.studies import network, sairp, station
from swapgym.studies.study import Study

QUICK_CHARGE = (11, 11)


def reproduced(cli, paper, pictures):
    """The numbers in each row after its label, by the table's title up to any colon and by that label."""
    printed, tables = cli(f"reproduce {paper} --quick --out out"), {}
    for section in Path(f"out/{paper}-quick.md").read_text().split("### ")[1:]:
        title, *lines = section.replace(" m2", "").splitlines()
        rows = [line[2:].split(" | ", 1) for line in lines if line.startswith("|")][2:]
        assert title.split(":")[0] in printed
        tables[title.split(":")[0]] = {
            label: [float(number) for number in re.findall(r"-?[\d.]+", cells.replace(",", ""))]
            for label, cells in rows
        }
    assert len(list(Path("out").glob("*.png"))) == pictures
    return tables


def ledger(paper):
    """The results behind the pictures."""
    return json.loads(Path(f"out/{paper}-quick.json").read_text())["results"]


@cache
def operating_cost(batteries, bays, **changes):
    fields = {"batteries": batteries, "bays": bays, "charge_kwh": QUICK_CHARGE, "price_levels": 1, **changes}
    return -swapgym.solve(gym.make("SwapStation-v0", scenario="bay-area", **fields)).value


def assert_best_among_its_neighbours(batteries, bays, total, battery_cost=12_500, rel=1e-5, **changes):
    totals = {
        (n, k): battery_cost * n + 25_000 * k + operating_cost(int(n), int(k), **changes)
        for n, k in product(batteries + np.arange(-1, 2), bays + np.arange(-1, 2))
    }
    assert min(totals, key=totals.get) == (batteries, bays)
    assert total == pytest.approx(totals[batteries, bays], rel=rel)


def test_an_interrupted_study_goes_on_where_it_stopped(tmp_path):
    done = []

    def job(number):
        if number == 2 and len(done) == 2:
            done.append("stop")
            raise KeyboardInterrupt
        done.append(number)
        return number**2

    with pytest.raises(KeyboardInterrupt):
        Study("demo", tmp_path, False).results("", job, [(0,), (1,), (2,)])
    assert list(Study("demo", tmp_path, False).results("", job, [(0,), (1,), (2,)]).values()) == [0, 1, 4]
    assert done == [0, 1, "stop", 2]


def test_ctrl_c_stops_the_jobs_of_other_threads(tmp_path, monkeypatch):
    monkeypatch.setattr("swapgym.studies.study.core_count", lambda: 2)
    both, finished = threading.Barrier(2), []

    def job(number):
        both.wait()
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        with progress_bar("", None, show=False) as bar:
            for _ in range(3000):
                time.sleep(0.01)
                bar.update()
        finished.append(number)

    with pytest.raises(KeyboardInterrupt):
        Study("demo", tmp_path, False).results("", job, [(0,), (1,)], threads=True)
    assert finished == []


@pytest.mark.slow
def test_sairp(cli, monkeypatch):
    """A modest week stands in for the month. Both optima are a separate solver's."""
    for name, value in {"QUICK_POINTS": (22,), "QUICK_REALISTIC": (35,), "QUICK_ITERATIONS": 20}.items():
        monkeypatch.setattr(sairp, name, value)

    def modest(name, make=sairp.SairpModel.from_scenario, **changes):
        return make(name.replace("realistic", "modest"), **changes)

    monkeypatch.setattr(sairp, "SairpModel", SimpleNamespace(from_scenario=modest))
    tables, model = reproduced(cli, "sairp", pictures=2), modest("modest-22")
    optimum, *by_method = tables["Table 4 by scenario"]["22"]
    assert optimum == 820.83 and list(tables["Table 2"]) == ["7", "8", "9", "10"]
    for method, listed in zip(("madp", "madp-rb"), by_method, strict=False):
        agent, row = swapgym.adp(model, method, iterations=20), f"{method.upper()}, harmonic"
        true = 100 * swapgym.evaluate(agent, model, exact=True).gap
        estimates = 100 * np.abs(agent.history.estimates / 820.8287 - 1)
        assert [listed, *tables["Table 4"][row][:3], tables["Table 5"][row][0]] == pytest.approx(
            [true, true, true, estimates[-1], estimates.mean()], abs=0.006
        )
        assert tables["Table 6"][row][:3] == tables["Table 4"][row][:3]
    assert tables["Table 4"]["MBI"][0] < 1
    assert tables["Table 4"]["MBI capped, optimum free"][0] == pytest.approx(53.97, rel=0.15)  # the paper's
    optimum, met, replaced, _ = tables["Table 7"]["35"]
    exact = swapgym.evaluate(swapgym.solve(model := modest("modest-35")), model, exact=True).totals
    assert optimum == 1810.87
    assert (met, replaced) == pytest.approx(
        (100 * exact["served"] / exact["arrivals"], exact["replaced"]), rel=0.02
    )


def test_station(cli, monkeypatch):
    """The paper's eight-hour charge takes minutes to size, so a plain search stands in for its figures."""
    small = {"charge_kwh": QUICK_CHARGE, "max_waiting": 1}  # so that the cost of a lost driver matters
    monkeypatch.setattr(
        station, "PRICES", {name: {**fields, **small} for name, fields in station.PRICES.items()}
    )
    monkeypatch.setattr(station, "QUICK_WAIT_COSTS", (40,))
    tables = reproduced(cli, "station", pictures=0)
    for table, row, papers_total, changes in (
        ("Table 2", "constant, constant", 695_981, {"demand": 1, "price_mean": 60.8, "price_std": 0}),
        ("Table 2", "deterministic, variable", 762_640, {}),
        ("Table 3", "25,000, 20,000", 961_910, {"battery_cost": 20_000}),
        ("Table 4", "40", 743_239, {"wait_cost": 40, "lost_cost": 320}),
    ):
        batteries, bays, total, *_, difference = tables[table][row]
        assert_best_among_its_neighbours(batteries, bays, total, **small, **changes)
        assert difference == pytest.approx(100 * (total / papers_total - 1), abs=0.006)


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
    released = (DATA / "released" / "ledgers" / "network-quick.json").read_text()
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
    assert set(model.tables.travel_time[tuple(model.roads.T)]) == {4, 5, 6}
    assert model.tables.charge_kwh.shape == (10, 7) and model.tables.charge_kwh.sum() == pytest.approx(220)


def test_hub(cli):
    tables = reproduced(cli, "hub", pictures=1)
    assert [row[0] for row in tables["Table 3"].values()] == [92.331, 37.211, 9170]  # the paper's
    errors = np.array(list(tables["Table 4"].values()))
    ours, papers = errors[:, ::2], errors[:, 1::2]
    assert ((ours > 0) & (ours < papers)).all() and (ours.argmin(axis=0) == papers.argmin(axis=0)).all()

    def profit(storage, *design):
        model = gym.make("ChargingHub-v0", scenario="paper", storage=storage).unwrapped.model
        return annual_profit(model, Design(*design), typical_days(model, 0))

    for cars, papers_design in ((5, (724, 166, 20)), (55, (1000, 222, 24))):
        area, kw, slots, best = tables["Figure 8"][str(cars)][:4]
        assert best == pytest.approx(profit("glides", area, kw, int(slots), cars), abs=1)
        assert best > profit("glides", *papers_design, cars)
    battery, glides = (profit(storage, 897, 400, 14, 90) for storage in ("battery", "glides"))
    assert tables["Figure 7"]["400"] == pytest.approx([battery, glides, glides - battery], abs=1)


def test_v2g(cli):
    tables = reproduced(cli, "v2g", pictures=1)
    for name, papers in (
        ("off-peak price", (95.2, 95.2, 95.2, 101.5)),
        ("peak load, MW", (14_000, 14_028, 12_805, 12_731)),
        ("off-peak load, MW", (10_183, 12_084, 12_540, 12_731)),
        ("backup, MW", (8_429, 8_457, 7_234, 7_131)),
    ):
        ours, differences = tables["Table 1"][name][::3], tables["Table 1"][name][2::3]
        assert ours == pytest.approx(papers, rel=0.005)
        assert differences == pytest.approx(100 * (np.divide(ours, papers) - 1), abs=0.11)
    assert tables["Table 1"]["cars' net peak load, MW"][1::3] == pytest.approx((28, -1195, -2124), rel=0.04)
    off_peak, peak, cost = ledger("v2g")["station_cost 0.2"]
    assert off_peak == pytest.approx(101.5, rel=0.005)
    assert 18 * off_peak + 6 * peak == pytest.approx(18 * 95.2 + 6 * 149.9)  # backup plants break even
    day = [off_peak] * 16 + [peak] * 6 + [off_peak] * 2
    env = gym.make("SwapStation-v0", price_mean=day, price_std=0, price_levels=1)
    assert cost == pytest.approx(-swapgym.solve(env).value)


def test_hydrogen(cli):
    tables = reproduced(cli, "hydrogen", pictures=1)
    rows = tables["Table 4.1"]
    assert len(rows) == 12 and all(ours < thesis < endless for ours, thesis, endless, *_ in rows.values())
    for number, thesis in (("3", (6232.0, 29, 100)), ("8", (4726.6, 28, 99.2)), ("9", (9807.9, 29, 100))):
        profit, _, _, plants, _, covered, *_ = rows[number]
        assert (profit, covered) == pytest.approx(thesis[::2], rel=0.025) and abs(plants - thesis[1]) <= 2
    env = gym.make("HydrogenSiting-v0", scenario="spain-7")
    greedy = swapgym.make_baselines(env, "greedy")["greedy"]
    obs, profit = env.reset()[0], 0
    for _ in range(50):
        obs, reward, *_ = env.step(greedy.predict(obs)[0])
        profit += reward
    assert tables["The heuristics' gaps"]["7"][1] == pytest.approx(
        100 * (1 - profit / rows["7"][0]), abs=0.01
    )
    price, millions = tables["Table 4.2"]["40%"][:2]
    assert price == 3.25 and millions == pytest.approx(43.0, rel=0.15)
    _, free, few, regulated, many = tables["Figure 4-3"]["3.25"]
    assert (few, many) == pytest.approx((19, 28), abs=2)
    assert 1 - regulated / free == pytest.approx(0.377, abs=0.1)
