"""Tables 2.3 and 2.4 of the hydrogen thesis: heuristics that choose one plant's cities, on random maps."""

import time
from collections.abc import Iterator

import numpy as np

from swapgym.baselines.hydrogen.heuristics import Site, greedy, hybrid, nearest_node
from swapgym.envs.hydrogen.model import HydrogenModel
from swapgym.envs.utils.distances import EARTH_KM
from swapgym.evaluation.report import margin_of, mean_interval

from ..study import Study, Table
from .published import SUBSET_PRICES, SUBSET_SETTINGS, SUBSETS

HEURISTICS = {"nearest-node": nearest_node, "greedy": greedy, "hybrid": hybrid}
MAPS, QUICK_MAPS = 20, 2
MOST_ENUMERATED = 15
DEMAND = 935.5  # ours, as the thesis gives none: the kg an hour that the mean wind would make
OTHER_DEMANDS = (DEMAND / 2, 2 * DEMAND)


def random_map(cities: int, side: int, demand: float, seed: int) -> HydrogenModel:
    """Random cities in a square of `side` km, on the equator so that distances are all but Euclidean."""
    rng = np.random.default_rng([cities, side, seed])
    north, east = np.degrees(rng.uniform(-side / 2, side / 2, (2, cities)) / EARTH_KM)
    return HydrogenModel.from_scenario(
        "spain-1",
        **SUBSET_SETTINGS,
        names=None,
        population=1 - rng.random(cities),
        latitude=north,
        longitude=east,
        total_demand=demand,
        hydrogen_price=SUBSET_PRICES[side],
    )


def _ratio_margin(numerators: np.ndarray, denominators: np.ndarray) -> float:
    """The 95% margin of r = sum(y) / sum(x), by the delta method: that of the mean of (y - r x) / mean(x)."""
    y, x = numerators[denominators > 0], denominators[denominators > 0]  # the rest add no degree of freedom
    return margin_of(0, mean_interval((y - y.sum() / x.sum() * x) / x.mean())) if len(x) > 1 else 0.0


def _subsets(cities: int, side: int, demand: float, maps: int) -> list[list[float]]:
    """For each heuristic: the percent of sites where it is best, its mean gap elsewhere, and CPU seconds.

    Then the first two figures' 95% margins. A map's sites are correlated, so each map is one observation.
    """
    everywhere, seconds, gaps = np.ones(cities, bool), np.zeros(len(HEURISTICS)), []
    all_sets = np.zeros((0, cities), bool)
    if cities <= MOST_ENUMERATED:
        all_sets = (np.arange(2**cities)[:, None] >> np.arange(cities)) % 2 == 1
    for seed in range(maps):
        model = random_map(cities, side, demand, seed)
        for city in range(cities):
            site, chosen = Site(model, 1.0, city), []
            for number, heuristic in enumerate(HEURISTICS.values()):
                start = time.process_time()
                chosen.append(heuristic(site, everywhere))
                seconds[number] += time.process_time() - start
            profit = site.profit(np.vstack([chosen, all_sets[all_sets[:, city]]])).clip(min=0)  # or no plant
            gaps.append((profit.max() - profit[: len(chosen)]) / (profit.max() or 1))
    found = []
    for own, spent in zip(np.transpose(gaps), seconds, strict=True):
        missed = own[own > 1e-9]
        gap = 100 * missed.mean() if len(missed) else 0.0
        by_map = own.reshape(maps, cities)
        misses = (by_map > 1e-9).sum(axis=1)
        margins = _ratio_margin(misses, np.full(maps, cities)), _ratio_margin(by_map.sum(axis=1), misses)
        found.append([100 * (1 - len(missed) / len(own)), gap, spent / len(own), *(100 * m for m in margins)])
    return found


def _quality(figures: list[float]) -> tuple[str, str]:
    """The cells for the percent best and for the gap. A ledger from an earlier release has no margins."""
    best, gap, _, best_margin, gap_margin = [*figures, 0, 0][:5]
    return (
        f"{best:.1f}" + f" +- {best_margin:.1f}" * bool(best_margin),
        f"{gap:.2f}" + f" +- {gap_margin:.2f}" * bool(gap_margin),
    )


def _table(title: str, found: dict[tuple[int, int, float, int], list[list[float]]], note: str) -> Table:
    rows = []
    for (cities, side, *_), ours in found.items():
        for name, figures, thesis in zip(HEURISTICS, ours, SUBSETS[cities, side], strict=True):
            (best, gap), seconds = _quality(figures), figures[2]
            thesis_best, thesis_gap, thesis_seconds = thesis
            gap_text = "illegible" if thesis_gap is None else f"{thesis_gap:g}"
            quality = f"{best} ({thesis_best:.1f})", f"{gap} ({gap_text})"
            speed = f"{1000 * seconds:.2f} ({1000 * thesis_seconds:,.0f})"
            rows.append([str(cities), str(side), name, *quality, speed])
    header = ["cities", "side, km", "heuristic", "best, %", "gap, %", "CPU ms"]
    return Table(title, header, rows, note)


def tables(study: Study) -> Iterator[Table]:
    maps = QUICK_MAPS if study.quick else MAPS
    small, large = [(6, 100), (10, 100), (15, 100)], [(50, 100), (50, 800)]
    if study.quick:
        small, large = small[:2], large[1:]
    for title, sizes in (
        ("Table 2.3: one plant's cities, against enumeration", small),
        ("Table 2.4: one plant's cities, against the best of the three", large),
    ):
        found = study.results(title[:9], _subsets, [(*size, DEMAND, maps) for size in sizes])
        yield _table(title, found, f"The thesis's are in brackets. Margins are 95%, over {maps} maps.")
    if not study.quick:
        cases = [(50, 100, demand, maps) for demand in sorted([DEMAND, *OTHER_DEMANDS])]
        rows = [
            [f"{demand:,.0f}", *(_quality(figures)[0] for figures in ours)]
            for (_, _, demand, _), ours in study.results("Other demands", _subsets, cases).items()
        ]
        title = "Table 2.4 at other demands: percent best, 50 cities in 100 km"
        yield Table(title, ["kg an hour", *HEURISTICS], rows)
