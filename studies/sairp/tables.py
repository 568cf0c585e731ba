"""Tables 2 and 4 to 7 of Asadi and Nurre Pinkley."""

from collections.abc import Iterator, Sequence

import numpy as np

from swapgym.envs.sairp.scenarios import POINTS

from ..study import Study, Table
from . import experiments
from . import published as paper
from .pictures import draw_convergence, draw_paths

ITERATIONS, REALISTIC_ITERATIONS = 500_000, 100_000  # as in the paper
QUICK_POINTS, QUICK_REALISTIC, QUICK_ITERATIONS = (1, 15, 22, 35), (22,), 20_000
PICTURED = (1, 22, 35)
OURS = ("coarse", "harmonic")

Method = tuple[str, str]  # the algorithm and its step-size rule


def _cells(*numbers: float | None) -> list[str]:
    return ["-" if number is None else f"{number:.2f}" for number in numbers]


def _name(method: Method) -> str:
    algorithm, step_rule = method
    return "coarse (ours)" if method == OURS else f"{algorithm.upper()}, {step_rule}"


def _gaps(study: Study, points: Sequence[int], method: Method, iterations: int) -> dict[str, np.ndarray]:
    """Each kind of gap that `experiments.train` gives, as an array over the scenarios."""
    cases = [(point, *method, iterations) for point in points]
    rows = list(study.results(_name(method), experiments.train, cases, threads=True).values())
    return {kind: np.array([row[kind] for row in rows]) for kind in rows[0]}


