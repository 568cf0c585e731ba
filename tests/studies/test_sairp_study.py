"""`swapgym reproduce sairp`."""

from types import SimpleNamespace

import numpy as np
import pytest

import swapgym
from study_support import reproduced
from swapgym.agents.sairp import monotone_backward_induction
from swapgym.studies.sairp import experiments
from swapgym.studies.sairp import tables as sairp
from swapgym.studies.study import Study


@pytest.mark.long
def test_sairp(cli, monkeypatch):
    """A modest week stands in for the month. Both optima are a separate solver's."""
    for name, value in {"QUICK_POINTS": (22,), "QUICK_REALISTIC": (35,), "QUICK_ITERATIONS": 20}.items():
        monkeypatch.setattr(sairp, name, value)

    def modest(name, make=experiments.SairpModel.from_scenario, **changes):
        return make(name.replace("realistic", "modest"), **changes)

    monkeypatch.setattr(experiments, "SairpModel", SimpleNamespace(from_scenario=modest))
    tables, model = reproduced(cli, "sairp", pictures=2), modest("modest-22")
    optimum, listed, _, _, never, _ = tables["Table 4 by scenario"]["22"]
    assert optimum == 820.83 and list(tables["Table 2"]) == ["7", "8", "9", "10"]
    for method in ("madp", "madp-rb"):
        agent, row = swapgym.adp(model, method, iterations=20), f"{method.upper()}, harmonic"
        true = 100 * swapgym.evaluate(agent, model, exact=True).gap
        estimates = 100 * np.abs(agent.history.estimates / 820.8287 - 1)
        assert [*tables["Table 4"][row][:3], tables["Table 5"][row][0]] == pytest.approx(
            [true, true, estimates[-1], estimates.mean()], abs=0.006
        )
        assert tables["Table 6"][row][:3] == tables["Table 4"][row][:3]
    assert listed == tables["Fewer iterations"]["20"][0] == tables["Table 4"]["MADP-RB, harmonic"][0]
    sooner = swapgym.evaluate(swapgym.adp(model, iterations=4), model, exact=True).gap
    assert tables["Fewer iterations"]["4"][0] == pytest.approx(100 * sooner, abs=0.006)
    induction = tables["Table 4's last column"]
    assert induction["MBI"][0] < 1
    assert (
        induction["MBI capped, the optimum not"][0] == never == pytest.approx(53.97, rel=0.01)
    )  # the paper's
    optimum, met, replaced, _ = tables["Table 7"]["35"]
    exact = swapgym.evaluate(swapgym.solve(model := modest("modest-35")), model, exact=True).totals
    assert optimum == 1810.87
    assert (met, replaced) == pytest.approx(
        (100 * exact["served"] / exact["arrivals"], exact["replaced"]), rel=0.02
    )


def test_the_months_adp_runs_are_scored_against_the_optimum(tmp_path, monkeypatch):
    """A modest week stands in for the month."""
    model = experiments.modest(35)
    monkeypatch.setattr(experiments, "SairpModel", SimpleNamespace(from_scenario=lambda name: model))
    rows = sairp._realistic_adp_table(Study("sairp", tmp_path, False), [35], 200).rows
    for (_, gap, true, estimate, _), method in zip(rows, ("madp", "madp-rb", "coarse"), strict=True):
        agent = swapgym.adp(model, method, iterations=0 if method == "coarse" else 200)
        report = swapgym.evaluate(agent, model, exact=True)
        assert (gap, true, estimate) == (
            f"{report.gap:.1%}",
            f"{report.mean_return:,.0f}",
            f"{agent.estimate:,.0f}",
        )


def test_under_the_cap_monotone_induction_never_replaces_but_the_optimum_can():
    """That is the one scenario in which the two differ under the cap."""
    capped, never = (experiments.modest(35, max_replacements=cap) for cap in ("theorem-1", 0))
    assert monotone_backward_induction(capped).value == pytest.approx(swapgym.solve(never).value)
    assert swapgym.evaluate(swapgym.solve(capped), capped, exact=True).totals["replaced"] > 150
