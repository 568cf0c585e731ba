"""The pictures of the SAIRP's reproduction, each for three scenarios: convergence, and sample paths."""

from collections.abc import Sequence

import numpy as np

from swapgym.agents.plots.sairp import draw_path
from swapgym.agents.solving import solve
from swapgym.envs.utils.charts import saved_figure

from ..study import Study
from .experiments import convergence, modest


def draw_convergence(study: Study, points: Sequence[int], iterations: int) -> None:
    cases = [(point, method, iterations) for point in points for method in ("avi", "madp", "madp-rb")]
    curves = study.results("Convergence", convergence, cases, threads=True)
    with saved_figure(study.picture("convergence"), height=3.6) as figure:
        panels = dict(zip(points, figure.subplots(1, 3), strict=True))
        for i, ((point, method, _), curve) in enumerate(curves.items()):
            lines = [(curve["true"], "true return", "-"), (curve["estimate"], "own estimate", ":")]
            for marks, kind, style in lines:
                done, values = np.transpose(marks)
                label = f"{method.upper()}, {kind}"
                panels[point].plot(done / 1000, values, style, color=f"C{i % 3}", label=label)
            if i % 3 == 2:
                panels[point].axhline(curve["optimum"], color="black", lw=1, label="optimum")
                panels[point].set(
                    title=f"modest-{point}", xlabel="thousand iterations", ylim=(0, 1.06 * curve["optimum"])
                )
        panels[points[0]].set_ylabel("return")
        figure.legend(*panels[points[0]].get_legend_handles_labels(), loc="outside lower center", ncols=4)


def draw_paths(study: Study, points: Sequence[int]) -> None:
    with saved_figure(study.picture("paths"), height=4.2) as figure:
        panels = figure.subplots(2, 3, sharex=True, sharey="row", height_ratios=(3, 2))
        for point, (batteries, capacity) in zip(points, panels.T, strict=True):
            model = modest(point)
            draw_path(batteries, capacity, solve(model), seed=0)
            batteries.set_title(f"modest-{point}: a battery costs {model.config.replacement_cost[0]:g}")
        panels[0, 0].set_ylabel("batteries")
        panels[1, 0].set_ylabel("mean capacity")
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
