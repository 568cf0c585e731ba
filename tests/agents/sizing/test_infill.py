"""Infill sampling in a hub's sizing."""

import json

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import qmc

import swapgym
from swapgym.agents.sizing.hub import search, surrogates
from swapgym.agents.sizing.hub.latin_hypercube import infill


def is_latin(points):
    strata = np.sort(np.floor(points * len(points)), axis=0)
    return (strata == np.arange(len(points))[:, None]).all()


def test_infill_keeps_the_latin_property_and_does_not_shadow_the_old_points():
    rng, points = np.random.default_rng(0), qmc.LatinHypercube(4, rng=0).random(25)
    for _ in range(4):
        new = infill(points, rng)
        assert np.abs(new - points).mean() > 0.2
        points = np.vstack([points, new])
        assert is_latin(points)
    assert len(points) == 400 and np.abs(np.corrcoef(points.T) - np.eye(4)).max() < 0.2


@pytest.fixture
def solved(monkeypatch):
    """The designs that are solved, with a quick stand-in for the operating program, and two folds."""
    designs = []

    def profit(model, design, days):
        designs.append(design)
        return design.solar_area * np.sqrt(design.daily_arrivals + 9) + 900 * np.sin(design.storage_kw / 150)

    monkeypatch.setattr(search, "annual_profit", profit)
    monkeypatch.setattr(surrogates, "FOLDS", 2)
    return designs


def test_sizing_adds_designs_until_the_tolerance_is_met_and_solves_each_once(solved, cli):
    env = gym.make("ChargingHub-v0")
    first = swapgym.size(env, effort=0.25)
    tolerance = 0.9 * first.errors[first.surrogate]
    assert first.errors_by_samples == {50: first.errors}
    solved.clear()
    plan = swapgym.size(env, effort=0.25, tolerance=tolerance)
    assert plan.errors_by_samples == {50: first.errors, 100: plan.errors} and plan.samples == 100
    assert plan.errors[plan.surrogate] <= tolerance and "With infill" in str(plan)
    sample = (np.array(solved[: -search.CHECKED]) - search.LOW) / (search.HIGH - search.LOW)
    assert len(sample) == 100 and is_latin(sample[:, [0, 1, 3]])  # slots are rounded
    printed = cli(f"size ChargingHub-v0 --effort 0.25 --tolerance {tolerance} --max-samples 100 --json")
    assert json.loads(printed)["plans"][0]["errors"] == plan.errors


def test_sizing_says_when_it_stops_short_of_the_tolerance(solved):
    with pytest.warns(UserWarning, match="needs max_samples=100"):
        assert (
            swapgym.size(gym.make("ChargingHub-v0"), effort=0.25, tolerance=0, max_samples=99).samples == 50
        )
