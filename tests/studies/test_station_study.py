"""`swapgym reproduce station`."""

import gymnasium as gym
import pytest

import swapgym
from study_support import QUICK_CHARGE, assert_best_among_its_neighbours, ledger, operating_cost, reproduced
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils.progress import progress_bar
from swapgym.studies.station import adp_convergence
from swapgym.studies.station import tables as station

SMALL = {"charge_kwh": QUICK_CHARGE, "max_waiting": 1}  # so that the cost of a lost driver matters


def test_station(cli, monkeypatch):
    """The paper's eight-hour charge takes minutes to size, so a plain search stands in for its figures."""
    monkeypatch.setattr(
        station, "PRICES", {name: {**fields, **SMALL} for name, fields in station.PRICES.items()}
    )
    monkeypatch.setattr(station, "QUICK_WAIT_COSTS", (40,))
    monkeypatch.setattr(station, "QUICK_SCHEDULE", (1, 20, 0.01))
    tables = reproduced(cli, "station", pictures=2)
    for table, row, papers_total, changes in (
        ("Table 2", "constant, constant", 695_981, {"demand": 1, "price_mean": 60.8, "price_std": 0}),
        ("Table 2", "deterministic, variable", 762_640, {}),
        ("Table 3", "25,000, 20,000", 961_910, {"battery_cost": 20_000}),
        ("Table 4", "40", 743_239, {"wait_cost": 40, "lost_cost": 320}),
    ):
        batteries, bays, total, *_, difference = tables[table][row]
        assert_best_among_its_neighbours(batteries, bays, total, **SMALL, **changes)
        assert difference == pytest.approx(100 * (total / papers_total - 1), abs=0.006)

    batteries, bays, operating, best, gap = tables["Figures 7 and 8"]["our optimum"]
    assert [batteries, bays, best, gap] == [*tables["Table 2"]["deterministic, variable"][:3], 0]
    assert operating == pytest.approx(operating_cost(int(batteries), int(bays), **SMALL), rel=1e-4)
    batteries, bays, operating, *_, total, gap = tables["Figures 7 and 8"]["from 24 / 12"]
    assert total == pytest.approx(12_500 * batteries + 25_000 * bays + operating, abs=1)
    [stored] = ledger("station")["algorithm_4 deterministic 24 12 1 20 0.01"]
    assert operating == pytest.approx(stored["operating"], abs=0.5)
    assert gap == pytest.approx(100 * (total / best - 1), abs=0.06)
    assert tables["Figures 7 and 8"]["the paper's run"] == [27, 12, 151_683, 789_183, 3.4]


def small_station():
    return StationModel.from_scenario("bay-area", price_levels=1, **SMALL)


def rounds_from(first, rounds):
    with progress_bar("", None, show=False) as bar:
        return list(adp_convergence.algorithm_4(small_station(), first, rounds, 100, bar))


@pytest.mark.parametrize("first", [(9, 2), (22, 9)])
def test_figure_7_moves_to_a_plan_of_nearly_the_least_exact_cost(first):
    def total(batteries, bays):
        return 12_500 * batteries + 25_000 * bays + operating_cost(batteries, bays, **SMALL)

    start, *_, end = (entry.plan[0].tolist() for entry in rounds_from(first, 8))
    best = total(16, 4)  # the plan that exact sizing finds
    assert tuple(start) == first and total(*start) > 1.3 * best
    assert best <= total(*end) < 1.08 * best


def test_figure_8_is_the_exact_cost_of_each_rounds_policy():
    points = adp_convergence.checkpoints(small_station(), (18, 6), 2, 100, 0.03)
    assert [point["iterations"] for point in points] == [100, 200]
    for point, entry in zip(points, rounds_from((18, 6), 2), strict=True):
        env = gym.make("SwapNetwork-v0", scenario=entry.agent.model)
        exact = -swapgym.evaluate(entry.agent, env, exact=True).mean_return
        assert [point["batteries"], point["bays"]] == entry.plan[0].tolist()
        assert abs(point["operating"] - exact) < 2 * point["margin"] < 0.03 * exact
