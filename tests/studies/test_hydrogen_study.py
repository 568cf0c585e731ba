"""`swapgym reproduce hydrogen`."""

from itertools import combinations

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from study_support import reproduced
from swapgym.baselines.hydrogen.heuristics import Site, nearest_node
from swapgym.envs.hydrogen import plant
from swapgym.studies.hydrogen import service_levels, subsets
from swapgym.studies.hydrogen.readings import INFERRED, spain


@pytest.mark.long
def test_hydrogen(cli):
    tables = reproduced(cli, "hydrogen", pictures=3)
    thesis = {"5": 8344.0, "6": 28140.7, "10": 12088.0, "11": 22171.0, "12": 42526.8}
    readings = tables["Table 4.1 under each reading"]
    for number, profit in thesis.items():
        _, printed, _, wind_alone, idle_alone, inferred = readings[number]
        assert idle_alone < printed < profit - 1500 and 0 < inferred - profit < 60 < wind_alone - profit
        assert tables["Table 4.1"][number][0] == inferred and tables["Table 4.1"][number][5] == 100
    # These rises hardly depend on the cities, so they tell the two formulas for profit apart.
    for low, high in (("5", "6"), ("10", "11"), ("11", "12")):
        misses = np.subtract(readings[high], readings[low]) - (thesis[high] - thesis[low])
        assert abs(misses[5]) < 2 and abs(misses[3]) > 40

    for number, served in (("6", False), ("10", False), ("11", True)):
        covered, _, printed, inferred = tables["Madrid"][number]
        assert covered == (100 if served else round(100 - 100 * 3335 / 16878, 1))
        assert (printed > 0) == served and inferred > 0

    price, _, millions, _, a_tonne, _, printed_price, printed_millions = tables["Table 4.2"]["40%"]
    assert (price, millions, a_tonne) == pytest.approx((3.25, 43.0, 54.92), rel=0.005)
    assert printed_price == 3.25 and printed_millions > 1.1 * 43.0
    _, free, _, regulated, _ = tables["Figure 4-3"]["3.25"]
    few, many, loss, _ = tables["Section 4.3"]["inferred"]
    assert few == 19 and many == pytest.approx(28, abs=3) and loss == pytest.approx(37.7, abs=2)
    assert loss == pytest.approx(100 * (1 - regulated / free), abs=0.06)
    grid, _, refined, _, alternating, _ = tables["Section 3.3.2"]["3.30"]
    assert grid < refined == alternating

    env = gym.make("HydrogenSiting-v0", scenario="spain-7")
    greedy = swapgym.make_baselines(env, "greedy")["greedy"]
    obs, profit = env.reset()[0], 0
    for _ in range(50):
        obs, reward, *_ = env.step(greedy.predict(obs)[0])
        profit += reward
    assert tables["The heuristics' gaps"]["7"][1] == pytest.approx(100 * (1 - profit / 2289.1), abs=0.01)


def test_a_heuristics_score_is_that_of_a_plain_loop_over_all_sets():
    gaps, maps = [], []
    for seed in range(3):
        model = subsets.random_map(6, 100, 900.0, seed)
        tables = model.step_params
        assert 50 < (tables.haul / tables.demand).max() / 0.00743 < 100 * 2**0.5
        for home in range(6):
            worth = {
                cities: plant.profit(
                    tables.money, tables.demand[[*cities]].sum(), tables.haul[home, [*cities]].sum()
                )
                for size in range(1, 7)
                for cities in combinations(range(6), size)
                if home in cities
            }
            chosen = tuple(np.flatnonzero(nearest_node(Site(model, 1.0, home), np.ones(6, bool))))
            if worth[chosen] < (best := max(worth.values())):
                gaps.append(100 * (1 - worth[chosen] / best))
                maps.append(seed)
    best, gap, _, *margins = subsets._subsets(6, 100, 900.0, 3)[0]
    assert gaps and [best, gap] == pytest.approx([100 * (1 - len(gaps) / 18), np.mean(gaps)])
    misses, losses = np.bincount(maps, minlength=3), np.bincount(maps, gaps, 3)
    gradient = np.array([1, -gap]) / misses.mean()  # of mean(losses) / mean(misses)
    variances = [np.var(100 * misses / 6, ddof=1), gradient @ np.cov(losses, misses) @ gradient]
    assert margins == pytest.approx(4.3027 * np.sqrt(np.divide(variances, 3)), rel=1e-4)


def test_maps_with_no_miss_do_not_narrow_a_gaps_margin():
    assert subsets._ratio_margin(np.array([1, 3, 0, 0]), np.array([1, 1, 0, 0])) == pytest.approx(
        12.706, 1e-4
    )


def test_the_alternating_search_finds_the_best_level_of_a_fine_scan():
    levels = np.linspace(0.75, 0.9, 16)
    model = spain(4, **INFERRED, hydrogen_price=3.28, regulation="proportional", service_level=levels)
    scan, (profit, level) = swapgym.solve(model), service_levels.alternating_search(model)
    assert levels[0] < scan.service_level < levels[-1]
    assert level == pytest.approx(scan.service_level, abs=0.01) and 0 <= profit - scan.value < 0.2
