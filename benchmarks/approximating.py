"""ADP by bay beside exact dynamic programming, as a station grows. This also draws the manual's figure."""

import json
import sys
import time
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from measuring import Row, Rows, in_new_process

import swapgym
from swapgym.agents.bounds import is_solvable
from swapgym.agents.policies.estimate import Estimate
from swapgym.envs.station.model import StationModel
from swapgym.envs.station.scenarios import trips
from swapgym.envs.utils.charts import saved_figure

PICTURE = Path(__file__).parents[1] / "docs/images/adp-growth.png"
BAYS = (5, 7, 9, 11, 12, 24, 72, 240, 1100)


def station(name: str) -> StationModel:
    """A built-in station, or for a number, a week of `bay-area` scaled to so many bays."""
    if not name.isdigit():
        return StationModel.from_scenario(name)
    factor = int(name) / 11
    equipment = {"batteries": round(27 * factor), "bays": int(name), "max_waiting": round(20 * factor)}
    return StationModel.from_scenario("large", demand=trips(factor), **equipment)


def gap_to_bound(agent: swapgym.Agent) -> Estimate:
    """In percent. The true gap is at most this."""
    bound = swapgym.bound(agent.model, exact=False).value
    returns = agent.returns(5_000_000 // agent.model.config.bays, seed=0)  # type: ignore[attr-defined]
    return Estimate.of(100 * (returns / bound - 1))


def run_once(name: str, method: str) -> None:
    """Print the seconds of one solve or training, after one that compiles, and for a week the gap."""
    make = partial(swapgym.solve, cache=False) if method == "exact" else partial(swapgym.adp, method=method)
    make(StationModel.from_scenario("tiny"))
    model, start = station(name), time.perf_counter()
    agent = make(model)
    taken = time.perf_counter() - start
    print(json.dumps([taken, *(gap_to_bound(agent) if name.isdigit() and method != "exact" else (0, 0))]))


def measured(name: str, method: str) -> list[float]:
    """The seconds, the GB, the gap and its margin."""
    _, gigabytes, printed = in_new_process(__file__, name, method)
    taken, *gap = json.loads(printed)
    return [taken, gigabytes, *gap]


def draw(results: dict[str, dict[int, list[float]]]) -> None:
    titles = ("seconds", "peak memory, GB", "gap, at most, in percent")
    limit = np.sqrt(max(results["exact DP"]) * (max(results["exact DP"]) + 1))
    with saved_figure(PICTURE, height=3.2) as figure:
        for column, (axes, title) in enumerate(zip(figure.subplots(1, 3), titles, strict=True)):
            for label, rows in results.items():
                figures = np.array(list(rows.values()))
                margins = figures[:, 3] if column == 2 else None
                axes.errorbar(list(rows), figures[:, column], margins, marker="o", ms=4, label=label)
            axes.axvspan(limit, 1.3 * BAYS[-1], color="0.93", zorder=0, label="exact DP refuses")
            axes.set(title=title, xlabel="bays", xscale="log", xlim=(4, 1.3 * BAYS[-1]))
            axes.set(**({"yscale": "log"} if column == 0 else {"ylim": (0 if column == 1 else -0.1, None)}))
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter("{x:g}")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def gaps(scenario: str) -> Row:
    """With and without the projection, after a tenth of the iterations and after all of them."""
    env, found = gym.make("SwapStation-v0", scenario=scenario), {}
    for method in ("madp-bays", "avi-bays"):
        agents = [swapgym.adp(env, method, iterations=iterations) for iterations in (300, 3000)]
        if scenario == "large":
            figures = [gap_to_bound(agent).mean / 100 for agent in agents]
        else:
            figures = [
                swapgym.evaluate(agent, env, 200, exact=scenario != "bay-area").gap for agent in agents
            ]
        found[method] = " and ".join(f"{gap:.2%}" for gap in figures)
    return Row(f"`{scenario}`, 300 and 3,000 iterations", found["madp-bays"], f"{found['avi-bays']} without")


def timings() -> Rows:
    ours, exact = (np.array(measured("bay-area", method)) for method in ("madp-bays", "exact"))
    beside = f"{ours[0] / exact[0]:.2f}x the exact solve's {exact[0]:.1f} s, {exact[1]:.2f} GB"
    yield Row("`bay-area`", f"{ours[0]:.1f} s, {ours[1]:.2f} GB", beside)
    yield Row("`large`", "{:.1f} s, {:.2f} GB".format(*measured("large", "madp-bays")))
    results = {
        "exact DP": {bays: measured(str(bays), "exact") for bays in BAYS if is_solvable(station(str(bays)))},
        "monotone ADP by bay": {bays: measured(str(bays), "madp-bays") for bays in BAYS},
    }
    draw(results)
    for label, rows in results.items():
        for bays, figures in rows.items():
            yield Row(
                f"{label}, {bays} bays", "{:.1f} s, {:.2f} GB, a gap of {:.2f} ± {:.2f}%".format(*figures)
            )


def measure() -> Rows:
    yield from timings()
    yield from map(gaps, StationModel.scenarios)


if __name__ == "__main__":
    run_once(*sys.argv[1:])
