"""Tables 2 and 4 to 7 of Asadi and Nurre Pinkley, with their pictures of convergence and sample paths."""

import time
from collections.abc import Iterator, Sequence
from typing import TypedDict

import numpy as np

from ..agents.base import Agent
from ..agents.dp.optimal import OptimalAgent
from ..agents.paths import mean_totals
from ..agents.sairp.adp import adp
from ..agents.sairp.monotone_induction import monotone_backward_induction
from ..agents.sairp.plot import draw_path
from ..agents.solving import solve
from ..envs.sairp.model import SairpModel
from ..envs.sairp.scenarios import POINTS
from ..envs.utils.charts import saved_figure
from ..evaluation.exact import evaluate_policy
from . import sairp_paper as paper
from .study import Study, Table

ITERATIONS = 100_000
QUICK_POINTS, QUICK_REALISTIC, QUICK_ITERATIONS = (1, 15, 22, 35), (22,), 20_000
PICTURED = (1, 22, 35)
OURS = ("coarse", "harmonic")


def _modest(point: int, **changes: object) -> SairpModel:
    return SairpModel.from_scenario(f"modest-{point}", **changes)


def _optimum(model: SairpModel) -> OptimalAgent:
    optimum = solve(model, cache=False)
    assert isinstance(optimum, OptimalAgent)
    return optimum


def _gap(value: float, optimum: float) -> float:
    return 100 * abs(optimum - value) / optimum


def _solve_times(batteries: int) -> list[float]:
    model, figures = _modest(22, batteries=batteries, plugs=batteries), []
    for method in (lambda: solve(model, cache=False), lambda: monotone_backward_induction(model)):
        method()  # compiles
        start = time.perf_counter()
        agent = method()
        figures.append(time.perf_counter() - start)
    return [*figures, sum(array.nbytes for array in agent.stored().arrays.values()) / 1e6]


def _train(point: int, method: str, step: str, iterations: int) -> dict[str, float]:
    model = _modest(point)
    optimum = _optimum(model)
    agent = adp(
        model, method, step=step, iterations=None if method == "coarse" else iterations, progress=False
    )
    return {
        "true": _gap(evaluate_policy(agent, optimum.backup, progress=False).value, optimum.value),
        "estimate": _gap(agent.estimate, optimum.value),
        "over_iterations": float(np.mean([_gap(value, optimum.value) for value in agent.history.estimates])),
    }


def _monotone_induction(point: int) -> dict[str, float]:
    free, capped = _modest(point), _modest(point, max_replacements="theorem-1")
    best, best_capped = (solve(model, cache=False).value for model in (free, capped))
    plain, bounded = (monotone_backward_induction(model).value for model in (free, capped))
    return {
        "optimum": best,
        "free": _gap(plain, best),
        "capped": _gap(bounded, best_capped),
        "cap": _gap(bounded, best),
    }


def _realistic(point: int) -> dict[str, float]:
    model = SairpModel.from_scenario(f"realistic-{point}")
    optimum = solve(model, cache=False, progress=False)
    totals = mean_totals(optimum, episodes=200)
    return {"optimum": optimum.value, **model.metrics(totals)}


class _Curves(TypedDict):
    """Each point is (iterations, return)."""

    optimum: float
    true: list[tuple[int, float]]
    estimate: list[tuple[int, float]]


