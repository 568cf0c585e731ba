"""What makes a first run bearable and later ones quick: progress, a second process, and kept tunings."""

import json
import subprocess

import gymnasium as gym
import pytest

import swapgym
from swapgym.agents.io import solve_cache
from swapgym.baselines import precompiling, tuning
from swapgym.envs.jit import helper_compiler
from swapgym.envs.jit.decorators import kernel
from swapgym.envs.utils import progress


def tiny(**keywords):
    return gym.make("SwapStation-v0", scenario="tiny", **keywords).unwrapped.model


def test_a_tuning_is_kept_for_its_own_rule_and_problem_and_made_again_if_damaged(monkeypatch):
    monkeypatch.setattr(solve_cache, "SLOW_SECONDS", 0)
    searches, search = [], tuning._coordinate_search
    monkeypatch.setattr(tuning, "_coordinate_search", lambda *given: searches.append(1) or search(*given))

    def tuned(name="price-threshold", **keywords):
        rule = swapgym.make_baselines(tiny(**keywords), name)[name].rule
        return rule.threshold, rule.targets.tolist()

    first = tuned()
    assert (tuned(), len(searches)) == (first, 1)
    (path,) = (solve_cache.cache_folder() / "agents").glob("*.json")
    for count, damaged in enumerate(["[1", "7", "[1]", json.dumps([0, 10**6]), "[0.5, 1]"], 2):
        path.write_text(damaged)
        assert (tuned(), len(searches)) == (first, count)
    assert tuned(wait_cost=0) != first != tuned("base-stock")


@pytest.mark.parametrize("is_first_run", [True, False])
def test_only_a_first_run_starts_the_other_process_and_ends_it(monkeypatch, is_first_run):
    started = []
    monkeypatch.setattr(precompiling, "filled_the_cache", lambda: is_first_run)
    monkeypatch.setattr(precompiling, "core_count", lambda: 2)
    monkeypatch.setattr(
        precompiling,
        "Popen",
        lambda *given, **more: started.append(subprocess.Popen(*given, **more)) or started[-1],
    )
    with pytest.raises(KeyboardInterrupt), precompiling.precompiling(tiny()):
        assert [process.poll() for process in started] == [None] * is_first_run
        raise KeyboardInterrupt
    assert all(process.poll() is not None for process in started)


@pytest.mark.long
def test_the_other_process_finishes_its_steps():
    model = tiny()
    done = subprocess.run(precompiling.command_for(model), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("setting", "delay", "shown"), [("1", 0, True), ("1", 99, False), ("0", 0, False)])
def test_compiling_shows_progress_once_it_has_taken_a_while(monkeypatch, capsys, setting, delay, shown):
    monkeypatch.setenv("SWAPGYM_PROGRESS", setting)
    monkeypatch.setattr(progress, "_delay", lambda: delay)
    monkeypatch.setattr(helper_compiler, "_COMPILING", progress.Status("Compiling", "kernel"))
    assert kernel(eval("lambda number: number + 1", {"__name__": "sys"}))(1) == 2
    assert ("Compiling: kernel 1, 0 s so far" in capsys.readouterr().err) == shown
