"""ADP by bay beside exact dynamic programming, as a station grows. This also draws the manual's figure."""

import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from measuring import Row, Rows, in_new_process, seconds

import swapgym
from swapgym.agents.bounds import is_solvable
from swapgym.agents.policies.estimate import Estimate
from swapgym.envs.station.model import StationModel
from swapgym.envs.station.scenarios import trips
from swapgym.envs.utils.charts import saved_figure

PICTURE = Path(__file__).parents[1] / "docs/images/adp-growth.png"
BAYS = (5, 7, 9, 11, 12, 24, 72, 240, 1100)


def station(name: str) -> gym.Env:
    """A built-in station, or for a number, a week of `bay-area` scaled to so many bays."""
    if not name.isdigit():
        return gym.make("SwapStation-v0", scenario=name)
    factor = int(name) / 11
    equipment = {"batteries": round(27 * factor), "bays": int(name), "max_waiting": round(20 * factor)}
    return gym.make("SwapStation-v0", scenario="large", demand=trips(factor), **equipment)


def gap_of(env: gym.Env, method: str, **settings: int) -> Estimate:
    """A method's gap in percent: to the optimum, or where exact DP refuses, to the bound."""
    agent = swapgym.adp(env, method, **settings)
    if is_solvable(agent.model):
        is_quick = agent.model.config.bays < 11 or agent.model.charge_hours < 7
        report = swapgym.evaluate(agent, env, 1000, exact=is_quick)
        return Estimate(100 * report.gap, 100 * (report.gap_interval[1] - report.gap))
    returns = agent.returns(10_000_000 // agent.model.config.bays, seed=0)
    return Estimate.of(100 * (returns / swapgym.bound(env).value - 1))


def run_once(name: str, method: str) -> None:
    """Print the seconds of one solve or training, after one that compiles."""
    make = partial(swapgym.solve, cache=False) if method == "exact" else partial(swapgym.adp, method=method)
    make(station("tiny"))
    print(seconds(partial(make, station(name))))


def measured(name: str, method: str) -> list[float]:
    """The seconds and the GB."""
    _, gigabytes, printed = in_new_process(__file__, name, method)
    return [float(printed), gigabytes]


def draw(results: dict[str, dict[int, list[float]]]) -> None:
    titles = ("seconds", "peak memory, GB", "gap in percent")
    limit = np.sqrt(max(results["exact DP"]) * (max(results["exact DP"]) + 1))
    with saved_figure(PICTURE, height=3.2) as figure:
        for column, (axes, title) in enumerate(zip(figure.subplots(1, 3), titles, strict=True)):
            for label, rows in results.items():
                figures = np.array(list(rows.values()))
                margins = figures[:, 3] if column == 2 else None
                axes.errorbar(list(rows), figures[:, column], margins, marker="o", ms=4, label=label)
            axes.axvspan(limit, 1.3 * BAYS[-1], color="0.93", zorder=0, label="exact DP refuses")
            axes.set(title=title, xlabel="bays", xscale="log", xlim=(4, 1.3 * BAYS[-1]))
            axes.set_ylim(bottom=None if column == 2 else 0)
            axes.set_xticks([5, 10, 30, 100, 300, 1000], labels=["5", "10", "30", "100", "300", "1,000"])
            axes.minorticks_off()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def gaps(scenario: str) -> Row:
    """With and without the projection, after a tenth of the iterations and after all of them."""
    monotone, plain = (
        " and ".join(
            "{:.2f} ± {:.2f}%".format(*gap_of(station(scenario), method, iterations=iterations))
            for iterations in (300, 3000)
        )
        for method in ("madp-bays", "avi-bays")
    )
    return Row(f"`{scenario}`, 300 and 3,000 iterations", monotone, f"{plain} without the projection")


def timings() -> Rows:
    ours, exact = (measured("bay-area", method) for method in ("madp-bays", "exact"))
    beside = f"{ours[0] / exact[0]:.2f}x the exact solve's {exact[0]:.1f} s, {exact[1]:.2f} GB"
    yield Row("`bay-area`", f"{ours[0]:.1f} s, {ours[1]:.2f} GB", beside)
    yield Row("`large`", "{:.1f} s, {:.2f} GB".format(*measured("large", "madp-bays")))
    solvable = [bays for bays in BAYS if is_solvable(station(str(bays)).unwrapped.model)]
    results = {
        "exact DP": {bays: [*measured(str(bays), "exact"), 0, 0] for bays in solvable},
        "monotone ADP by bay": {
            bays: [*measured(str(bays), "madp-bays"), *gap_of(station(str(bays)), "madp-bays")]
            for bays in BAYS
        },
    }
    draw(results)
    for label, rows in results.items():
        for bays, figures in rows.items():
            text = "{:.1f} s, {:.2f} GB, a gap of {:.2f} ± {:.2f}%".format(*figures)
            yield Row(f"{label}, {bays} bays", text)


def measure() -> Rows:
    yield from timings()
    yield from map(gaps, StationModel.scenarios)


if __name__ == "__main__":
    run_once(*sys.argv[1:])
