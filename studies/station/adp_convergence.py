"""Figures 7 and 8 of Schneider, Thonemann and Klabjan: how their algorithm 4 converges on one station.

That algorithm learns one set of slopes, and now and then moves the equipment by what they say it is worth.
`swapgym.size` learns afresh for each plan instead, so it has no such iterations to draw.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
from tqdm import tqdm

from swapgym.agents.network.spar.agent import SparAgent, initial_slopes, train
from swapgym.agents.network.spar.updates import FEWER
from swapgym.agents.policies.estimate import Estimate
from swapgym.agents.policies.saveable_baseline import NamedBaseline
from swapgym.agents.sizing.network.equipment_search import SizingSettings, early_charge_bonus
from swapgym.agents.sizing.network.policy_selection import Candidate, held_out_cost, simulated_cost
from swapgym.agents.sizing.station.search import BATTERY_COST, BAY_COST
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils import palette
from swapgym.envs.utils.charts import saved_figure
from swapgym.envs.utils.progress import progress_bar

STEPS = 0.3, 0.004  # the first and last step size, as where SPAR trains a station alone
PRICES = np.array([BATTERY_COST, BAY_COST])


class Checkpoint(TypedDict):
    """The plan after some iterations, and its simulated operating cost."""

    iterations: int
    batteries: int
    bays: int
    operating: float
    margin: float  # half the width of its 95% interval


class Optimum(NamedTuple):
    batteries: int
    bays: int
    operating: float


def equipment_cost(batteries: int, bays: int) -> float:
    return BATTERY_COST * batteries + BAY_COST * bays


def algorithm_4(
    station: StationModel, first: tuple[int, int], rounds: int, iterations: int, bar: tqdm
) -> Iterator[Candidate]:
    """The plan of each round, and the policy after that round's iterations. An iteration is a week."""
    network, plan, learnt = NetworkModel.of_station(station), np.array([first]), None
    for seed, steps in enumerate(np.split(np.geomspace(*STEPS, rounds * iterations), rounds)):
        model = network.with_equipment(*plan.T)
        rule = initial_slopes(model)
        if learnt is None:
            rule.slopes[:, :, :, rule.lead] -= early_charge_bonus(model)
        else:  # the number of slopes follows the number of batteries
            rule.slopes[:] = learnt.take(range(rule.slopes.shape[-1]), axis=-1, mode="clip")
        marginal = train(model, rule, steps, seed, bar) / (1 - model.discount)
        yield Candidate(plan, "SPAR", SparAgent(model, rule, {}))
        # With diminishing returns, one more is worth no more than the last one.
        direction = np.select([marginal.min(axis=-1) > PRICES, marginal[..., FEWER] < PRICES], [1, -1])
        plan, learnt = (plan + direction).clip(min=0), rule.slopes


def checkpoints(
    station: StationModel, first: tuple[int, int], rounds: int, iterations: int, effort: float
) -> list[Checkpoint]:
    """Each round's simulated cost, with charge-now on the same equipment as a control variate.

        cost = mean(X) - b * (mean(C) - E[C]),    b = Cov(X, C) / Var(C)

    X and C are the costs of SPAR and of charge-now on common random numbers. E[C] comes from a separate run.
    """
    terms = SizingSettings(BATTERY_COST, BAY_COST, effort, 0)
    references: dict[tuple[int, int], tuple[Candidate, Estimate]] = {}
    found: list[Checkpoint] = []
    with progress_bar("", None, show=False) as bar:
        for done, entry in enumerate(algorithm_4(station, first, rounds, iterations, bar), 1):
            batteries, bays = entry.plan[0].tolist()
            if (batteries, bays) not in references:
                rule = NamedBaseline(station.replace(batteries=batteries, bays=bays), "charge-now")
                reference = Candidate(entry.plan, "charge-now", rule)
                references[batteries, bays] = reference, simulated_cost(reference, terms, bar)
            total = held_out_cost(entry, *references[batteries, bays], terms, bar)
            found.append(
                {
                    "iterations": done * iterations,
                    "batteries": batteries,
                    "bays": bays,
                    "operating": total.mean - equipment_cost(batteries, bays),
                    "margin": total.margin,
                }
            )
    return found


def _column(run: Sequence[Checkpoint], name: str) -> np.ndarray:
    return np.array([dict(point)[name] for point in run])


def draw_plans(path: Path, runs: Mapping[str, Sequence[Checkpoint]], optimum: Optimum) -> None:
    """Draw figure 7: the batteries and the bays against the iterations."""
    with saved_figure(path, width=8, height=3.2) as figure:
        for axes, name in zip(figure.subplots(1, 2), ("batteries", "bays"), strict=True):
            axes.axhline(getattr(optimum, name), color="0.3", lw=1, label="optimal")
            for (label, run), colour in zip(runs.items(), (palette.PRICE, palette.WAITING), strict=False):
                edges = [0, *_column(run, "iterations")]
                axes.stairs(_column(run, name), edges, baseline=None, color=colour, lw=1.6, label=label)
            axes.set(title=f"Figure 7: {name}", xlabel="iterations", ylabel=name)
            axes.locator_params(axis="y", integer=True)
        axes.legend()


def draw_costs(path: Path, runs: Mapping[str, Sequence[Checkpoint]], optimum: Optimum) -> None:
    """Draw figure 8: the operating cost, and beside it the total, since spare equipment lowers the former."""
    with saved_figure(path, width=8, height=3.4) as figure:
        left, right = figure.subplots(1, 2)
        best = equipment_cost(optimum.batteries, optimum.bays) + optimum.operating
        for (label, run), colour in zip(runs.items(), (palette.PRICE, palette.WAITING), strict=False):
            done, operating, margin = (_column(run, name) for name in ("iterations", "operating", "margin"))
            equipment = np.array([equipment_cost(point["batteries"], point["bays"]) for point in run])
            for axes, cost in ((left, operating), (right, operating + equipment)):
                axes.plot(done, cost / 1000, ".-", color=colour, label=label)
                for side in (-1, 1):
                    axes.plot(done, (cost + side * margin) / 1000, "--", color=colour, lw=0.6)
        for axes, name, level in ((left, "operating", optimum.operating), (right, "total", best)):
            axes.axhline(level / 1000, color="0.3", lw=1, label="optimal plan")
            axes.set(xlabel="iterations", ylabel=f"{name} cost, thousands", xlim=(0, None))
        # The first rounds of a small station cost many times as much, and would flatten the rest.
        left.set(title="Figure 8: operating cost", ylim=np.array([0.5, 1.6]) * optimum.operating / 1000)
        right.set(title="With the equipment", ylim=np.array([0.99, 1.2]) * best / 1000)
        right.legend()
