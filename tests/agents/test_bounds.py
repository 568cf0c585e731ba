import json

import gymnasium as gym
import pytest

import swapgym
from support import ENV_IDS, small
from swapgym.agents import solving
from swapgym.agents.io import solve_cache
from swapgym.agents.network import bounding
from swapgym.cli import main
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.problem_spec import PROBLEMS

ID = "SwapNetwork-v0"


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_bound_is_the_optimum_where_that_is_in_reach(env_id):
    env = small(env_id)
    assert swapgym.bound(env) == swapgym.Bound(pytest.approx(swapgym.solve(env).value), 0, "optimum")


def test_with_no_horizon_it_allows_for_the_solvers_error():
    env = small("SwapStation-v0", horizon=None, discount=0.99)
    exact = swapgym.solve(env, tolerance=1e-12).value
    assert exact - 1e-9 <= swapgym.bound(env).value == pytest.approx(exact, rel=1e-4)


def test_parts_in_reach_count_with_their_optimum():
    model = NetworkModel.from_scenario(horizon=6, price_levels=2, routes=[[0, 1], [1, 2]])
    found, joined = swapgym.bound(model, effort=0.01), swapgym.bound(model.part([0, 1, 2]), effort=0.01)
    assert found.method == f"{joined.method} and optimum"
    assert found.value == pytest.approx(joined.value + swapgym.solve(model.station(3)).value)


def test_a_slow_bound_is_kept_for_its_own_effort_and_a_damaged_one_is_made_again(monkeypatch, tmp_path):
    calls, model = [], NetworkModel.from_scenario("pair", horizon=6)

    def relaxed(model, effort, progress):
        calls.append(effort)
        return swapgym.Bound(-effort, 0, "test")

    monkeypatch.setenv("SWAPGYM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(solve_cache, "SLOW_SECONDS", 0)
    monkeypatch.setattr(bounding, "_relaxed", relaxed)
    assert [swapgym.bound(model, exact=False, effort=effort).value for effort in (1, 2, 1)] == [-1, -2, -1]
    assert calls == [1, 2]
    swapgym.bound(model, exact=False, cache=False)
    for path in tmp_path.rglob("*.json"):
        path.write_text('{"value": NaN, "margin": 0, "method": ""}')
    assert swapgym.bound(model, exact=False).value == -1
    assert calls == [1, 2, 1, 1]


def test_a_problem_of_ones_own_may_bring_a_bound(monkeypatch):
    monkeypatch.setattr(solving, "MAX_BYTES", 0)
    swapgym.register("Bounded-v0", swapgym.Dynamics(base="SwapStation-v0"), bound=lambda model: -model.hours)
    try:
        assert swapgym.bound(gym.make("Bounded-v0", horizon=7)).value == -7
    finally:
        del PROBLEMS["Bounded-v0"], gym.registry["Bounded-v0"]


@pytest.mark.parametrize(
    ("env_id", "settings", "options", "message"),
    [
        ("SAIRP-v0", {}, {"exact": False}, "no bound but its optimum"),
        ("SAIRP-v0", {"batteries": 5000}, {}, "too large to solve"),
        (ID, {"horizon": 80_000}, {}, "the limit is 80,000,000"),
        (ID, {}, {"effort": -1}, "effort"),
        (ID, {}, {"exact": "no"}, "exact must be True or False"),
    ],
)
def test_refusals_name_their_cause(env_id, settings, options, message):
    with pytest.raises(swapgym.SwapGymError, match=message):
        swapgym.bound(gym.make(env_id, **settings), **options)


def test_the_command_prints_the_bound(capsys):
    found = swapgym.bound(gym.make(ID))
    assert main(["bound", ID]) == 0
    assert f"exceeds {found.value:.2f} (Lagrangian relaxation)" in capsys.readouterr().out
    assert main(["bound", ID, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == found.value