def _adp_tables(study: Study, points: Sequence[int], iterations: int) -> Iterator[Table]:
    gaps = {method: _gaps(study, points, method, iterations) for method in [*paper.GAPS, OURS]}

    def summary(method: Method) -> list[str]:
        true, estimate = gaps[method]["true"], gaps[method]["estimate"]
        papers = paper.GAPS.get(method, (None, None))
        return [_name(method), *_cells(true.mean(), true.max(), estimate.mean(), *papers)]

    header = ["method", "true mean", "true max", "estimated mean", "paper mean", "paper max"]
    rows = [summary((name, step_rule)) for name, step_rule in gaps if not name.startswith("avi")]
    scope = f"Over {len(points)} modest scenarios, after {iterations:,} iterations."
    yield Table("Table 4: the gaps of ADP, in percent", header, rows, scope)

    best = ("madp-rb", "harmonic")
    by_count = {iterations // 5: _gaps(study, points, best, iterations // 5), iterations: gaps[best]}
    yield Table(
        "Fewer iterations: the gaps of MADP-RB with harmonic steps",
        ["iterations", "true mean", "true max", "estimated mean"],
        [
            [f"{count:,}", *_cells(found["true"].mean(), found["true"].max(), found["estimate"].mean())]
            for count, found in by_count.items()
        ],
    )
    yield Table(
        "Table 5: the estimated gap, averaged over all iterations",
        ["method", "here", "paper"],
        [
            [_name(method), *_cells(gaps[method]["over_iterations"].mean(), gap)]
            for method, gap in paper.GAPS_OVER_ITERATIONS.items()
        ],
    )
    rows = [summary((name, "harmonic"))[:-1] for name in ("avi", "madp", "avi-rb", "madp-rb")]
    yield Table("Table 6: what monotonicity and regression each add", header[:-1], rows)


def _plain_avi_table(study: Study, iterations: int) -> Table:
    cases = [(point, iterations) for point in QUICK_POINTS]
    found = study.results("Plain AVI", experiments.plain_avi, cases, threads=True)
    return Table(
        "Why plain AVI stalls",
        ["scenario", "optimum's charges", "charges from zeros", "gap", "charges from terminal values", "gap"],
        [[str(point), *(f"{figure:.0f}" for figure in row)] for (point, _), row in found.items()],
        f"After {iterations:,} iterations with harmonic steps. Gaps are in percent.",
    )


def _scaled_table(study: Study, points: Sequence[int]) -> Table:
    found = study.results("Scaled", experiments.scaled_month, [(point,) for point in points], threads=True)
    optima = np.array([study.result(experiments.realistic, point)["optimum"] for point in points])
    true, seconds, kept = np.array([(row["true"], row["seconds"], row["kept"]) for row in found.values()]).T
    gaps = 100 * (1 - true / optima)
    return Table(
        "Our madp-scaled on the month: true gaps in percent",
        ["months", "mean gap", "largest gap", "longest training, s", "months in which training was kept"],
        [[str(len(points)), *_cells(gaps.mean(), gaps.max()), f"{seconds.max():.0f}", str((kept > 0).sum())]],
    )


def _induction_tables(study: Study, points: Sequence[int], iterations: int) -> Iterator[Table]:
    cases = [(point,) for point in points]
    induced = study.results("Monotone induction", experiments.monotone_induction, cases).values()
    never = np.array(list(study.results("Never replacing", experiments.never_replacing, cases).values()))
    optima, free, capped, cap = (
        np.array([row[kind] for row in induced]) for kind in ("optimum", "free", "capped", "cap")
    )
    rows = [
        [name, *_cells(gaps.mean(), gaps.max(), *papers)]
        for name, gaps, papers in (
            ("MBI", free, paper.MBI_GAPS),
            ("MBI and the optimum, both capped", capped, (0, 0)),
            ("MBI capped, the optimum not", cap, (None, None)),
            ("never replacing", never, (None, None)),
        )
    ]
    header = ["policy", "mean", "max", "paper mean", "paper max"]
    yield Table("Table 4's last column: the gaps of MBI, in percent", header, rows)

    trained = _gaps(study, points, ("madp-rb", "harmonic"), iterations)["true"]
    paper_adp, paper_mbi = np.array([paper.MADP_RB_GAP, paper.MBI_GAP])[:, np.subtract(points, 1)]
    columns = np.column_stack([optima, trained, paper_adp, free, never, paper_mbi])
    yield Table(
        "Table 4 by scenario: true gaps in percent",
        ["scenario", "optimum", "MADP-RB", "paper MADP-RB", "MBI", "never replacing", "paper MBI"],
        [[str(point), *_cells(*row)] for point, row in zip(points, columns, strict=True)],
        "MADP-RB has harmonic steps.",
    )


def _realistic_adp_table(study: Study, points: Sequence[int], iterations: int) -> Table:
    cases = [(point, method, iterations) for point in points for method in ("madp", "madp-rb", "coarse")]
    rows = []
    results = study.results("Months", experiments.realistic_adp, cases, threads=True)
    for (point, method, _), found in results.items():
        optimum = study.result(experiments.realistic, point)["optimum"]
        returns = (found["true"], found["estimate"], paper.HARMONIC_RETURN[point].get(method))
        label = f"{point}, {_name(OURS) if method == 'coarse' else method.upper()}"
        cells = ("-" if value is None else f"{value:,.0f}" for value in returns)
        rows.append([label, f"{1 - found['true'] / optimum:.1%}", *cells])
    header = ["scenario, method", "true gap", "true return", "own estimate", "paper"]
    note = f"After {iterations:,} iterations with harmonic steps."
    return Table("Table 7's ADP runs: the month with 100 batteries", header, rows, note)


def _realistic_table(study: Study, points: Sequence[int]) -> Table:
    solved = study.results("Realistic", experiments.realistic, [(point,) for point in points])
    return Table(
        "Table 7: the month with 100 batteries, solved exactly",
        ["scenario", "optimum", "demand met", "replaced", "paper's best ADP"],
        [
            [
                str(point),
                f"{row['optimum']:,.2f}",
                f"{row['served_share']:.1%}",
                f"{row['batteries_replaced']:,.0f}",
                f"{paper.BEST_ADP_RETURN[point - 1]:,.0f}",
            ]
            for (point,), row in solved.items()
        ],
        "The paper's prices and demand differ from ours, so its returns are no bound on these. "
        "Demand met and batteries replaced are means over 200 episodes.",
    )


def reproduce(study: Study) -> Iterator[Table]:
    times = study.results("Timing", experiments.solve_times, [(count,) for count in paper.SOLVE_HOURS])
    yield Table(
        "Table 2: time to solve exactly",
        ["batteries", "BI, s", "MBI, s", "agent, MB", "paper BI, h", "paper MBI, h"],
        [
            [str(m), f"{bi:.3f}", f"{mbi:.3f}", f"{size:.1f}", *paper.SOLVE_HOURS[m]]
            for (m,), (bi, mbi, size) in times.items()
        ],
        "Storing its probabilities in 830 GB, the paper solves 7 batteries in 3.8 hours.",
    )
    points, iterations = (QUICK_POINTS, QUICK_ITERATIONS) if study.quick else (POINTS, ITERATIONS)
    yield from _adp_tables(study, points, iterations)
    yield _plain_avi_table(study, iterations // 5)
    yield from _induction_tables(study, points, iterations)
    yield _realistic_table(study, QUICK_REALISTIC if study.quick else POINTS)
    if not study.quick:
        yield _realistic_adp_table(study, list(paper.HARMONIC_RETURN), REALISTIC_ITERATIONS)
        yield _scaled_table(study, POINTS)
    draw_convergence(study, PICTURED, iterations)
    draw_paths(study, PICTURED)