def _convergence(point: int, method: str, iterations: int) -> _Curves:
    model, true = _modest(point), []
    optimum = _optimum(model)

    def watch(done: int, policy: Agent) -> None:
        if done % (iterations // 20) == 0:
            true.append((done, evaluate_policy(policy, optimum.backup, progress=False).value))

    history = adp(model, method, iterations=iterations, progress=False, watch=watch).history
    return {"optimum": optimum.value, "true": true, "estimate": np.column_stack(history)[::5].tolist()}


def _draw_convergence(study: Study, iterations: int) -> None:
    cases = [(point, method, iterations) for point in PICTURED for method in ("avi", "madp", "madp-rb")]
    curves = study.results("Convergence", _convergence, cases, threads=True)
    with saved_figure(study.picture("convergence"), height=3.6) as figure:
        panels = dict(zip(PICTURED, figure.subplots(1, 3), strict=True))
        for i, ((point, method, _), curve) in enumerate(curves.items()):
            for points, kind, style in (
                (curve["true"], "true return", "-"),
                (curve["estimate"], "own estimate", ":"),
            ):
                done, values = np.transpose(points)
                label = f"{method.upper()}, {kind}"
                panels[point].plot(done / 1000, values, style, color=f"C{i % 3}", label=label)
            if i % 3 == 2:
                panels[point].axhline(curve["optimum"], color="black", lw=1, label="optimum")
                panels[point].set(
                    title=f"modest-{point}", xlabel="thousand iterations", ylim=(0, 1.06 * curve["optimum"])
                )
        panels[PICTURED[0]].set_ylabel("return")
        figure.legend(*panels[PICTURED[0]].get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _draw_paths(study: Study) -> None:
    with saved_figure(study.picture("paths"), height=4.2) as figure:
        panels = figure.subplots(2, 3, sharex=True, sharey="row", height_ratios=(3, 2))
        for point, (batteries, capacity) in zip(PICTURED, panels.T, strict=True):
            model = _modest(point)
            draw_path(batteries, capacity, solve(model), seed=0)
            batteries.set_title(f"modest-{point}: a battery costs {model.config.replacement_cost[0]:g}")
        panels[0, 0].set_ylabel("batteries")
        panels[1, 0].set_ylabel("mean capacity")
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _cells(*numbers: float | None) -> list[str]:
    return ["" if number is None else f"{number:.2f}" for number in numbers]


def _modest_tables(study: Study, points: Sequence[int], iterations: int) -> Iterator[Table]:
    methods = [*paper.GAPS, OURS]
    cases = [(point, *method, iterations) for point in points for method in methods]
    trained = study.results("Training", _train, cases, threads=True)
    induced = study.results(
        "Monotone induction", _monotone_induction, [(point,) for point in points]
    ).values()

    def gaps(method: tuple[str, str], kind: str) -> np.ndarray:
        return np.array([trained[(point, *method, iterations)][kind] for point in points])

    def summary(method: tuple[str, str]) -> list[str]:
        true, name = (
            gaps(method, "true"),
            "coarse (ours)" if method == OURS else f"{method[0].upper()}, {method[1]}",
        )
        return [
            name,
            *_cells(
                true.mean(),
                true.max(),
                gaps(method, "estimate").mean(),
                *paper.GAPS.get(method, (None, None)),
            ),
        ]

    free, capped, cap = (np.array([row[kind] for row in induced]) for kind in ("free", "capped", "cap"))
    header = ["method", "true mean", "true max", "estimate's mean", "paper mean", "paper max"]
    rows = [summary(method) for method in methods if not method[0].startswith("avi")]
    rows.append(["MBI", *_cells(free.mean(), free.max(), None, *paper.MBI_GAPS)])
    rows.append(["MBI, both capped", *_cells(capped.mean(), capped.max(), None, 0, 0)])
    rows.append(["MBI capped, optimum free", *_cells(cap.mean(), cap.max(), None, None, None)])
    scope = f"{len(points)} modest scenarios, {iterations:,} iterations (the paper: 40 and 500,000)"
    yield Table("Table 4: gaps in percent", header, rows, f"{scope}. Capped means the bound of theorem 1.")

    shown = [("madp", "harmonic"), ("madp-rb", "harmonic"), OURS]
    by_point = np.column_stack(
        [[row["optimum"] for row in induced], *(gaps(method, "true") for method in shown), free]
    )
    yield Table(
        "Table 4 by scenario: true gaps in percent, harmonic steps",
        ["scenario", "optimum", "MADP", "MADP-RB", "coarse (ours)", "MBI", "paper MADP-RB", "paper MBI"],
        [
            [str(p), *_cells(*row, paper.MADP_RB_GAP[p - 1], paper.MBI_GAP[p - 1])]
            for p, row in zip(points, by_point, strict=True)
        ],
    )
    yield Table(
        "Table 5: the estimate's mean gap over all iterations, in percent",
        ["method", "here", "paper"],
        [
            [summary(method)[0], *_cells(gaps(method, "over_iterations").mean(), gap)]
            for method, gap in paper.GAPS_OVER_ITERATIONS.items()
        ],
    )
    rows = [summary((name, "harmonic")) for name in ("avi", "madp", "avi-rb", "madp-rb")]
    yield Table("Table 6: what monotonicity and regression each add", header[:-1], [row[:-1] for row in rows])


def reproduce(study: Study) -> Iterator[Table]:
    times = study.results("Timing", _solve_times, [(batteries,) for batteries in paper.SOLVE_HOURS])
    yield Table(
        "Table 2: time to solve exactly",
        ["batteries", "BI, s", "MBI, s", "agent, MB", "paper BI, h", "paper MBI, h"],
        [
            [str(m), f"{bi:.3f}", f"{mbi:.3f}", f"{size:.1f}", *paper.SOLVE_HOURS[m]]
            for (m,), (bi, mbi, size) in times.items()
        ],
        "Storing its probabilities in 830 GB, the paper solves 7 batteries in 3.8 hours.",
    )
    iterations = QUICK_ITERATIONS if study.quick else ITERATIONS
    yield from _modest_tables(study, QUICK_POINTS if study.quick else POINTS, iterations)
    solved = study.results(
        "Realistic", _realistic, [(point,) for point in (QUICK_REALISTIC if study.quick else POINTS)]
    )
    yield Table(
        "Table 7: the month with 100 batteries, solved exactly",
        ["scenario", "optimum", "demand met", "replaced", "paper's best ADP"],
        [
            [
                str(p),
                f"{row['optimum']:,.2f}",
                f"{row['served_share']:.1%}",
                f"{row['batteries_replaced']:,.0f}",
                f"{paper.BEST_ADP_RETURN[p - 1]:,.0f}",
            ]
            for (p,), row in solved.items()
        ],
        "The paper's prices and demand differ from ours, so its returns are no bound on these. "
        "Demand met and batteries replaced are means over 200 episodes.",
    )
    _draw_convergence(study, iterations)
    _draw_paths(study)
